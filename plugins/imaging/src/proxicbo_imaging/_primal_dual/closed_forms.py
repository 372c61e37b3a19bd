"""Tells by its slopes whether a likelihood is one of those that the kernels have in closed form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Device, FullLikelihood, to_host

from .._data.probes import probe_rng
from .kernels import ABSENT, GAUSSIAN, HUBER, POISSON


def closed_form(likelihood: FullLikelihood, device: Device) -> tuple[int, Array]:
    """The kernels' kind and its parameter, for one datum or for each; or else ``ABSENT``."""
    if likelihood.data is None or likelihood.batch:
        return ABSENT, np.ones(1)
    xp, shape = device.xp, np.shape(likelihood.data)
    kept = ~np.broadcast_to(False if likelihood.mask is None else likelihood.mask, shape)
    data, left_out = device.put(likelihood.data, np.float64)[None, None, ...], device.put(~kept)
    size = float(xp.max(xp.abs(data))) or 1.0
    moves = size * xp.exp(
        device.put(probe_rng().uniform(-14, 5, (1, 1 + 1000 // kept.size, *shape)))
    )

    def slope(prediction: Array) -> Array:
        return likelihood.value_and_grad(prediction)[1]

    def holds(truths: Array) -> bool:
        return bool(xp.all(truths | left_out))

    def same(found: Array, wanted: Any) -> bool:
        return holds((found == wanted) | (xp.abs(found / wanted - 1) <= 1e-9))

    def follows(formula: Callable[[Array], Array]) -> bool:
        """Whether the slope is this function of the residual. One side at a time saves memory."""
        sides = (side(data, moves) for side in (xp.add, xp.subtract))
        return all(same(slope(side), formula(side - data)) for side in sides)

    with np.errstate(all="ignore"):
        limit = slope(data + 1e9 * size)
        background = device.put(-np.nan_to_num(likelihood.lowest, neginf=0), np.float64)
        if holds(limit > 0) and follows(lambda r: r * (limit / (1e9 * size))):
            kind, parameter = GAUSSIAN, 1e9 * size / limit
        elif follows(lambda r: xp.minimum(xp.maximum(r, -limit), limit)):
            kind, parameter = HUBER, limit
        elif same(slope(moves), 1 - data / (moves + background)):
            kind, parameter = POISSON, background + 0 * data
        else:
            return ABSENT, np.ones(1)
        first = float(xp.reshape(parameter, (-1,))[int(kept.argmax())])
        if same(parameter, first):
            return kind, np.array([first])
    return kind, np.where(kept, to_host(parameter)[0, 0], 1)
