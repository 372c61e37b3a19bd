"""The forward model "mask"."""

from typing import Any

import numpy as np
import scipy.ndimage

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array

from .._shape import as_images, check_shape


class Mask:
    """The pixels where ``mask`` is true, row by row. With all true, this is denoising."""

    linear = True

    def __init__(self, mask: Any) -> None:
        values = as_finite_array("mask", mask, ndim=2)
        if not np.isin(values, (0, 1)).all() or not values.any():
            raise InputError("mask must be true or 1 at some measured pixels, and else false or 0.")
        self.mask, self.shape = values == 1, check_shape(values.shape)
        self._places = np.flatnonzero(self.mask)

    def apply(self, v: Array) -> Array:
        images = as_images(v, self.shape)
        return images.reshape(*images.shape[:-2], -1).take(self._places, axis=-1)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        flat = np.zeros((*cotangent.shape[:-1], self.mask.size))
        flat[..., self._places] = cotangent
        return flat.reshape(*cotangent.shape[:-1], *self.shape)

    def prepare(self, data: Any) -> Array:
        """The measured pixels of a whole image. The others may hold anything, NaN too."""
        values = np.asarray(data)
        return values[self.mask] if values.shape == self.shape else values

    def rough_inverse(self, data: Array) -> Array:
        """Each pixel takes the value of the nearest measured one."""
        nearest = scipy.ndimage.distance_transform_edt(
            ~self.mask, return_distances=False, return_indices=True
        )
        return self.pullback(data, data)[tuple(nearest)]
