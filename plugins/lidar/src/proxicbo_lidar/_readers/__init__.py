"""Reads photons from the files that labs have."""

import os
from pathlib import Path
from typing import Any

import proxicbo_core as pc

from .._photons import Photons, StreamedScan, Trace


def read_photons(path: str | os.PathLike[str], **options: Any) -> Photons | StreamedScan:
    """The photons of a scan."""
    given = {name: value for name, value in options.items() if value is not None}
    return pc.create("reader", f"photons{Path(path).suffix.lower()}", path=Path(path), **given)


def read_trace(path: str | os.PathLike[str], **options: Any) -> Trace | Photons:
    """The photons of one point."""
    return read_photons(path, **options).rows(0, 1)
