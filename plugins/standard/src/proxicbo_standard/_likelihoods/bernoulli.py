"""Binary outcomes."""

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, namespace

from .base import Independent, special


class Bernoulli(Independent):
    """``sum(log(1 + exp(prediction)) - data prediction)``: the prediction is the log-odds of 1."""

    name = "bernoulli"
    noise_known = fisher = True

    def __init__(self, data: ArrayLike, batch: bool = False) -> None:
        super().__init__(data, batch)
        if not np.isin(self.data, (0, 1)).all():
            raise InputError("Bernoulli data must be 0 or 1. For signs, give data > 0.")

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        """Single outcomes say nothing of misfit: their deviance follows from the fit alone."""
        return np.zeros(prediction.shape[:2]), self._count(prediction)

    def _cost(self, prediction: Array, data: Array) -> Array:
        xp, against = namespace(prediction), (1 - 2 * data) * prediction
        return xp.logaddexp(xp.zeros_like(against), against)

    def _slope(self, prediction: Array, data: Array) -> Array:
        sign = 1 - 2 * data
        return sign * special("expit", sign * prediction)

    def _curvature(self, prediction: Array, data: Array) -> Array:
        return special("expit", prediction) * special("expit", -prediction)
