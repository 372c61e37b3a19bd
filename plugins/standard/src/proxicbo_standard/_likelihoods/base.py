"""What all likelihoods of independent measurements share."""

import copy
from typing import Any, Self

import numpy as np
import scipy.special
import xarray as xr
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Index,
    Resident,
    as_finite_array,
    like,
    namespace,
    to_host,
    unit_of,
)

from .._labels.alignment import option_for
from .._labels.units import magnitude


class Independent:
    """A sum of one cost for each measurement. A subclass gives ``_cost`` and its derivatives.

    With ``batch=True`` the first axis of ``data`` runs over problems. Entries that are masked in
    ``data``, or in one of its parameters, are left out: ``mask`` is true there, and ``data`` is 0.
    """

    convex = True

    def __init__(self, data: ArrayLike, batch: bool) -> None:
        # Only the labels and the unit, by which the parameters are laid over the data.
        self._labels = _labels_of(data)
        values, mask = _unmask("data", magnitude(data), 0)
        self.data = np.atleast_1d(values)
        if not self.data.size or (batch and self.data.ndim < 2):
            raise InputError(f"data has shape {self.data.shape}, which holds no measurements.")
        self.batch = len(self.data) if batch else None
        self._axes = tuple(range(bool(batch) - self.data.ndim, 0))
        self.mask: Array | None = None
        self._leave_out(mask)
        self._on = Resident()

    def _leave_out(self, mask: Array) -> None:
        if not mask.any():
            return
        self.mask = np.broadcast_to(mask, self.data.shape) | (self.mask is not None and self.mask)
        self.data = np.where(self.mask, 0, self.data)
        empty = np.flatnonzero(self.mask.all(axis=self._axes))
        if empty.size:
            whose = f" of problem {empty[0]}" if self.batch else ""
            raise InputError(f"All the data{whose} are masked, which leaves no measurements.")

    def _per_measurement(self, name: str, value: ArrayLike) -> Array:
        """A parameter that is one number, or one for each measurement; 1 where none is needed."""
        shape = self.data.shape[bool(self.batch) :]
        value = option_for(name, to_host(value), self._labels)
        if self.mask is not None and np.shape(value) == shape:
            value = np.ma.masked_where(self.mask.all(axis=0) if self.batch else self.mask, value)
        array, mask = _unmask(name, value, 1)
        try:
            np.broadcast_to(array, shape)
        except ValueError:
            raise InputError(f"{name} has shape {array.shape}, but the data {shape}.") from None
        self._leave_out(mask)
        return array

    def take(self, index: Index) -> Self:
        if self.batch is None:
            return self
        part = copy.copy(self)
        part.data, part.batch = self.data[index], len(index)
        part.mask = None if self.mask is None else self.mask[index]
        return part

    def _beside(self, each: Array, prediction: Array) -> Array:
        """An array in the shape of the data, on the predictions' device and with their axes."""
        each = self._on(each, prediction)
        return each if self.batch is None else each[:, None, ...]

    def _measured(self, prediction: Array) -> Array:
        return self._beside(self.data, prediction)

    def _kept(self, terms: Array) -> Array:
        """One term for each prediction, with 0 for those of masked data."""
        if self.mask is None:
            return terms
        return namespace(terms).where(self._beside(self.mask, terms), 0, terms)

    def costs(self, prediction: Array) -> Array:
        return self._kept(self._cost(prediction, self._measured(prediction)))

    def value(self, prediction: Array) -> Any:
        return namespace(prediction).sum(self.costs(prediction), axis=self._axes)

    def _count(self, prediction: Array) -> Array:
        return self._kept(np.ones(prediction.shape, dtype=int)).sum(axis=self._axes)

    def value_and_grad(self, prediction: Array) -> tuple[Any, Array]:
        slope = self._slope(prediction, self._measured(prediction))
        return self.value(prediction), self._kept(slope)

    def curvature(self, prediction: Array) -> Array:
        """Each measurement's weight in the Gauss-Newton metric."""
        return self._kept(self._curvature(prediction, self._measured(prediction)))

    def _curvature(self, prediction: Array, data: Array) -> Array:
        raise NotImplementedError

    def _cost(self, prediction: Array, data: Array) -> Array:
        raise NotImplementedError

    def _slope(self, prediction: Array, data: Array) -> Array:
        raise NotImplementedError


def _labels_of(data: Any) -> xr.DataArray | None:
    if not isinstance(data, xr.DataArray):
        return xr.DataArray(0, attrs={"units": unit}) if (unit := unit_of(data)) else None
    return magnitude(data).copy(deep=False, data=np.broadcast_to(0, data.shape))


def special(name: str, x: Array) -> Array:
    """A function of ``scipy.special``. The standard has none of them, but PyTorch has."""
    if own := getattr(namespace(x), "special", None):
        return getattr(own, name)(x)
    return like(getattr(scipy.special, name)(to_host(x)), x)


def _unmask(name: str, value: ArrayLike, fill: float) -> tuple[Array, Array]:
    """The numbers, with ``fill`` in place of the masked ones; and the mask."""
    rows = value if isinstance(value, list | tuple) else [value]
    if not any(map(np.ma.isMaskedArray, rows)):
        return as_finite_array(name, value), np.array(False)
    masked: Any = np.ma.asarray(value)
    return as_finite_array(name, masked.filled(fill)), np.ma.getmaskarray(masked)
