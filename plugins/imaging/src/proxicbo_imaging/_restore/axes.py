"""What each axis of an image is, and how far apart its pixels are."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import unit_of
from proxicbo_standard.labels import align, free_names, in_unit, is_named, magnitude

from .._data.names import ANGLES, DIMS, MOST_COLOURS, letter_of
from .._data.shape import check_spacing

_LETTERS = DIMS | {"S": "colour"}
PIXELS = ("pixel", "pixels", "pix", "px", "1", "dimensionless")


@dataclass(frozen=True)
class Axes:
    """The dimensions of an image: those restored apart, those in space, and any of channels.

    ``letters`` has the letter of each, where its name or the user gives one.
    """

    apart: list[Hashable]
    space: list[Hashable]
    channel: list[Hashable]
    letters: Mapping[Hashable, str | None]

    @property
    def order(self) -> list[Hashable]:
        return [*self.apart, *self.space, *self.channel]


def find_axes(
    image: xr.DataArray, letters: str | None, ours: bool = False
) -> tuple[xr.DataArray, Axes]:
    """The image, with names for any axes that had none; and their roles.

    ``ours`` is whether the names are those that a picture gets here, which letters replace.
    """
    unnamed = [str(dim).startswith("dim_") for dim in image.dims]
    names: list[Any] = list(image.dims)
    if letters is not None:
        names = _from_letters(letters, image.shape)
    elif all(unnamed):
        names = _from_shape(image.shape)
    elif any(unnamed):
        raise _ambiguous(image.shape)
    if all(unnamed) or ours:
        changed = {dim: name for dim, name in zip(image.dims, names, strict=True) if dim != name}
        # What a file says of an axis does not hold for another role.
        stale = [k for k, own in image.coords.items() if ours and changed.keys() & own.dims]
        image = image.drop_vars(stale)
        aside = {k: v for k, v in free_names(image, names).items() if k not in image.dims}
        image = image.rename(aside | changed)
    role = {dim: letter_of(name) for dim, name in zip(image.dims, names, strict=True)}
    space = [dim for dim in image.dims if role[dim] in ("Z", "Y", "X")]
    others = [dim for dim in image.dims if role[dim] is None]
    if len(space) < 2 and len(space + others) <= 2:
        space = [dim for dim in image.dims if dim in space + others]
    elif len(space) < 2:
        raise _ambiguous(dict(image.sizes))
    if not 1 <= len(space) <= 3:
        raise _ambiguous(dict(image.sizes))
    space = [dim for dim in space if image.sizes[dim] > 1] or space[-1:]
    channel = [dim for dim in image.dims if role[dim] == "C"][-1:]
    apart = [dim for dim in image.dims if dim not in space + channel]
    return image, Axes(apart, space, channel, role)


def _ambiguous(shape: Any) -> InputError:
    return InputError(
        f"The axes of an image of shape {shape} cannot be told apart. Give axes, with one letter "
        "for each: T for time, C for channels, and Z, Y and X for space, as in TZYX."
    )


def _from_letters(letters: str, shape: tuple[int, ...]) -> list[str]:
    upper = letters.upper() if isinstance(letters, str) else ""
    if len(upper) != len(shape) or len(set(upper) & set(_LETTERS)) != len(shape):
        raise InputError(
            f"axes must have one of the letters {''.join(_LETTERS)} for each axis of the image, "
            f"whose shape is {shape}, and none twice; not {letters!r}."
        )
    return [_LETTERS[letter] for letter in upper]


def _from_shape(shape: tuple[int, ...]) -> list[str]:
    channel = ["channel"] * (len(shape) > 2 and shape[-1] <= MOST_COLOURS)
    if not 1 <= len(shape) - len(channel) <= 3:
        raise _ambiguous(shape)
    return (
        ["sample"]
        if len(shape) == 1
        else ["plane", "row", "col"][len(channel) - len(shape) :] + channel
    )


def named_alike(value: xr.DataArray, axes: Axes) -> xr.DataArray:
    """With the image's name for each dimension that has the same role, as y has with lat or row."""
    own = {letter: dim for dim, letter in axes.letters.items() if letter and dim not in value.dims}
    foreign = [dim for dim in value.dims if dim not in axes.letters and letter_of(dim) in own]
    names = {dim: own[str(letter_of(dim))] for dim in foreign}
    beside = [name for name in names.values() if name in value.coords]
    return value.drop_vars(beside).rename(names) if len({*names.values()}) == len(names) else value


