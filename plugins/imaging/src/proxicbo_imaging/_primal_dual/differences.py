"""Where the differences of total variation lie, in any number of axes."""

import math

import numpy as np

from proxicbo_core.kit import Array, Resident

from .._data.shape import Layout


class Differences:
    """The forward differences of flat planar images, which are zero at the border.

    Attributes:
        strides: From a pixel to its neighbour, along each axis that has any.
        factors: On the differences along each axis: the finest spacing over its own.
        inside: For each axis and each place in space, 0 if the difference crosses the border.
        group: How many axes share one length.
        margin: How many entries an image needs beyond its end, and a flow before its start.
        norm: A bound on the norm of the differences as a linear map.
    """

    def __init__(self, layout: Layout, isotropic: bool, spacing: Array | None = None) -> None:
        space, self.channels, self.size = layout.space, layout.planar[0], layout.size
        axes = [axis for axis, size in enumerate(space) if size > 1]
        self.strides = np.array([math.prod(space[axis + 1 :]) for axis in axes], dtype=np.int64)
        self.factors = np.ones(len(axes)) if spacing is None else spacing.min() / spacing[axes]
        inside = np.ones((len(axes), *space), dtype=np.uint8)
        for within, axis in zip(inside, axes, strict=True):
            np.moveaxis(within, axis, 0)[-1] = 0
        self.pixels, self.group = math.prod(space), max(1, len(axes)) if isotropic else 1
        self.inside, self.resident = inside.reshape(len(axes), self.pixels), Resident()
        self.margin, self.norm = int(self.strides.max(initial=0)), 2 * math.hypot(*self.factors)
