"""Explains the spectrum of a blurred picture as a scene behind the blur, plus noise.

The power of a scene falls smoothly with frequency, about as a power law. What the data hold beyond
that, times the blur's response, is noise as far as this blur is concerned.
"""

import functools

import numpy as np
import scipy.fft
import scipy.signal

from proxicbo_core.kit import Array

from .._forward.blur import gaussian_taps
from .grid import local_mean
from .mixture import SHARED_WIDTHS, best_mixture

# The constants below are empirical, not derived.
_CELLS = 600
_SLOPES, _KNEES = (0, 1, 2, 2.5, 3, 4), (0, 0.5)  # a knee is in radians a pixel
_MOST_GAPS = 0.1
_TAPER = 0.4  # of each axis. It keeps the edges of a crop out of the spectrum.
# The gain in the fit's squared error, over its mean, that a further part must bring.
_SHOWN = 12
_AS_WELL = 0.12  # the share of that gain that a narrower blur may miss


class Spectrum:
    """``power`` is the mean in each cell of frequencies but the lowest."""

    def __init__(self, picture: Array) -> None:
        gaps = np.isnan(picture)
        picture = np.where(gaps, local_mean(picture), picture) if gaps.any() else picture
        tapers = [scipy.signal.windows.tukey(size + 2, _TAPER)[1:-1] for size in picture.shape]
        taper = functools.reduce(np.multiply.outer, [t / np.mean(t**2) ** 0.5 for t in tapers])
        power = scipy.fft.dctn((picture - picture.mean()) * taper, norm="ortho") ** 2
        side = round(_CELLS ** (1 / power.ndim))
        # Each row of these takes the mean over one cell, along one axis.
        cells = [np.arange(n) * min(side, -(-n // 2)) // n for n in power.shape]
        self._means = [(c == np.unique(c)[:, None]) / np.bincount(c)[:, None] for c in cells]
        self._radians = [np.pi * np.arange(size) / size for size in power.shape]
        self.power = _along_axes(self._means, power)
        squares = [(mean @ own) ** 2 for mean, own in zip(self._means, self._radians, strict=True)]
        radius = np.sqrt(sum(np.ix_(*squares))).ravel()[1:]
        self._scenes = [np.hypot(radius, knee) ** -slope for slope in _SLOPES for knee in _KNEES]

    @staticmethod
    def suits(picture: Array, kernel: Array) -> bool:
        whole = np.isnan(picture).mean() < _MOST_GAPS and np.nanmin(picture) < np.nanmax(picture)
        # A kernel of twice the picture's width passes only the lowest cell, which is left out.
        large = picture.size >= max(_CELLS, kernel.size / 2**kernel.ndim)
        return bool(whole and large and picture.ndim == kernel.ndim)

    def response(self, kernel: Array) -> Array:
        """The factor by which a kernel multiplies the power in each cell."""
        cosines = [
            mean @ np.cos(np.outer(radians, np.arange(1 - size, size)))
            for mean, radians, size in zip(self._means, self._radians, kernel.shape, strict=True)
        ]
        return _along_axes(cosines, scipy.signal.fftconvolve(kernel, np.flip(kernel))).clip(1e-15)

    def error(self, blurs: list[Array]) -> float:
        """That of the best scene behind any of these responses, with white noise."""
        shapes = [[scene * blur, blur**0] for blur in blurs for scene in self._scenes]
        return best_mixture(self.power, np.array(shapes))[2]

    def shared_noise(
        self, kernel: Array, uneven: float
    ) -> tuple[tuple[float, float, float] | None, bool]:
        """As for ``Patches``; and whether a narrower blur would explain the data as well.

        ``uneven`` is the kurtosis of the noise's level. Noise in a few parts is a small sample.
        """
        blur, planar = self.response(kernel), min(2, kernel.ndim)
        filters = [
            [np.ones(1)] * (kernel.ndim - planar) + [gaussian_taps(w)] * planar
            for w in SHARED_WIDTHS
        ]
        noises = [self.response(functools.reduce(np.multiply.outer, taps)) for taps in filters]
        shapes = [
            [s * blur, blur**0, noise / noise.mean()] for noise in noises for s in self._scenes
        ]
        best, (_, level, shared), error = best_mixture(self.power, np.array(shapes))
        gain, chance = self.error([blur]) - error, uneven * error / len(self.power)
        if gain < _SHOWN * chance:
            return None, False
        narrower = self.error([blur**share for share in (0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85)])
        as_well = narrower - error < _AS_WELL * gain + _SHOWN * chance
        width = SHARED_WIDTHS[best // len(self._scenes)]
        # What needs the widest filter, and might take a wider one, is a scene rather than noise.
        return (level, shared, width), as_well or width == SHARED_WIDTHS[-1]


def _along_axes(matrices: list[Array], array: Array) -> Array:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array.ravel()[1:]
