"""The background under a measured response. It may drift, and drop at the pulse by dead time."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from proxicbo_core.kit import Array

from .record import NEGLIGIBLE

# Round figures. A tail lies above the floor before the pulse, and falls. What changes by less than
# this share of itself is no tail.
DRIFT = 0.15
_RISE, _NEAR, _LASTING = 3, 6, 20  # widths at half height
_BEYOND_CHANCE = 3.0  # standard deviations, by which a slope or a step must beat a plain level


def find_floor(counts: Array, is_open: Array, peak: int, width: int, noisy: bool) -> Array | None:
    """The floor in each bin; or None if the record never levels out."""
    bins = np.flatnonzero(is_open)
    level = _lowest_level(counts[bins], width, noisy)
    near = _just_before(counts[bins[bins < peak - _RISE * width]], width) if noisy else None
    if level is None and near is None:
        return None
    level = max(float(counts[bins].min()), 0.0) if level is None else level
    floor = np.full(len(counts), level)
    if noisy:
        before, after = (
            _far_line(counts, side, peak, width) for side in (bins[bins < peak], bins[bins > peak])
        )
        if before is not None:
            floor[:peak] = before[:peak]
        doubt = _BEYOND_CHANCE * np.sqrt(max(level, 1) / (_RISE * width))
        if near is not None and near[-1] > floor[peak - 1] + doubt:
            floor[:peak] = np.interp(np.arange(peak), bins[: len(near)], near)
        before_pulse, lasts = floor[max(peak - 1, 0)], bins[-1] - peak > _LASTING * width
        if after is not None and (lasts or after[peak] <= (1 + DRIFT) * before_pulse):
            floor[peak:] = after[peak:]
        elif after is None and lasts:
            # It falls on from its level before the pulse. Only what lies above that is a tail.
            falling = uniform_filter1d(np.where(is_open, counts, level)[peak:], _NEAR * width)
            floor[peak:] = np.minimum.accumulate(falling).clip(level, max(before_pulse, level))
    return floor


def _just_before(counts: Array, width: int) -> Array | None:
    """All that is broad before the pulse is floor, unless it climbs steeply towards the pulse."""
    if len(counts) < _RISE * width:
        return None
    every = np.arange(len(counts) - 1, -1, -max(width // 2, 1))[::-1]
    coarse = uniform_filter1d(counts, width)[every]
    size = 2 * _RISE * width // max(width // 2, 1) | 1
    near = np.interp(np.arange(len(counts)), every, median_filter(coarse, size))
    earlier = near[max(len(near) - _NEAR * width, 0) :].min()
    noise = _BEYOND_CHANCE * np.sqrt(max(earlier, 1) / width)
    return near if near[-1] < (1 + 2 * DRIFT) * earlier + noise else None


def _lowest_level(counts: Array, width: int, noisy: bool) -> float | None:
    """The lowest level that lasts."""
    level, peak = uniform_filter1d(counts, width), int(counts.argmax())
    quiet = np.ones(len(counts), dtype=bool)
    while True:
        floor = float(counts[quiet].mean())
        noise = 3 * np.sqrt(max(floor, 0) / width) + 1 / width + NEGLIGIBLE * counts[peak]
        still = quiet & (level <= floor + noisy * noise + 1e-9 * abs(floor))
        if still.sum() in (quiet.sum(), 0):
            break
        quiet = still
    if quiet.sum() < 2 * width or quiet[peak]:
        return None
    # A level on one side alone is the pulse's tail, if the other side lies lower.
    for side in (counts[:peak][quiet[:peak]], counts[peak:][quiet[peak:]]):
        if len(side):
            floor = min(floor, side.mean() + 2 * noisy * np.sqrt(max(floor, 0) / len(side)))
    return floor


def _far_line(counts: Array, side: Array, peak: int, width: int) -> Array | None:
    """In every bin, the level or the gentle slope of the far part of one side; if it has one."""
    far = np.abs(side - peak)
    side = side[far > max(far.max(initial=0) / 3, 3 * width)]
    if len(side) < 3 * width:
        return None
    smooth = uniform_filter1d(counts[side], width)
    line = np.full(len(counts), np.median(smooth))
    noise = _BEYOND_CHANCE * np.sqrt(max(line[0], 1))
    # Peaks that stand apart are left out, first against the level and then against the line.
    for allowed in (DRIFT, DRIFT / 5, DRIFT / 15):
        quiet = side[smooth <= line[side] * (1 + allowed) + noise / np.sqrt(width)]
        if len(quiet) < 3:
            return None
        since, level = quiet - quiet.mean(), counts[quiet].mean()
        slope, doubt = since @ counts[quiet] / (since @ since), noise / np.sqrt(since @ since)
        line = level + slope * (np.arange(len(counts)) - quiet.mean())
    if abs(slope) < doubt:
        return np.full(len(counts), level)
    return line if abs(slope) * far.max() < DRIFT * level else None
