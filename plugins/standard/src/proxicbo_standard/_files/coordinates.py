"""The dimensions, coordinates and attributes that a file gives one of its arrays."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .packing import ATTRIBUTES
from .variables import Variable, as_text

# How HDF5 and netCDF keep track of dimensions.
_BOOKKEEPING = {"CLASS", "NAME", "DIMENSION_LABELS", "coordinates", "dims", "dimensions"}


def labels_of(variable: Variable, variables: Sequence[Variable]) -> xr.DataArray:
    """Give an array's labels, without loading the array.

    Parameters
    ----------
    variable : Variable
        The array.
    variables : sequence of Variable
        All those of its file, among which its coordinates are.

    Returns
    -------
    xarray.DataArray
        Zeros that take no memory, with the array's name, dimensions, coordinates and attributes.
        Dates are decoded as xarray does it.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.files import find, labels_of, list_variables
    >>> xr.DataArray([1.5, 2.5], {"lat": [60, 50]}, name="rain").to_netcdf("rain.nc")
    >>> found = list_variables("rain.nc")
    >>> labels_of(find(found, "rain"), found).lat.values.tolist()
    [60, 50]
    """
    zeros, dims = np.broadcast_to(np.uint8(0), variable.shape), variable.dims
    if len(set(filter(None, dims))) != zeros.ndim or any(d.startswith("phony") for d in dims):
        return xr.DataArray(zeros, attrs=_attributes(variable))
    labels = xr.DataArray(zeros, dims=dims, name=variable.label, attrs=_attributes(variable))
    wanted = {*dims, *named_by(variable)}
    # Of two with one name, that in the nearer group comes later, and stays.
    for own in sorted(variables, key=lambda own: len(own.group)):
        near = own.group == variable.group[: len(own.group)] and own is not variable
        if own.label in wanted and near and own.kind in ("numbers", "text"):
            found = _decoded(own, own.dims or (own.label,)[: len(own.shape)])
            if found is not None and found.sizes.items() <= labels.sizes.items():
                labels.coords[own.label] = found
    return labels


def named_by(variable: Variable, *further: str) -> list[str]:
    """The variables that its attributes name as its coordinates and its map projection."""
    names = ("coordinates", "grid_mapping", *further)
    return " ".join(str(variable.attrs.get(name, "")) for name in names).split()


def _decoded(own: Variable, dims: tuple[str, ...]) -> xr.Variable | None:
    if len(dims) != len(own.shape):
        return None
    plain = xr.Dataset({"labels": (dims, own.values, _attributes(own))})
    found = xr.decode_cf(plain, decode_times=False, decode_timedelta=False)
    # Months, or a calendar that needs cftime where that is not installed, stay numbers.
    with contextlib.suppress(ValueError, ImportError, OverflowError):
        found = xr.decode_cf(plain).load()
    labels = found["labels"].variable
    if labels.dtype.kind in "OS" and own.kind == "text":
        return labels.copy(
            data=np.vectorize(lambda text: as_text(text) or "", [str])(labels.values)
        )
    return labels


def _attributes(variable: Variable) -> dict[str, Any]:
    return {
        name: np.ravel(own)[0] if np.shape(own) == (1,) else own
        for name, own in variable.attrs.items()
        if name not in ATTRIBUTES | _BOOKKEEPING and not name.startswith(("_", "MATLAB_"))
    }
