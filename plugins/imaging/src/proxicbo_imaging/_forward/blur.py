"""The forward model "blur"."""

import copy
import functools
import math
import warnings
from typing import Any, Self

import numpy as np
import scipy.ndimage
import scipy.sparse

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Device,
    as_finite_array,
    check_memory,
    check_positive,
    namespace,
    to_host,
)
from proxicbo_standard.labels import in_unit

from .._data.shape import Layout, Shape, as_images, check_shape
from .bands import Band
from .fourier import PADDINGS, Fourier, padded_places
from .psf import find_floor, rescaled
from .view import View

_BOUNDARIES = [*PADDINGS, "zero", "unknown"]
# In standard deviations, as the default of scipy.ndimage.gaussian_filter.
_GAUSSIAN_REACH = 4
# Beyond this many taps on all axes together, Fourier transforms are quicker than filters. A round
# figure; the true crossover depends on the machine.
_MOST_TAPS = 100
# Red, green and blue.
_COLOURS = 3
# An unknown outside may make the scene this many times the image, or else this many pixels. A
# kernel as large as a volume makes it eight times. Both are round figures.
_MOST_GROWTH, _MOST_SCENE = 20, 1 << 22


class Blur(View):
    """Convolution with a point-spread function, as ``scipy.ndimage.convolve`` defines it.

    The centre of a kernel is at the index ``size // 2`` of each axis: for an even size, the later
    of the two in the middle.

    Args:
        shape: The shape of the blurred image.
        sigma: The standard deviation of a Gaussian blur in pixels, or one for each axis in space.
        kernel: Any other point-spread function, over the axes in space.
        boundary: What lies outside the image: "reflect", "nearest", "wrap" or "zero"; or "unknown"
            for a crop of a larger scene. The unknown is then the scene that reaches the image.
        channel_axis: The axis that is not blurred. By default the last, if it has 3 entries and
            neither ``sigma`` nor ``kernel`` has anything for it.

    Attributes:
        shape: The shape of the unknown.
        data_shape: The shape of the blurred image.
        window: Where that lies in the unknown.
    """

    boundary: str

    def __init__(
        self,
        shape: Any,
        sigma: Any = None,
        kernel: Any = None,
        boundary: str = "reflect",
        channel_axis: int | None = None,
    ) -> None:
        self.data_shape, self.boundary = check_shape(shape), boundary
        sigma, kernel = in_unit("sigma", to_host(sigma), "pixel"), to_host(kernel)
        if (sigma is None) == (kernel is None):
            raise InputError("A blur needs either sigma or kernel, and not both.")
        if boundary not in _BOUNDARIES:
            raise InputError(f"boundary must be one of {_BOUNDARIES}, not {boundary!r}.")
        if channel_axis is None and _leaves_out_colours(self.data_shape, sigma, kernel):
            channel_axis = -1
        layout = Layout(self.data_shape, channel_axis)
        self.channel_axis = layout.channel_axis
        self.kernel = _gaussian(sigma, layout) if kernel is None else _checked(kernel, layout)
        widths = self.kernel.shape
        if boundary == "unknown" and outside_is_too_large(layout.space, widths):
            raise InputError(
                f"This blur spans {widths} pixels, and the image only {layout.space}. The scene "
                f"that reaches it would be over {_MOST_GROWTH} times its size. Check that the "
                "width is in pixels; if it is, use the boundary 'reflect'."
            )
        grown = [width - 1 if boundary == "unknown" else 0 for width in widths]
        self.shape = layout.with_channels(np.add(layout.space, grown).tolist(), layout.planar[0])
        self._margins = layout.with_channels([(n // 2, n - n // 2) for n in grown], (0, 0))
        self.window = tuple(
            slice(before, before + size)
            for (before, _), size in zip(self._margins, self.data_shape, strict=True)
        )
        self._axes = [axis - len(self.shape) for axis in layout.axes]
        factors = _separate(self.kernel) if sum(widths) <= _MOST_TAPS else None
        self._fourier = Fourier(self.kernel, layout, boundary)
        self._real: type = np.float64
        self._device = Device()
        self.nonnegative, self._sigma = bool(self.kernel.min() >= 0), sigma
        pairs = zip(factors or (), layout.space, strict=False)
        matrices = [_filter(taps, _padding(size, len(taps), boundary)) for taps, size in pairs]
        self._bands, self._adjoints = [Band(m) for m in matrices], [Band(m.T) for m in matrices]

    def in_float32(self) -> Self:
        """The same to about six digits, which makes transforms twice as quick."""
        copied: Self = copy.copy(self)
        copied._real = np.float64 if self._bands else np.float32
        return copied

    def placed(self, device: Device) -> Self:
        """The same, for which even an image on the host is blurred on the device."""
        copied: Self = copy.copy(self)
        copied._device = device
        return copied

    def fitted(self, layout: Layout) -> "Blur":
        axis = layout.channel_axis
        if axis is not None and self.data_shape == layout.space:
            return Blur(layout.shape, None, self.kernel, self.boundary, axis)
        if self.data_shape == layout.shape and self.channel_axis not in (None, axis):
            raise InputError(
                f"The blur takes axis {self.channel_axis} for channels. Give the same "
                "channel_axis here, or give the blur a sigma or a kernel for every axis."
            )
        if self.data_shape != layout.shape or axis is None or self.channel_axis == axis:
            return self
        if self.kernel.shape[axis] > 1:
            raise InputError("The blur mixes the channels. Give it the same channel_axis.")
        return Blur(layout.shape, None, self.kernel, self.boundary, axis)

    def one_channel(self, layout: Layout, number: int) -> "Blur":
        return Blur(
            Layout(self.data_shape, self.channel_axis).space, None, self.kernel, self.boundary
        )

    def narrowed(self, factor: float) -> "Blur":
        if self._sigma is None:
            kernel = rescaled(self.kernel, [factor] * self.kernel.ndim, self.kernel.shape)
        else:
            layout = Layout(self.data_shape, self.channel_axis)
            kernel = _gaussian(factor * np.asarray(self._sigma), layout)
            kernel = np.pad(kernel, (np.subtract(self.kernel.shape, kernel.shape) // 2)[:, None])
        return Blur(self.data_shape, None, kernel, self.boundary, self.channel_axis)

    def apply(self, v: Array) -> Array:
        images = self._where_placed(as_images(v, self.shape))
        if (xp := namespace(images)) is np and self._bands:
            return self._along_axes(self._bands, images)
        blurred = self._fourier.apply(images, self._real)
        if self.nonnegative and math.prod(images.shape):
            # The transform's rounding must not turn a Poisson rate of zero negative.
            least = xp.min(images)
            floor = xp.where(least >= 0, xp.zeros_like(least, dtype=blurred.dtype), -xp.inf)
            blurred = xp.maximum(blurred, floor)
        return to_host(blurred) if namespace(v) is np else blurred

    def pullback(self, v: Array, cotangent: Array) -> Array:
        slopes = self._where_placed(cotangent)
        if namespace(slopes) is np and self._bands:
            return self._along_axes(self._adjoints, slopes)
        slopes = self._fourier.apply(slopes, self._real, adjoint=True)
        return to_host(slopes) if namespace(cotangent) is np else slopes

    def _where_placed(self, array: Array) -> Array:
        return self._device.put(array) if namespace(array) is np else array

    def rough_inverse(self, data: Array) -> Array:
        return np.pad(super().rough_inverse(data), self._margins, "edge")

    def _along_axes(self, bands: list[Band], array: Array) -> Array:
        for band, axis in zip(bands, self._axes, strict=True):
            array = band.apply(array, axis)
        return array


def outside_is_too_large(space: Shape, widths: Shape) -> bool:
    scene = math.prod(size + width - 1 for size, width in zip(space, widths, strict=True))
    return scene > max(_MOST_GROWTH * math.prod(space), _MOST_SCENE)


def _leaves_out_colours(shape: Shape, sigma: Any, kernel: Any) -> bool:
    described = np.size(sigma) if kernel is None else np.ndim(kernel)
    return len(shape) > 2 and shape[-1] == _COLOURS and described < len(shape)


def _gaussian(sigma: Any, layout: Layout) -> Array:
    count = len(layout.space)
    if np.shape(sigma) not in ((), (count,)):
        raise InputError(f"sigma must be one number, or one for each of the {count} axes in space.")
    profiles = []
    for each in np.broadcast_to(sigma, count).tolist():
        width = check_positive("sigma", each, zero=np.ndim(sigma) > 0)
        if width > max(layout.space):
            raise InputError(f"A blur of sigma {width:g} pixels is wider than the image.")
        profiles.append(gaussian_taps(width))
    size = 8 * math.prod(map(len, profiles))
    check_memory(f"A blur of sigma {sigma} pixels", size, "Check that the width is in pixels.")
    return functools.reduce(np.multiply.outer, profiles)


def gaussian_taps(width: float) -> Array:
    radius = math.floor(_GAUSSIAN_REACH * width + 0.5)
    profile = np.exp(-0.5 * np.square(np.arange(-radius, radius + 1) / (width or 1)))
    return profile / profile.sum()


def _checked(kernel: Any, layout: Layout) -> Array:
    array = as_finite_array("kernel", kernel)
    if layout.channel_axis is not None and array.ndim == len(layout.shape):
        array = (
            array.squeeze(layout.channel_axis) if array.shape[layout.channel_axis] == 1 else array
        )
    if array.ndim != len(layout.space):
        raise InputError(
            f"The kernel must have {len(layout.space)} dimension(s), as the image has in space, "
            f"but its shape is {array.shape}. For channels, give channel_axis and one kernel."
        )
    if not array.any():
        raise InputError("The kernel is empty or all zeros, so it measures nothing.")
    if floor := find_floor(array):
        warnings.warn(
            f"A level floor makes up {floor[0] * array.size / (array.sum() or np.inf):.0%} of this "
            "kernel. If that is a camera's offset, subtract it, or let restore(kernel=...) do so.",
            stacklevel=4,
        )
    return array


def _separate(kernel: Array) -> list[Array] | None:
    """One filter for each axis, if the kernel is their product."""
    peak: Any = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    factors = [
        kernel[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(kernel.ndim)
    ]
    factors[1:] = [factor / kernel[peak] for factor in factors[1:]]
    error = np.abs(functools.reduce(np.multiply.outer, factors) - kernel).max()
    return factors if error <= 1e-14 * abs(kernel[peak]) else None


def _padding(size: int, width: int, boundary: str) -> Any:
    """The matrix that takes an axis of the unknown to all the places that the kernel reaches."""
    if boundary == "unknown":
        return scipy.sparse.eye_array(size + width - 1, format="csr")
    if boundary == "zero":
        return scipy.sparse.eye_array(size + width - 1, size, k=-((width - 1) // 2), format="csr")
    return scipy.sparse.eye_array(size, format="csr")[padded_places(size, width, boundary)]


def _filter(taps: Array, padding: Any) -> Any:
    shape = (padding.shape[0] - len(taps) + 1, padding.shape[0])
    offsets = list(range(len(taps)))
    return scipy.sparse.diags_array(taps[::-1].tolist(), offsets=offsets, shape=shape) @ padding
