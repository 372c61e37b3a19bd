"""The highest peaks of the log-matched filter, found from the photons and not on a grid."""

import functools
import math
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array, for_slices

from .._data.light import LIGHT_SPEED
from .._data.shape import Shape
from .compiled import merged, outer
from .kernel import (
    Batch,
    Form,
    One,
    armed_at,
    armed_pulses,
    select,
    sort_together,
    stray_level,
    wrap,
)

# _CENTRING is empirical. The sizes and limits around it are round figures.
_SAMPLES = 512
_CENTRING = 3.6  # core widths about the mode, whose photons place a peak
_SLICE_PROBLEMS = 1000
_WEAKEST_CONTRAST = -8  # as a power of two
_GATE_STEPS = 3
# The box keeps this many expected photons of each kind, so that every logarithm exists.
FEWEST_PHOTONS = 1e-6
HEIGHT, CENTRE, UNDER, DRIFT = range(4)


class Search(NamedTuple):
    """Where to look for a return, and with which filters.

    Attributes:
        filters: For each contrast, the filter from ``before`` to ``after``; then its mean over a
            return's photons, and its integral.
        mode, plateau: As for the pulse.
        middle: The mean time of the photons near the mode, by their weight in the filter.
        least, most, most_drift: The limits of the centre and of the drift.
    """

    filters: Array
    before: float
    after: float
    mode: float
    plateau: float
    middle: float
    least: float
    most: float
    most_drift: float


@functools.lru_cache(16)
def plan_search(
    pulse: Shape, period: float, delays: tuple[float, float], max_speed: float, contrast: float = 0
) -> Search:
    """The filter is ``log(1 + contrast h / h_peak)``.

    Without a ``contrast``, each problem takes that of the weakest return it could detect. Stronger
    ones stand out under any filter.
    """
    t = np.linspace(*pulse.reach(period), 4096)
    lit = t[pulse.density(t) > 2e-3 * pulse.peak]
    edges = np.linspace(lit[0], lit[-1], _SAMPLES + 1)
    profile = pulse.density((edges[1:] + edges[:-1]) / 2) / pulse.peak
    contrasts = [contrast] if contrast else 2.0 ** np.arange(_WEAKEST_CONTRAST, 32)
    scores = np.log1p(np.outer(contrasts, profile))
    means = (scores * profile).sum(axis=1) / profile.sum()
    filters = np.column_stack([scores, means, scores.mean(axis=1) * (lit[-1] - lit[0])])
    drift = 2 * max_speed / (LIGHT_SPEED - max_speed)
    near = lit[np.abs(lit - pulse.mode) < _CENTRING * pulse.core]
    middle = np.average(near, weights=pulse.density(near) ** 1.3)
    # A moving return's centre is its delay, stretched by the motion.
    limits = np.add(delays, np.abs(delays) * [-drift / 2, drift / 2])
    sizes = (lit[0], lit[-1], pulse.mode, pulse.plateau, middle, *limits, drift)
    return Search(filters, *map(float, sizes))


def scratch_for(batch: Batch, index: Array, rows: int) -> Array:
    """Rows as long as the longest of these problems."""
    return np.empty((rows, (batch.offsets[index + 1] - batch.offsets[index]).max(initial=1)))


def find_peaks(batch: Batch, form: Form, search: Search, index: Array, count: int) -> Array:
    """Parameters at each problem's ``count`` highest peaks, the best first."""
    cloud = np.zeros((len(index), count, 1 + batch.stride))

    def run(start: int, stop: int) -> None:
        own = index[start:stop]
        room = scratch_for(batch, own, 2)
        _find(batch, form, search, own, cloud[start:stop], np.empty((count, 4)), room)

    for_slices(run, len(index), _SLICE_PROBLEMS)
    return cloud


@outer
def _find(
    batch: Batch, form: Form, search: Search, index: Array, cloud: Array, best: Array, room: Array
) -> None:
    for row in range(len(index)):
        one = select(batch, index[row])
        background = one.photons / one.exposure
        scan(one, form, search, one.weight, background, best, room)
        for n in range(len(best)):
            cloud[row, n, 0] = background
            start_return(one, form, search, best[n], cloud[row, n], np.int64(0))


@merged
def start_return(one: One, form: Form, search: Search, peak: Array, theta: Array, k: int) -> None:
    """Put return k on a peak, and move the photons that it holds there from the background."""
    length, stray = search.after - search.before, theta[0] * one.exposure
    centre = peak[CENTRE] if one.period else min(max(peak[CENTRE], search.least), search.most)
    pulses = max(armed_pulses(one, form, centre, peak[DRIFT])[0], 1e-6 * one.pulses)
    # A photon or two lie at the pulse's top, where less of the background can pass for them.
    length *= stray_level(one, centre + search.mode)
    under = min(length * pulses / one.exposure * (0.36 if peak[UNDER] < 2.5 else 1.0), 0.9)
    photons = (peak[UNDER] - under * stray) / (1 - under)
    photons = max(min(photons, stray), 0.5 * math.sqrt(peak[UNDER]), 0.1)
    i = 1 + k * one.stride
    theta[0] = max(stray - photons, FEWEST_PHOTONS if stray < 2.5 else 0.01) / one.exposure
    theta[i], theta[i + 1] = photons / pulses, wrap(centre, 0.0, one.period)
    if one.stride == 3:
        theta[i + 2] = peak[DRIFT]


