"""Tells the broad humps in a histogram from its narrow peaks. Lengths are in cells."""

import numpy as np
from scipy.ndimage import grey_opening, maximum_filter1d, minimum_filter1d, uniform_filter1d

from proxicbo_core.kit import Array

from .cells import RETURN

# These values are empirical. The first are the shortest hump of a broad and of a detailed profile.
HUMPS = 33, 11
_SMOOTHING_PHOTONS = 20
_FALLS = np.array([0, *-3 / 1.6 ** np.arange(7)])  # e-folds along a hump
_OF_TOP = 0.1  # the share of a curve's height that may be noise
_ROUND_TOP = 1.3  # the factor by which a hump may exceed the sloping stretches under it


def length_of(curve: Array) -> float:
    """In cells: that of the box with the same sum and the same sum of squares."""
    # The noise of a long floor must not make a short hump seem long.
    curve = (curve - min(np.median(curve), _OF_TOP * curve.max())).clip(0)
    return float(curve.sum() ** 2 / max(curve @ curve, 1e-300))


def on_hump(curve: Array) -> Array:
    return maximum_filter1d(curve, 2 * RETURN + 1) > curve.max() / 3


def broad_part(counts: Array, exposure: Array, hump: int) -> Array:
    """The rate without its peaks that are shorter than a hump."""
    cells = int(np.clip(_SMOOTHING_PHOTONS / max(counts.mean(), 1e-9), 3, HUMPS[0])) | 1
    smooth, sharp = (running_rate(counts, exposure, own) for own in (cells, 1))
    return without_peaks(smooth, sharp, max(hump, 3 * cells) + cells)


def without_peaks(smooth: Array, sharp: Array, length: int) -> Array:
    """The highest curve under a rate that is made of level stretches of this length.

    Just after it sets in, they may also decay, so that it keeps the corner that ``sharp`` shows.
    """
    length = min(length, len(smooth) - 1) | 1
    level = grey_opening(smooth, length)
    floor = level.min()
    earlier = np.pad(level, (length, 0), constant_values=floor)[: len(level)]
    rising = (level - floor > 2 * (earlier - floor)) & (level - floor > (level.max() - floor) / 2)
    tilt = np.outer(_FALLS / length, np.arange(len(level)))
    logs = np.log((sharp - floor).clip(1e-9 * level.max() + 1e-300)) - tilt
    lowest = minimum_filter1d(logs, length, mode="constant", cval=-np.inf)
    corner = floor + _ROUND_TOP * np.exp((maximum_filter1d(lowest, length) + tilt).max(axis=0))
    return np.where(rising, np.maximum(level, np.minimum(corner, sharp)), level)


def running_rate(counts: Array, exposure: Array, cells: int) -> Array:
    seen, armed = (cells * uniform_filter1d(1.0 * own, cells) for own in (counts, exposure))
    return (seen + 0.5) / (armed.clip(0) + 0.01 * exposure.mean())


def onsets(curve: Array) -> Array:
    """The cells in which a curve rises severalfold, to a good part of its height."""
    padded = np.pad(curve, RETURN, "edge")
    low, high = padded[: len(curve)], padded[2 * RETURN :]
    rise = np.gradient(curve) * (high > 3 * low) * (high > curve.max() / 2)
    return np.flatnonzero((rise > 0) & (rise == maximum_filter1d(rise, HUMPS[0])))
