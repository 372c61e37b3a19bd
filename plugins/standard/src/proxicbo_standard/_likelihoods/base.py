"""What all likelihoods of independent measurements share."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, as_finite_array


class Independent:
    """A sum of one cost for each measurement. A subclass gives ``_cost`` and ``_slope``.

    With ``batch=True`` the first axis of ``data`` runs over problems.
    """

    convex = True

    def __init__(self, data: ArrayLike, batch: bool) -> None:
        self.data = np.atleast_1d(as_finite_array("data", data))
        if not self.data.size or (batch and self.data.ndim < 2):
            raise InputError(f"data has shape {self.data.shape}, which holds no measurements.")
        self.batch = len(self.data) if batch else None
        self._axes = tuple(range(bool(batch) - self.data.ndim, 0))

    def _per_measurement(self, name: str, value: ArrayLike) -> Array:
        """A parameter that is one number, or one for each measurement."""
        array, shape = as_finite_array(name, value), self.data.shape[bool(self.batch) :]
        try:
            np.broadcast_to(array, shape)
        except ValueError:
            raise InputError(f"{name} has shape {array.shape}, but the data {shape}.") from None
        return array

    def take(self, index: Index) -> Self:
        if self.batch is None:
            return self
        part = copy.copy(self)
        part.data, part.batch = self.data[index], len(index)
        return part

    @property
    def _measured(self) -> Array:
        return self.data if self.batch is None else self.data[:, None]

    def value(self, prediction: Array) -> Any:
        return self._cost(prediction, self._measured).sum(axis=self._axes)

    def value_and_grad(self, prediction: Array) -> tuple[Any, Array]:
        return self.value(prediction), self._slope(prediction, self._measured)

    def _cost(self, prediction: Array, data: Array) -> Array:
        raise NotImplementedError

    def _slope(self, prediction: Array, data: Array) -> Array:
        raise NotImplementedError
