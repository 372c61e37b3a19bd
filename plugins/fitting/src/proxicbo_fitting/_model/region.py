"""Maps one box, in which the search runs, onto each curve's own bounds and the constraints.

The parameters are placed one after another, each within the range that the earlier ones leave it.
Fourier-Motzkin elimination finds those ranges so that the later ones always have room.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index

# Elimination can square the rows at each step, so this bounds its time.
_MOST_ROWS = 2000
_ROUNDING = 1e-13  # relative; some hundred float64 epsilons
Rows = dict[tuple[float, ...], Array]


@dataclass(frozen=True)
class Region:
    """``matrix @ p <= limits[curve]``, or the same limits for all if there is one row of them.

    Attributes:
        steps: In the order of placing: a parameter, the rows that limit it from below, and those
            from above. Its coefficient in them is -1 and 1, and that of any later one 0.
        lower, upper: The box.
        bounds: The stated ones, over (curve, side, parameter).
        inequalities: The stated constraints that are no ties, each with its limit.
    """

    matrix: Array
    limits: Array
    steps: tuple[tuple[int, Index, Index], ...]
    lower: Array
    upper: Array
    bounds: Array
    inequalities: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, constraints: Array, order: Sequence[int]) -> Self:
        """The bounds are over (curve, parameter), and ``constraints`` are rows with their limit."""
        rows: Rows = {}
        for row, limit in zip(np.eye(len(order)), upper.T, strict=True):
            _add(rows, row, limit)
        for row, limit in zip(-np.eye(len(order)), -lower.T, strict=True):
            _add(rows, row, limit)
        for *row, limit in constraints:
            _add(rows, np.array(row), np.full(len(lower), limit))
        matrix, limits, steps = list[Array](), list[Array](), list[tuple[int, Index, Index]]()
        box = np.median([lower, upper], axis=1)
        for j in reversed(order):
            own = [(np.divide(k, abs(k[j])), rows.pop(k) / abs(k[j])) for k in list(rows) if k[j]]
            below, above = ([n for n, (row, _) in enumerate(own) if row[j] == s] for s in (-1, 1))
            tied = False
            for (a, low), (b, high) in itertools.product(
                *([own[n] for n in s] for s in (below, above))
            ):
                slack = 1e-12 * (np.abs(low) + np.abs(high))
                tied |= np.allclose(a, -b, 1e-12, 0) and bool((low + high <= slack).all())
                _add(rows, np.where(np.abs(a + b) > 1e-12 * np.abs(a), a + b, 0), low + high, slack)
            if tied or np.isfinite(box[:, j]).tolist() != [bool(below), bool(above)]:
                box[:, j] = _plain_range(bool(below), bool(above), tied)
            steps.append(
                (j, np.add(below, len(matrix)).astype(int), np.add(above, len(matrix)).astype(int))
            )
            matrix, limits = matrix + [row for row, _ in own], limits + [limit for _, limit in own]
        table = np.reshape(matrix, (-1, len(order))), np.reshape(limits, (-1, len(lower))).T
        stated = np.stack([lower, upper], axis=1), constraints[~are_ties(constraints)]
        return cls(*table, tuple(steps[::-1]), box[0], box[1], *stated)

    def take(self, index: Index) -> Self:
        if len(self.limits) == 1:
            return self
        return replace(self, limits=self.limits[index], bounds=self.bounds[index])

    def on_edge(self, p: Array) -> Array:
        """The parameters on a bound of their own, and the last in each inequality that binds."""
        lower, upper = self.bounds.swapaxes(0, 1)
        size = np.abs(p) + np.nan_to_num(upper - lower, posinf=0)
        marks = np.minimum(p - lower, upper - p) <= _ROUNDING * size
        for *row, limit in self.inequalities:
            binds = limit - p @ row <= _ROUNDING * size @ np.abs(row)
            marks[binds, [j for j, *_ in self.steps if row[j]][-1]] = True
        return marks

    def place(self, u: Array) -> Array:
        """The parameters at these points of the box. The first axis runs over the curves."""
        p = np.zeros(u.shape)
        for step in self.steps:
            origin, stretch = self._line(p, *step) if len(step[1]) + len(step[2]) else (0, 1)
            p[..., step[0]] = origin + stretch * u[..., step[0]]
        return p

    def locate(self, p: Array) -> Array:
        """The point of the box that is nearest to these parameters, and NaN where they are."""
        u, placed = np.zeros(p.shape), np.zeros(p.shape)
        for step in self.steps:
            j, (origin, stretch) = step[0], self._line(placed, *step)
            own = (p[..., j] - origin) / np.where(stretch > 0, stretch, np.inf)
            u[..., j] = own.clip(self.lower[j], self.upper[j])
            placed[..., j] = origin + stretch * np.nan_to_num(u[..., j]).clip(
                self.lower[j], self.upper[j]
            )
        return u

    def first_range(self) -> tuple[Array, Array]:
        """All that the first parameter can be, for each curve."""
        return self._range(np.zeros((len(self.limits), len(self.lower))), *self.steps[0][1:])

    def _range(self, p: Array, below: Index, above: Index) -> tuple[Array, Array]:
        limits = self.limits.reshape(len(self.limits), *[1] * (p.ndim - 2), -1)
        low, high = (
            (limits[..., rows] - p @ self.matrix[rows].T).min(axis=-1, initial=np.inf)
            for rows in (below, above)
        )
        return -low, high

    def _line(self, p: Array, j: int, below: Index, above: Index) -> tuple[Array, Array]:
        (low, high), least, most = self._range(p, below, above), self.lower[j], self.upper[j]
        if len(below) and len(above):
            stretch = (high - low).clip(0) / (most - least or np.inf)
            return low - stretch * least, stretch
        origin = low - least if len(below) else high - most if len(above) else np.zeros(low.shape)
        return origin, np.ones(origin.shape)


def are_ties(constraints: Array) -> Array:
    """Marks the rows whose opposite is there too."""
    return np.asarray((constraints[:, None] == -constraints).all(axis=2).any(axis=1))


def _plain_range(below: bool, above: bool, tied: bool) -> tuple[float, float]:
    if below and above:
        return 0.0, 0.0 if tied else 1.0
    return 0.0 if below else -np.inf, 0.0 if above else np.inf


def _add(rows: Rows, row: Array, limit: Array, slack: Array | float = 0.0) -> None:
    if not row.any():
        if (limit < -slack).any():
            raise InputError(
                "The constraints cannot all hold within the bounds. Check their signs, and the "
                "bounds of the parameters that they name."
            )
    elif np.isfinite(limit).any():
        key = tuple(row / np.abs(row).max())
        rows[key] = np.minimum(rows.get(key, np.inf), limit / np.abs(row).max())
    if len(rows) > _MOST_ROWS:
        raise InputError(
            "The constraints are too entangled. State fewer, with fewer parameters each."
        )
