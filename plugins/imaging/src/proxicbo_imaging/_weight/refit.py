"""One Wiener step on the cosines of patches, which gives back the contrast that a penalty took.

The penalised image says how strong each cosine is, as in the second stage of Dabov, Foi, Katkovnik
and Egiazarian, "Image denoising by sparse 3-D transform-domain collaborative filtering" (2007).
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from proxicbo_core.kit import Array

from .._model.inverse import Inverse
from .._noise.grid import Grid
from .._noise.reading import Noise
from .risk import Risk

# Empirical: the side of a patch, and the steps along each axis by which the patches are shifted.
_SIDE, _STEPS = 12, (1, 5, 7)
_SHARES = np.linspace(0, 1, 5)


class Refit:
    """For data that are the image's own pixels, and whose noise is known."""

    def __init__(self, inverse: Inverse, noise: Noise) -> None:
        grid = Grid.of(inverse)
        assert grid is not None
        self._inverse, self._grid, self._data = inverse, grid, noise.target - inverse.background
        self._sides = [min(_SIDE, size) for size in grid.layout.space]
        variance = grid.spread(np.asarray(noise.variance))
        levels = np.nanmean(variance.reshape(len(variance), -1), axis=1)
        levels = np.where(levels > 0, levels, 1.0)
        relative = np.tensordot(1 / levels / len(levels), variance, 1)
        self._variance = np.nan_to_num(relative, nan=1)[None].astype(np.float32)
        # In units of their noise, the channels are turned so that few of them hold the detail.
        detail = np.diff(inverse.layout.to_planar(inverse.guess)).reshape(len(levels), -1)
        turn = np.linalg.eigh(detail @ detail.T / np.sqrt(np.outer(levels, levels)))[1].T
        self._into, self._back = turn / np.sqrt(levels), (turn * np.sqrt(levels)).T
        self._middle = np.nanmedian(self._data)
        draw = self._turned(np.nan_to_num(grid.spread(np.asarray(noise.draw))))
        within = tuple(range(1, 2 * len(self._sides), 2))
        power = np.square(self._cosines(self._patches(draw, 0))).mean(axis=within, keepdims=True)
        self._spectrum = power / np.float32(np.mean(~np.isnan(grid.spread(noise.target))))

    def best_share(self, risk: Risk, pilots: list[Array]) -> float:
        """How much of the step to take, from the images of the risk's two solves."""
        ends = [*pilots, self(pilots[0], 1), self(pilots[1], 1, risk.nudge)]
        before, after = np.reshape([*map(self._inverse.expected, ends)], (2, 2, -1))
        return float(min(_SHARES, key=lambda share: risk(*(before + share * (after - before)))))

    def __call__(self, pilot: Array, share: float, nudge: Array | float = 0.0) -> Array:
        inverse, data = self._inverse, self._grid.spread(self._data + nudge)
        planar = inverse.layout.to_planar(pilot)
        data = np.where(np.isnan(data), planar, data)
        data, planar = self._turned(data - self._middle), self._turned(planar - self._middle)
        total = np.zeros(data.shape)
        for shift in range(_SIDE):
            total += self._shrunk(data, planar, shift) / _SIDE
        refitted = inverse.layout.from_planar(np.tensordot(self._back, total, 1) + self._middle)
        return np.clip(pilot + share * (refitted - pilot), inverse.lower, inverse.upper)

    def _turned(self, planar: Array) -> Array:
        return np.tensordot(self._into, planar, 1).astype(np.float32)

    def _shrunk(self, data: Array, pilot: Array, shift: int) -> Array:
        inner = tuple(range(2, 2 * len(self._sides) + 1, 2))
        level = self._patches(self._variance, shift).mean(axis=inner, keepdims=True)
        gains = np.square(self._cosines(self._patches(pilot, shift)))
        gains /= gains + level * self._spectrum + np.float32(1e-12)
        means: list[Any] = [slice(None), 0] * len(inner)
        gains[:, *means] = 1
        kept = self._cosines(gains * self._cosines(self._patches(data, shift)), inverse=True)
        whole = kept.reshape(len(kept), *np.multiply(kept.shape[1::2], self._sides))
        return whole[
            :, *(slice(a, a + n) for a, n in zip(self._starts(shift), data.shape[1:], strict=True))
        ]

    def _starts(self, shift: int) -> list[int]:
        return [shift * step % side for step, side in zip(_STEPS, self._sides, strict=False)]

    def _patches(self, planar: Array, shift: int) -> Array:
        """Over channels, and then for each axis over the patches and within one."""
        along = zip(self._starts(shift), planar.shape[1:], self._sides, strict=True)
        padded = np.pad(
            planar, [(0, 0), *((a, -(a + n) % side) for a, n, side in along)], "symmetric"
        )
        counts = np.floor_divide(padded.shape[1:], self._sides)
        return padded.reshape(len(planar), *np.column_stack([counts, self._sides]).ravel())

    def _cosines(self, patches: Array, *, inverse: bool = False) -> Array:
        # Products with so small a matrix are several times quicker than a fast transform.
        for axis, side in zip(range(2, patches.ndim, 2), self._sides, strict=True):
            matrix = scipy.fft.dct(np.eye(side, dtype=np.float32), axis=int(inverse), norm="ortho")
            after = math.prod(patches.shape[axis + 1 :])
            lines = (
                matrix @ patches.reshape(-1, side, after)
                if after > 1
                else patches.reshape(-1, side) @ matrix.T
            )
            patches = lines.reshape(patches.shape)
        return patches
