"""Tests the shape of each fit against its own photons, by the deviance over cells of lag.

The cells cut each return at fixed shares of the pulse, and the rest of the window evenly. They are
joined until each expects a few photons, so that the deviance follows chi-squared.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from proxicbo_core.kit import Array, for_slices

from .._model.background import stray_at
from .._model.compiled import inner, outer
from .._model.exposure import JUMP, LAG, LEVEL, SENT
from .._model.kernel import (
    Batch,
    Form,
    One,
    armed_at,
    dispersion,
    first_from,
    mass_before,
    pair_rate,
    photon_rate,
    pulse_at,
    select,
    sort_together,
    wrap,
)
from .._model.likelihood import Likelihood
from .returns import slice_size
from .tolerance import tolerated

# The quantiles of the pulse at which cells are cut. These and the values below are empirical.
_SHARES = np.array([0.001, 0.02, 0.1, 0.27, 0.5, 0.73, 0.9, 0.98, 0.999])
_HALVES = 1, 4, 7  # the cuts that bound the two halves of a return
_EVEN_CELLS = 12
_BY_CHANCE = 1.5  # standard deviations of a cell
_FEWEST_EXPECTED = 4.0
# A return has two parameters, but is fitted to more than the cells' counts, so it spends less.
_SPENT_BY_RETURN = 1.6
_EDGE, _SEEN, _SQUARES, _SIGNAL, _ARMED, _OPENED = range(6)


class Judged(NamedTuple):
    """For each fit, or over (fit, return).

    Attributes:
        chance: That of so large a deviance under an exact model.
        misplaced: The photons that lie in other cells than the fit says, beyond chance.
        local: Their share in the cells under the returns.
        matters: Either exceeds the tolerance.
        imbalance, variance: The shift that would balance the residuals of a return's two halves,
            and its noise, which is infinite where it was not measured.
    """

    chance: Array
    misplaced: Array
    local: Array
    matters: Array
    imbalance: Array
    variance: Array


def judge_shape(f: Likelihood, theta: Array, count: Array) -> Judged:
    pulse, ends, tick = f.pulse, f.lags.ends or f.delays, f.lags.tick
    cuts = np.interp(
        _SHARES, pulse.table[:, 4], pulse.start + pulse.step * np.arange(len(pulse.table))
    )
    returns = theta.shape[1] // f.packed.stride
    outcome, halves = np.zeros((f.batch, 5)), np.tile([0, np.inf], (f.batch, returns, 1))
    cells = _EVEN_CELLS + 2 + len(cuts) * returns
    geometry = tuple(map(float, (*ends, tick, ends[0] if f.lags.ends else -tick / 2)))

    def run(start: int, stop: int) -> None:
        parts = (column[start:stop] for column in (f.index, theta, count, outcome, halves))
        _deviances(f.packed, f.form, cuts, geometry, *parts, np.zeros((6, cells)))

    if f.lags.photons.max() >= 4 * _FEWEST_EXPECTED:
        for_slices(run, f.batch, slice_size(f))
    deviance, freedom, misplaced, local, matters = outcome.T
    high, chance = (freedom >= 1) & (deviance > freedom), np.ones(f.batch)
    chance[high] = chdtrc(freedom[high], deviance[high])
    return Judged(chance, misplaced, local, matters > 0, halves[..., 0], halves[..., 1])


@outer
def _deviances(
    batch: Batch,
    form: Form,
    cuts: Array,
    geometry: tuple[float, float, float, float],
    index: Array,
    thetas: Array,
    counts: Array,
    outcome: Array,
    halves: Array,
    cells: Array,
) -> None:
    for row in range(len(index)):
        if batch.photons[index[row]] < 4 * _FEWEST_EXPECTED:
            continue
        one, theta, count = select(batch, index[row]), thetas[row], counts[row]
        start, stop, tick, origin = geometry
        top = count - 1
        for k in range(count):
            top = k if theta[1 + k * one.stride] > theta[1 + top * one.stride] else top
        # Lags can be steadied for one velocity only, so then the strongest return is tested.
        tested = (top, top + 1) if one.stride == 3 else (0 * count, count)
        drift = theta[3 * top + 3] if one.stride == 3 else 0.0
        if len(one.links):
            # Over more than the time between pulses, the same photons would count again.
            reach = min(stop - start, one.exposure / one.pulses)
            start = min(max(theta[2 + top * one.stride] - reach / 2, start), stop - reach)
            stop = start + reach
        used = _cut(one, cuts, theta, tested, (start, stop, tick, origin), cells)
        _count_photons(one, form, theta, count, tested, drift, used, cells)
        _count_expected(one, form, theta, tested, drift, tick, used, cells)
        _compare(cells, used, outcome[row])
        outcome[row, 1] -= 1 + _SPENT_BY_RETURN * (tested[1] - tested[0])
        for k in range(tested[0], tested[1]):
            _balance(one, form, cuts, theta[1 + k * one.stride :], used, cells, halves[row, k])


@inner
def _cut(
    one: One,
    cuts: Array,
    theta: Array,
    tested: tuple[int, int],
    geometry: tuple[float, float, float, float],
    cells: Array,
) -> int:
    """Lay out the cells' edges between the timer's ticks, and return how many cells there are."""
    start, stop, tick, origin = geometry
    edges, n = cells[_EDGE], 0
    for k in range(tested[0], tested[1]):
        for cut in cuts:
            edges[n] = wrap(theta[2 + k * one.stride] + cut, start, one.period)
            n += start < edges[n] < stop
    for k in range(_EVEN_CELLS + 1):
        edges[n], n = start + (stop - start) * k / _EVEN_CELLS, n + 1
    sort_together(edges[:n], cells[_SEEN])
    for c in range(n):
        if tick and not (one.period and (c == 0 or c == n - 1)):
            edges[c] = origin + np.floor((edges[c] - origin) / tick + 0.5 + 1e-6) * tick
            edges[c] = min(edges[c], stop) if one.period else edges[c]
        for column in range(_SEEN, _OPENED + 1):
            cells[column, c] = 0.0
    return n - 1


@inner
def _count_photons(
    one: One,
    form: Form,
    theta: Array,
    count: int,
    tested: tuple[int, int],
    drift: float,
    used: int,
    cells: Array,
) -> None:
    """A pair counts by the chance that no other pulse, and no untested return, sent its photon."""
    edges, linked = cells[_EDGE, : used + 1], len(one.links) > 0
    for j in range(len(one.lag)):
        lag = wrap(one.lag[j] - (drift * one.sent[j] if drift else 0.0), edges[0], one.period)
        c = first_from(edges, lag) - 1
        if not 0 <= c < used:
            continue
        weight, multiplicity = (
            one.weight[j],
            dispersion(one, theta[0], lag) if len(one.terms) else 1.0,
        )
        if multiplicity > 1:
            multiplicity = 1 + (multiplicity - 1) * theta[0] / photon_rate(
                one, form, theta, count, j
            )
        if linked or tested[1] - tested[0] < count:
            rate = theta[0]
            for k in range(tested[0], tested[1]):
                rate += pair_rate(one, form, theta, k, j)
            weight *= rate / photon_rate(one, form, theta, count, j)
        # A photon that lies in one cell through several pulses makes its count noisier.
        other_pair = one.links[j, 0] if linked else -1
        while other_pair >= 0 and one.lag[j] - one.lag[other_pair] < lag - edges[c]:
            multiplicity, other_pair = multiplicity + 2, one.links[other_pair, 0]
        cells[_SEEN, c] += weight
        cells[_SQUARES, c] += weight * multiplicity


@inner
def _count_expected(
    one: One,
    form: Form,
    theta: Array,
    tested: tuple[int, int],
    drift: float,
    tick: float,
    used: int,
    cells: Array,
) -> None:
    """Each cell's signal photons and armed time. A step acts from its own lag on."""
    edges, steps, level = cells[_EDGE, : used + 1], one.steps, one.steps[0, LEVEL]
    for j in range(1, len(steps)):
        moved, jump = steps[j, LAG] - drift * steps[j, SENT], steps[j, JUMP]
        lag = wrap(moved, edges[0], one.period)
        level += jump * np.rint((lag - moved) / one.period) if one.period else 0.0
        c = first_from(edges, lag) - 1
        if c < 0:
            level += jump
        elif c < used:
            cells[_OPENED, c] += jump
            cells[_ARMED, c] -= jump * _stray_time(one, edges[c], lag)
            cells[_SIGNAL, c] -= jump * _signal(one, form, theta, tested, tick, edges[c], lag)
    for c in range(used):
        level += cells[_OPENED, c]
        whole = _signal(one, form, theta, tested, tick, edges[c], edges[c + 1])
        cells[_ARMED, c] = max(
            cells[_ARMED, c] + level * _stray_time(one, edges[c], edges[c + 1]), 0.0
        )
        cells[_SIGNAL, c] = one.pulses * max(cells[_SIGNAL, c] + level * whole, 0.0)


