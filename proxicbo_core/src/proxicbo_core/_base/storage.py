"""Saves results, and reads them back."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .errors import InputError
from .outputs import atomic_file, check_netcdf
from .stored_labels import EXACT, as_given, as_stored, is_foreign

FORMAT_VERSION = 1  # a serial number of the files' layout; load refuses a higher one
_SLASH = "\N{BIG SOLIDUS}"  # for the one in a name, which HDF5 would take for a group
_PARTS = "real_and_imaginary"
_STACKED, _NUMBERS = "proxicbo_stacked", "proxicbo_numbers"
# The units for which xarray turns numbers into dates or durations.
_OF_TIME = re.compile(r"\bsince\b|^(day|hour|minute|\w*second)s$")


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF-4 file.

    An existing file is replaced only by a complete new one. What netCDF cannot hold is converted,
    and ``load`` restores it: complex variables, slashes in names, and labels such as a stacked
    index, dates with a time zone, intervals or categories. A boolean attribute becomes 0 or 1, and
    an attribute that is not a number, a string or a flat list of them becomes text.

    Parameters
    ----------
    result : xarray.Dataset
        A result of ``solve`` or of a plugin. A lazy one is computed first.
    path : str or os.PathLike
        The file to write, with the suffix ``.nc`` or another of netCDF or HDF5.

    Raises
    ------
    InputError
        If the path is a folder or names another format, or its folder is missing or read-only.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> result = pc.minimize(lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)], restarts=0, seed=0)
    >>> pc.save(result, "result.nc")
    >>> pc.load("result.nc").equals(result)
    True
    """
    check_netcdf(path)
    write_netcdf(result, path)


def write_netcdf(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    import h5netcdf

    with atomic_file(path) as file, h5netcdf.File(file, "w") as netcdf:
        _storable(result).compute().dump_to_store(xr.backends.H5NetCDFStore(netcdf))


def _storable(result: xr.Dataset) -> xr.Dataset:
    """A result may carry the user's labels, which netCDF need not be able to hold as they are."""
    indexes = {dim: result.indexes[dim] for dim in result.dims if dim in result.indexes}
    stacked = {dim: list(own.names) for dim, own in indexes.items() if hasattr(own, "levels")}
    for dim, levels in stacked.items():
        apart = {
            own: (dim, indexes[dim].get_level_values(own), result[own].attrs) for own in levels
        }
        result = result.drop_vars([dim, *levels]).assign_coords(apart)
    labels = {name: own for name, own in result.coords.variables.items() if is_foreign(own)}
    result = result.assign_coords({name: as_stored(own) for name, own in labels.items()})
    # The packing of the file that the data came from need not suit what they are now.
    plain = _renamed(result, "/", _SLASH).drop_encoding().copy()
    if stacked:
        plain.attrs[_STACKED] = json.dumps(stacked)
    for variable in plain.variables.values():
        if variable.dtype.kind in "iuf" and _OF_TIME.search(str(variable.attrs.get("units"))):
            variable.attrs = variable.attrs | {_NUMBERS: 1}
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind == "c":
            # netCDF has no complex type, and xarray would show HDF5's as records.
            parts = np.stack([variable.values.real, variable.values.imag], axis=-1)
            plain[name] = (*variable.dims, _PARTS), parts, variable.attrs
    holders: list[Any] = [plain, *plain.variables.values()]
    for holder in holders:
        holder.attrs = {
            str(name).replace("/", _SLASH): _as_attribute(value)
            for name, value in holder.attrs.items()
        }
    return plain


def _renamed(result: xr.Dataset, old: str, new: str) -> xr.Dataset:
    names = {name: str(name).replace(old, new) for name in (*result.variables, *result.dims)}
    return result.rename({name: text for name, text in names.items() if name != text})


def _as_attribute(value: Any) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        return str(value)
    if array.ndim > 1 or array.dtype.kind not in "biufSU":
        return str(value)
    return array.astype(np.int8) if array.dtype.kind == "b" else value


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory.

    The file's format version is checked, and the file is closed again.

    Parameters
    ----------
    path : str or os.PathLike
        A file written by ``save`` or by a command.

    Returns
    -------
    xarray.Dataset
        The result, with the variables and dimensions that it was saved with.

    Raises
    ------
    InputError
        If the file is missing or damaged, is not a ProxiCBO result, or has a newer format.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> result = pc.minimize(lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)], restarts=0, seed=0)
    >>> pc.save(result, "result.nc")
    >>> pc.load("result.nc").solution.values.round(3).tolist()
    [2.0]
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        stored = xr.load_dataset(path, engine="h5netcdf", decode_cf=False)
        kept: Any = {k: False for k, v in stored.variables.items() if v.attrs.pop(_NUMBERS, 0)}
        result = xr.decode_cf(
            stored, decode_times=kept or True, decode_timedelta=kept or None
        ).load()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a whole netCDF-4 file: {error}") from error
    version = result.attrs.get("format_version")
    if version is None:
        raise InputError(f"{path} is not a ProxiCBO result. Open it with xarray.open_dataset.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade proxicbo-core."
        )
    for name, variable in list(result.variables.items()):
        if variable.dims[-1:] == (_PARTS,):
            joined = np.ascontiguousarray(variable.values).view(np.result_type(variable.dtype, 1j))
            result[name] = variable.dims[:-1], joined[..., 0], variable.attrs
        elif EXACT in variable.attrs:
            result.coords[name] = as_given(variable)
    result = _renamed(result, _SLASH, "/")
    for dim, levels in json.loads(result.attrs.pop(_STACKED, "{}")).items():
        index = pd.MultiIndex.from_arrays([result[own].to_index() for own in levels], names=levels)
        attrs = {own: result[own].attrs for own in levels}
        labels = xr.Coordinates.from_pandas_multiindex(index, dim)
        result = result.drop_vars(levels).assign_coords(labels)
        for own in levels:
            result.variables[own].attrs = attrs[own]
    return result
