"""Lays a labelled argument over the data."""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import unit_of

from .units import in_unit, magnitude

# Of the finest step. Places that were rounded, or stored in single precision, lie within it.
_SAME_PLACE = 0.05
# These describe the numbers as a file stored them, and would hide others from whoever reads next.
_MARKS = ("_FillValue", "missing_value")
_OF_STORED = (*_MARKS, "valid_min", "valid_max", "valid_range", "actual_range")


def align(name: str, value: Any, data: Any, *, further: bool = False) -> Any:
    """Put a labelled argument in the order of the data's dimensions and coordinates, or refuse it.

    Parameters
    ----------
    name : str
        What an error message calls the argument.
    value : object
        The argument. If it or the data have no named dimensions, it is returned as it is.
    data : object
        Usually a DataArray. Only its labels are used.
    further : bool, default False
        Whether the argument may have dimensions that the data lack. They come first.

    Returns
    -------
    object
        A DataArray over some of the data's dimensions, in their order and with their sizes. It may
        have had more labels than the data, in any order, direction or unit.

    Raises
    ------
    InputError
        If it has other dimensions, lacks one of the data's labels, or has another length.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import align
    >>> data = xr.DataArray([5.0, 6.0, 7.0], {"lat": [10, 20, 30]})
    >>> align("mask", xr.DataArray([1, 1, 0], {"lat": [30, 20, 10]}), data).values.tolist()
    [0, 1, 1]
    """
    if not (isinstance(value, xr.DataArray) and isinstance(data, xr.DataArray)):
        return value
    foreign = [dim for dim in value.dims if dim not in data.dims]
    if len(foreign) == value.ndim and not (is_named(value) and is_named(data)):
        return value
    if not further:
        value = value.squeeze([dim for dim in foreign if value.sizes[dim] == 1], drop=True)
        if not set(value.dims) <= set(data.dims):
            raise InputError(
                f"{name} has the dimensions {value.dims}, but the data {data.dims}. Rename them."
            )
    for dim in [dim for dim in data.dims if dim in value.dims]:
        shared = [k for k in (dim, *data.coords) if k in value.coords and k in data.coords]
        key = next((k for k in shared if value[k].dims == data[k].dims == (dim,)), None)
        if key is not None:
            places = _places(name, value[key], data[key])
            value = value if places is None else value.isel({dim: places})
        elif value.sizes[dim] == 1 < data.sizes[dim]:
            value = value.squeeze(dim, drop=True)
        elif value.sizes[dim] != data.sizes[dim]:
            raise InputError(
                f"{name} has {value.sizes[dim]} entries along {dim!r}, but the data "
                f"{data.sizes[dim]}."
            )
    _check_grid(name, value, data)
    return value.transpose(..., *(dim for dim in data.dims if dim in value.dims))


def is_named(array: Any) -> bool:
    """Tell whether an array has a dimension that someone has named.

    Parameters
    ----------
    array : object
        Anything. The names ``dim_0``, ``dim_1`` and so on are xarray's own, and do not count.

    Returns
    -------
    bool
        Whether it is a DataArray with such a dimension.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import is_named
    >>> is_named(xr.DataArray([1.0], dims="x")), is_named(xr.DataArray([1.0]))
    (True, False)
    """
    dims = array.dims if isinstance(array, xr.DataArray) else ()
    return any(not str(dim).startswith("dim_") for dim in dims)


def _places(name: str, own: xr.DataArray, wanted: xr.DataArray) -> Any:
    """Where each wanted label is. None if all are in place."""
    if unit_of(own) and unit_of(wanted):
        own = in_unit(f"The coordinate {own.name!r} of {name}", own, unit_of(wanted))
    have, want = own.to_index(), wanted.to_index()
    if have.equals(want):
        return None
    if not have.is_unique:
        raise InputError(f"The coordinate {own.name!r} of {name} differs, and repeats a label.")
    places = have.get_indexer(want)
    if (places < 0).any() and {have.dtype.kind, want.dtype.kind} <= {*"iuf"}:
        order, targets = np.argsort(have), want.to_numpy(float)
        steps = np.concatenate([np.diff(np.unique(labels)) for labels in (have, want)])
        near = _SAME_PLACE * steps.min() if steps.size else 1e-6 * np.abs(targets).max()
        found = pd.Index(have[order], float).dropna().get_indexer(targets, "nearest", None, near)
        places = np.where(found < 0, -1, order[found])
    if (lacking := want[places < 0]).size:
        raise InputError(
            f"{name} lacks {lacking.size:,} of the data's labels in {own.name!r}, such as "
            f"{lacking[:3].tolist()}. Put it on their coordinates, or give its plain values."
        )
    return places


def _check_grid(name: str, value: xr.DataArray, data: xr.DataArray) -> None:
    """A curved grid has no index to look places up in."""
    for key in (k for k in value.coords if k in data.coords):
        own, wanted = value[key].variable, data[key].variable
        if own.ndim > 1 and own.sizes == wanted.sizes and own.dtype.kind == "f":
            size = np.nanmax(np.abs(wanted.values), initial=0)
            if not np.allclose(own.transpose(*wanted.dims), wanted, 0, 1e-6 * size, True):
                raise InputError(f"{name} has other values of {key!r} than the data.")


