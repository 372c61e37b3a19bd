"""Fits a measured response: a smooth pulse over a floor, counted in the bins that were open."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.ndimage import convolve1d, grey_opening, label, uniform_filter1d

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array

from .defaults import TOLERANCE
from .floor import DRIFT, find_floor
from .record import counting_scale, half_width, in_order, open_bins
from .shape import MOST_KNOTS, Shape
from .spline import fit_rate

# These limits are round figures.
# Of the peak. A fainter tail is kept, but would let the length of the record move the centroid.
_FAINT = 1e-3
_LEAST = 3e-5  # of the peak, where a tail ends
_MOST_SHIFT = 1 / 30  # of the width, for a pulse that the record cuts off
# A part stands apart behind a valley under these shares of its own peak, and of the main one.
_VALLEY, _LOW_VALLEY = 1 / 3, 0.1
_REACH = 2**16  # bins on each side of the peak


@dataclass(frozen=True)
class Response:
    """What was made of a record.

    Attributes:
        shape, whole: The main pulse; and that with the parts that stand apart, if there are any.
        times, counts: The record, in the order of the pulse. Closed bins are NaN.
        floor: The counts in each bin without the pulse.
        area: The main pulse's counts times the width of a bin.
        centroid: The time of the main pulse in the record.
    """

    shape: Shape
    whole: Shape | None
    times: Array
    counts: Array
    floor: Array
    area: float
    centroid: float


def fit_response(times: ArrayLike, response: ArrayLike, floor: Any, window: Any) -> Response:
    """The arguments are those of ``Pulse.measured``."""
    first, step, values = _evenly_binned(times, response)
    inside = _inside(first + step * np.arange(len(values)), window)
    scale, width = counting_scale(values), half_width(values[inside])
    noisy, (gain, zero) = scale is not None, scale or (values.max() / 1e12, 0.0)
    values, start = in_order(values / gain, width) if window is None else (values / gain, 0)
    inside = np.resize(inside, len(values))
    is_open = open_bins(values, width, noisy) | (inside & (window is not None))
    held, peak = np.flatnonzero(is_open), int(np.where(inside, values, -np.inf).argmax())
    kept = slice(max(held[0], peak - _REACH), min(held[-1], peak + _REACH) + 1)
    counts, is_open, peak = values[kept] - zero / gain, is_open[kept], peak - kept.start
    t = first + step * (start + np.arange(kept.start, kept.stop))
    if floor is None:
        level = find_floor(counts, is_open, peak, width, noisy)
        level = np.full(len(t), -zero / gain) if level is None else level
    elif as_finite_array("floor", floor).ndim:
        raise InputError("floor is one number: the counts in a bin without the pulse.")
    else:
        level = np.full(len(t), (float(floor) - zero) / gain)
    counts = np.where(is_open, counts, level)
    rate = _smooth_rate(counts, level, peak, width) if noisy else counts
    main, whole = _parts((rate - level) * inside[kept], rate * noisy, peak, width)
    if not main.any():
        raise InputError("The response has no peak above its background. Check it, and floor.")
    if noisy and floor is None and window is None:
        _check_ends(main, width, emptied=(held[0] > 0, held[-1] < len(values) - 1))
    shape, centroid = _tabulated(t, main, noisy)
    both = None
    if whole.sum() > (1 + 2 * TOLERANCE) * main.sum():
        both = _tabulated(t, whole, noisy, centroid)[0]
        both.width = shape.width
    shown = np.where(is_open, gain * counts + zero, np.nan)
    return Response(shape, both, t, shown, gain * level + zero, gain * step * main.sum(), centroid)


def _inside(times: Array, window: Any) -> Array:
    ends = np.array([-np.inf, np.inf]) if window is None else as_finite_array("window", window)
    if ends.shape != (2,):
        raise InputError(f"window must be (first, last) in ns, not {window!r}.")
    inside = (times >= ends[0]) & (times <= ends[1])
    if inside.sum() < 3:
        raise InputError(f"A response needs at least 3 bins; it has {inside.sum()} in the window.")
    return inside


def _evenly_binned(times: ArrayLike, response: ArrayLike) -> tuple[float, float, Array]:
    """The first time, the step and the values."""
    t = as_finite_array("The response's times", times, ndim=1)
    values = as_finite_array("The response", response, ndim=1)
    if (np.diff(t) <= 0).any():
        raise InputError("A response needs rising times. Give the times first, then the counts.")
    if len(t) != len(values) or len(t) < 3:
        raise InputError(
            f"A response needs at least 3 rising times and a count for each; it has {len(t)} "
            f"times and {len(values)} counts."
        )
    if values.sum() <= 0:
        raise InputError("The response has no positive counts.")
    steps, even = np.diff(t), np.linspace(t[0], t[-1], len(t))
    if np.abs(t - even).max() > 0.5 * steps.mean():
        even = np.linspace(t[0], t[-1], min(round(np.ptp(t) / steps.min()), 2 * _REACH) + 1)
        values = PchipInterpolator(t, values)(even)
    return float(t[0]), float(even[1] - even[0]), values


def _smooth_rate(counts: Array, floor: Array, peak: int, width: int) -> Array:
    start = uniform_filter1d(counts, max(width // 4, 1)).clip(np.maximum(floor / 2, 0.1 / width))
    reaches = np.rint(width * 2.0 ** np.arange(-1, 16))
    knots = peak + np.concatenate([-reaches, [0], reaches])
    return fit_rate(counts.clip(0), np.ones(len(counts)), start, knots)[0]


def _parts(excess: Array, variance: Array, peak: int, width: int) -> tuple[Array, Array]:
    """The main pulse's counts above the floor; and those with the parts that stand apart."""
    counted, near = bool(variance.any()), slice(max(peak - width, 0), peak + width + 1)
    peak = near.start + int(excess[near].argmax())
    if counted:
        excess = excess - _unevenness(excess, variance - excess, peak, width)
    least = (_LEAST if counted else 1e-7) * max(excess[peak], 0)
    heights = np.where(excess > least, excess, 0)
    parts = label(heights > 0)[0]
    if counted:
        # An edge would make the likelihood of a bright return jump.
        heights -= np.minimum(heights, least**2 / heights.clip(1e-100))
    masses = np.bincount(parts, heights)
    heights[masses[parts] < 2 * TOLERANCE * masses[parts[peak]]] = 0
    for number in np.unique(parts[heights > 0]) if counted else ():
        # A part fades out where the noise could as well give it.
        own = parts == number
        evidence, floor = heights[own] ** 2 / variance[own], (variance - excess)[own].mean()
        beyond = np.minimum(np.cumsum(evidence), np.cumsum(evidence[::-1])[::-1])
        heights[own] *= beyond / (beyond + 1 + np.clip(floor, 0, 1)) * (evidence.sum() > 25)
    main = heights * (parts == parts[peak])
    for side in (main[peak:], main[peak::-1]):
        lowest = np.minimum.accumulate(side)
        risen = (lowest < _VALLEY * side) & (lowest < _LOW_VALLEY * side[0])
        if (side - lowest)[risen].sum() > TOLERANCE * main.sum():
            side[:] = np.where(lowest < _LOW_VALLEY * side[0], lowest, side)
    return main, heights


