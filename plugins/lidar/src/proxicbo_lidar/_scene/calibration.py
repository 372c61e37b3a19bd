"""Checks what a user knows of each pixel: its mask, its timer's offset and its capture."""

from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array

from .._data.labels import as_cube, over_pixels
from .._data.photons import Scan, from_counts
from .._data.pieces import rearranged, sum_of_frames
from .._fit.window import Window

# A round figure: the share of the window that a capture may lack, as its own limits are rounded.
_UNCOVERED = 0.01


def check_mask(mask: Any, scan: Scan) -> Array | None:
    if mask is None:
        return None
    array, shape = np.asarray(over_pixels("mask", mask, scan.labels, scan.shape)), scan.shape
    if array.shape != shape or not np.isin(array, (0, 1)).all():
        raise InputError(
            f"mask must be booleans of the scan's shape {shape}, true where a pixel is left out; "
            f"it is {array.dtype} of shape {array.shape}."
        )
    return array.astype(bool)


def check_offsets(offsets: Any, scan: Scan, mask: Array | None) -> Array | None:
    """A masked pixel needs no offset, and gets the others' median."""
    if offsets is None:
        return None
    offsets, shape = over_pixels("delay_offset", offsets, scan.labels, scan.shape), scan.shape
    if np.shape(offsets) not in ((), shape):
        raise InputError(
            f"delay_offset must be one time in ns, or a map of the scan's shape {shape}; it has "
            f"the shape {np.shape(offsets)}."
        )
    kept = np.ones(shape, dtype=bool) if mask is None or mask.all() else ~mask
    known = as_finite_array(
        "delay_offset, outside the mask,", np.broadcast_to(offsets, shape)[kept]
    )
    late = np.full(shape, np.median(known))
    late[kept] = known
    return late


def check_capture(background: Any, scan: Scan) -> Scan | None:
    """A dark or reference capture, of the scan's shape or of one pixel. Its frames are summed."""
    if background is None:
        return None
    capture = background if isinstance(background, Scan) else _in_bins_of(scan, background)
    labels = capture.labels
    capture = sum_of_frames(capture) if capture.frames else capture
    if labels is not None and capture.shape != (1, 1):
        numbers = np.arange(np.prod(capture.shape)).reshape(capture.shape)
        own = labels.isel(dict.fromkeys(labels.dims[:-2], 0), drop=True).copy(data=numbers)
        pixels = over_pixels("background", own, scan.labels, scan.shape)
        if not np.array_equal(pixels, numbers):
            capture = rearranged(capture.rows(0, capture.shape[0]), pixels)
    if capture.shape not in (scan.shape, (1, 1)):
        raise InputError(
            f"background has {capture.shape[0]} x {capture.shape[1]} pixels, but the scan has "
            f"{scan.shape[0]} x {scan.shape[1]}. Give a capture of the scan's shape, or one "
            "histogram for all pixels."
        )
    return capture


def _in_bins_of(scan: Scan, background: Any) -> Scan:
    counts, tick, start, labels = as_cube(background, scan.bin_width)
    if not 1 <= counts.ndim <= 4 or tick is None:
        raise InputError(
            "background is a capture without the scene: what read_photons returns or, for a "
            "binned scan, an array of counts whose last axis is the scan's bins."
        )
    counts = counts.sum(axis=0) if counts.ndim == 4 else counts
    # A matrix has a row for each pixel of a line, in either direction.
    sides = (
        scan.shape
        if counts.ndim == 2 and len(counts) == max(scan.shape) == np.prod(scan.shape)
        else None
    )
    cube = counts.reshape(*sides, -1) if sides else counts[(None,) * (3 - counts.ndim)]
    if start is None:
        # If it is as long as the scan's own record, it begins where that does.
        whole = scan.window is not None and round(np.ptp(scan.window) / tick) == cube.shape[2]
        start = scan.window[0] + tick / 2 if scan.window and whole else 0.0
    window = start - tick / 2, start + (cube.shape[2] - 0.5) * tick
    labels = labels if counts.ndim == 3 else None
    try:
        return from_counts(cube, start, bin_width=tick, window=window, labels=labels)
    except InputError as error:
        raise InputError(f"background: {error}") from error


def check_covers(capture: Scan, window: Window, tick: float) -> None:
    """``window`` is the part of the scan's that has photons."""
    if capture.window is None:
        return
    (first, last), length = capture.window, window.stop - window.start
    turns = np.arange(-2, 3) * window.fold if window.fold else np.zeros(1)
    covered = (
        np.minimum(last + turns, window.stop) - np.maximum(first + turns, window.start)
    ).clip(0)
    ticks = (capture.bin_width or 0.0) + tick
    if length - covered.sum() > max(_UNCOVERED * length, 0.75 * ticks):
        raise InputError(
            f"background covers {first:g} to {last:g} ns, but the scan has photons from "
            f"{window.start:g} to {window.stop:g} ns. Give a capture of the whole window, or a "
            "gate within the capture's."
        )
