"""The prox operator "tv"."""

from typing import Self

import numpy as np

from proxicbo_core.kit import Array, for_slices, namespace

from . import tv_formulas
from .smoothness import Smoothness, continues
from .tv_kernels import denoise, variation

# The work of one thread. A round figure.
_PIXELS_PER_SLICE = 16_384


class TotalVariation(Smoothness):
    """The sum of the lengths of each pixel's forward differences.

    The prox of a grey image or a signal is the dual method of Beck and Teboulle, "Fast
    gradient-based algorithms for constrained total variation image denoising and deblurring
    problems" (2009); any other is the primal-dual method.
    """

    order, usual_tolerance = 1, 1e-7
    _duals: Array | None = None

    @property
    def _grey_plane(self) -> bool:
        extras = self.channel_axis, self.spacing, self.emphasis
        return self.ndim <= 2 and all(extra is None for extra in extras)

    def warm(self) -> Self:
        copied: Self = super().warm()
        copied._duals = np.empty(0)
        return copied

    def _variation(self, images: Array) -> Array:
        if not self._grey_plane:
            return super()._variation(images)
        planes, total = _as_planes(images), np.empty(images.shape[0])
        if namespace(images) is not np:
            return tv_formulas.variation(planes, self.isotropic)

        def run(start: int, stop: int) -> None:
            variation(planes[start:stop], self.isotropic, total[start:stop])

        for_slices(run, len(planes), 16 * _slice_size(planes))
        return total

    def _denoise(
        self, images: Array, weights: Array, tolerance: float, iterations: int
    ) -> tuple[Array, Array]:
        if not self._grey_plane:
            return super()._denoise(images, weights, tolerance, iterations)
        planes = _as_planes(images)
        shared = (self.lower, self.upper), self.isotropic, tolerance, iterations
        if namespace(planes) is not np:
            last = self._duals if continues(self._duals, (2, *planes.shape), planes) else None
            out, gaps, duals = tv_formulas.denoise(planes, weights, *shared, last)
            self._duals = None if self._duals is None else duals
            return out, gaps
        duals = self._starting_duals(planes)
        out = np.empty_like(planes)
        gaps = np.empty(len(planes))

        def run(start: int, stop: int) -> None:
            part = slice(start, stop)
            denoise(planes[part], weights[part], *shared, duals[part], out[part], gaps[part])

        for_slices(run, len(planes), _slice_size(planes))
        return out, gaps

    def _starting_duals(self, images: Array) -> Array:
        shape = (len(images), 2, images.shape[1] * images.shape[2])
        if self._duals is None:
            return np.zeros((0, *shape[1:]), dtype=images.dtype)
        if not continues(self._duals, shape, images):
            self._duals = np.zeros(shape, dtype=images.dtype)
        return self._duals


def _as_planes(images: Array) -> Array:
    return images[:, None, :] if images.ndim == 2 else images


def _slice_size(images: Array) -> int:
    return max(1, _PIXELS_PER_SLICE // (images.shape[1] * images.shape[2]))
