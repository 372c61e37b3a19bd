"""Cuts scans apart, and joins them."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core.kit import Array

from .photons import Photons, Scan

# A round figure that bounds the memory.
_ENTRIES_AT_ONCE = 4_000_000


def stack(pieces: list[Photons]) -> Photons:
    """Scans of one width, one below the other."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    sizes = np.concatenate([np.diff(piece.offsets) for piece in pieces])
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("times", "counts", "sent")
        if getattr(first, name) is not None
    }
    shape = sum(piece.shape[0] for piece in pieces), first.shape[1]
    return replace(first, offsets=np.append(0, np.cumsum(sizes)), shape=shape, **columns)


def crop(photons: Photons, cols: slice) -> Photons:
    sizes = np.diff(photons.offsets).reshape(photons.shape)
    if sizes[:, cols].shape == sizes.shape:
        return photons
    inside = np.zeros(sizes.shape, dtype=bool)
    inside[:, cols] = True
    kept = photons.select(np.repeat(inside.ravel(), sizes.ravel()))
    offsets = np.append(0, np.cumsum(sizes[:, cols]))
    return replace(kept, offsets=offsets, shape=sizes[:, cols].shape)


def sum_of_frames(scan: Scan) -> Photons:
    """One scan with the photons of all frames."""
    (rows, cols), frames = scan.shape, scan.frames or 1
    group = rows * max(int(_ENTRIES_AT_ONCE / max(rows * cols * scan.entries_per_pixel(), 1)), 1)
    # The real part is the pixel and the imaginary one the time, by which NumPy sorts in turn.
    places, counts = np.empty(0, complex), np.empty(0)
    for top in range(0, scan.height, group):
        part = scan.rows(top, min(top + group, scan.height))
        new = part.pixel % (rows * cols) + 1j * part.times
        places, merged = np.unique(np.append(places, new), return_inverse=True)
        weight = np.ones(len(new)) if part.counts is None else part.counts
        counts = np.bincount(merged, np.append(counts, weight)).astype(np.float64)
    return Photons(
        times=places.imag,
        offsets=places.real.searchsorted(np.arange(rows * cols + 1)),
        counts=counts,
        shape=scan.shape,
        bin_width=scan.bin_width,
        period=scan.period,
        window=scan.window,
        pulses=scan.pulses and scan.pulses * frames,
    )


def rearranged(photons: Photons, pixels: Array) -> Photons:
    """The scan whose pixels have these numbers in ``photons``."""
    sizes = np.diff(photons.offsets)[pixels.ravel()]
    offsets = np.append(0, np.cumsum(sizes))
    index = np.arange(offsets[-1]) + np.repeat(
        photons.offsets[pixels.ravel()] - offsets[:-1], sizes
    )
    columns = {name: getattr(photons, name) for name in ("times", "counts", "sent")}
    taken: dict[str, Any] = {name: own[index] for name, own in columns.items() if own is not None}
    return replace(photons, offsets=offsets, shape=pixels.shape, labels=None, **taken)
