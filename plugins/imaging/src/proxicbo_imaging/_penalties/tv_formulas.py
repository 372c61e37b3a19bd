"""The method of ``tv_kernels`` for a whole stack of images at once, on any kind of array.

It takes the same steps, and ends each image at the same test.
"""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, like, namespace, to_host

from .tv_kernels import DUAL_STEP, NEGLIGIBLE, STEPS_BETWEEN_GAPS


def _gradient(images: Array) -> Array:
    """The differences to the right and downwards, along a new first axis."""
    xp = namespace(images)
    vectors = xp.zeros((2, *images.shape), dtype=images.dtype, device=images.device)
    if images.shape[2] > 1:
        vectors[0, :, :, :-1] = images[:, :, 1:] - images[:, :, :-1]
    if images.shape[1] > 1:
        vectors[1, :, :-1, :] = images[:, 1:, :] - images[:, :-1, :]
    return vectors


def _primal(data: Array, dual: Array, low: Array, high: Array) -> Array:
    """``clip(data + div dual)``."""
    x = data + dual[0, ...] + dual[1, ...]
    if data.shape[2] > 1:
        x[:, :, 1:] -= dual[0, :, :, :-1]
    if data.shape[1] > 1:
        x[:, 1:, :] -= dual[1, :, :-1, :]
    return namespace(x).clip(x, low, high)


def _lengths(vectors: Array, isotropic: bool) -> Array:
    xp, right, down = namespace(vectors), vectors[0, ...], vectors[1, ...]
    return xp.hypot(right, down) if isotropic else xp.abs(right) + xp.abs(down)


def variation(images: Array, isotropic: bool) -> Array:
    xp = namespace(images)
    return xp.sum(_lengths(_gradient(xp.astype(images, xp.float64)), isotropic), axis=(1, 2))


def denoise(
    images: Array,
    weights: Array,
    box: tuple[float, float],
    isotropic: bool,
    tolerance: float,
    iterations: int,
    duals: Array | None,
) -> tuple[Array, Array, Array]:
    """The prox of each image, its relative duality gap on the host, and the duals to go on from."""
    xp, each = namespace(images), {"axis": (1, 2), "keepdims": True}
    least, most = xp.min(images, **each), xp.max(images, **each)
    # On a range of 1 about zero, no square overflows or underflows in float32.
    middle, span = 0.5 * least + 0.5 * most, most - least
    weight = like(weights[:, None, None], images)
    moves = (span > 0) & (weight > NEGLIGIBLE * span)
    span, weight = xp.where(moves, span, 1), xp.where(moves, weight, 1)
    data, radius = (images - middle) / span, weight / span
    flat = (radius >= 0.1) & (radius >= _flattening_radius(data))
    limit = 1 + 4 * radius
    low, high = (xp.clip((side - middle) / span, -limit, limit) for side in box)
    dual = 0 * _gradient(data) if duals is None else radius * duals
    ahead, x, kept = dual, xp.where(flat, xp.mean(data, **each), data), dual
    running, gaps, t, done = moves & ~flat, xp.zeros_like(radius), 1.0, 0
    while True:
        now = _primal(data, dual, low, high)
        gap = _relative_gap(xp.clip(data, low, high), now, dual, radius, isotropic)
        x, kept, gaps = (xp.where(running, *pair) for pair in ((now, x), (dual, kept), (gap, gaps)))
        running = running & (gap > tolerance)
        if done >= iterations or not xp.any(running):
            break
        for _ in range(min(max(STEPS_BETWEEN_GAPS, done // 8), iterations - done)):
            new = ahead + DUAL_STEP * _gradient(_primal(data, ahead, low, high))
            if isotropic:
                new *= radius / xp.maximum(_lengths(new, isotropic), radius)
            else:
                new = xp.clip(new, -radius, radius)
            next_t = 0.5 + (0.25 + t * t) ** 0.5
            ahead, dual, t, done = new + (t - 1) / next_t * (new - dual), new, next_t, done + 1
    out = xp.clip(xp.where(moves, middle + span * x, images), *box)
    finite = xp.isfinite(most - least)
    duals = xp.where(finite, kept / radius, 0)
    return xp.where(finite, out, xp.nan), np.nan_to_num(to_host(gaps).ravel()), duals


def _flattening_radius(images: Array) -> Array:
    """A weight from which the answer is flat: running sums give a dual that proves it."""
    xp = namespace(images)
    levels = xp.mean(images, axis=2, keepdims=True)
    down = xp.cumulative_sum(levels - xp.mean(levels, axis=1, keepdims=True), axis=1)
    across = xp.cumulative_sum(images - levels, axis=2)
    return xp.sqrt(xp.max(across**2 + down**2, axis=(1, 2), keepdims=True))


def _relative_gap(boxed: Array, x: Array, dual: Array, radius: Array, isotropic: bool) -> Any:
    """The duality gap over the objective, less what the box alone adds to the objective."""
    xp, vectors = namespace(x), _gradient(x)
    cost = radius * _lengths(vectors, isotropic)
    gap, objective = (
        xp.sum(terms, axis=(1, 2), keepdims=True)
        for terms in (cost - xp.sum(dual * vectors, axis=0), cost + 0.5 * (x - boxed) ** 2)
    )
    return gap / xp.where(objective > 0, objective, xp.inf)
