"""The negative log-likelihood of one trace or pixel, from the photons near its returns alone.

With ``h_ik`` the pulse's density at photon i for return k, summed over the photon's pairs, and
``m_k`` the number of pulses that the detector was armed for, weighted by that density::

    f = sum_k S_k m_k + b t_a - n log b - sum_i log(1 + sum_k S_k h_ik / b)

Under a background that is not flat, ``h_ik`` is divided by its shape at the photon, and ``t_a`` is
weighted by that shape.

Kernels hold the parameters as ``theta``: the background, and then for each return its signal, its
centre and, if it moves, its drift. A return comes ``centre + drift * sent`` after its pulse.
"""

import math
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .background import doubt_at, stray_at
from .compiled import inner, merged
from .exposure import JUMP, LAG, LEVEL, SENT

_INVERSE_ROOT_TWO_PI = 1 / math.sqrt(2 * math.pi)
GRADIENT, BEND = -1, -2


class Batch(NamedTuple):
    """``Lags``, as kernels take it. ``stride`` is the number of parameters of a return."""

    offsets: Array
    lag: Array
    weight: Array
    sent: Array
    links: Array
    step_offsets: Array
    steps: Array
    photons: Array
    pulses: Array
    exposure: Array
    moments: Array
    period: float
    stride: int
    contrast: Array
    tables: Array
    terms: Array


class One(NamedTuple):
    """One problem of a ``Batch``. ``moments`` are those of the times at which pulses were sent."""

    lag: Array
    weight: Array
    sent: Array
    links: Array
    steps: Array
    photons: float
    pulses: float
    exposure: float
    moments: tuple[float, float, float, float]
    period: float
    stride: int
    contrast: Array
    tables: Array
    terms: Array


class Form(NamedTuple):
    """A ``Shape``, as kernels take it. It counts as zero outside ``first`` and ``last``."""

    table: Array
    sigma: float
    start: float
    step: float
    first: float
    last: float
    core: float
    width: float


@merged
def select(batch: Batch, p: int) -> One:
    start, stop = batch.offsets[p], batch.offsets[p + 1]
    own, m = min(p, len(batch.step_offsets) - 2), min(p, len(batch.moments) - 1)
    moments = batch.moments
    return One(
        batch.lag[start:stop],
        batch.weight[start:stop],
        batch.sent[start:stop],
        batch.links[start:stop],
        batch.steps[batch.step_offsets[own] : batch.step_offsets[own + 1]],
        batch.photons[p],
        batch.pulses[p],
        batch.exposure[p],
        (moments[m, 0], moments[m, 1], moments[m, 2], moments[m, 3]),
        batch.period,
        batch.stride,
        batch.contrast[start:stop],
        batch.tables,
        batch.terms[min(p, len(batch.terms) - 1)],
    )


@merged
def contrast(one: One, j: int) -> float:
    """How much more the photon of pair j favours a return than under a flat background."""
    return one.contrast[j] if len(one.contrast) else 1.0


@inner
def stray_level(one: One, lag: float) -> float:
    return stray_at(one.tables, one.terms, lag, one.period)[0]


@inner
def dispersion(one: One, background: float, lag: float) -> float:
    """How much noisier than a Poisson count the background under a return there is."""
    doubt = doubt_at(one.tables, one.terms, lag, one.period)
    return 1 + background * one.pulses * doubt / stray_level(one, lag) if doubt > 0 else 1.0


@inner
def pulse_at(x: float, form: Form) -> tuple[float, float, float]:
    """The density, its slope and its curvature."""
    if not form.first < x < form.last:
        return 0.0, 0.0, 0.0
    if form.sigma > 0:
        inverse = 1 / form.sigma
        z = x * inverse
        height = math.exp(-0.5 * z * z) * _INVERSE_ROOT_TWO_PI * inverse
        return height, -z * inverse * height, (z * z - 1) * inverse * inverse * height
    table = form.table
    k = np.uint64(min(int((x - form.start) * (1 / form.step)), len(table) - 1))
    u = x - form.start - k * form.step
    a, b, c, d = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
    return max(((a * u + b) * u + c) * u + d, 0.0), (3 * a * u + 2 * b) * u + c, 6 * a * u + 2 * b


@inner
def mass_before(x: float, form: Form) -> float:
    if not form.first < x < form.last:
        return 0.0 if x <= form.first else 1.0
    if form.sigma > 0:
        return 0.5 * math.erfc(-x / (form.sigma * math.sqrt(2)))
    table = form.table
    k = min(int((x - form.start) / form.step), len(table) - 1)
    u = x - form.start - k * form.step
    a, b, c, d = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
    return table[k, 4] + (((a / 4 * u + b / 3) * u + c / 2) * u + d) * u