@inner
def _stray_time(one: One, a: float, b: float) -> float:
    if len(one.terms) == 0:
        return b - a
    before = stray_at(one.tables, one.terms, a, one.period)[1]
    return stray_at(one.tables, one.terms, b, one.period)[1] - before


@inner
def _signal(
    one: One, form: Form, theta: Array, tested: tuple[int, int], tick: float, a: float, b: float
) -> float:
    """The signal a pulse between two lags."""
    total = 0.0
    for i in range(1 + tested[0] * one.stride, 1 + tested[1] * one.stride, one.stride):
        for lag, sign in ((a, -1.0), (b, 1.0)):
            x = wrap(lag - theta[i + 1], form.first, one.period)
            mass = np.rint((lag - theta[i + 1] - x) / one.period) if one.period else 0.0
            if tick < 0.1 * form.core or not form.first < x < form.last:
                mass += mass_before(x, form)
            else:
                # The form is the chance of a bin, so whole bins add up to the true pulse's mass.
                for n in range(int((x - form.first) / tick) + 1):
                    mass += tick * pulse_at(x - (n + 0.5) * tick, form)[0]
            total += sign * theta[i] * mass
    return total


@inner
def _compare(cells: Array, used: int, outcome: Array) -> None:
    """The deviance, the number of joined cells, and three members of ``Judged``.

    Background is what the signal leaves over. ``_ARMED`` ends as all that each cell expects.
    """
    left, signal, armed = 0.0, 0.0, 1e-300
    for c in range(used):
        left, signal = left + cells[_SEEN, c], signal + cells[_SIGNAL, c]
        armed += cells[_ARMED, c]
    background, scale = max(left - signal, 0.0) / armed, min(left / max(signal, 1e-300), 1.0)
    photons, under, misplaced_under = left, 1e-300, 0.0
    seen = squares = expected = signal = 0.0
    for c in range(used):
        own = cells[_ARMED, c] = scale * cells[_SIGNAL, c] + background * cells[_ARMED, c]
        seen, squares = seen + cells[_SEEN, c], squares + cells[_SQUARES, c]
        expected, left, signal = expected + own, left - own, signal + cells[_SIGNAL, c]
        if expected > 0 and (c == used - 1 or min(expected, left) >= _FEWEST_EXPECTED):
            term = expected - seen + (seen * math.log(seen / expected) if seen > 0 else 0.0)
            noise = squares / seen if seen > 0 else 1.0
            # Williams's correction for small counts.
            outcome[0] += 2 * term / (1 + 1 / (6 * expected)) / noise
            # A misplaced photon is missing in one cell, and too many in another.
            off = max(abs(seen - expected) - _BY_CHANCE * math.sqrt(noise * expected), 0.0) / 2
            outcome[1], outcome[2] = outcome[1] + 1, outcome[2] + off
            if signal > 0.1 * expected:
                under, misplaced_under = under + max(seen, expected), misplaced_under + off
            seen = squares = expected = signal = 0.0
    outcome[3] = misplaced_under / under
    outcome[4] = outcome[2] > tolerated(photons) or misplaced_under > tolerated(under)


@inner
def _balance(
    one: One, form: Form, cuts: Array, own: Array, used: int, cells: Array, outcome: Array
) -> None:
    """``own`` starts with a return's signal and centre."""
    edges, excess, slope, noise = cells[_EDGE], 0.0, 0.0, 0.0
    for c in range(used):
        half = (edges[c + 1] - edges[c]) / 2
        x = wrap(edges[c] + half - own[1], form.first, one.period)
        if cuts[_HALVES[0]] < x < cuts[_HALVES[2]]:
            side = 1.0 if x > cuts[_HALVES[1]] else -1.0
            fall = pulse_at(x - half, form)[0] - pulse_at(x + half, form)[0]
            slope += side * fall * armed_at(one, edges[c] + half) * own[0] * one.pulses
            excess += side * (cells[_SEEN, c] - cells[_ARMED, c])
            noise += cells[_ARMED, c]
    if slope > 0:
        outcome[0], outcome[1] = excess / slope, noise / slope**2
