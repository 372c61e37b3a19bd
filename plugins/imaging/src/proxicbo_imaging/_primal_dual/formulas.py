"""The steps of the primal-dual method, for any kind of array. ``kernels`` has their layout."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, namespace

from .differences import Differences
from .kernels import ABSENT, GAUSSIAN, HUBER, OUTLIER_CAP, POISSON

# Its kind, its data with NaN for what is missing, its parameter, and any marks of lower limits.
Likelihood = tuple[int, Array, Array, Array | None]


def _pull(v: Array, likelihood: Likelihood, step: float) -> Array:
    """``v - prox(v)``, for ``step`` times the likelihood."""
    xp, (kind, data, parameter, at_least) = namespace(v), likelihood
    if kind == GAUSSIAN:
        pull = (v - data) * (step / (step + parameter))
    elif kind == HUBER:
        pull = xp.clip(step / (1 + step) * (v - data), -step * parameter, step * parameter)
    else:
        rate = v + parameter
        pull = 0.5 * (rate + step - xp.sqrt((rate - step) ** 2 + 4 * step * data))
    idle = xp.isnan(data) if at_least is None else xp.isnan(data) | (at_least & (pull > 0))
    return xp.where(idle, 0, pull)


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
    for part, offsets in enumerate(differences.offsets.tolist()) if differences else ():
        assert differences is not None
        net = _alternating_sum(flow[part, :], [-offset for offset in offsets], differences)
        v -= net if (factor := float(differences.factors[part])) == 1 else factor * net
    v = x + step * (v if scale is None else v * scale)
    if likelihood[0] != ABSENT:
        v -= _pull(v, likelihood, step)
    new = xp.clip(v, *box)
    move = new - x
    margin = (ahead.shape[0] - size) // 2
    ahead[margin : margin + size] = new + move
    x[:] = new + (relaxation - 1) * move


def _alternating_sum(padded: Array, offsets: list[int], differences: Differences) -> Array:
    starts = [differences.margin + offset for offset in offsets]
    a, b, *others = (padded[start : start + differences.size] for start in starts)
    return a - b + others[0] - others[1] if others else a - b


def _gradient(padded: Array, differences: Differences) -> Array:
    """Over ``(part, channel, place)``."""
    xp, parts = namespace(padded), differences.offsets.tolist()
    vectors = xp.stack([_alternating_sum(padded, offsets, differences) for offsets in parts])
    if (differences.factors != 1).any():
        vectors *= differences.resident(differences.factors, padded)[:, None]
    vectors = xp.reshape(vectors, (-1, differences.channels, differences.pixels))
    inside = differences.resident(differences.inside, padded)[:, None, :]
    return xp.where(xp.astype(inside, xp.bool), vectors, 0)


def _lengths(vectors: Array, differences: Differences) -> Array:
    xp, shared = namespace(vectors), (0, 1) if differences.group > 1 else 1
    # Over leading axes, PyTorch's vector_norm takes many times as long on a processor.
    return xp.sqrt(xp.sum(vectors * vectors, axis=shared, keepdims=True))


def _emphasis(differences: Differences, beside: Array) -> Any:
    own = differences.emphasis
    return 1.0 if own is None else differences.resident(own, beside)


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
    xp, margin, most = namespace(flow), differences.margin, radius * _emphasis(differences, flow)
    old, new = flow[:, margin:-margin], _gradient(ahead, differences)
    new *= step if scale is None else step / scale
    new += xp.reshape(old, new.shape)
    new *= relaxation * most / xp.clip(_lengths(new, differences), most, None)
    old *= 1 - relaxation
    old += xp.reshape(new, old.shape)


def data_step(
    dual: Array, predicted: Array, likelihood: Likelihood, step: float, relaxation: float
) -> None:
    """Move ``dual`` towards the prox of the likelihood's conjugate, by Moreau's identity."""
    dual += relaxation * (step * _pull(dual / step + predicted, likelihood, 1 / step) - dual)


def variation(padded: Array, flow: Array | None, differences: Differences) -> tuple[float, float]:
    """The penalty of an image with its margins, and ``<flow, grad image>``."""
    if not (margin := differences.margin):
        return 0.0, 0.0
    xp, vectors = namespace(padded), _gradient(padded, differences)
    total = float(xp.sum(_lengths(vectors, differences) * _emphasis(differences, padded)))
    if flow is None:
        return total, 0.0
    return total, float(xp.sum(xp.reshape(flow[:, margin:-margin], vectors.shape) * vectors))


def misfit(predicted: Array, dual: Array | None, likelihood: Likelihood) -> tuple[float, float]:
    """The likelihood above its least value, and its Fenchel-Young gap if there is a ``dual``."""
    xp, (kind, data, own, at_least) = namespace(predicted), likelihood
    predicted = predicted + own if kind == POISSON else predicted
    beyond = (
        0.0 if at_least is None else xp.where(at_least & (predicted > data), predicted - data, 0)
    )
    predicted = predicted - beyond
    residual, q = predicted - data, xp.zeros_like(data) if dual is None else dual
    if kind == GAUSSIAN:
        costs, gaps = 0.5 * residual**2 / own, 0.5 * (residual - own * q) ** 2 / own
    elif kind == HUBER:
        slope = xp.clip(residual, -own, own)
        costs = xp.minimum(slope * (residual - 0.5 * slope), OUTLIER_CAP * own * own)
        gaps = (slope - q) * (residual - 0.5 * (slope + q))
    else:
        costs = _deviance(predicted, data)
        gaps = _deviance(predicted * xp.clip(1 - q, 0, None), data)
    gaps = gaps - q * beyond
    total, gap = (float(xp.sum(xp.where(xp.isnan(data), 0, each))) for each in (costs, gaps))
    return total, 0.0 if dual is None else gap


def _deviance(rate: Array, count: Array) -> Array:
    xp = namespace(rate)
    with np.errstate(all="ignore"):
        terms = xp.where(count > 0, rate - count - count * xp.log(rate / count), rate)
    return xp.where(rate < 0, xp.inf, terms)
