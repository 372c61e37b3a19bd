"""The labels and the unit of the data that ``reconstruct`` is given, and of its result."""

from typing import Any

import xarray as xr

from proxicbo_core.kit import unit_of
from proxicbo_standard.labels import magnitude, unmarked, with_coords


def as_labelled(data: Any) -> xr.DataArray:
    """Of other data than a DataArray, only their unit."""
    if isinstance(data, xr.DataArray):
        return unmarked(magnitude(data))
    return xr.DataArray(0, attrs={"units": unit} if (unit := unit_of(data)) else {})


def with_labels(result: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    """The residual gets the data's coordinates and unit; and so does the image, under a picture."""
    if "residual" not in result:
        return result
    if unit := unit_of(data):
        for name in ("residual", "solution")[: 1 + ("excluded" in result)]:
            result[name].attrs["units"] = unit
    alike = result.residual.shape == data.shape
    return with_coords(result, data, result.residual.dims) if alike else result
