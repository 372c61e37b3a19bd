"""What the readers of vendors' formats share, and the formats that need converting."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, require

from ..._data.photons import Photons
from . import clock
from .limits import check_pixels
from .options import Options

_SILENCE = logging.NullHandler()


def library(module: str, purpose: str, extra: str) -> ModuleType:
    """A vendor format's library. It logs harmless quirks, which Python would print by default."""
    logging.getLogger(module).addHandler(_SILENCE)
    return require(module, purpose, f"proxicbo-lidar[{extra}]")


def pick_curve(curves: Mapping[int, Array], options: Options) -> int:
    """The number of the histogram or cube to read, among those that hold photons."""
    return clock.pick_channel(
        [number for number, counts in curves.items() if counts.any()], options
    )


def from_counts(counts: Array, **known: Any) -> Photons:
    """One histogram, or a cube over (row, col, bin)."""
    cube = counts if counts.ndim == 3 else np.reshape(counts, (1, 1, -1))
    check_pixels(*cube.shape[:2])
    return Photons.from_histograms(cube, **known).rows(0, len(cube))


def on_timer(photons: Photons, first: float, stop: float, offset: float = 0.0) -> Photons:
    """The photons of a timer whose bins ``first:stop`` were open, and that began at ``offset`` ns.

    A bin with counts was open, whatever the header says. And the timer starts again with the next
    pulse, so its later bins were not.
    """
    width, period = photons.bin_width or 0.0, photons.period
    end = min(stop * width, period - math.fmod(offset, period) if period else math.inf)
    low = min(first * width, float(photons.times.min())) - width / 2
    high = max(end, float(photons.times.max()) + width) - width / 2
    return shifted(replace(photons, window=(low, high) if high < math.inf else None), offset)


def shifted(photons: Photons, offset: float) -> Photons:
    """The photons and their window, ``offset`` ns later."""
    if not offset:
        return photons
    window = photons.window and (photons.window[0] + offset, photons.window[1] + offset)
    return replace(photons, times=photons.times + offset, window=window)


def tac_bins(low: float, high: float, bins: float) -> tuple[float, float]:
    """The first open bin and the one after the last, from Becker & Hickl's TAC limits in %."""
    if not (0 <= low < high <= 100 and math.isfinite(bins)):
        return 0, bins
    # The limits are steps 0 to 255 of a converter that counts from the photon to the next pulse,
    # so the high one cuts off the early times. Both steps are open.
    first, stop = 255 - round(2.55 * high), 256 - round(2.55 * low)
    return math.floor(first * bins / 256), math.ceil(stop * bins / 256)