@merged
def scan(
    one: One, form: Form, search: Search, counts: Array, background: float, best: Array, room: Array
) -> None:
    """Fill ``best`` with the highest peaks of ``counts`` over ``background``, the highest first."""
    density, n = background * one.pulses, len(one.lag)
    clutter = max(2.5 * form.core * density, 1e-9)
    power = math.frexp(1.4 * (2 + 3 * math.sqrt(clutter)) / clutter)[1] - 1 - _WEAKEST_CONTRAST
    score = search.filters[min(max(power, 0), len(search.filters) - 1)]
    for k in range(len(best)):
        best[k, HEIGHT] = best[k, UNDER] = best[k, DRIFT] = 0.0
        best[k, CENTRE] = search.least
    middle, _, earliest, latest = one.moments
    turns = math.ceil(search.most_drift * (latest - earliest) / (3 * form.core))
    for turn in range(-turns, turns + 1):
        drift = search.most_drift * turn / max(turns, 1)
        times, weights = one.lag, counts
        if turn:
            times, weights = room[0, :n], room[1, :n]
            for j in range(n):
                times[j] = wrap(one.lag[j] - drift * (one.sent[j] - middle), 0.0, one.period)
                weights[j] = counts[j]
            sort_together(times, weights)
        _scan_at(one, form.core, search, times, weights, score, density, drift, best)
    for k in range(len(best)):
        best[k, CENTRE] -= best[k, DRIFT] * middle
        while k and best[k, HEIGHT] > best[k - 1, HEIGHT]:
            for column in range(4):
                best[k, column], best[k - 1, column] = best[k - 1, column], best[k, column]
            k -= 1


@merged
def _scan_at(
    one: One,
    core: float,
    search: Search,
    times: Array,
    counts: Array,
    score: Array,
    density: float,
    drift: float,
    best: Array,
) -> None:
    """Try the pulse's peak on each photon, but half a width apart, so the cost is linear."""
    before, after, period, lead = search.before, search.after, one.period, drift * one.moments[0]
    moved = drift * (one.moments[3] - one.moments[2]) / 2
    n, tried, scale = len(times), -math.inf, _SAMPLES / (after - before)
    for i in range(n):
        delay = times[i] - search.mode
        in_range = period > 0 or search.least - core <= delay - lead <= search.most + core
        if delay - tried < 0.5 * core or not in_range:
            continue
        tried, total, under, near, moment, left = delay, 0.0, 0.0, 1e-300, 0.0, n
        levelled = 1e-300
        for direction in (-1, 1):
            j, shift = i + max(direction, 0), 0.0
            while left:
                if j < 0 or j == n:
                    if period == 0:
                        break
                    j, shift = j - direction * n, direction * period
                x = times[j] + shift - delay
                if not before < x < after:
                    break
                gain = counts[j] * score[min(int((x - before) * scale), _SAMPLES - 1)]
                total, under = total + gain, under + counts[j]
                if len(one.terms) and not drift:
                    levelled += gain * one.contrast[j]
                elif len(one.terms):
                    # Steadying has moved the photon, perhaps from a higher part of the background.
                    early, late = times[j] - moved, times[j] + moved
                    levelled += gain / max(stray_level(one, early), stray_level(one, late))
                if abs(x - search.mode) < _CENTRING * core:
                    near, moment = near + gain, moment + gain * x
                j, left = j + direction, left - 1
        height = total
        if len(one.steps) > _GATE_STEPS or len(one.terms):
            # Where the background is uneven, a peak counts by how far it exceeds that.
            seen, level = total / score[-2], total / levelled if len(one.terms) else 1.0
            armed = armed_at(one, times[i])
            if drift:
                armed = max(armed_at(one, times[i] - moved), armed_at(one, times[i] + moved), armed)
            expected = max(density * level * armed * score[-1] / score[-2], 1e-9)
            height = seen * math.log(seen / expected) - seen + expected if seen > expected else 0.0
        # A peak competes with one already kept beside it, or else with the weakest.
        slot = 0
        for k in range(len(best)):
            if best[k, HEIGHT] > 0 and abs(best[k, CENTRE] - delay) < 3 * core:
                slot = k
                break
            if best[k, HEIGHT] < best[slot, HEIGHT]:
                slot = k
        if height > best[slot, HEIGHT]:
            best[slot, HEIGHT], best[slot, UNDER], best[slot, DRIFT] = height, under, drift
            # A lone photon lies at the mode; many lie about the middle.
            usual = search.middle + (search.mode - search.middle) / max(under, 1.0)
            best[slot, CENTRE] = delay + moment / near - usual
