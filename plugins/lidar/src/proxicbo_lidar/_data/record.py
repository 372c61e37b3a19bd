"""A measured response as a record of bins: its noise, its order in time, and its open bins."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from proxicbo_core.kit import Array

# Of the peak. A round figure for how much a real floor varies.
NEGLIGIBLE = 1e-4
# Round figures. A run that expects 15 counts is empty with the chance exp(-15) = 3e-7.
_SURE = 15  # counts, which a run of bins does not lack by chance
_LONG_RUN = 16  # bins


def half_width(counts: Array) -> int:
    """The number of bins above half the peak's height."""
    lowest = np.quantile(counts[counts != 0], 0.1) * (np.median(counts) != 0)
    return max(1, int(np.count_nonzero(counts > (counts.max() + lowest) / 2)))


def counting_scale(values: Array) -> tuple[float, float] | None:
    """The gain and the zero for which ``(values - zero) / gain`` is as noisy as photon counts.

    None for a table without noise, whose fourth differences seldom change their sign.
    """
    fourth = np.diff(values, 4) / np.sqrt(70)
    rough = np.abs(fourth) > 1e-9 * values.max()
    flips = np.diff(np.sign(fourth[rough])) != 0
    whole = values.min() >= 0 and not (values % 1).any()
    if len(flips) < 12 or flips.mean() < (0.3 if whole else 0.5):
        return None
    level = uniform_filter1d(values, 5)[2:-2]
    dark = (level <= np.quantile(level[rough], 0.3)) & (level != 0)
    base, variance = level[dark].mean(), np.square(fourth[dark]).mean()
    if whole:
        increment = float(np.gcd.reduce(values.astype(np.int64)))
        return max(increment, variance / base if variance > 2 * base else 0), 0.0
    lit = rough & (level > base + 5 * np.sqrt(variance))
    # The pulse's own curvature can only add to these. 0.148 is that quantile of chi-squared.
    gains = [np.quantile(fourth[lit] ** 2 / (level[lit] - base), 0.3) / 0.148] if lit.any() else []
    if half_width(values) < 4:
        gains.append(NEGLIGIBLE * values.max())
    gain = max(min(gains, default=0), variance / np.ptp(values))
    return gain, min(base - variance / gain, values.min())


def in_order(counts: Array, width: int) -> tuple[Array, int]:
    """The record, joined if the pulse lies across its ends; and the bin that it starts at."""
    first, last = np.flatnonzero(counts)[[0, -1]]
    unpadded = counts[first : last + 1]
    if min(counts[first], counts[last]) > 0.02 * counts.max() and _ends_meet(unpadded):
        joined, start = _turned(unpadded, width)
        if start:
            return joined, first + start - len(unpadded)
    joined, start = _turned(counts, width)
    return joined, start and start - len(counts)


def _turned(counts: Array, width: int) -> tuple[Array, int]:
    """Begin at the lowest place in the longest dark stretch around the circle, if it is one."""
    level = uniform_filter1d(counts, width, mode="nearest")
    floor, peak = np.quantile(level, 0.1), int(level.argmax())
    dark = level <= floor + max(6 * (floor - level.min()), 1e-3 * (level.max() - floor))
    edges = np.flatnonzero(np.diff(np.roll(dark, -peak), prepend=False, append=False))
    first, last = max(edges.reshape(-1, 2), key=lambda run: run[1] - run[0])
    stretch = np.roll(level, -peak)[first:last]
    lowest = np.flatnonzero(stretch <= stretch.min() + 1e-12 * level.max())
    start = int(peak + first + lowest[len(lowest) // 2]) % len(counts)
    noise = 4 * np.sqrt(max(floor, 0) / width) + NEGLIGIBLE * level.max()
    crosses = level[0] > stretch.min() + noise and _ends_meet(counts) and last - first > width
    # Two parts near the two ends are one pulse only if most of the record lies between them.
    apart = 2 * (last - first) > len(counts) and not first <= len(counts) - peak <= last
    return (np.roll(counts, -start), start) if crosses or apart else (counts, 0)


def _ends_meet(counts: Array) -> bool:
    """Whether the last bin leads into the first, unlike the ends of a record that is cut off."""
    nearby = np.abs(np.diff(np.stack([counts[:4], counts[-4:]]))).max(initial=0)
    return bool(abs(counts[0] - counts[-1]) <= 3 * nearby + 3 * np.sqrt(max(counts[0], 0)))


def open_bins(counts: Array, width: int, noisy: bool) -> Array:
    """False in each run of zeros that is long, or that the counts beside it make unlikely.

    Such a run may be darkness too, but then the bins beside it show that as well.
    """
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False)).reshape(-1, 2)
    lengths, padded = np.diff(edges)[:, 0], np.pad(counts, 1, constant_values=np.inf)
    beside = np.minimum(padded[edges[:, 0]], padded[edges[:, 1] + 1])
    usual = np.minimum(beside, np.median(counts))
    closed = (lengths >= max(width, _LONG_RUN)) | (noisy & (lengths * usual > _SURE))
    marks = np.zeros(len(counts) + 1, dtype=np.int8)
    marks[edges[closed]] = 1, -1
    return np.cumsum(marks[:-1]) == 0
