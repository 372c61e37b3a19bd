"""Finite-difference gradients that stay inside the bounds and suit any scale."""

from typing import Protocol, Self

import numpy as np

from .._base.arrays import Array, flatten
from .problem import Problem

# The numbers in one batch of probes: 32 MB of doubles. A round figure.
_BLOCK_ENTRIES = 4_000_000


class Probed(Protocol):
    """What differences need of an ``Objective``."""

    problem: Problem

    @property
    def precision(self) -> float: ...

    def value(self, v: Array) -> Array: ...

    def take(self, keep: Array) -> Self: ...


def probe_width(objective: Probed, v: Array, share: float) -> Array:
    """``share`` of each entry's size, or of a modest size where the entry is zero."""
    scale = objective.problem.scale.ravel()
    # Bounds like 1e12 say nothing about the size of the answer, and a narrow probe can widen.
    modest = np.minimum(scale, 1)
    size = np.where(v == 0, modest, np.maximum(np.abs(v), 1e-9 * modest))
    size = np.where(objective.problem.boxed.ravel(), np.minimum(size, scale), size)
    return np.maximum(share * size, 16 * np.spacing(np.abs(v)))


def forward_differences(
    objective: Probed, cloud: Array, value: Array, curvature: Array | None = None
) -> Array:
    """A rough gradient, for one evaluation an entry.

    Given the ``curvature`` in each entry, the probe narrows until its bias matches the rounding.
    """
    v, scale, rounding = flatten(cloud), objective.problem.scale.ravel(), objective.precision
    size = np.clip(np.abs(v), 1e-2 * np.minimum(scale, 1), np.maximum(scale, 1e-4 * np.abs(v)))
    width = size * rounding**0.4
    if curvature is not None:
        balanced = 4 * np.sqrt(rounding * np.abs(value)[..., None] / curvature)
        width = np.fmax(np.fmin(balanced, 100 * width), size * rounding**0.65)
    moved = inward(objective, v, width)
    rise = _values_at(objective, v, moved, np.arange(v.shape[2])) - value[..., None]
    return (rise / (moved - v)).reshape(cloud.shape)


def central_differences(objective: Probed, cloud: Array, value: Array) -> Array:
    """A second-order gradient. The probe starts narrow, and widens where rounding drowns it."""
    v, rounding = flatten(cloud), objective.precision
    width = probe_width(objective, v, rounding**0.43)
    widest = rounding**0.2 * np.maximum(objective.problem.scale.ravel(), width)
    noise = (rounding**0.7 * np.abs(value))[..., None]
    gradient = np.zeros_like(v)
    pending = (
        np.isfinite(value)[..., None] & (objective.problem.lower < objective.problem.upper).ravel()
    )
    while pending.any():
        some = np.flatnonzero(pending.any(axis=(1, 2)))
        entries = np.flatnonzero(pending.any(axis=(0, 1)))
        slope, change = np.zeros_like(v), np.zeros_like(v)
        where = np.ix_(some, np.arange(v.shape[1]), entries)
        slope[where], change[where] = _parabola(
            objective.take(some), v[some], value[some], width[some], entries
        )
        gradient = np.where(pending, slope, gradient)
        pending &= (change <= noise) & (width < widest)
        width = np.minimum(width * rounding ** np.where(change > 0, -0.13, -0.26), widest)
    return gradient.reshape(cloud.shape)


def inward(objective: Probed, v: Array, width: Array) -> Array:
    """Each entry moved by ``width``, upwards unless there is more room below."""
    lower, upper = objective.problem.lower.ravel(), objective.problem.upper.ravel()
    up = (v + width <= upper) | (upper - v > v - lower)
    return np.clip(np.where(up, v + width, v - width), lower, upper)


def _parabola(
    objective: Probed, v: Array, value: Array, width: Array, entries: Array
) -> tuple[Array, Array]:
    """The slope of the parabola through three points, and how much f changes between them."""
    lower, upper = objective.problem.lower.ravel(), objective.problem.upper.ravel()
    first = inward(objective, v, width)
    mirrored = 2 * v - first
    second = np.where((mirrored >= lower) & (mirrored <= upper), mirrored, (v + first) / 2)
    a, b = (first - v)[..., entries], (second - v)[..., entries]
    rise_a = _values_at(objective, v, first, entries) - value[..., None]
    rise_b = _values_at(objective, v, second, entries) - value[..., None]
    slope = (rise_a / a * b - rise_b / b * a) / (b - a)
    # Next to a region where f is NaN, one side has to do.
    one_sided = np.where(np.isfinite(rise_a), rise_a / a, rise_b / b)
    return np.where(np.isfinite(slope), slope, one_sided), np.abs(rise_a) + np.abs(rise_b)


def _values_at(objective: Probed, v: Array, moved: Array, entries: Array) -> Array:
    """f with each of ``entries`` in turn replaced by its value in ``moved``."""
    values = []
    size = max(1, _BLOCK_ENTRIES // v.size)
    for start in range(0, len(entries), size):
        block = entries[start : start + size]
        probes = np.repeat(v[:, :, None], len(block), axis=2)
        probes[:, :, np.arange(len(block)), block] = moved[..., block]
        cloud = probes.reshape(len(v), -1, *objective.problem.shape)
        values.append(objective.value(cloud).reshape(probes.shape[:3]))
    return np.concatenate(values, axis=2)
