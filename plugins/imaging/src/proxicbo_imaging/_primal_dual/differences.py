"""Where the first or second differences of a penalty lie, in any number of axes."""

import itertools
import math

import numpy as np

from proxicbo_core.kit import Array, Resident

from .._data.shape import Layout


class Differences:
    """The gradient, or for the ``order`` 2 the Hessian, of flat planar images.

    A part is one entry of either. It is zero where it would cross the border.

    Attributes:
        offsets: For each part, from a pixel to those that it adds and subtracts, in turn.
        factors: On each part: the finest spacing over its own, for each of its axes. A mixed
            derivative stands for two entries, and so has a further root of 2.
        inside: For each part and each place in space, 0 if it crosses the border.
        group: How many parts share one length.
        emphasis: A factor on the length at each place, or None.
        margin: How many entries an image and a flow need beyond each end.
        norm: A bound on the norm of the differences as a linear map.
    """

    def __init__(
        self,
        layout: Layout,
        order: int,
        isotropic: bool,
        spacing: Array | None = None,
        emphasis: Array | None = None,
    ) -> None:
        space, self.channels, self.size = layout.space, layout.planar[0], layout.size
        strides = [math.prod(space[axis + 1 :]) for axis in range(len(space))]
        shares = np.ones(len(space)) if spacing is None else spacing.min() / spacing
        parts = [
            axes
            for axes in itertools.combinations_with_replacement(range(len(space)), order)
            if all(space[axis] > axes.count(axis) for axis in axes)
        ]
        offsets, inside = list[tuple[int, ...]](), np.ones((len(parts), *space), dtype=np.uint8)
        for axes, within in zip(parts, inside, strict=True):
            first, last = strides[axes[0]], strides[axes[-1]]
            for axis in axes:
                np.moveaxis(within, axis, 0)[-1] = 0
            if order == 1:
                offsets.append((first, 0))
            elif axes[0] == axes[1]:
                offsets.append((first, 0, -first, 0))
                np.moveaxis(within, axes[0], 0)[0] = 0
            else:
                offsets.append((first + last, first, 0, last))
        self.offsets = np.array(offsets, dtype=np.int64).reshape(len(parts), 2 * order)
        self.factors = np.array([shares[[*own]].prod() * len({*own}) ** 0.5 for own in parts])
        self.pixels, self.group = math.prod(space), max(1, len(parts)) if isotropic else 1
        self.inside, self.resident = inside.reshape(len(parts), self.pixels), Resident()
        self.emphasis = None if emphasis is None else emphasis.ravel()
        self.margin = int(self.offsets.max(initial=0))
        self.norm = 2**order * math.hypot(*self.factors)
