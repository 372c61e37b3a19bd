"""Keeps the calls of a function within the linear constraints that ask for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._problem.problem import Problem

_ROUNDING = 1e-14  # of a way from the centre; some fifty float64 epsilons
_LEAST_ROOM = 1e-9  # of the scale; a round figure


@dataclass(frozen=True)
class Inside:
    """The points with ``matrix @ x <= limits`` that ``centre + along @ move`` can reach.

    A search steps over a constraint to find its slope. Outside, the function is therefore continued
    in a straight line from two points inside, on the way to the centre.
    """

    matrix: Array
    limits: Array
    centre: Array
    along: Array | None
    box: tuple[Array, Array]

    @classmethod
    def of(cls, constraints: list[Any], problem: Problem) -> Self | None:
        """None unless some of these constraints have ``keep_feasible``."""
        kept = [own for own in constraints if np.any(getattr(own, "keep_feasible", False))]
        if not kept:
            return None
        size, scale = problem.scale.size, problem.scale.ravel()
        parts = [(np.eye(size), *problem.box), *(_kept_rows(own, size) for own in kept)]
        rows, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        equal, along = lower == upper, None
        limits = np.concatenate([upper[~equal], -lower[~equal]])
        matrix = np.concatenate([rows[~equal], -rows[~equal]])[np.isfinite(limits)]
        limits = limits[np.isfinite(limits)]
        if equal.any():
            along = (
                np.eye(size) - scale[:, None] * np.linalg.pinv(rows[equal] * scale) @ rows[equal]
            )
        centre = _centre(problem, (matrix, limits), (rows[equal], lower[equal]))
        return cls(matrix, limits, centre, along, problem.box)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """Each point or else the edge on its way to the centre; and the share of that way left."""
        flat = points.reshape(len(points), -1)
        if self.along is not None:
            flat = self.centre + (flat - self.centre) @ self.along.T
        room, moves = self.limits - self.matrix @ self.centre, flat - self.centre
        reach = (moves @ self.matrix.T / room).max(axis=1, initial=0)[:, None]
        outside = (flat @ self.matrix.T > self.limits).any(axis=1, keepdims=True)
        share = np.where(outside, (1 - _ROUNDING) / reach.clip(1), 1)
        edge = np.where(outside, self.centre + share * moves, flat).clip(*self.box)
        return edge.reshape(points.shape), share

    def continued(self, rows_at: Callable[[Array], Array], points: Array) -> Array:
        """``rows_at`` gives the rounding of f, f, and any gradient."""
        edge, share = self.nearest(points)
        rows, outside = rows_at(edge), np.flatnonzero(share < 1 - 2 * _ROUNDING)
        if outside.size:
            beyond = 1 / share[outside] - 1
            back, flat = beyond.clip(max=0.5), edge[outside].reshape(len(outside), -1)
            inner = (flat + back * (self.centre - flat)).reshape(-1, *points.shape[1:])
            with np.errstate(invalid="ignore"):
                rows[outside, 1:] += (rows[outside] - rows_at(inner))[:, 1:] * beyond / back
        return rows


def _kept_rows(constraint: Any, size: int) -> tuple[Array, Array, Array]:
    if hasattr(constraint, "fun"):
        raise InputError(
            "keep_feasible works only for a LinearConstraint. Leave it out, and let fun return NaN "
            "where this constraint fails."
        )
    matrix = getattr(constraint, "A", np.eye(size)) @ np.eye(size)
    sides = constraint.lb, constraint.ub, constraint.keep_feasible
    lower, upper, kept = (np.broadcast_to(np.ravel(own), len(matrix)) for own in sides)
    return np.asarray(matrix)[kept], lower[kept], upper[kept]


def _centre(problem: Problem, below: tuple[Array, Array], equal: tuple[Array, Array]) -> Array:
    """That of the largest ball inside, up to the problem's scale, by a linear program."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    origin, scale = problem.centre.ravel(), problem.scale.ravel()

    def scaled(matrix: Array, limits: Array, radius: float) -> tuple[Array, Array]:
        norms = np.linalg.norm(matrix * scale, axis=1).clip(1e-300)
        rows = np.column_stack([matrix * scale / norms[:, None], np.full(len(matrix), radius)])
        return rows, (limits - matrix @ origin) / norms

    gain, free = np.append(np.zeros(scale.size), -1), [(None, None)] * scale.size
    found = linprog(gain, *scaled(*below, 1), *scaled(*equal, 0), bounds=[*free, (0, 1)])
    if not found.success or found.x[-1] < _LEAST_ROOM:
        raise InputError(
            "The constraints with keep_feasible leave no room in the bounds. Check their signs, "
            "and state two opposite ones as one equation."
        )
    return origin + scale * found.x[:-1]
