"""The steps of the primal-dual method, each fused into one pass over a range of entries.

An image is flat and planar. ``flow`` is the dual of the penalty, with an entry for each part of
``Differences`` and each pixel. It and ``ahead`` have a margin at both ends, so that no loop needs a
branch. Missing data are NaN. A likelihood's parameter has one entry for each datum, or else
``CHUNK`` equal ones. Unless ``at_least`` is empty, it marks the data that are only lower limits.
"""

import numpy as np

from proxicbo_core.kit import Array, kernel

# The parameters are the variance, Huber's delta and the background.
GAUSSIAN, HUBER, POISSON, ABSENT = range(4)
# Entries in one pass of an inner loop. A round figure, small enough to stay in the cache.
CHUNK = 1024
# In units of delta. A larger outlier counts no more, or it would dwarf the gap of all the rest.
# Empirical.
OUTLIER_CAP = 30.0

_kernel = kernel(fastmath={"contract", "reassoc", "arcp", "nsz"}, error_model="numpy")


@_kernel
def _part(parameter: Array, start: int, count: int) -> Array:
    return parameter[:count] if len(parameter) == CHUNK and start else parameter[start:][:count]


@_kernel
def _pull(
    kind: int, v: Array, data: Array, parameter: Array, at_least: Array, step: float, out: Array
) -> None:
    """``out = v - prox(v)``, for ``step`` times the likelihood."""
    if kind == GAUSSIAN:
        for i in range(len(out)):
            out[i] = (v[i] - data[i]) * step / (step + parameter[i])
    elif kind == HUBER:
        share = step / (1 + step)
        for i in range(len(out)):
            out[i] = min(max(share * (v[i] - data[i]), -step * parameter[i]), step * parameter[i])
    else:
        for i in range(len(out)):
            rate = v[i] + parameter[i]
            root = np.sqrt((rate - step) ** 2 + 4 * step * data[i])
            out[i] = 0.5 * (rate + step - root)
    for i in range(len(out)):
        out[i] = out[i] if data[i] == data[i] else 0.0
    for i in range(min(len(out), len(at_least))):
        out[i] = min(out[i], 0.0) if at_least[i] else out[i]


@_kernel
def primal_step(
    start: int,
    stop: int,
    x: Array,
    ahead: Array,
    slope: Array,
    flow: Array,
    offsets: Array,
    factors: Array,
    kind: int,
    data: Array,
    parameter: Array,
    at_least: Array,
    box: tuple[float, float],
    step: float,
    scale: Array,
    relaxation: float,
) -> None:
    """Move ``x`` towards ``u = prox(x - step (slope - div flow))``; ``ahead`` is ``2 u - x``.

    A ``scale`` that is not empty multiplies each pixel's step. The likelihood is then ``ABSENT``.
    """
    margin, scratch = (len(ahead) - len(x)) // 2, np.zeros((2, CHUNK))
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        at, v, pull = margin + first, scratch[0, :count], scratch[1, :count]
        here, beyond = x[first:], ahead[at:]
        given = slope[first:] if len(slope) else here
        factor = 1.0 if len(slope) else 0.0
        for i in range(count):
            v[i] = -factor * given[i]
        for part in range(len(offsets)):
            along, own = factors[part], offsets[part]
            a, b = flow[part, at - own[0] :], flow[part, at - own[1] :]
            if len(own) == 2:
                for i in range(count):
                    v[i] += along * (b[i] - a[i])
            else:
                c, d = flow[part, at - own[2] :], flow[part, at - own[3] :]
                for i in range(count):
                    v[i] += along * (b[i] - a[i] + d[i] - c[i])
        if len(scale):
            share = scale[first:]
            for i in range(count):
                v[i] *= share[i]
        for i in range(count):
            v[i] = here[i] + step * v[i]
        if kind != ABSENT:
            given = _part(parameter, first, count)
            _pull(kind, v, data[first:], given, at_least[first:], step, pull)
        for i in range(count):
            old, new = here[i], min(max(v[i] - pull[i], box[0]), box[1])
            beyond[i] = 2 * new - old
            here[i] = new + (relaxation - 1) * (new - old)


@_kernel
def data_step(
    start: int,
    stop: int,
    dual: Array,
    predicted: Array,
    kind: int,
    data: Array,
    parameter: Array,
    at_least: Array,
    step: float,
    relaxation: float,
) -> None:
    """Move ``dual`` towards the prox of the likelihood's conjugate, by Moreau's identity."""
    scratch = np.empty((2, CHUNK))
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        here, given, v, pull = dual[first:], predicted[first:], scratch[0], scratch[1, :count]
        for i in range(count):
            v[i] = here[i] / step + given[i]
        own = _part(parameter, first, count)
        _pull(kind, v, data[first:], own, at_least[first:], 1 / step, pull)
        for i in range(count):
            here[i] += relaxation * (step * pull[i] - here[i])


@_kernel
def _differences(
    x: Array, inside: Array, offsets: Array, first: int, count: int, factors: Array, out: Array
) -> None:
    """``out[part, channel]`` holds the differences of ``count`` pixels, times factors."""
    margin = (len(x) - out.shape[1] * inside.shape[1]) // 2
    for part in range(len(offsets)):
        within, factor, own = inside[part, first:], factors[part], offsets[part]
        for channel in range(out.shape[1]):
            at, target = margin + channel * inside.shape[1] + first, out[part, channel]
            a, b = x[at + own[0] :], x[at + own[1] :]
            if len(own) == 2:
                for i in range(count):
                    target[i] = factor * within[i] * (a[i] - b[i])
            else:
                c, d = x[at + own[2] :], x[at + own[3] :]
                for i in range(count):
                    target[i] = factor * within[i] * (a[i] - b[i] + c[i] - d[i])


