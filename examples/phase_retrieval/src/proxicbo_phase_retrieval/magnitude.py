"""The forward model."""

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core.kit import Array, as_finite_array, check_positive


class Magnitude:
    """``sqrt((A v)^2 + smoothing^2)``: the magnitudes, rounded off at zero to have a gradient."""

    def __init__(self, matrix: ArrayLike, smoothing: float) -> None:
        self.matrix = as_finite_array("matrix", matrix, ndim=2)
        self.smoothing = check_positive("smoothing", smoothing)
        self.shape = self.matrix.shape[1:]

    def apply(self, v: Array) -> Array:
        return np.sqrt((v @ self.matrix.T) ** 2 + self.smoothing**2)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        field = v @ self.matrix.T
        return (cotangent * field / np.sqrt(field**2 + self.smoothing**2)) @ self.matrix
