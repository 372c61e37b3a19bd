"""When two attempts have found the same minimum, whatever the objective's scale and offset."""

import numpy as np

from .._base.arrays import Array, Index
from .._problem.objective import Objective
from .._problem.problem import Problem

# Empirical round figures.
_FAR_POINTS, _NEAR_POINTS = 20, 6  # evaluated at random, and about the first minimum
_SAME_PLACE = 1e-4  # of each entry's size
_SAME_LEVEL_FAR, _SAME_LEVEL_NEAR = 1e-11, 1e-6  # of the rise to the far and to the near points


class Tolerances:
    """How much f + g varies for each problem of a block: far from a minimum, and close to it."""

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem = problem
        self.typical = np.full(size, np.inf)
        self.resolution = np.zeros(size)
        self.rounding = 0.0

    def survey(
        self, objective: Objective, solution: Array, level: Array, rng: np.random.Generator
    ) -> None:
        """Measure at random points, and about a first minimum."""
        far = self.problem.draw(rng, objective.index, _FAR_POINTS)
        centre = np.where(np.isfinite(solution), solution, self.problem.centre)[:, None]
        noise = rng.standard_normal(far[:, :_NEAR_POINTS].shape)
        near = centre + 0.01 * self._size(centre, 0.1) * noise
        energy = objective.energy(objective.project(np.concatenate([far, near], axis=1)))
        low = np.sort(energy[:, :_FAR_POINTS], axis=1)
        self.typical = np.where(np.isfinite(low[:, 2]), low[:, 2], low[:, 0])
        rise = np.median(np.abs(energy[:, _FAR_POINTS:] - level[:, None]), axis=1)
        least = np.fmin(_SAME_LEVEL_FAR * np.abs(self.typical - level), _SAME_LEVEL_NEAR * rise)
        self.resolution = np.nan_to_num(least, posinf=0)
        self.rounding = 300 * objective.precision

    def same_level(self, rows: Index, first: Array, second: Array) -> Array:
        gap = np.abs(first - second)
        return np.isfinite(gap) & (gap <= self.resolution[rows] + self.rounding * np.abs(first))

    def same_place(self, first: Array, second: Array) -> Array:
        near = np.abs(first - second) <= _SAME_PLACE * self._size(first, 1e-3)
        return np.asarray(near.all(axis=tuple(range(1, near.ndim))))

    def on_plateau(self, rows: Index, level: Array) -> Array:
        """Attempts that all stall where random points do agree, but prove nothing."""
        return self.same_level(rows, level, self.typical[rows])

    def _size(self, points: Array, floor: float) -> Array:
        size = np.abs(points) + floor * np.minimum(self.problem.scale, 1)
        return np.minimum(size, self.problem.scale)
