"""What the search has found for each curve so far."""

import numpy as np

from proxicbo_core.kit import Array, Index, Tally

from .._model.curves import Curves

# A fifth of the 0.01 within which the benchmarks call a fit the global one.
SAME_LEVEL = 2e-3  # in log-likelihood


class Findings(Tally):
    """Each curve's best point, and the evidence for it.

    Attributes:
        variance: The unit of energy that is 1 in log-likelihood, at the best point.
        starts: How many descents there have been.
        outlasted: How many tries to better the best point have failed since it was found.
        ends: For each round, the curve, the last point and the energy of every descent.
    """

    def __init__(self, curves: Curves) -> None:
        size, self._curves = len(curves), curves
        super().__init__(size, curves.setup.model.shape)
        self.variance = np.ones(size)
        self.settled, self.confirmed = np.zeros((2, size), dtype=bool)
        self.starts, self.outlasted = np.zeros((2, size), dtype=np.int64)
        self.ends: list[tuple[Index, Array, Array]] = curves.objective.f.ends

    def enter(self, owner: Index, points: Array, energy: Array) -> None:
        """Keep each point that beats the best of its curve, ``owner``."""
        same = energy >= (self.energy - SAME_LEVEL * self.variance)[owner]
        lower, new = self.offer(owner, points, energy, same)
        self.outlasted[new] = 0
        if lower.size:
            improved = self._curves.take(lower)
            self.variance[lower] = improved.variance(improved.residuals(self.solution[lower]))

    def at_best(self, owner: Index, energy: Array) -> Array:
        level = (self.energy + SAME_LEVEL * self.variance)[owner]
        return (energy <= level) & np.isfinite(energy)

    def count_ends(self, owner: Index, energy: Array) -> None:
        """Independent attempts on these curves have ended at these levels."""
        self.count(owner, self.at_best(owner, energy))
