"""The steps of the primal-dual method, for any kind of array. ``kernels`` has their layout."""

import numpy as np

from proxicbo_core.kit import Array, namespace

from .differences import Differences
from .kernels import ABSENT, GAUSSIAN, HUBER, OUTLIER_CAP

# Its kind, its data with NaN for what is missing, and its parameter.
Likelihood = tuple[int, Array, Array]


def _pull(v: Array, likelihood: Likelihood, step: float) -> Array:
    """``v - prox(v)``, for ``step`` times the likelihood."""
    xp, (kind, data, parameter) = namespace(v), likelihood
    if kind == GAUSSIAN:
        pull = (v - data) * (step / (step + parameter))
    elif kind == HUBER:
        pull = xp.clip(step / (1 + step) * (v - data), -step * parameter, step * parameter)
    else:
        rate = v + parameter
        pull = 0.5 * (rate + step - xp.sqrt((rate - step) ** 2 + 4 * step * data))
    return xp.where(xp.isnan(data), 0, pull)


def primal_step(
    x: Array,
    ahead: Array,
    slope: Array | None,
    flow: Array,
    differences: Differences | None,
    likelihood: Likelihood,
    box: tuple[float, float],
    step: float,
    scale: Array | None,
    relaxation: float,
) -> None:
    """Move ``x`` towards ``u = prox(x - step (slope - div flow))``; ``ahead`` is ``2 u - x``.

    A ``scale`` multiplies each pixel's step. The likelihood is then ``ABSENT``.
    """
    xp, size = namespace(x), x.shape[0]
    v = xp.zeros_like(x) if slope is None else -slope
    for axis, stride in enumerate(differences.strides.tolist()) if differences else ():
        assert differences is not None
        first = differences.margin - stride
        net = flow[axis, differences.margin :] - flow[axis, first : first + size]
        v += net if (factor := float(differences.factors[axis])) == 1 else factor * net
    v = x + step * (v if scale is None else v * scale)
    if likelihood[0] != ABSENT:
        v -= _pull(v, likelihood, step)
    new = xp.clip(v, *box)
    move = new - x
    ahead[:size] = new + move
    x[:] = new + (relaxation - 1) * move


def _gradient(padded: Array, differences: Differences) -> Array:
    """Over ``(axis, channel, place)``."""
    xp, size = namespace(padded), differences.size
    vectors = xp.stack([padded[stride : stride + size] for stride in differences.strides.tolist()])
    vectors -= padded[:size]
    if (differences.factors != 1).any():
        vectors *= differences.resident(differences.factors, padded)[:, None]
    vectors = xp.reshape(vectors, (-1, differences.channels, differences.pixels))
    inside = differences.resident(differences.inside, padded)[:, None, :]
    return xp.where(xp.astype(inside, xp.bool), vectors, 0)


def _lengths(vectors: Array, differences: Differences) -> Array:
    xp, shared = namespace(vectors), (0, 1) if differences.group > 1 else 1
    # Over leading axes, PyTorch's vector_norm takes many times as long on a processor.
    return xp.sqrt(xp.sum(vectors * vectors, axis=shared, keepdims=True))


def flow_step(
    flow: Array,
    ahead: Array,
    differences: Differences,
    radius: float,
    step: float,
    scale: Array | None,
    relaxation: float,
) -> None:
    """Move ``flow`` towards ``project(flow + step grad ahead)``. A ``scale`` divides the step."""
    xp, old, new = namespace(flow), flow[:, differences.margin :], _gradient(ahead, differences)
    new *= step if scale is None else step / scale
    new += xp.reshape(old, new.shape)
    new *= relaxation * radius / xp.clip(_lengths(new, differences), radius, None)
    old *= 1 - relaxation
    old += xp.reshape(new, old.shape)


def data_step(
    dual: Array, predicted: Array, likelihood: Likelihood, step: float, relaxation: float
) -> None:
    """Move ``dual`` towards the prox of the likelihood's conjugate, by Moreau's identity."""
    dual += relaxation * (step * _pull(dual / step + predicted, likelihood, 1 / step) - dual)


def variation(padded: Array, flow: Array | None, differences: Differences) -> tuple[float, float]:
    """The total variation of an image with its margin, and ``<flow, grad image>``."""
    if not differences.margin:
        return 0.0, 0.0
    xp, vectors = namespace(padded), _gradient(padded, differences)
    total = float(xp.sum(_lengths(vectors, differences)))
    if flow is None:
        return total, 0.0
    return total, float(xp.sum(xp.reshape(flow[:, differences.margin :], vectors.shape) * vectors))


def misfit(predicted: Array, dual: Array | None, likelihood: Likelihood) -> tuple[float, float]:
    """The likelihood above its least value, and its Fenchel-Young gap if there is a ``dual``."""
    xp, (kind, data, own) = namespace(predicted), likelihood
    residual, q = predicted - data, xp.zeros_like(data) if dual is None else dual
    if kind == GAUSSIAN:
        costs, gaps = 0.5 * residual**2 / own, 0.5 * (residual - own * q) ** 2 / own
    elif kind == HUBER:
        slope = xp.clip(residual, -own, own)
        costs = xp.minimum(slope * (residual - 0.5 * slope), OUTLIER_CAP * own * own)
        gaps = (slope - q) * (residual - 0.5 * (slope + q))
    else:
        rate = predicted + own
        costs, gaps = _deviance(rate, data), _deviance(rate * xp.clip(1 - q, 0, None), data)
    total, gap = (float(xp.sum(xp.where(xp.isnan(data), 0, each))) for each in (costs, gaps))
    return total, 0.0 if dual is None else gap


def _deviance(rate: Array, count: Array) -> Array:
    xp = namespace(rate)
    with np.errstate(all="ignore"):
        terms = xp.where(count > 0, rate - count - count * xp.log(rate / count), rate)
    return xp.where(rate < 0, xp.inf, terms)