@inner
def wrap(x: float, first: float, period: float) -> float:
    """``x`` moved by whole periods to lie from ``first`` on, if there is a period."""
    if period == 0 or first <= x < first + period:
        return x
    return x - period * np.floor((x - first) / period)


@inner
def first_from(values: Array, value: float) -> int:
    start, stop = 0, len(values)
    while start < stop:
        middle = (start + stop) >> 1
        if values[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return start


@inner
def sort_together(keys: Array, riders: Array) -> None:
    """Shell's sort, in place. Numba's own allocates, which costs more than a few photons do."""
    gap, rising = 1, True
    for i in range(1, len(keys)):
        rising &= keys[i - 1] <= keys[i]
    while gap < len(keys) // 12:
        gap = 9 * gap // 4 + 2
    while gap > 0 and not rising:
        for i in range(gap, len(keys)):
            key, rider, j = keys[i], riders[i], i
            while j >= gap and keys[j - gap] > key:
                keys[j], riders[j] = keys[j - gap], riders[j - gap]
                j -= gap
            keys[j], riders[j] = key, rider
        gap = 0 if gap == 1 else max(1, 4 * (gap - 1) // 9)


@merged
def armed_at(one: One, lag: float) -> float:
    """The share of the pulses for which the detector was armed just before this lag."""
    if len(one.steps) == 1:
        return one.steps[0, LEVEL]
    return one.steps[first_from(one.steps[:, LAG], wrap(lag, 0.0, one.period)) - 1, LEVEL]


@merged
def span(one: One, form: Form, centre: float, drift: float) -> tuple[float, float]:
    """The lags that a return can reach."""
    early, late = drift * one.moments[2], drift * one.moments[3]
    return centre + min(early, late) + form.first, centre + max(early, late) + form.last


@merged
def armed_pulses(one: One, form: Form, centre: float, drift: float) -> tuple[float, ...]:
    """``m``; its derivatives by centre and by drift; and its second derivative by centre."""
    steps, period = one.steps, one.period
    if len(steps) == 1:
        return one.pulses * steps[0, LEVEL], 0.0, 0.0, 0.0
    low, high = span(one, form, centre, drift)
    shift = low - wrap(low, 0.0, period)
    j = first_from(steps[:, LAG], low - shift)
    mass, by_centre, by_drift, bend = steps[j - 1, LEVEL], 0.0, 0.0, 0.0
    while j < len(steps) or period > 0:
        if j == len(steps):
            j, shift = 1, shift + period
        if not steps[j, LAG] + shift <= high:
            break
        x, jump = steps[j, LAG] + shift - centre - drift * steps[j, SENT], steps[j, JUMP]
        height, slope, _ = pulse_at(x, form)
        mass += jump * (1 - mass_before(x, form))
        by_centre, bend = by_centre + jump * height, bend - jump * slope
        by_drift += jump * height * steps[j, SENT]
        j += 1
    pulses = one.pulses
    return pulses * max(mass, 0.0), pulses * by_centre, pulses * by_drift, pulses * bend


@merged
def pair_rate(one: One, form: Form, theta: Array, k: int, j: int) -> float:
    """The rate that return k gives the photon of pair j, through that pair's pulse."""
    i = 1 + k * one.stride
    x = one.lag[j] - theta[i + 1] - (theta[i + 2] * one.sent[j] if one.stride == 3 else 0.0)
    return theta[i] * pulse_at(wrap(x, form.first, one.period), form)[0] * contrast(one, j)


@merged
def photon_rate(one: One, form: Form, theta: Array, count: int, j: int) -> float:
    """The whole rate at the photon of pair j."""
    rate, linked = theta[0], len(one.links) > 0
    while linked and one.links[j, 0] >= 0:
        j = one.links[j, 0]
    while j >= 0:
        for k in range(count):
            rate += pair_rate(one, form, theta, k, j)
        j = one.links[j, 1] if linked else -1
    return rate


@inner
def evaluate(one: One, form: Form, theta: Array, count: int, order: int, work: Array) -> float:
    """f with ``count`` returns. ``work`` is from ``workspace``.

    From ``order`` 1 the gradient is left in ``work[GRADIENT]``. At 2, the lower triangle of the
    Hessian is left in the first rows, and the part of its diagonal that the pulse's curvature
    gives in ``work[BEND]``.
    """
    stride, period, lag, background = one.stride, one.period, one.lag, theta[0]
    size, moving, linked = 1 + count * stride, stride == 3, len(one.links) > 0
    gradient, bend, slopes, bends = work[GRADIENT], work[BEND], work[-3], work[-4]
    for a in range(size if order else 0):
        gradient[a] = bend[a] = 0.0
        for b in range(a + 1 if order == 2 else 0):
            work[a, b] = 0.0
    value, low, high = background * one.exposure, math.inf, -math.inf
    for i in range(1, size, stride):
        drift = theta[i + 2] if moving else 0.0
        mass, by_centre, by_drift, curved = armed_pulses(one, form, theta[i + 1], drift)
        value += theta[i] * mass
        if order:
            gradient[i], gradient[i + 1] = mass, theta[i] * by_centre
            bend[i + 1] = theta[i] * curved
            if moving:
                gradient[i + 2] = theta[i] * by_drift
                # As if the exposure did not change over the run: this only steers the steps.
                work[i + 2, i + 1] = bend[i + 1] * one.moments[0]
                work[i + 2, i + 2] = bend[i + 1] * one.moments[1]
        begins, ends = span(one, form, theta[i + 1], drift)
        shift = begins - wrap(begins, 0.0, period)
        low, high = min(low, begins - shift), max(high, ends - shift)
    if 0 < period < high:
        low = -math.inf
    first, logs, product, rest = first_from(lag, low), 0.0, 1.0, one.photons
    inverse = 1 / background
    for j in range(first, len(lag)):
        if lag[j] > high:
            break
        if linked and one.links[j, 0] >= first:
            continue
        rate, earliest, latest, gain = background, size, 0, contrast(one, j)
        for i in range(1, size, stride):
            height = slope = timed_slope = curved = timed_curve = twice_timed = 0.0
            pair = j
            while pair >= 0 and lag[pair] <= high:
                fired = one.sent[pair] if moving else 0.0
                x = lag[pair] - theta[i + 1] - (theta[i + 2] * fired if moving else 0.0)
                h, dh, ddh = pulse_at(wrap(x, form.first, period), form)
                h, dh, ddh = gain * h, gain * dh, gain * ddh
                height, slope, curved = height + h, slope + dh, curved + ddh
                if moving:
                    timed_slope, timed_curve = timed_slope + dh * fired, timed_curve + ddh * fired
                    twice_timed += ddh * fired * fired
                pair = one.links[pair, 1] if linked else -1
            rate += theta[i] * height
            slopes[i], slopes[i + 1], bends[i] = height, -theta[i] * slope, theta[i] * curved
            if moving:
                slopes[i + 2] = -theta[i] * timed_slope
                bends[i + 1], bends[i + 2] = theta[i] * timed_curve, theta[i] * twice_timed
            if height > 0:
                earliest, latest = min(earliest, i), i + stride
        if not latest:
            continue
        weight = one.weight[j]
        rest -= weight
        # One logarithm of a product is much cheaper than a logarithm for each photon.
        if weight == 1 and product < 1e200:
            product *= rate * inverse
        else:
            logs += weight * math.log(rate * inverse) + (math.log(product) if product > 1 else 0.0)
            product = 1.0
        if not order:
            continue
        reciprocal = 1 / rate
        share = weight * reciprocal
        gradient[0] -= share
        for a in range(earliest, latest):
            gradient[a] -= share * slopes[a]
        if order == 2:
            work[0, 0] += share * reciprocal
            for a in range(earliest, latest):
                row = share * reciprocal * slopes[a]
                work[a, 0] += row
                for b in range(earliest, a + 1):
                    work[a, b] += row * slopes[b]
            for i in range(earliest, latest, stride):
                bend[i + 1] -= share * bends[i]
                if moving:
                    work[i + 2, i + 1] -= share * bends[i + 1]
                    work[i + 2, i + 2] -= share * bends[i + 2]
    rest = rest if rest > 1e-11 * one.photons else 0.0
    if order:
        gradient[0] += one.exposure - rest * inverse
    if order == 2:
        work[0, 0] += rest * inverse * inverse
        for i in range(1, size, stride):
            work[i + 1, i] += gradient[i + 1] / theta[i]
            work[i + 1, i + 1] += bend[i + 1]
            if moving:
                work[i + 2, i] += gradient[i + 2] / theta[i]
    return value - one.photons * math.log(background) - logs - math.log(product)


def workspace(size: int) -> Array:
    """Room for ``evaluate`` with up to ``size`` parameters."""
    return np.zeros((size + 4, size))
