"""The steps of the primal-dual method, each fused into one pass over a range of entries.

An image is flat and planar. ``flow`` is the dual of TV: for each axis, a margin of zeros and then
one entry for each pixel's forward difference. ``inside`` is 0 where that would cross the border,
and ``ahead`` has a margin at its end, so that no loop needs a branch. Missing data are NaN. A
likelihood's parameter has one entry for each datum, or else ``CHUNK`` equal ones.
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
def _pull(kind: int, v: Array, data: Array, parameter: Array, step: float, out: Array) -> None:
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


@_kernel
def primal_step(
    start: int,
    stop: int,
    x: Array,
    ahead: Array,
    slope: Array,
    flow: Array,
    strides: Array,
    factors: Array,
    kind: int,
    data: Array,
    parameter: Array,
    box: tuple[float, float],
    step: float,
    scale: Array,
    relaxation: float,
) -> None:
    """Move ``x`` towards ``u = prox(x - step (slope - div flow))``; ``ahead`` is ``2 u - x``.

    A ``scale`` that is not empty multiplies each pixel's step. The likelihood is then ``ABSENT``.
    """
    margin, scratch = flow.shape[1] - len(x), np.zeros((2, CHUNK))
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        here, beyond, v, pull = x[first:], ahead[first:], scratch[0, :count], scratch[1, :count]
        given = slope[first:] if len(slope) else here
        factor = 1.0 if len(slope) else 0.0
        for i in range(count):
            v[i] = -factor * given[i]
        for axis in range(len(strides)):
            out, into = flow[axis, margin + first :], flow[axis, margin + first - strides[axis] :]
            along = factors[axis]
            for i in range(count):
                v[i] += along * (out[i] - into[i])
        if len(scale):
            own = scale[first:]
            for i in range(count):
                v[i] *= own[i]
        for i in range(count):
            v[i] = here[i] + step * v[i]
        if kind != ABSENT:
            _pull(kind, v, data[first:], _part(parameter, first, count), step, pull)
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
        _pull(kind, v, data[first:], _part(parameter, first, count), 1 / step, pull)
        for i in range(count):
            here[i] += relaxation * (step * pull[i] - here[i])


@_kernel
def _differences(
    x: Array, inside: Array, strides: Array, first: int, count: int, factors: Array, out: Array
) -> None:
    """``out[axis, channel]`` holds the forward differences of ``count`` pixels, times factors."""
    for axis in range(len(strides)):
        within, factor = inside[axis, first:], factors[axis]
        for channel in range(out.shape[1]):
            at, target = channel * inside.shape[1] + first, out[axis, channel]
            here, beside = x[at:], x[at + strides[axis] :]
            for i in range(count):
                target[i] = factor * within[i] * (beside[i] - here[i])


@_kernel
def _squared_lengths(vectors: Array, first: int, stop: int, count: int, out: Array) -> None:
    """Over all channels, and the axes from ``first`` to ``stop``."""
    for i in range(count):
        out[i] = 0.0
    for axis in range(first, stop):
        for channel in range(vectors.shape[1]):
            part = vectors[axis, channel]
            for i in range(count):
                out[i] += part[i] * part[i]


@_kernel
def flow_step(
    start: int,
    stop: int,
    flow: Array,
    ahead: Array,
    inside: Array,
    strides: Array,
    factors: Array,
    channels: int,
    group: int,
    radius: float,
    step: float,
    scale: Array,
    relaxation: float,
) -> None:
    """Move ``flow`` towards ``project(flow + step grad ahead)``, for a range of pixels.

    ``group`` axes share one length: all of them for isotropic TV, or else one. A ``scale`` that
    is not empty divides the step at each place.
    """
    pixels, size = inside.shape[1], CHUNK // 4
    margin = flow.shape[1] - channels * pixels
    vectors, shrink = np.empty((len(strides), channels, size)), np.empty(size)
    steps = step * factors
    for first in range(start, stop, size):
        count = min(size, stop - first)
        _differences(ahead, inside, strides, first, count, steps, vectors)
        if len(scale):
            own = scale[first:]
            for part in vectors.reshape(-1, size):
                for i in range(count):
                    part[i] /= own[i]
        for leader in range(0, len(strides), group):
            for axis in range(leader, leader + group):
                for channel in range(channels):
                    old, new = (
                        flow[axis, margin + channel * pixels + first :],
                        vectors[axis, channel],
                    )
                    for i in range(count):
                        new[i] += old[i]
            _squared_lengths(vectors, leader, leader + group, count, shrink)
            for i in range(count):
                shrink[i] = relaxation * radius / np.sqrt(max(shrink[i], radius * radius))
            for axis in range(leader, leader + group):
                for channel in range(channels):
                    old, new = (
                        flow[axis, margin + channel * pixels + first :],
                        vectors[axis, channel],
                    )
                    for i in range(count):
                        old[i] = shrink[i] * new[i] + (1 - relaxation) * old[i]


@_kernel
def variation(
    start: int,
    stop: int,
    x: Array,
    flow: Array,
    inside: Array,
    strides: Array,
    factors: Array,
    channels: int,
    group: int,
) -> tuple[float, float]:
    """TV over a range of pixels, and ``<flow, grad x>`` there unless ``flow`` is empty."""
    pixels, size = inside.shape[1], CHUNK // 4
    margin, total, aligned = flow.shape[1] - channels * pixels, 0.0, 0.0
    vectors, squares = np.empty((len(strides), channels, size)), np.empty(size)
    for first in range(start, stop, size):
        count = min(size, stop - first)
        _differences(x, inside, strides, first, count, factors, vectors)
        for leader in range(0, len(strides), group):
            _squared_lengths(vectors, leader, leader + group, count, squares)
            for i in range(count):
                total += np.sqrt(squares[i])
        for axis in range(len(flow)):
            for channel in range(channels):
                dual, part = flow[axis, margin + channel * pixels + first :], vectors[axis, channel]
                for i in range(count):
                    aligned += dual[i] * part[i]
    return total, aligned


@_kernel
def misfit(
    start: int, stop: int, predicted: Array, dual: Array, kind: int, data: Array, parameter: Array
) -> tuple[float, float]:
    """The likelihood above its least value, and its Fenchel-Young gap unless ``dual`` is empty."""
    total = gap = 0.0
    for i in range(start, stop):
        if data[i] != data[i]:
            continue
        own, q = (
            parameter[i % CHUNK if len(parameter) == CHUNK else i],
            dual[i] if len(dual) else 0.0,
        )
        residual = predicted[i] - data[i]
        if kind == GAUSSIAN:
            total += 0.5 * residual**2 / own
            gap += 0.5 * (residual - own * q) ** 2 / own
        elif kind == HUBER:
            slope = min(max(residual, -own), own)
            total += min(slope * (residual - 0.5 * slope), OUTLIER_CAP * own * own)
            gap += (slope - q) * (residual - 0.5 * (slope + q))
        else:
            total += _deviance(predicted[i] + own, data[i])
            gap += _deviance((predicted[i] + own) * max(1 - q, 0.0), data[i]) if len(dual) else 0.0
    return total, gap if len(dual) else 0.0


@_kernel
def _deviance(rate: float, count: float) -> float:
    if rate < 0:
        return np.inf
    return rate - count - count * np.log(rate / count) if count > 0 else rate
