"""What each axis of an image is, and how far apart its pixels are."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError

from .._data.shape import check_spacing

_LETTERS = {"T": "time", "Z": "plane", "C": "channel", "Y": "row", "X": "col", "S": "colour"}
_SPACE = {"x", "y", "z", "row", "col", "column", "plane", "slice", "depth", "height", "width"}
_SPACE |= {"lat", "lon", "latitude", "longitude", "easting", "northing", "ra", "dec"}
_CHANNELS = {"c", "s", "channel", "colour", "color", "rgb", "rgba", "band", "wavelength"}
_TIMES = {"t", "time", "frame", "timepoint"}
# Red, green, blue and alpha.
_MOST_COLOURS = 4
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "km": 1e3}
_METRES |= dict.fromkeys(["um", "µm", "μm", "micron", "micrometer", "micrometre"], 1e-6)


@dataclass(frozen=True)
class Axes:
    """The dimensions of an image: those restored apart, those in space, and any of channels."""

    apart: list[Hashable]
    space: list[Hashable]
    channel: list[Hashable]

    @property
    def order(self) -> list[Hashable]:
        return [*self.apart, *self.space, *self.channel]


def find_axes(image: xr.DataArray, letters: str | None) -> tuple[xr.DataArray, Axes]:
    """The image, with names for any axes that had none; and their roles."""
    unnamed = [str(dim).startswith("dim_") for dim in image.dims]
    names = [str(dim).lower() for dim in image.dims]
    names = [name.removesuffix("s") if len(name) > 1 else name for name in names]
    if letters is not None:
        names = _from_letters(letters, image.shape)
    elif all(unnamed):
        names = _from_shape(image.shape)
    elif any(unnamed):
        raise _ambiguous(image.shape)
    if letters is not None or all(unnamed):
        ours = set(map(str, image.dims)) <= {*_LETTERS.values(), *(f"dim_{n}" for n in range(9))}
        if ours:
            kept = [dim for dim, name in zip(image.dims, names, strict=True) if dim == name]
            image = image.drop_vars(set(image.dims) - set(kept), errors="ignore")
            image = xr.DataArray(image.data, image.coords, names, attrs=image.attrs)
    role = dict(zip(image.dims, names, strict=True))
    space = [dim for dim in image.dims if role[dim] in _SPACE]
    others = [dim for dim in image.dims if role[dim] not in _SPACE | _CHANNELS | _TIMES]
    if len(space) < 2 and len(space + others) <= 2:
        space = [dim for dim in image.dims if dim in space + others]
    elif len(space) < 2:
        raise _ambiguous(dict(image.sizes))
    if not 1 <= len(space) <= 3:
        raise _ambiguous(dict(image.sizes))
    space = [dim for dim in space if image.sizes[dim] > 1] or space[-1:]
    channel = [dim for dim in image.dims if role[dim] in _CHANNELS][-1:]
    return image, Axes([dim for dim in image.dims if dim not in space + channel], space, channel)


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
    channel = ["channel"] * (len(shape) > 2 and shape[-1] <= _MOST_COLOURS)
    if not 1 <= len(shape) - len(channel) <= 3:
        raise _ambiguous(shape)
    return (
        ["sample"]
        if len(shape) == 1
        else ["plane", "row", "col"][len(channel) - len(shape) :] + channel
    )


def find_spacing(image: xr.DataArray, axes: Axes, given: Any) -> Any:
    """As given, or from the coordinates if all the axes in space have them in like units."""
    if isinstance(given, Mapping):
        if missing := [dim for dim in axes.space if dim not in given]:
            raise InputError(f"spacing lacks the axes {missing}.")
        given = [given[dim] for dim in axes.space]
    if given is not None:
        return check_spacing(given, len(axes.space))
    places = [image.coords.get(dim) if dim in image.indexes else None for dim in axes.space]
    steps, units = [], set()
    for own in places:
        if own is None or own.dtype.kind not in "iuf" or own.size < 2:
            return None
        unit, gaps = str(own.attrs.get("units", "")).lower(), np.diff(own.values.astype(float))
        if not np.all(gaps * gaps[0] > 0):
            raise InputError(
                f"The coordinate {own.name!r} must rise or fall throughout, to give a positive "
                "spacing. Sort the image by it, or give spacing."
            )
        metres = _in_metres(unit)
        steps.append(abs(np.median(gaps)) * (metres or 1))
        units.add("m" if metres else unit.split("_")[0])
    return check_spacing(steps, len(steps)) if len(units) == 1 else None


def pixel_size(array: xr.DataArray, dim: Hashable) -> float:
    """In metres; or NaN, unless its coordinate is a length."""
    own = array[dim]
    metres = _in_metres(str(own.attrs.get("units", "")).lower())
    return float(abs(np.median(np.diff(own))) * metres) if metres and own.size > 1 else np.nan


def _in_metres(unit: str) -> float | None:
    return _METRES.get(unit, _METRES.get(unit.removesuffix("s")))
