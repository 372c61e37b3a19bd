"""Photon counts."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .base import Independent


class Poisson(Independent):
    """``sum(rate - data log(rate) + log(data!))`` with ``rate = prediction + background``.

    It is infinite where a rate is negative, so bound the unknown.
    """

    name = "poisson"

    def __init__(self, data: ArrayLike, background: ArrayLike = 0.0, batch: bool = False) -> None:
        super().__init__(data, batch)
        self.background = self._per_measurement("background", background)
        if (self.data < 0).any() or (self.background < 0).any():
            raise InputError(
                "Poisson counts and their background cannot be negative. If an offset was "
                "subtracted, give the raw counts and the offset as background."
            )
        self._constant = self._log_factorial()

    def _log_factorial(self) -> Array:
        return gammaln(self._measured + 1).sum(axis=self._axes)

    def value(self, prediction: Array) -> Array:
        constant = self._constant if self.batch is None else self._log_factorial()
        return super().value(prediction) + constant

    def _cost(self, prediction: Array, data: Array) -> Array:
        rate = prediction + self.background
        with np.errstate(all="ignore"):
            return np.where(rate < 0, np.inf, rate - np.where(data > 0, data * np.log(rate), 0))

    def _slope(self, prediction: Array, data: Array) -> Array:
        with np.errstate(all="ignore"):
            return 1 - np.where(data > 0, data / (prediction + self.background), 0)
