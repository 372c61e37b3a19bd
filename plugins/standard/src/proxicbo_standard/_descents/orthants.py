"""A g that acts entry by entry, as a descent sees it."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Objective

RUNAWAY = 1e25  # times the problem's scale, taken as divergence; a round figure


def dot(first: Array, second: Array) -> Array:
    return np.einsum("pd,pd->p", first, second)


class Orthants:
    """Within one orthant the l1 term is linear, so zero is one more bound, and is met exactly."""

    def __init__(self, objective: Objective) -> None:
        problem = objective.problem
        self.lower, self.upper = problem.box
        self.l1 = np.broadcast_to(objective.g.l1, problem.shape).ravel()
        self.ridge = np.broadcast_to(objective.g.ridge, problem.shape).ravel()
        self.kinked, self.ridged = bool(self.l1.any()), bool(self.ridge.any())
        if self.kinked:
            kinks = (self.l1 > 0) & (self.lower <= 0) & (self.upper >= 0)
            self.floor, self.ceiling = np.where(kinks, 0, (self.lower, self.upper))
            self.depth = np.nan_to_num(self.floor - self.lower)
            self.height = np.nan_to_num(self.upper - self.ceiling)

    def about(self, x: Array, gradient: Array, weight: Any) -> tuple[Array, Array, Array, Array]:
        """The slope of f + g, the entries that may follow it, and the bounds on that.

        ``gradient`` includes the ridge, and ``weight`` is the factor on g.
        """
        slope, lower, upper = gradient, self.lower, self.upper
        if self.kinked:
            # Arithmetic on the masks is several times quicker than np.where.
            l1, at_zero = weight * self.l1, x == 0
            below = (x < 0) | (at_zero & (slope > l1))
            above = (x > 0) | (at_zero & (slope < -l1))
            slope = slope + l1 * (above.view(np.int8) - below.view(np.int8))
            lower, upper = self.floor - below * self.depth, self.ceiling + above * self.height
        free = ((slope >= 0) & (x > lower)) | ((slope <= 0) & (x < upper))
        return slope * free, free, lower, upper
