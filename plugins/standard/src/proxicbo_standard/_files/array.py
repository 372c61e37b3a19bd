"""One array from a file: a signal, a mask or a kernel."""

import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .coordinates import labels_of, named_by
from .formats import is_text, list_variables
from .limits import about, check_file, split_variable
from .variables import Variable, find, listing


def read_array(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    ndim: int | None = None,
    prefer: Sequence[str] = (),
    finite: bool = True,
) -> Array:
    """Read one array of real numbers from a text, MATLAB, NumPy, HDF5 or netCDF file.

    The array is chosen by its name, or else as the only one that fits; scalars and coordinate axes
    are passed over. Values that are packed with a scale and an offset are unpacked.

    Parameters
    ----------
    path : str or path-like
        The file. ``"file.mat:name"`` also gives the variable.
    variable : str, optional
        The variable or column to read, if the file has several.
    ndim : int, optional
        How many axes the array must have. Axes of length 1 are dropped or added to fit.
    prefer : sequence of str, optional
        Names that settle the choice among several variables, in any letter case.
    finite : bool, default True
        Whether to refuse NaN, infinite and missing values. Otherwise missing ones come as NaN.

    Returns
    -------
    numpy.ndarray
        The values, with ``ndim`` axes if that is given. A sparse matrix comes as a dense array.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or holds no one array that fits.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_standard import read_array
    >>> np.savez("run.npz", signal=[[1.0, 2.0, 3.0]], dark=[0.1, 0.2])
    >>> read_array("run.npz:signal", ndim=1).tolist()
    [1.0, 2.0, 3.0]
    """
    chosen, _ = _chosen(path, variable, ndim, prefer, finite)
    with about(split_variable(path)[0]):
        return _checked(chosen, ndim, finite)


def read_labelled(
    path: str | os.PathLike[str],
    variable: str | None = None,
    *,
    ndim: int | None = None,
    prefer: Sequence[str] = (),
    finite: bool = True,
) -> xr.DataArray:
    """Read an array as ``read_array`` does, with the labels that its file gives it.

    Parameters
    ----------
    path, variable, ndim, prefer, finite
        As for ``read_array``.

    Returns
    -------
    xarray.DataArray
        With its dimensions, coordinates and attributes. In a format that names no dimensions,
        they are ``dim_0``, ``dim_1`` and so on.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.files import read_labelled
    >>> xr.DataArray([1.5, 2.5], {"lat": [60, 50]}, name="rain").to_netcdf("rain.nc")
    >>> read_labelled("rain.nc").lat.values.tolist()
    [60, 50]
    """
    chosen, found = _chosen(path, variable, ndim, prefer, finite)
    with about(split_variable(path)[0]):
        values = _checked(chosen, ndim, finite)
        if not finite and np.ma.is_masked(chosen.masked):
            values = np.where(np.ma.getmask(chosen.masked).reshape(values.shape), np.nan, values)
        labels = labels_of(chosen, found)
    labels = labels if labels.shape == values.shape else labels.squeeze()
    if labels.shape != values.shape:
        return xr.DataArray(values, attrs=labels.attrs)
    return labels.copy(deep=False, data=values)


def _chosen(
    path: str | os.PathLike[str],
    variable: str | None,
    ndim: int | None,
    prefer: Sequence[str],
    finite: bool,
) -> tuple[Variable, list[Variable]]:
    """And all that the file holds."""
    path, named = split_variable(path)
    variable = variable or named
    file = check_file(path)
    with about(path):
        if is_text(file):
            from . import text_array

            found = text_array.candidates(file, ndim, prefer, variable, finite=finite)
            variable = None
        else:
            found = list_variables(file)
        chosen = find(found, variable) if variable else _only(found, ndim, prefer, file.name)
        if chosen.kind not in ("numbers", "sparse"):
            raise InputError(chosen.note or f"{chosen} is not an array of real numbers.")
    return chosen, found


def _only(
    variables: list[Variable], ndim: int | None, prefer: Sequence[str], file: str
) -> Variable:
    wanted = [name.casefold() for name in prefer]
    if len(named := [v for v in variables if v.label.casefold() in wanted]) == 1:
        return named[0]
    # Scalars are settings, and a variable named after its dimension is an axis.
    arrays = [v for v in variables if v.kind in ("numbers", "sparse") and v.dims != (v.label,)]
    serving = {name for v in variables for name in named_by(v, "bounds")}
    arrays = [v for v in arrays if v.label not in serving] or arrays
    arrays = [v for v in arrays if v.size > 1] or arrays or variables
    fitting = [v for v in arrays if sum(side > 1 for side in v.shape) == ndim] or arrays
    if len(fitting) != 1:
        raise InputError(
            f"The file holds {listing(variables)}. Save one array alone, or name it, as in "
            f"{file}:{fitting[0].name if fitting else 'NAME'}."
        )
    return fitting[0]


def _checked(variable: Variable, ndim: int | None, finite: bool) -> Array:
    if variable.kind == "sparse":
        variable = variable.densified()
    values = variable.values
    if ndim is not None and values.ndim != ndim:
        sides = [side for side in values.shape if side != 1]
        if len(sides) > ndim:
            wanted = "one row or column" if ndim == 1 else f"an array with {ndim} axes"
            raise InputError(f"The file holds an array of shape {values.shape}. Give {wanted}.")
        values = values.reshape([1] * (ndim - len(sides)) + sides)
    if not values.size:
        raise InputError(f"{variable.name!r} is empty.")
    if finite:
        variable.check_finite(values)
    return np.asarray(values)
