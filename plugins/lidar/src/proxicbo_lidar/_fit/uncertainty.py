"""Standard errors, from the Fisher information at the estimate or from the likelihood itself."""

import math

import numpy as np

from proxicbo_core.kit import Array, for_slices

from .._data.shape import Shape
from .._model.compiled import merged, outer
from .._model.exposure import LAG
from .._model.kernel import (
    Batch,
    Form,
    One,
    armed_at,
    armed_pulses,
    contrast,
    dispersion,
    photon_rate,
    pulse_at,
    select,
    span,
    stray_level,
    workspace,
    wrap,
)
from .._model.likelihood import Likelihood
from .returns import slice_size

# The sizes and limits of the quadratures are empirical.
# Under dead time the exposure changes within the pulse, so the nodes must be finer.
_CELLS, _FINER = 32, 5
# The likelihood is averaged at steps of this share of the delay's spread.
_STRIDE, _NODES = 0.5, 14
_UNFINISHED = 0.05  # the odds at the last node


def standard_errors(f: Likelihood, theta: Array, count: Array) -> Array:
    """One for each of the kernels' parameters. Returns of different pulses count as separate."""
    stepped = len(f.lags.steps.rows) > 3
    errors, nodes = np.full(theta.shape, np.nan), quadrature(f.pulse, _FINER if stepped else 1)

    def run(start: int, stop: int) -> None:
        parts = (column[start:stop] for column in (f.index, theta, count, errors))
        _errors(f.packed, f.form, nodes, *parts, workspace(theta.shape[1]))

    for_slices(run, f.batch, slice_size(f))
    return errors


def average_delays(f: Likelihood, theta: Array, count: Array, errors: Array) -> None:
    """Move each centre to its mean under the likelihood, and widen its error to that spread.

    With a steep edge on the pulse and few photons, the maximum clings to the earliest photon. That
    biases it by an amount that depends on brightness; the mean has no such bias.
    """

    def run(start: int, stop: int) -> None:
        parts = (column[start:stop] for column in (f.index, theta, count, errors))
        room = np.empty((2, _NODES)), np.empty(theta.shape[1])
        _average(f.packed, f.form, f.pulse.plateau, *parts, *room)

    for_slices(run, f.batch, slice_size(f))


def dispersions(f: Likelihood, theta: Array) -> Array:
    """How much noisier than a Poisson count the background under each first return is."""
    factors = np.ones(f.batch)
    if f.lags.background.terms.size:
        _dispersions(f.packed, f.index, theta, f.pulse.mode, factors)
    return factors


@outer
def _dispersions(batch: Batch, index: Array, thetas: Array, mode: float, factors: Array) -> None:
    for row in range(len(index)):
        if math.isfinite(thetas[row, 2]):
            factors[row] = dispersion(
                select(batch, index[row]), thetas[row, 0], thetas[row, 2] + mode
            )


def quadrature(pulse: Shape, finer: int) -> Array:
    """Rows of time, length, density and slope, for integrals over the pulse."""
    if pulse.sigma:
        t = pulse.sigma * np.linspace(-5.25, 5.25, 16 * finer)
        return np.column_stack([t, 0 * t + t[1] - t[0], pulse.density(t), pulse.derivative(t, 1)])
    # Cells are short where the information lies: where the density's root is high or steep.
    t = np.linspace(pulse.start, pulse.stop, len(pulse.table) + 1)
    root = np.sqrt(pulse.density(t))
    arc = np.cumsum(np.abs(np.gradient(root)) + root * pulse.step / (4 * pulse.core))
    edges = np.interp(np.linspace(1e-4, 1 - 1e-4, _CELLS * finer + 1) * arc[-1], arc, t)
    length, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    density = np.diff(pulse.mass_before(edges)) / length
    return np.column_stack([middle, length, density, np.diff(pulse.density(edges)) / length])


