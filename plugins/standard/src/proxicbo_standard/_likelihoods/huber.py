"""Noise with outliers."""

from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, chdtri

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, namespace

from .base import Independent

# The share of residuals beyond one sigma, if up to a fifth of the points are outliers.
# Of a normal distribution, 0.3173 lies beyond one sigma.
_BEYOND_WITH_OUTLIERS = 0.2 + 0.8 * 0.3173


class Huber(Independent):
    """Huber's loss of ``r = prediction - data``.

    It is ``r^2 / 2`` up to ``|r| = delta``, and ``delta (|r| - delta / 2)`` beyond.
    """

    name = "huber"
    # This threshold loses 5% of the efficiency on Gaussian noise.
    at_unit_noise = MappingProxyType({"delta": 1.345})

    def __init__(self, data: ArrayLike, delta: ArrayLike = 1.0, batch: bool = False) -> None:
        super().__init__(data, batch)
        self.delta = self._per_measurement("delta", delta)
        if (self.delta <= 0).any():
            raise InputError(f"delta must be positive, not {self.delta.min():g}.")

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        """The chi-squared that is as rare as so many residuals beyond 1."""
        beyond = np.abs(prediction - self._measured(prediction)) > 1
        beyond = self._kept(beyond).sum(axis=self._axes)
        count = self._count(prediction)
        return chdtri(count, bdtrc(beyond - 1, count, _BEYOND_WITH_OUTLIERS)), count

    def _cost(self, prediction: Array, data: Array) -> Array:
        slope = self._slope(prediction, data)
        return slope * (prediction - data - slope / 2)

    def _slope(self, prediction: Array, data: Array) -> Array:
        delta = self._on(self.delta, prediction)
        return namespace(prediction).clip(prediction - data, -delta, delta)

    def _curvature(self, prediction: Array, data: Array) -> Array:
        # That of the parabola about the datum that has this slope. The true one is 0 in the tails.
        xp, delta = namespace(prediction), self._on(self.delta, prediction)
        return delta / xp.maximum(xp.abs(prediction - data), delta)
