"""Data that have neighbours, as a picture over ``(channel, *space)``."""

import math

import numpy as np
import scipy.ndimage

from proxicbo_core.kit import Array

from .._data.shape import Layout
from .._forward.view import View
from .._model.inverse import Inverse


class Grid:
    """Arranges one value for each datum as a picture, and back."""

    def __init__(self, layout: Layout, view: View | None = None) -> None:
        self.layout, self._view = layout, view

    @classmethod
    def of(cls, inverse: Inverse) -> "Grid | None":
        view, layout, size = inverse.view, inverse.layout, np.size(inverse.measured.values)
        if view:
            return cls(Layout(view.data_shape, layout.channel_axis), view)
        shape = inverse.measured.given_shape
        if len(shape) < 2 and size == layout.size:
            return cls(layout)
        if math.prod(shape) != size or not min(2, len(layout.space)) <= len(shape) <= 4:
            return None
        alike = len(shape) == len(layout.shape)
        return cls(Layout(shape, layout.channel_axis if alike else 0 if len(shape) > 3 else None))

    def spread(self, values: Array) -> Array:
        values = self._view.to_picture(values.ravel()) if self._view else values
        return self.layout.to_planar(values.reshape(self.layout.shape))

    def gather(self, planar: Array) -> Array:
        picture = self.layout.from_planar(planar)
        return self._view.from_picture(picture) if self._view else picture.ravel()


def local_mean(picture: Array, width: float = 1.5) -> Array:
    """Over the pixels nearby that are not NaN."""
    seen = ~np.isnan(picture)
    total = scipy.ndimage.gaussian_filter(np.where(seen, picture, 0), width, truncate=2)
    if seen.all():
        return total
    count = scipy.ndimage.gaussian_filter(1.0 * seen, width, truncate=2)
    return np.where(count > 0, total / count.clip(1e-300), np.nanmean(picture))