@outer
def _errors(
    batch: Batch,
    form: Form,
    nodes: Array,
    index: Array,
    thetas: Array,
    counts: Array,
    errors: Array,
    fisher: Array,
) -> None:
    for row in range(len(index)):
        size = 1 + counts[row] * batch.stride
        _information(select(batch, index[row]), form, nodes, thetas[row], size, fisher)
        # Gauss-Jordan in place. A positive definite matrix needs no pivoting.
        for k in range(size):
            pivot = 1 / fisher[k, k]
            fisher[k, k] = 1.0
            for j in range(size):
                fisher[k, j] *= pivot
            for i in range(size):
                if i != k:
                    factor, fisher[i, k] = fisher[i, k], 0.0
                    for j in range(size):
                        fisher[i, j] -= factor * fisher[k, j]
        for i in range(size):
            errors[row, i] = math.sqrt(fisher[i, i]) if fisher[i, i] > 0 else math.inf


@merged
def _information(
    one: One, form: Form, nodes: Array, theta: Array, size: int, fisher: Array
) -> None:
    """``integral of exposure grad(rate) grad(rate)' / rate``, over each return's own pulse."""
    stride, heights, slopes = one.stride, fisher[-1], fisher[-2]
    for a in range(size):
        for b in range(a + 1):
            fisher[a, b] = 0.0
    # Seeing no background photon does not make the background known exactly.
    background, unexplained = max(theta[0], 1 / one.exposure), one.exposure
    for i in range(1, size, stride):
        centre = theta[i + 1] + (theta[i + 2] * one.moments[0] if stride == 3 else 0.0)
        level = armed_at(one, centre + form.first)
        even = len(one.steps) <= 3 and level == armed_at(one, centre + form.last) > 0
        hh = h1 = hs = ss = s1 = 0.0
        for n in range(len(nodes)):
            h, s = nodes[n, 2], -theta[i] * nodes[n, 3]
            stray = noisier = 1.0
            if len(one.terms):
                stray = stray_level(one, centre + nodes[n, 0])
                noisier = dispersion(one, theta[0], centre + nodes[n, 0])
            rate = background * stray * noisier + theta[i] * h
            for j in range(1, size if size > 1 + stride else 0, stride):
                if j != i:
                    x = centre + nodes[n, 0] - theta[j + 1]
                    x -= theta[j + 2] * one.moments[0] if stride == 3 else 0.0
                    heights[j], slope, _ = pulse_at(wrap(x, form.first, one.period), form)
                    rate, slopes[j] = rate + theta[j] * heights[j], -theta[j] * slope
            if not even:
                # A gate's edge may cut a cell anywhere.
                lag, quarter = centre + nodes[n, 0], nodes[n, 1] / 4
                level = (armed_at(one, lag - quarter) + armed_at(one, lag + quarter)) / 2
            w = one.pulses * level * nodes[n, 1] / rate
            hh, h1, hs = hh + w * h * h, h1 + w * h * stray, hs + w * h * s
            ss, s1 = ss + w * s * s, s1 + w * s * stray
            for j in range(1, i, stride):
                fisher[i, j] += w * h * heights[j]
                fisher[i, j + 1] += w * h * slopes[j]
                fisher[i + 1, j] += w * s * heights[j]
                fisher[i + 1, j + 1] += w * s * slopes[j]
        fisher[i, 0], fisher[i, i], unexplained = h1, hh, unexplained - theta[i] * h1
        fisher[i + 1, 0], fisher[i + 1, i], fisher[i + 1, i + 1] = s1, hs, ss
    fisher[0, 0] = max(unexplained, 1e-3 * one.exposure) / background
    for a in range(size):
        for b in range(a + 1):
            # A drift acts as its centre does, with each pulse's time as the lever.
            by_a, by_b = (
                int(stride == 3 and a > 0 and a % 3 == 0),
                int(stride == 3 and b > 0 and b % 3 == 0),
            )
            if by_a or by_b:
                like = fisher[max(a - by_a, b - by_b), min(a - by_a, b - by_b)]
                fisher[a, b] = like * (one.moments[1] if by_a and by_b else one.moments[0])
            fisher[b, a] = fisher[a, b]


