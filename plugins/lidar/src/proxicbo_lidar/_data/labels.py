"""A scan's own names and coordinates, and the arguments that are laid over them.

``labels`` are a DataArray of no content over the scan's frames, rows and columns, in that order
and under the user's names.
"""

import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, unit_of
from proxicbo_standard.labels import align, in_unit, is_named, magnitude, unmarked, with_coords

from .arguments import TICKS, with_unit
from .names import is_frame, role_of
from .units import unit_in_ns

_OURS = ("frame", "row", "col")
_NO_TIME = (None, *TICKS)


class Cube(NamedTuple):
    """Counts over (frame, row, col, bin) or fewer axes. ``start`` is None without a time axis."""

    counts: Array
    bin_width: float | None
    start: float | None = None
    labels: xr.DataArray | None = None


def even_step(values: Array) -> float | None:
    """The step of an evenly rising axis, which may have been rounded when it was saved."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    first, last = (float(str(values[end] + 0)) for end in (0, -1))
    step = (last - first) / (len(values) - 1)
    error = np.abs(values - np.linspace(first, last, len(values))).max()
    return float(f"{step:.12g}") if step > 0 and error < 0.1 * step else None


def is_turned(row: Hashable, col: Hashable) -> bool:
    """Whether the names say that these two are the other way round."""
    return role_of(str(row)) == "col" or role_of(str(col)) == "row"


def as_cube(cube: Any, bin_width: float | None) -> Cube:
    """A DataArray is read as the file that holds it would be."""
    if not is_named(cube):
        return Cube(np.asarray(magnitude(cube)), bin_width)
    cube = unmarked(magnitude(cube))
    time = _time_dim(cube)
    others = [dim for dim in cube.dims if dim != time]
    others.sort(key=lambda dim: not (is_frame(str(dim)) or role_of(str(dim)) == "time"))
    if len(others) == 3:
        others.sort(key=lambda dim: role_of(str(dim)) in ("row", "col"))
    if len(others) > 1 and is_turned(*others[-2:]):
        others[-2:] = others[:-3:-1]
    cube, start = cube.transpose(*others, time), None
    along = [own for own in cube.coords.values() if own.dims == (time,)]
    # Beside the bins' numbers there may be their times.
    along = [own for own in along if own.name == time or role_of(str(own.name)) == "time"]
    if along:
        axis = max(along, key=lambda own: (unit_of(own) not in _NO_TIME, own.name != time))
        if axis[-1] < axis[0]:
            cube, axis = cube[..., ::-1], axis[::-1]
        start, bin_width = _time_grid(axis, bin_width)
    labels = cube.isel({time: 0}, drop=True)
    empty = np.broadcast_to(np.uint8(0), labels.shape)
    if cube.dtype.kind == "f" and cube.isnull().any():
        warnings.warn(
            "Parts of the cube are NaN. They are read as holding no photons.", stacklevel=2
        )
        cube = cube.fillna(0)
    return Cube(cube.values, bin_width, start, labels.copy(deep=False, data=empty))


def _time_dim(cube: xr.DataArray) -> Hashable:
    named = [dim for dim in cube.dims if role_of(str(dim)) == "time"]
    # Beside "bin" or "tof", a dimension "time" counts frames.
    named = [dim for dim in named if str(dim).casefold() not in ("time", "t")] or named
    timed = [dim for dim in cube.dims if unit_in_ns(unit_of(cube[dim]) or "")]
    free = [d for d in cube.dims if role_of(str(d)) not in ("row", "col") and not is_frame(str(d))]
    if not (found := named or [dim for dim in timed if dim in free] or free):
        raise InputError(f"None of the dimensions {cube.dims} is time. Name that one 'bin'.")
    return found[-1]


def _time_grid(axis: xr.DataArray, bin_width: float | None) -> tuple[float, float | None]:
    """The first bin's time, and the bins' width."""
    axis = with_unit(axis)
    timed = unit_of(axis) not in _NO_TIME
    values = (in_unit(f"The time axis {axis.name!r}", axis, "ns") if timed else axis).values
    if values.dtype.kind not in "iuf" or (step := even_step(values)) is None:
        raise InputError(
            f"The time axis {axis.name!r} does not rise in even steps. Rebin the cube."
        )
    if timed and bin_width and not math.isclose(step, bin_width, rel_tol=1e-3):
        raise InputError(
            f"The time axis has steps of {step:g} ns, but the bins are {bin_width:g} ns wide."
        )
    bin_width = bin_width or (step if timed else None)
    return round(float(values[0]) / step, 6) * (bin_width or 0), bin_width


def over_pixels(name: str, value: Any, labels: xr.DataArray | None, shape: Sequence[int]) -> Any:
    """A labelled map as plain numbers over the scan's rows and columns."""
    if not is_named(value):
        return value
    plain = labels is None
    if labels is None:
        labels = xr.DataArray(np.broadcast_to(np.uint8(0), shape), dims=_OURS[1:])
    labels = labels.isel(dict.fromkeys(labels.dims[:-2], 0), drop=True)
    for ours, dim in zip(_OURS[1:], labels.dims, strict=True):
        own = next((d for d in value.dims if d == dim or role_of(str(d)) == ours), None)
        if own is None or (own == dim and not plain):
            continue
        if dim in value.coords and dim not in value.dims:
            # A map from an earlier result, which has the scan's coordinate beside its numbers.
            value = value.swap_dims({own: dim})
            continue
        value = value.rename({own: dim})
        numbers = np.arange(labels.sizes[dim])
        if dim not in labels.indexes and np.array_equal(np.sort(value[dim]), numbers):
            labels = labels.assign_coords({dim: numbers})
    if plain and not set(value.dims) & set(labels.dims):
        return value.values
    return align(name, value, labels).variable.set_dims(dict(labels.sizes)).values


def with_labels(result: xr.Dataset, labels: xr.DataArray | None) -> xr.Dataset:
    """The scan's coordinates, along the result's own dimensions."""
    return result if labels is None else with_coords(result, labels, _OURS[-labels.ndim :])
