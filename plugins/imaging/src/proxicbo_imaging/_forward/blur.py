"""The forward model "blur"."""

import math
from typing import Any

import numpy as np
import scipy.fft

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_positive

from .._shape import as_images, check_shape

_PADDINGS: dict[str, Any] = {"reflect": "symmetric", "nearest": "edge", "wrap": "wrap"}
_GAUSSIAN_REACH = 4


class Blur:
    """Convolution with a point-spread function, as ``scipy.ndimage.convolve`` defines it.

    Args:
        shape: The shape of the image.
        sigma: The standard deviation of a Gaussian blur, in pixels.
        kernel: Any other point-spread function.
        boundary: What lies outside the image: "reflect", "nearest", "wrap" or "zero".
    """

    linear = True

    def __init__(
        self, shape: Any, sigma: float | None = None, kernel: Any = None, boundary: str = "reflect"
    ) -> None:
        self.shape = check_shape(shape)
        if (sigma is None) == (kernel is None):
            raise InputError("A blur needs either sigma or kernel, and not both.")
        if boundary not in (*_PADDINGS, "zero"):
            raise InputError(f"boundary must be one of {[*_PADDINGS, 'zero']}, not {boundary!r}.")
        if sigma is not None:
            kernel = _gaussian(check_positive("sigma", sigma), max(self.shape))
        self.kernel = as_finite_array("kernel", kernel, ndim=2)
        if not self.kernel.any():
            raise InputError("The kernel is empty or all zeros, so it measures nothing.")
        self._sources = [
            _sources(size, width, boundary)
            for size, width in zip(self.shape, self.kernel.shape, strict=True)
        ]
        self._size = [scipy.fft.next_fast_len(len(axis), real=True) for axis in self._sources]
        self._transfer = scipy.fft.rfft2(self.kernel, self._size)
        rows, cols = (
            slice(k - 1, k - 1 + n) for k, n in zip(self.kernel.shape, self.shape, strict=True)
        )
        self._window = (..., rows, cols)

    def apply(self, v: Array) -> Array:
        images = as_images(v, self.shape)
        rows, cols = self._sources
        # The source -1 finds this border of zeros.
        bordered = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(0, 1)] * 2)
        blurred = self._filter(bordered[..., rows, :][..., cols], self._transfer)[self._window]
        # The transform's rounding must not turn a Poisson rate of zero negative.
        if self.kernel.min() >= 0 and images.min(initial=0) >= 0:
            return np.maximum(blurred, 0)
        return blurred

    def pullback(self, v: Array, cotangent: Array) -> Array:
        placed = np.zeros((*cotangent.shape[:-2], *self._size))
        placed[self._window] = cotangent
        spread = self._filter(placed, self._transfer.conj())
        for sources, size, width in zip(self._sources, self.shape, self.kernel.shape, strict=True):
            spread = _fold(spread, sources, size, (width - 1) // 2).swapaxes(-1, -2)
        return spread

    def rough_inverse(self, data: Array) -> Array:
        return data / (self.kernel.sum() or 1)

    def _filter(self, images: Array, transfer: Array) -> Array:
        return scipy.fft.irfft2(scipy.fft.rfft2(images, self._size) * transfer, self._size)


def _gaussian(sigma: float, longest_side: int) -> Array:
    if sigma > longest_side:
        raise InputError(f"A blur of sigma {sigma:g} pixels is wider than the image.")
    radius = math.floor(_GAUSSIAN_REACH * sigma + 0.5)
    profile = np.exp(-0.5 * np.square(np.arange(-radius, radius + 1) / sigma))
    return np.outer(profile, profile) / profile.sum() ** 2


def _sources(size: int, width: int, boundary: str) -> Array:
    """The pixel that each place of the padded axis repeats; -1 for a zero."""
    margins = ((width - 1) // 2, width // 2)
    if boundary == "zero":
        return np.pad(np.arange(size), margins, constant_values=-1)
    return np.pad(np.arange(size), margins, _PADDINGS[boundary])


def _fold(padded: Array, sources: Array, size: int, before: int) -> Array:
    """The adjoint of padding the rows: each row of the margin is added to the one it repeats."""
    folded = padded[..., before : before + size, :].copy()
    for place in (*range(before), *range(before + size, len(sources))):
        if sources[place] >= 0:
            folded[..., sources[place], :] += padded[..., place, :]
    return folded