@outer
def _average(
    batch: Batch,
    form: Form,
    plateau: float,
    index: Array,
    thetas: Array,
    counts: Array,
    errors: Array,
    odds: Array,
    means: Array,
) -> None:
    for row in range(len(index)):
        one, theta, count = select(batch, index[row]), thetas[row], counts[row]
        for k in range(count):
            i = 1 + k * one.stride
            drift = theta[i + 2] if one.stride == 3 else 0.0
            photons = theta[i] * armed_pulses(one, form, theta[i + 1], drift)[0]
            step = _STRIDE * min(form.width / math.sqrt(max(photons, 1)), 2 * errors[row, i + 1])
            while True:
                _odds_of_shifts(one, form, theta, count, k, step, odds)
                # A return that lies within one wide bin may be anywhere in it.
                if not (max(odds[0, 0], odds[0, -1]) > _UNFINISHED and 0 < step < plateau / 4):
                    break
                step *= 2
            total = first = second = 0.0
            for n in range(_NODES):
                weight, shift = odds[0, n], (n - (_NODES - 1) / 2) * step
                total, first = total + weight, first + weight * shift
                second += weight * shift * shift
            means[k] = first / total if total > 0 else 0.0
            spread = math.sqrt(max(second / total - means[k] ** 2, 0.0)) if total > 0 else 0.0
            errors[row, i + 1] = max(errors[row, i + 1], spread)
        for k in range(count):
            theta[2 + k * one.stride] += means[k]


@merged
def _odds_of_shifts(
    one: One, form: Form, theta: Array, count: int, k: int, step: float, odds: Array
) -> None:
    """``odds[0]`` becomes the likelihood of each shift of return k, against that of no shift."""
    i, reach, factors, logs = 1 + k * one.stride, step * (_NODES - 1) / 2, odds[0], odds[1]
    signal, centre, drift = theta[i], theta[i + 1], theta[i + 2] if one.stride == 3 else 0.0
    low, high = span(one, form, centre, drift)
    armed, held, uneven = armed_pulses(one, form, centre, drift)[0], 0, len(one.steps) > 1
    if len(one.steps) == 3:
        uneven = low - reach < one.steps[1, LAG] or high + reach > one.steps[2, LAG]
    for n in range(_NODES):
        factors[n], logs[n] = 1.0, 0.0
        if uneven:
            logs[n] = signal * (
                armed - armed_pulses(one, form, centre + n * step - reach, drift)[0]
            )
    for j in range(len(one.lag)):
        x = one.lag[j] - centre - (drift * one.sent[j] if drift else 0.0)
        x = wrap(x, form.first - reach, one.period)
        if not form.first - reach < x < form.last + reach:
            continue
        scaled = signal * contrast(one, j)
        own = scaled * pulse_at(x, form)[0]
        alone = count == 1 and len(one.links) == 0
        rate = theta[0] + own if alone else photon_rate(one, form, theta, count, j)
        others, share, held = max(rate - own, theta[0]) / rate, scaled / rate, held + 1
        # Products are much cheaper than logarithms, while they cannot overflow.
        multiply = one.weight[j] == 1 and held % 16 != 0
        uneven |= not multiply
        for n in range(_NODES):
            factor = others + share * pulse_at(x + reach - n * step, form)[0]
            if multiply:
                factors[n] *= factor
            elif one.weight[j] == 1:
                logs[n], factors[n] = logs[n] + math.log(factors[n] * factor), 1.0
            else:
                logs[n] += one.weight[j] * math.log(factor)
    for n in range(_NODES if uneven else 0):
        factors[n] *= math.exp(min(logs[n], 300.0))