def by_axis(name: str, given: Any, axes: Axes) -> Any:
    """A DataArray whose labels name the axes in space, as a result's blur does, in their order."""
    if not (is_named(given) and given.ndim == 1 and given.dims[0] in given.indexes):
        return given
    (dim,) = given.dims
    if given.indexes[dim].inferred_type != "string":
        return given
    return align(name, given, xr.DataArray(np.zeros(len(axes.space)), {dim: axes.space}, [dim]))


def find_spacing(image: xr.DataArray, axes: Axes, given: Any) -> Any:
    """As given, or from the coordinates if all the axes in space measure one thing."""
    steps = _steps_of_coordinates(image, axes) if given is None else _stated_steps(given, axes)
    return check_spacing(steps, len(axes.space))


def pixel_sizes(image: xr.DataArray, axes: Axes, spacing: Any) -> list[xr.DataArray | None]:
    """Along each axis in space, with its unit. A stated spacing replaces the coordinates'."""
    if spacing is None:
        return [pixel_size(image, dim) for dim in axes.space]
    steps = np.broadcast_to(_stated_steps(spacing, axes), len(axes.space))
    first = spacing[axes.space[0]] if isinstance(spacing, Mapping) else spacing
    unit = unit_of(first[0] if isinstance(first, list | tuple) else first)
    return [xr.DataArray(step, attrs={"units": unit}) if unit else None for step in steps]


def _stated_steps(given: Any, axes: Axes) -> Any:
    if isinstance(given, Mapping):
        if missing := [dim for dim in axes.space if dim not in given]:
            raise InputError(f"spacing lacks the axes {missing}.")
        given = [given[dim] for dim in axes.space]
    if not isinstance(given, list | tuple):
        return magnitude(by_axis("spacing", given, axes))
    units = [*map(unit_of, given)]
    if None in units and any(units):
        raise InputError("Give spacing with a unit for every axis, or for none.")
    return in_unit("spacing", given, next(iter(units), None))


def _steps_of_coordinates(image: xr.DataArray, axes: Axes) -> Any:
    places = [image[dim] for dim in axes.space if dim in image.indexes]
    if len(places) < len(axes.space) or any(
        p.dtype.kind not in "iuf" or p.size < 2 for p in places
    ):
        return None
    units = ["degree" if _is_in_degrees(own) else unit_of(own) for own in places]
    # Only directions in space may all lack a unit, or have different ones.
    directions = all(axes.letters[dim] for dim in axes.space) and (all(units) or not any(units))
    if not (directions or (all(units) and len({*units}) == 1)):
        return None
    ones = [xr.DataArray(1.0, attrs={"units": unit}) for unit in units]
    try:
        sizes = in_unit("spacing", ones, units[0], difference=True)
    except InputError:
        return None
    return [float(size) * step_of(own) for size, own in zip(sizes, places, strict=True)]


def _is_in_degrees(places: xr.DataArray) -> bool:
    """To the north or to the east, however that is spelled."""
    unit = unit_of(places)
    return unit.lower().startswith("deg") if unit else str(places.name).lower() in ANGLES


def step_of(places: xr.DataArray) -> float:
    gaps = np.diff(places.values.astype(float))
    if not np.all(gaps * gaps[0] > 0):
        raise InputError(
            f"The coordinate {places.name!r} must rise or fall throughout, to give a positive "
            "spacing. Sort the image by it, or give spacing."
        )
    return float(abs(np.median(gaps)))


def pixel_size(array: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """With its unit, if the coordinate has one."""
    places, unit = array[dim], unit_of(array[dim])
    if unit in (None, *PIXELS) or places.size < 2 or places.dtype.kind not in "iuf":
        return None
    return xr.DataArray(step_of(places), attrs={"units": unit})
