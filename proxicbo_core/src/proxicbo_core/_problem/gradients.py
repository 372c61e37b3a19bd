"""The gradient of an f that brings none, by probes whose widths suit any scale."""

from typing import Any, Protocol, Self

import numpy as np

from .._base.arrays import Array, Index, flatten
from .differences import differences
from .problem import Problem


class Probed(Protocol):
    """What differences need of an ``Objective``."""

    problem: Problem

    @property
    def precision(self) -> float: ...

    def value(self, v: Array) -> Array: ...

    def take(self, keep: Array) -> Self: ...


def rough_gradient(
    objective: Probed, cloud: Array, value: Array, curvature: Array | None = None
) -> Array:
    """For one evaluation an entry.

    Given the ``curvature`` in each entry, the probe narrows until its bias matches the rounding.
    """
    v, scale, rounding = flatten(cloud), objective.problem.scale.ravel(), objective.precision
    size = np.clip(np.abs(v), 1e-2 * np.minimum(scale, 1), np.maximum(scale, 1e-4 * np.abs(v)))
    width = size * rounding**0.4
    if curvature is not None:
        balanced = 4 * np.sqrt(rounding * np.abs(value)[..., None] / curvature)
        width = np.fmax(np.fmin(balanced, 100 * width), size * rounding**0.65)
    return _probe(objective, v, value, width)[0].reshape(cloud.shape)


def exact_gradient(objective: Probed, cloud: Array, value: Array) -> Array:
    """Of the second order. The probe starts narrow, and widens where rounding drowns it."""
    v, problem, rounding = flatten(cloud), objective.problem, objective.precision
    # Bounds like 1e12 say nothing about the size of the answer, and a narrow probe can widen.
    size = problem.size_at(v, floor=np.where(v == 0, 1, 1e-9))
    width = np.maximum(rounding**0.43 * size, 16 * np.spacing(np.abs(v)))
    widest = rounding**0.2 * np.maximum(problem.scale.ravel(), width)
    noise = (rounding**0.7 * np.abs(value))[..., None]
    gradient = np.zeros_like(v)
    pending = np.isfinite(value)[..., None] & (problem.lower < problem.upper).ravel()
    while pending.any():
        some = np.flatnonzero(pending.any(axis=(1, 2)))
        entries = np.flatnonzero(pending.any(axis=(0, 1)))
        slope, change = np.zeros_like(v), np.zeros_like(v)
        where = np.ix_(some, np.arange(v.shape[1]), entries)
        slope[where], rises = _probe(
            objective.take(some), v[some], value[some], width[some], entries, second_order=True
        )
        change[where] = np.abs(rises).sum(axis=0).reshape(len(some), -1, len(entries))
        gradient = np.where(pending, slope, gradient)
        pending &= (change <= noise) & (width < widest)
        width = np.minimum(width * rounding ** np.where(change > 0, -0.13, -0.26), widest)
    return gradient.reshape(cloud.shape)


def _probe(
    objective: Probed,
    v: Array,
    value: Array,
    width: Array,
    entries: Index | None = None,
    **order: Any,
) -> tuple[Array, list[Array]]:
    """The slopes at a flat cloud, and the rises of ``differences``."""
    problem, (problems, particles, size) = objective.problem, v.shape

    def values(probes: Array) -> Array:
        cloud = probes.reshape(problems, -1, *problem.shape)
        return objective.value(cloud).reshape(probes.shape[:2])

    x, width = v.reshape(-1, size), width.reshape(-1, size)
    slopes, rises = differences(
        values, x, value.ravel(), width, problem.box, entries=entries, **order
    )
    return slopes.reshape(problems, particles, -1), rises
