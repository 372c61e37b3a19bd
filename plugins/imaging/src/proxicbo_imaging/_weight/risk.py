"""The weight at which an unbiased estimate of the predicted data's error is least.

That error is the misfit, plus twice the covariance of the data with their own fit, less the noise
(Stein's identity). The covariance is measured by a second solve, on data with a little more noise
of the same kind, as in Ramani, Blu and Unser, "Monte-Carlo SURE" (2008).
"""

import numpy as np

from proxicbo_core.kit import Array

from .._model.inverse import Inverse
from .._noise.reading import PERTURBATION, Noise
from .._primal_dual.kernels import HUBER, POISSON
from .path import Choice, walk
from .solves import Solver, Solves

# So many octaves from the first weight, the fit is as good as flat, or as unpenalised. Empirical.
_REACH = 6


class Risk:
    """The score of a fit, from its predictions for the data and for the data plus ``nudge``.

    Attributes:
        unit: The score of the data themselves.
    """

    def __init__(self, inverse: Inverse, noise: Noise) -> None:
        assert noise.draw is not None
        self._target, self.nudge = np.nan_to_num(noise.target), PERTURBATION * noise.draw
        if inverse.kind == POISSON:
            self.nudge = np.fmax(self.nudge, -inverse.measured.with_gaps)
        scored, importance = ~np.isnan(noise.target), inverse.importance
        if inverse.on_pixels and inverse.penalties.emphasis is not None:
            # Otherwise a few bright spots decide, and the ground stays noisy.
            planar = np.broadcast_to(inverse.penalties.emphasis, inverse.layout.planar)
            importance = 1 / inverse.forward.from_picture(inverse.layout.from_planar(planar))
        self._shares = scored * importance / scored.sum()
        self.unit = float(np.sum(self._shares * noise.draw**2))

    def __call__(self, own: Array, nudged: Array) -> float:
        # This is exact for the second solve. The first only cancels sampling noise.
        misfit = float(np.sum(self._shares * np.square(nudged - self._target)))
        return misfit + 2 * self._followed(own, nudged) - self.unit

    def followed(self, inverse: Inverse, choice: Choice) -> float:
        """The covariance of the data with their best fit: the noise that it has taken in."""
        return self._followed(*map(inverse.expected, choice.images))

    def _followed(self, own: Array, nudged: Array) -> float:
        return float(np.sum(self._shares * self.nudge * (nudged - own))) / PERTURBATION**2

    def choose(self, solver: Solver, first: float, lowest: float = -_REACH) -> Choice:
        inverse, solves = solver.inverse, Solves(solver, [np.zeros(len(self.nudge)), self.nudge])
        # On the pixels themselves, outliers survive all at once below some weight.
        stride = 0.5 if inverse.kind == HUBER and inverse.on_pixels else 1
        way = {"stride": stride, "finest": stride, "lowest": lowest, "highest": _REACH}
        method = "an unbiased estimate of the risk"
        return walk(lambda weight: self(*solves.predict(weight)), first, method, solves, **way)
