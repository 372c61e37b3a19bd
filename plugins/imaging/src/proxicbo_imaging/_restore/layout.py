"""One order and direction for the axes, whichever the image has; and the way back.

The penalties' differences, and the probes of the weight, are not the same under a turn. So an
image is solved as Z, Y, X with rising coordinates, and its layout does not change its result.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, unit_of
from proxicbo_standard.labels import align, free_names, is_named, magnitude, option_for, unmarked

from .._data.shape import fits_into
from .._files.measured_pixels import as_labelled
from .._files.stored import Picture
from .axes import Axes, find_axes, named_alike


@dataclass(frozen=True)
class _Own:
    """A dimension of the image, which cannot collide with a name in the result."""

    name: Hashable

    def __str__(self) -> str:
        return str(self.name)


@dataclass(frozen=True)
class Upright:
    """``image`` and ``given`` are as the user has them. ``named`` is false for a plain array."""

    image: xr.DataArray
    given: Axes
    named: bool

    @property
    def places(self) -> list[int]:
        """Where each axis in space is among the given ones."""
        space, letters = self.given.space, self.given.letters
        rank = [("ZYX".find(letters[dim] or "?"), str(dim)) for dim in space]
        return sorted(range(len(space)), key=rank.__getitem__)

    @property
    def axes(self) -> Axes:
        return replace(self.given, space=[self.given.space[place] for place in self.places])

    @property
    def axes_of_result(self) -> Axes:
        lists = (self.axes.apart, self.axes.space, self.axes.channel)
        apart, space, channel = ([*map(_Own, dims)] for dims in lists)
        return Axes(apart, space, channel, {})  # type: ignore[arg-type]

    @property
    def falling(self) -> dict[Hashable, slice]:
        return {dim: slice(None, None, -1) for dim in self.given.space if falls(self.image, dim)}

    def as_given(self, numbers: Array) -> Array:
        """Whose last axis has one for each axis in space."""
        return numbers[..., np.argsort(self.places)]

    def data(self, mask: Any) -> Any:
        """Over the axes' order, with NaN where the mask is false."""
        image = self.image.variable
        if mask is not None:
            seen = self._over_image("The mask", magnitude(mask), [self.given.space[-2:]])
            if not (seen := seen.notnull() & (seen != 0)).any():
                raise InputError("The mask is all black or false, so no pixel is measured.")
            image = image.where(seen.variable)
        return image.isel(self.falling).transpose(*self.axes.order).data

    def option(self, name: str, value: Any) -> Any:
        """One of the likelihood's, for a member of the series."""
        member = [*self.given.space, *self.given.channel]
        masked = np.ma.is_masked(value)
        if np.ndim(value):
            shape = tuple(self.image.sizes[dim] for dim in member)
            if not is_named(value) and fits_into(np.shape(value), shape):
                value = _named(value, member[-np.ndim(value) :])
            value = self._over_image(name, value, [])
            if apart := [dim for dim in value.dims if dim not in member]:
                raise InputError(f"{name} is the same for all of a series, so it has no {apart}.")
            value = value.drop_vars(value.coords).isel(self.falling, missing_dims="ignore")
        like = self.image.isel(dict.fromkeys(self.given.apart, 0), drop=True)
        value = option_for(name, value, like.transpose(*self.axes.space, *self.axes.channel))
        # A DataArray has NaN in place of what was masked.
        return np.ma.masked_invalid(value) if masked else value

    def taps(self, kernel: Array, rising: set[Hashable]) -> Array:
        """A kernel over the given axes in space. Along ``rising`` it has its own direction."""
        for axis, dim in enumerate(self.given.space):
            if dim in self.falling and dim not in rising:
                # The centre of an even size would move.
                pad = [(0, int(n == axis and size % 2 == 0)) for n, size in enumerate(kernel.shape)]
                kernel = np.flip(np.pad(kernel, pad), axis)
        return kernel.transpose(self.places)

    def labelled(self, result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        """With the image's layout and labels, and a sentence on each that had to give way."""
        image, own = self.image, [*map(_Own, self.image.dims)]
        result = result.isel({_Own(dim): turn for dim, turn in self.falling.items()})
        for name in {"solution", "residual", "excluded"} & set(result):
            result[name] = result[name].transpose(*own)
        names = free_names(image, {*result.variables, *result.dims, "data", "truth"})
        result = result.rename({dim: names.get(dim.name, dim.name) for dim in own})
        result = result.assign_coords(image.rename(names).coords)
        result["solution"].attrs |= image.attrs
        if "residual" in result:
            result["residual"].attrs |= {k: v for k, v in image.attrs.items() if k != "add_offset"}
        return result, [
            f"The image's {old!r} is here called {new!r}." for old, new in names.items()
        ]

    def _over_image(self, name: str, value: Any, further: list[list[Hashable]]) -> xr.DataArray:
        """By its names, or else by its shape. ``further`` are other dimensions that it may span."""
        image = self.image
        if is_named(value) and (self.named or set(value.dims) <= set(image.dims)):
            return align(name, named_alike(value, self.given), image)
        for dims in (self.given.space, *further, image.dims):
            if np.shape(value) == tuple(image.sizes[dim] for dim in dims):
                return _named(value, dims)
        raise InputError(f"{name} has shape {np.shape(value)}, but the image {image.shape}.")


def layout_of(picture: Picture, axes: str | None) -> Upright:
    ours = picture.source.kind != "array"
    named = bool(axes or picture.source.kind)
    return Upright(*find_axes(as_labelled(picture), axes, ours), named)


def layout_of_array(image: Any, axes: str | None) -> Upright:
    if isinstance(image, xr.Dataset):
        raise InputError(f"Give one variable of this Dataset, such as {next(iter(image), '')!r}.")
    if not isinstance(image, xr.DataArray):
        attrs = {"units": unit} if (unit := unit_of(image)) else {}
        image = magnitude(image)
        image = xr.DataArray(image if hasattr(image, "shape") else np.asarray(image), attrs=attrs)
    if image.dtype.kind not in "biuf" or not image.size or not image.ndim:
        raise InputError(
            f"An image is an array of real numbers, not {image.dtype} of shape {image.shape}. "
            "For a complex one, use reconstruct with dtype=complex."
        )
    return Upright(*find_axes(unmarked(magnitude(image)), axes), bool(axes) or is_named(image))


def falls(array: xr.DataArray, dim: Hashable) -> bool:
    index = array.indexes.get(dim)
    return index is not None and index.dtype.kind in "iuf" and bool(index[-1] < index[0])


def _named(value: Any, dims: Any) -> xr.DataArray:
    attrs = {"units": unit} if (unit := unit_of(value)) else {}
    return xr.DataArray(np.asanyarray(magnitude(value)), dims=dims, attrs=attrs)
