"""The forward model "mask"."""

import functools
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Resident, as_finite_array, namespace, to_host
from proxicbo_standard.labels import align, is_named

from .._data.shape import Layout, as_images, check_shape
from .view import View


class Mask(View):
    """The pixels where ``mask`` is true, row by row. With all true, this is denoising."""

    nonnegative = True

    def __init__(self, mask: Any) -> None:
        values = np.asarray(to_host(mask))
        if values.dtype != bool:
            values = as_finite_array("mask", mask)
        if not ((values == 0) | (values == 1)).all() or not values.any():
            raise InputError("mask must be true or 1 at some measured pixels, and else false or 0.")
        self.mask, self.shape = values == 1, check_shape(values.shape)
        self.data_shape = self.shape
        self._labelled = mask if is_named(mask) else None
        self._places: Any = slice(None) if self.mask.all() else np.flatnonzero(self.mask)
        self._on = Resident()

    def aligned(self, data: Any) -> "Mask":
        if self._labelled is None or not set(self._labelled.dims) <= set(data.dims):
            return self
        return Mask(align("mask", self._labelled, data))

    def fitted(self, layout: Layout) -> "Mask":
        if layout.channel_axis is None or self.shape != layout.space:
            return self
        return Mask(layout.from_planar(np.broadcast_to(self.mask, layout.planar)))

    def one_channel(self, layout: Layout, number: int) -> "Mask":
        return Mask(layout.to_planar(self.mask)[number])

    def apply(self, v: Array) -> Array:
        images = as_images(v, self.shape)
        xp = namespace(images)
        flat = xp.reshape(images, (*images.shape[: -len(self.shape)], -1))
        if isinstance(self._places, slice):
            return xp.asarray(flat, copy=True)
        return xp.take(flat, self._on(self._places, flat), axis=flat.ndim - 1)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        xp, batch = namespace(cotangent), cotangent.shape[:-1]
        flat = xp.zeros((*batch, self.mask.size), dtype=xp.float64, device=cotangent.device)
        if xp is np or isinstance(self._places, slice):
            flat[..., self._places] = cotangent
        else:
            # The standard can gather by index, but not scatter.
            spread = xp.take(cotangent, self._on(self._ranks, flat), axis=flat.ndim - 1)
            flat = xp.where(xp.reshape(self._on(self.mask, flat), (-1,)), spread, flat)
        return xp.reshape(flat, (*batch, *self.shape))

    @functools.cached_property
    def _ranks(self) -> Array:
        """For each measured pixel, its place among the data."""
        return (np.cumsum(self.mask) - 1).clip(0)

    def prepare(self, data: Any) -> Array:
        """The measured pixels of a whole image. The others may hold anything, NaN too."""
        values = np.asanyarray(data)
        return values.ravel()[self._places] if values.shape == self.shape else values

    def scatter(self, values: Array, elsewhere: float) -> Array:
        """The image that has these values at the measured pixels."""
        flat = np.full(self.mask.size, elsewhere)
        flat[self._places] = values
        return flat.reshape(self.shape)

    def to_picture(self, values: Array) -> Array:
        return self.scatter(np.ravel(self.prepare(values)), np.nan)

    def from_picture(self, picture: Array) -> Array:
        return self.prepare(picture)

    def rough_inverse(self, data: Array) -> Array:
        return data if data.shape == self.shape else self.scatter(data, float(np.mean(data)))