def option_for(name: str, value: Any, data: Any) -> Any:
    """Give a likelihood's option in the data's unit, as numbers that broadcast against them.

    Parameters
    ----------
    name : str
        The option. ``offset``, ``saturation`` and ``background`` are levels, and any other is a
        difference, which matters for temperatures.
    value : object
        What the user gave.
    data : object
        The data, with any labels and unit.

    Returns
    -------
    object
        An array for a DataArray or a quantity. Anything else as it is.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from proxicbo_standard.labels import option_for
    >>> data = xr.DataArray(np.zeros((2, 3)), dims=("y", "x"), attrs={"units": "V"})
    >>> sigma = xr.DataArray([100, 200], dims="y", attrs={"units": "mV"})
    >>> option_for("sigma", sigma, data).tolist()
    [[0.1], [0.2]]
    """
    if name == "gain" and (unit := unit_of(value)):
        # It is the data's step for one photon, whether or not its unit says so.
        own = re.sub(r"\s*/\s*(electron|photon|ph|count|ct)s?$", "", unit)
        value = xr.DataArray(magnitude(value)).assign_attrs(units=own)
    level = name in ("offset", "saturation", "background")
    value = align(name, in_unit(name, value, unit_of(data), difference=not level), data)
    if not isinstance(value, xr.DataArray):
        return value
    if value.ndim and set(value.dims) <= set(getattr(data, "dims", ())):
        spanned = data.dims[data.dims.index(value.dims[0]) :]
        return value.variable.set_dims(spanned).values
    return value.values[()]


def free_names(data: xr.DataArray, taken: Collection[Hashable]) -> dict[Hashable, Hashable]:
    """Find new names for those of the data's labels that a result needs for itself.

    Parameters
    ----------
    data : xarray.DataArray
        The data, with their dimensions and coordinates.
    taken : collection of str
        The names of the result's own variables and dimensions.

    Returns
    -------
    dict
        For each name that is taken, the same with trailing underscores.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import free_names
    >>> free_names(xr.DataArray([1.0], {"weight": [70]}), ["solution", "weight"])
    {'weight': 'weight_'}
    """
    own = {*data.dims, *data.coords}
    longest = {
        name: max(len(str(k)) for k in own if str(k).rstrip("_") == name) for name in own & {*taken}
    }
    return {name: str(name).ljust(length + 1, "_") for name, length in longest.items()}


def with_coords(result: xr.Dataset, data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Dataset:
    """Give a result the data's coordinates, along dimensions that keep the result's own names.

    Parameters
    ----------
    result : xarray.Dataset
        The result.
    data : xarray.DataArray
        The data. A coordinate whose name the result has already gains an underscore.
    dims : sequence of str
        The result's name for each dimension of the data.

    Returns
    -------
    xarray.Dataset
        The result with those coordinates.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import with_coords
    >>> data = xr.DataArray([5.0, 6.0], {"y": [10, 20]})
    >>> with_coords(xr.Dataset({"depth": ("row", [1.0, 2.0])}), data, ["row"]).y.dims
    ('row',)
    """
    ours = dict(zip(data.dims, dims, strict=True))
    names = free_names(data, {*result.variables, *result.dims} - {d for d in ours if ours[d] == d})
    labels = data.rename(names).coords.to_dataset()
    moved = {names.get(dim, dim): own for dim, own in ours.items() if own != dim}
    moved = {dim: own for dim, own in moved.items() if dim in labels.dims}
    # Along another dimension, a stacked index can only be its levels.
    stacked = [dim for dim in moved if hasattr(labels.indexes.get(dim), "levels")]
    return result.assign_coords(labels.reset_index(stacked).swap_dims(moved).coords)


def unmarked(data: xr.DataArray) -> xr.DataArray:
    """Turn the marks of missing values into NaN, in an array that was read without decoding.

    Parameters
    ----------
    data : xarray.DataArray
        It may have the attributes ``_FillValue`` and ``missing_value``, as rioxarray leaves them.

    Returns
    -------
    xarray.DataArray
        Without those attributes, and without a stated range, which a result need not keep to.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import unmarked
    >>> unmarked(xr.DataArray([3, -99], attrs={"_FillValue": -99})).values.tolist()
    [3.0, nan]
    """
    marks = [own for key in _MARKS for own in np.ravel(data.attrs.get(key, ()))]
    marks = [own for own in marks if np.isreal(own) and not isinstance(own, str)]
    if marks and data.dtype.kind == "f":
        marks = list(np.array(marks, data.dtype))
    kept = data.where(~data.isin(marks)) if marks else data.copy(deep=False)
    kept.attrs = {key: own for key, own in data.attrs.items() if key not in _OF_STORED}
    return kept