@_kernel
def _squared_lengths(vectors: Array, first: int, stop: int, count: int, out: Array) -> None:
    """Over all channels, and the parts from ``first`` to ``stop``."""
    for i in range(count):
        out[i] = 0.0
    for part in range(first, stop):
        for channel in range(vectors.shape[1]):
            own = vectors[part, channel]
            for i in range(count):
                out[i] += own[i] * own[i]


@_kernel
def flow_step(
    start: int,
    stop: int,
    flow: Array,
    ahead: Array,
    inside: Array,
    offsets: Array,
    factors: Array,
    channels: int,
    group: int,
    emphasis: Array,
    radius: float,
    step: float,
    scale: Array,
    relaxation: float,
) -> None:
    """Move ``flow`` towards ``project(flow + step grad ahead)``, for a range of pixels.

    Unless they are empty, ``emphasis`` multiplies the radius at each place, and ``scale`` divides
    the step.
    """
    pixels, size = inside.shape[1], CHUNK // 4
    margin = (flow.shape[1] - channels * pixels) // 2
    vectors, shrink = np.empty((len(offsets), channels, size)), np.empty(size)
    steps, even = step * factors, np.ones(size)
    for first in range(start, stop, size):
        count, local = min(size, stop - first), emphasis[first:] if len(emphasis) else even
        _differences(ahead, inside, offsets, first, count, steps, vectors)
        if len(scale):
            own = scale[first:]
            for vector in vectors.reshape(-1, size):
                for i in range(count):
                    vector[i] /= own[i]
        for leader in range(0, len(offsets), group):
            for part in range(leader, leader + group):
                for channel in range(channels):
                    at = margin + channel * pixels + first
                    old, new = flow[part, at:], vectors[part, channel]
                    for i in range(count):
                        new[i] += old[i]
            _squared_lengths(vectors, leader, leader + group, count, shrink)
            for i in range(count):
                most = radius * local[i]
                shrink[i] = relaxation * most / np.sqrt(max(shrink[i], most * most))
            for part in range(leader, leader + group):
                for channel in range(channels):
                    at = margin + channel * pixels + first
                    old, new = flow[part, at:], vectors[part, channel]
                    for i in range(count):
                        old[i] = shrink[i] * new[i] + (1 - relaxation) * old[i]


@_kernel
def variation(
    start: int,
    stop: int,
    x: Array,
    flow: Array,
    inside: Array,
    offsets: Array,
    factors: Array,
    channels: int,
    group: int,
    emphasis: Array,
) -> tuple[float, float]:
    """The penalty over a range of pixels, and ``<flow, grad x>`` there unless ``flow`` is empty."""
    pixels, size = inside.shape[1], CHUNK // 4
    margin, total, aligned = (len(x) - channels * pixels) // 2, 0.0, 0.0
    vectors, squares, even = np.empty((len(offsets), channels, size)), np.empty(size), np.ones(size)
    for first in range(start, stop, size):
        count, local = min(size, stop - first), emphasis[first:] if len(emphasis) else even
        _differences(x, inside, offsets, first, count, factors, vectors)
        for leader in range(0, len(offsets), group):
            _squared_lengths(vectors, leader, leader + group, count, squares)
            for i in range(count):
                total += local[i] * np.sqrt(squares[i])
        for part in range(len(flow)):
            for channel in range(channels):
                dual, own = flow[part, margin + channel * pixels + first :], vectors[part, channel]
                for i in range(count):
                    aligned += dual[i] * own[i]
    return total, aligned


@_kernel
def misfit(
    start: int,
    stop: int,
    predicted: Array,
    dual: Array,
    kind: int,
    data: Array,
    parameter: Array,
    at_least: Array,
) -> tuple[float, float]:
    """The likelihood above its least value, and its Fenchel-Young gap unless ``dual`` is empty."""
    total = gap = 0.0
    for i in range(start, stop):
        if data[i] != data[i]:
            continue
        own = parameter[i % CHUNK if len(parameter) == CHUNK else i]
        q = dual[i] if len(dual) else 0.0
        residual = predicted[i] - data[i] + (own if kind == POISSON else 0.0)
        if len(at_least) and at_least[i] and residual > 0:
            gap, residual = gap - q * residual, 0.0
        if kind == GAUSSIAN:
            total += 0.5 * residual**2 / own
            gap += 0.5 * (residual - own * q) ** 2 / own
        elif kind == HUBER:
            slope = min(max(residual, -own), own)
            total += min(slope * (residual - 0.5 * slope), OUTLIER_CAP * own * own)
            gap += (slope - q) * (residual - 0.5 * (slope + q))
        else:
            rate = predicted[i] + own if residual else data[i]
            total += _deviance(rate, data[i])
            gap += _deviance(rate * max(1 - q, 0.0), data[i]) if len(dual) else 0.0
    return total, gap if len(dual) else 0.0


@_kernel
def _deviance(rate: float, count: float) -> float:
    if rate < 0:
        return np.inf
    return rate - count - count * np.log(rate / count) if count > 0 else rate