def _unevenness(excess: Array, floor: Array, peak: int, width: int) -> float:
    """The height of broad humps in the floor. A tail that is no higher could be one of them."""
    broad = grey_opening(np.minimum(excess, DRIFT * floor), 3 * width)
    sides = broad[peak:], broad[peak::-1]
    return max(float((side - np.minimum.accumulate(side.clip(0))).max()) for side in sides)


def _check_ends(heights: Array, width: int, emptied: tuple[bool, bool]) -> None:
    """Continue each end as it decays, and see how far that would move the centroid.

    An end that was ``emptied`` borders on zeros, which its maker may have set on purpose.
    """
    bins = np.arange(len(heights))
    spread = np.sqrt(np.cov(bins, aweights=heights, ddof=0))
    for end, own, meant in zip(("begins", "ends"), (heights, heights[::-1]), emptied, strict=True):
        distance = np.average(bins, weights=own)
        inside = max(1, round(min(distance, width) / 4))
        fall = np.log(max(own[inside], 1e-300) / max(own[0], 1e-300)) / inside
        length = 1 / max(fall, 1 / (distance + width))
        shift = (own[0] - _FAINT * own.max()) * length / own.sum() * (distance + length)
        if shift > _MOST_SHIFT * spread:
            message = (
                f"The response {end} at {own[0] / own.max():.1%} of its peak, so it shows neither "
                "the whole pulse nor its floor, and the ranges would depend on where it was cut. "
                "Give a longer record; or, to take it as it is, give floor=... (--floor N)."
            )
            if not meant:
                raise InputError(message)
            warnings.warn(message, stacklevel=4)


def _tabulated(
    t: Array, heights: Array, counted: bool, centroid: float | None = None
) -> tuple[Shape, float]:
    """The shape through these heights, and the time of its centroid unless that is given."""
    lit = np.flatnonzero(heights)
    own = slice(max(lit[0] - 1, 0), lit[-1] + 2)
    t, heights, width = t[own], heights[own], t[1] - t[0]
    step = max(width / 4, np.ptp(t) / MOST_KNOTS)
    grid = np.arange(t[0], t[-1] + step / 2, step)
    fine = PchipInterpolator(t, heights)(grid).clip(0)
    if counted and step < width / 2:
        # A bin holds the pulse's mean over its width. Richardson-Lucy steps undo that.
        binned = fine = (CubicSpline(t, np.sqrt(heights))(grid).clip(0) * (fine > 0)) ** 2
        for _ in range(3):
            again = convolve1d(fine, np.array([1, 2, 2, 2, 1]) / 8, mode="nearest")
            fine = fine * binned / again.clip(1e-300)
    if centroid is None:
        centroid = float(np.average(grid, weights=fine * (fine > counted * _FAINT * fine.max())))
    return Shape(step, fine, first=grid[0] - centroid), centroid
