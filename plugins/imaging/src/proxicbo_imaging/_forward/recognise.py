"""Tells by its answers whether a linear model is a blur or picks pixels, whoever wrote it."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, namespace

from .._data.probes import probe_rng
from .._data.shape import Layout, Shape
from .blur import Blur
from .mask import Mask
from .view import View

# Of the largest answer: what may differ between two forms of one model, one in single precision;
# and what is only the rounding of a transform.
_SAME, _NOTHING = 1e-5, 1e-7
# A blur keeps this share of a point's light within an eighth of the image. A round figure.
_LOCAL = 0.9


def recognise(model: Any, layout: Layout, data_shape: Shape) -> Any:
    """The ``View`` that gives the answers of ``model``; or else the model itself."""
    image = probe_rng().random((1, 1, *layout.shape))
    wanted = np.array(model.apply(image)).ravel()
    kernel = _kernel(model, layout) if wanted.size == layout.size else None
    with warnings.catch_warnings(action="ignore"):
        for view in _candidates(model, layout, data_shape, kernel):
            found = view.apply(image).ravel()
            if found.shape == wanted.shape and np.abs(found - wanted).max() <= _SAME * wanted.max():
                return view
    return (
        _OtherBlur(model, layout, kernel)
        if kernel is not None and _is_local(kernel, layout)
        else model
    )


def _candidates(
    model: Any, layout: Layout, data_shape: Shape, kernel: Array | None
) -> Iterator[Any]:
    image = np.zeros((1, 1, *layout.shape))
    data = np.ones(np.shape(model.apply(image)))
    seen = np.rint(model.pullback(image, data)[0, 0])
    if np.isin(seen, (0, 1)).all() and seen.sum() == data.size:
        yield Mask(seen)
    for boundary in ("reflect", "nearest", "wrap", "zero") if kernel is not None else ():
        yield Blur(layout.shape, None, kernel, boundary, layout.channel_axis)
    if len(data_shape) == len(layout.shape) and math.prod(data_shape) == data.size < layout.size:
        # The first datum of a convolution without a boundary sees the whole kernel, turned round.
        widths, data.flat[1:] = np.subtract(layout.shape, data_shape) + 1, 0
        corner = np.flip(model.pullback(image, data)[0, 0][tuple(map(slice, widths))])
        apart = layout.channel_axis is None or widths[layout.channel_axis] == 1
        if apart and widths.min() > 0 and _is_mostly_positive(corner):
            yield Blur(data_shape, None, corner, "unknown", layout.channel_axis)


def _kernel(model: Any, layout: Layout) -> Array | None:
    """The picture of a point in the middle of the first channel, if that could be a blur."""
    point, middle = np.zeros(layout.planar), np.array(layout.space) // 2
    point[0, *middle] = 1
    picture = np.reshape(model.apply(layout.from_planar(point)[None, None]), layout.shape)
    kernel = layout.to_planar(picture)[0]
    if not _is_mostly_positive(kernel):
        return None
    kernel = np.where(np.abs(kernel) > _NOTHING * kernel.max(), kernel, 0)
    reach = np.abs(np.argwhere(kernel) - middle).max(axis=0)
    return kernel[tuple(map(slice, middle - reach, middle + reach + 1))]


def _is_mostly_positive(kernel: Array) -> bool:
    return bool(2 * kernel.sum() > np.abs(kernel).sum())


def _is_local(kernel: Array, layout: Layout) -> bool:
    middle, reach = np.array(kernel.shape) // 2, np.array(layout.space) // 8 + 1
    near = kernel[tuple(map(slice, (middle - reach).clip(0), middle + reach + 1))]
    return bool(np.abs(near).sum() > _LOCAL * np.abs(kernel).sum())


class _OtherBlur(View):
    """One that varies over the field, or has a boundary of its own. ``kernel`` is its middle's."""

    def __init__(self, model: Any, layout: Layout, kernel: Array) -> None:
        self._model, self._layout, self.kernel = model, layout, kernel
        self.shape = self.data_shape = layout.shape
        self._own_shape = np.shape(model.apply(np.zeros((1, 1, *self.shape))))[2:]

    def apply(self, v: Array) -> Array:
        blurred = self._model.apply(v)
        return namespace(blurred).reshape(blurred, v.shape)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        batch = v.shape[: -len(self.shape)]
        return self._model.pullback(v, namespace(v).reshape(cotangent, (*batch, *self._own_shape)))

    def narrowed(self, factor: float) -> Blur:
        channel_axis = self._layout.channel_axis
        return Blur(self.shape, None, self.kernel, "reflect", channel_axis).narrowed(factor)
