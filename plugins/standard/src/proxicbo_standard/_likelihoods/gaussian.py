"""Gaussian noise."""

from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, namespace

from .base import Independent


class Gaussian(Independent):
    """``sum(((prediction - data) / sigma)^2) / 2``. Without ``sigma`` it is 1, and not known."""

    name = "gaussian"
    fisher = True

    def __init__(
        self, data: ArrayLike, sigma: ArrayLike | None = None, batch: bool = False
    ) -> None:
        super().__init__(data, batch)
        self.noise_known = sigma is not None
        self.sigma = self._per_measurement("sigma", 1.0 if sigma is None else sigma)
        if (self.sigma <= 0).any():
            raise InputError(f"sigma must be positive, not {self.sigma.min():g}.")

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        return 2 * self.value(prediction), self._count(prediction)

    def _cost(self, prediction: Array, data: Array) -> Array:
        return (prediction - data) ** 2 * (0.5 / self._on(self.sigma, prediction) ** 2)

    def _slope(self, prediction: Array, data: Array) -> Array:
        return (prediction - data) / self._on(self.sigma, prediction) ** 2

    def _curvature(self, prediction: Array, data: Array) -> Array:
        weight = 1 / self._on(self.sigma, prediction) ** 2
        return namespace(prediction).broadcast_to(weight, prediction.shape)
