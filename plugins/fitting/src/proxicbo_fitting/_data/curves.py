"""Checks ``x``, the data and ``sigma``, and labels them alike."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index
from proxicbo_standard.labels import align, in_unit, is_named, magnitude

from .arrays import numbers, plain, unit_in


def label_data(data: Any, x: Any, dim: Hashable | None) -> tuple[xr.DataArray, Hashable]:
    """The data with NaN where they are masked, and the dimension that a curve lies along."""
    if isinstance(data, xr.Dataset):
        raise InputError(f"data is a Dataset. Choose one of its variables: {list(data.data_vars)}.")
    if not isinstance(data, xr.DataArray):
        if dim is not None:
            raise InputError(
                "dim names a dimension of a DataArray. Curves in an array lie along its last axis."
            )
        values = numbers("data", in_unit("data", data, unit := unit_in(data)))
        dims = [*(f"dim_{k}" for k in range(values.ndim - 1)), "x"][: values.ndim]
        data = xr.DataArray(values, dims=dims, attrs={} if unit is None else {"units": unit})
    data = plain(data)
    if data.dtype.kind not in "biufc" or not data.ndim or not data.size:
        raise InputError(f"data must be curves of numbers, not {data.dtype} of shape {data.shape}.")
    along = data[x] if isinstance(x, str) and x in data.coords else x
    if dim is None:
        own = isinstance(along, xr.DataArray) and along.ndim == 1 and along.dims[0] in data.dims
        dim = along.dims[0] if own else data.dims[-1]
    if dim not in data.dims:
        raise InputError(f"dim is {dim!r}, but the data's dimensions are {list(data.dims)}.")
    if taken := {"parameter", "other_parameter"} & {*data.dims, *data.coords}:
        raise InputError(f"The result needs the name {taken.pop()!r}. Rename it in the data.")
    return data, dim


def in_order_of(value: Any, data: Any) -> Any:
    """A column of pandas with the same rows as the data, in their order."""
    if not (hasattr(value, "iloc") and isinstance(data, pd.Series)):
        return value
    same_rows = value.index.is_unique and data.index.isin(value.index).all()
    return value.loc[data.index] if same_rows and len(value) == len(data) else value


def label_x(x: Any, data: xr.DataArray, dim: Hashable) -> Any:
    """The coordinate that x names, or x in the order of the data."""
    if x is None or isinstance(x, str):
        if (x or dim) not in data.coords:
            raise InputError(f"The data have no coordinate {x or dim!r}. Give the values of x.")
        return plain(data[x or dim])
    return plain(align("x", x, data, further=True)) if isinstance(x, xr.DataArray) else x


def as_argument(x: Any) -> Any:
    """What the model gets as ``x``: an array of floats where it can be one, as in ``curve_fit``."""
    has_fields = hasattr(x, "columns") or getattr(getattr(x, "dtype", None), "names", None)
    if has_fields or not (isinstance(x, list | tuple | range) or hasattr(x, "__array__")):
        return x
    # The rows of a list may be unlike quantities, such as times and temperatures.
    rows = isinstance(x, list | tuple) and len(x) and np.ndim(x[0])
    values = numbers("x", [*map(magnitude, x)] if rows else in_unit("x", x, unit_in(x)))
    if values.dtype.kind in "mM":
        raise InputError(
            "x holds dates or durations. Give numbers, such as (t - t[0]) / np.timedelta64(1, 's')."
        )
    # A copy, so that no model can change the caller's.
    values = values.astype(complex if values.dtype.kind == "c" else float)
    values.flags.writeable = False
    return values


def own_x(x: Any, data: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """The values of x for each curve, if they come as a DataArray over the curves' dimensions."""
    each = isinstance(x, xr.DataArray) and x.ndim > 1 and dim in x.dims
    return x.astype(float) if each and set(x.dims) <= set(data.dims) else None


def each_curve(name: str, value: Any, data: xr.DataArray, dim: Hashable) -> xr.Variable:
    """One value for each curve, over some of the data's other dimensions."""
    sizes = {own: size for own, size in data.sizes.items() if own != dim}
    if isinstance(value, xr.DataArray) and set(value.dims) <= set(sizes):
        return align(name, value, data).variable.compute().astype(float)
    if not is_named(value) and np.shape(value) == tuple(sizes.values()):
        return xr.Variable(tuple(sizes), numbers(name, value).astype(float))
    shape = dict(value.sizes) if isinstance(value, xr.DataArray) else np.shape(value)
    raise InputError(
        f"{name} has the shape {shape}. Give one number, or one for each curve: the data's other "
        f"dimensions are {sizes}."
    )


def is_along(x: Any, points: int) -> bool:
    """Whether x is an array with one or more real numbers for each point."""
    return isinstance(x, np.ndarray) and x.shape[-1:] == (points,) and x.dtype.kind == "f"


def is_axis(x: Any, points: int) -> bool:
    return is_along(x, points) and x.ndim == 1


def orders_of(x: Any, points: int, is_complex: bool) -> list[Index]:
    """The real numbers of a curve in the order of x, and as they were given if that differs.

    The real parts come first, then the imaginary.
    """
    orders = [np.arange(points)]
    if is_axis(x, points) and (np.diff(x) < 0).any():
        # A falling x is the same curve as a rising one.
        mixed = (np.diff(x) > 0).any()
        orders = [np.argsort(x, kind="stable"), *orders] if mixed else [orders[0][::-1]]
    return [np.concatenate([2 * own, 2 * own + 1]) if is_complex else own for own in orders]


def label_sigma(sigma: Any, data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """In the data's unit, over some of their dimensions."""
    sigma = align("sigma", in_unit("sigma", sigma, unit_in(data), difference=True), data)
    if isinstance(sigma, xr.DataArray) and set(sigma.dims) <= set(data.dims):
        return plain(sigma)
    values = numbers("sigma", sigma)
    if values.shape == (data.sizes[dim],):
        return xr.DataArray(values, dims=[dim])
    try:
        np.broadcast_to(values, data.shape)
    except ValueError:
        raise InputError(
            f"sigma has shape {values.shape}, but the data {data.shape}. Give one standard "
            "deviation, or one for each point. A covariance matrix goes in covariance."
        ) from None
    labelled = xr.DataArray(values, dims=data.dims[data.ndim - values.ndim :])
    return labelled.squeeze([d for d in labelled.dims if labelled.sizes[d] != data.sizes[d]])


def check_sigma(sigma: Array, data: Array) -> None:
    if sigma.dtype.kind not in "iuf":
        raise InputError(
            f"sigma must be real, not {sigma.dtype}. It holds for both parts of complex data."
        )
    if sigma.min() > 0:
        return
    if bad := np.count_nonzero((sigma <= 0) & np.isfinite(data)):
        raise InputError(
            f"sigma must be positive, but is not at {bad:,} point(s). Make them NaN to leave "
            "them out. For counts, give likelihood='poisson' and no sigma."
        )
