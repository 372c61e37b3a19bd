"""The shape of a signal, an image or a volume, and where its channels lie."""

import math
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_count, namespace

Shape = tuple[int, ...]
_DIMS = {1: ("sample",), 2: ("row", "col"), 3: ("plane", "row", "col")}


def check_shape(shape: Any) -> Shape:
    if np.ndim(shape) != 1 or not 1 <= len(shape) <= 4:
        raise InputError(
            "shape must be (samples,), (rows, cols) or (planes, rows, cols), with one more axis "
            f"for any channels; not {shape!r}."
        )
    return tuple(check_count("Each size in shape", size) for size in shape)


def check_channel_axis(channel_axis: Any, ndim: int) -> int | None:
    """The axis counted from the front, if there is one."""
    if channel_axis is None:
        if ndim not in _DIMS:
            raise InputError(f"A volume has 3 axes, not {ndim}. Give channel_axis if one is that.")
        return None
    if not isinstance(channel_axis, int | np.integer) or not -ndim <= channel_axis < ndim:
        raise InputError(f"channel_axis must be one of the {ndim} axes, not {channel_axis!r}.")
    if ndim - 1 not in _DIMS:
        raise InputError(f"channel_axis needs 1 to 3 other axes, but there are {ndim - 1}.")
    return int(channel_axis) % ndim


def check_spacing(spacing: Any, axes: int) -> Array | None:
    """One distance for each axis in space; or None if they are all alike."""
    if spacing is None:
        return None
    steps = as_finite_array("spacing", spacing)
    if steps.shape not in ((), (axes,)) or (steps <= 0).any():
        raise InputError(
            f"spacing must be a positive distance for each of the {axes} axes in space, "
            f"not {steps.tolist()}."
        )
    return steps if np.ptp(steps) > 1e-6 * steps.max() else None


class Layout:
    """An array of 1 to 3 axes in space, and perhaps one of channels.

    Attributes:
        space: The sizes of the axes in space.
        planar: ``(channel, *space)``, with one channel if there are none. Kernels take this order.
    """

    def __init__(self, shape: Any, channel_axis: Any = None) -> None:
        self.shape = check_shape(shape)
        self.channel_axis = check_channel_axis(channel_axis, len(self.shape))
        self.axes = [axis for axis in range(len(self.shape)) if axis != self.channel_axis]
        self.space = tuple(self.shape[axis] for axis in self.axes)
        self.size = math.prod(self.shape)
        self.planar = (self.size // math.prod(self.space), *self.space)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.with_channels(_DIMS[len(self.space)], "channel")

    def with_channels(self, in_space: Any, for_channels: Any) -> tuple[Any, ...]:
        """One item for each axis, from those for the axes in space and that for the channels."""
        items = list(in_space)
        if self.channel_axis is not None:
            items.insert(self.channel_axis, for_channels)
        return tuple(items)

    def to_planar(self, image: Array) -> Array:
        """A view of the image in the planar order."""
        if self.channel_axis is None:
            return image[None, ...]
        return namespace(image).moveaxis(image, self.channel_axis, 0)

    def from_planar(self, values: Array) -> Array:
        """A view of planar values, flat or not, as an image."""
        xp = namespace(values)
        if self.channel_axis is None:
            return xp.reshape(values, self.shape)
        return xp.moveaxis(xp.reshape(values, self.planar), 0, self.channel_axis)


def fits_into(shape: Shape, whole: Shape) -> bool:
    """Whether an array of ``shape`` broadcasts to ``whole``."""
    pairs = zip(reversed(shape), reversed(whole), strict=False)
    return len(shape) <= len(whole) and all(size in (1, other) for size, other in pairs)


def as_images(v: Any, shape: Shape) -> Array:
    """``v`` as floats, if its last axes have this shape."""
    images = np.asarray(v) if (on_host := namespace(v) is np) else v
    if images.shape[-len(shape) :] != shape:
        raise InputError(f"The forward model takes images of shape {shape}, not {images.shape}.")
    return images.astype(np.float64) if on_host and images.dtype.kind != "f" else images
