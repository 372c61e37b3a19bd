"""Reads the noise off the smoothest patches of a picture.

Noise is alike wherever the brightness is, while detail comes in patches and can only add power.
Patches are chosen by some of their cosines and measured by others, so the choice has no bias.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from proxicbo_core.kit import Array

from .._data.probes import probe_rng

# The constants below are empirical, not derived.
_ENTRIES = (64, 25, 9, 4, 2)  # of a patch. Gaps allow only the smaller ones.
_MOST_PATCHES, _FEW, _LEAST_WHOLE = 12_000, 500, 0.02
_SMOOTH = 0.25  # the share of the patches
_RANGES = 5  # of brightness
_OVER_TYPICAL = 2  # the most that a level may be, over what its median pixel shows
_FLAT = 1.25  # the finer half of the cosines over the finest, if they hold only noise
_UNEVEN = 1.5  # the highest variance over the lowest, for it to follow the brightness


class Patches:
    """Attributes:
    power: Over (patch, cosine), without the first cosine, which is the mean.
    rounding: The variance that comes of the pixels being whole numbers, if they are.
    """

    def __init__(self, picture: Array) -> None:
        self._pixels = patches = _whole_patches(picture)
        self.sides, axes = patches.shape[1:], tuple(range(1, patches.ndim))
        power = scipy.fft.dctn(patches, axes=axes, norm="ortho") ** 2
        self.power = power.reshape(len(patches), math.prod(self.sides))[:, 1:]
        self.means, self.whole = patches.mean(axis=axes), math.prod(self.sides) >= _ENTRIES[0]
        self.rounding = float(np.all(patches[:_FEW] % 1 == 0)) / 12
        frequency = sum(np.ix_(*(np.arange(n) / n for n in self.sides)))
        self.coarse_to_fine = np.argsort(np.ravel(frequency)[1:])
        # Patches overlap, so they hold no more independent numbers than the picture does.
        self._worth = min(1, np.count_nonzero(~np.isnan(picture)) / max(patches.size, 1))

    @property
    def smooth(self) -> bool:
        """Whether coarse cosines are clearly the stronger, as in a picture and not in noise."""
        power = self.power.mean(axis=0)[self.coarse_to_fine]
        return bool(power[0] > 2 * power[len(power) // 2 :].mean())

    def smooth_and_textured(self, level: Array, share: float) -> Array:
        """The mean power in each cosine of either kind of patch, over each patch's ``level``."""
        odd = (np.indices(self.sides).sum(axis=0) % 2 == 1).ravel()[1:]
        power, means = self.power / level[:, None], np.empty((2, len(odd)))
        count = math.ceil(share * len(power))
        for own in (odd, ~odd):
            ranked = power[np.argsort(power[:, ~own].sum(axis=1))][:, own]
            means[:, own] = (
                ranked[:count].mean(axis=0),
                ranked[-math.ceil(_SMOOTH * len(power)) :].mean(axis=0),
            )
        return means

    def skew(self, level: Array) -> float:
        """That of the pixels of the smoother half, about each patch's plane."""
        pixels = self._pixels.reshape(len(level), -1) / np.sqrt(level)[:, None]
        plane = np.column_stack(
            [np.ones(pixels.shape[1]), *np.indices(self.sides).reshape(len(self.sides), -1)]
        )
        left = pixels - pixels @ np.linalg.pinv(plane).T @ plane.T
        left = left[np.argsort(np.square(left).sum(axis=1))[: len(left) // 2]]
        return float(np.mean(left**2 * left) / (np.mean(left**2) ** 1.5 or 1))

    def levels(self) -> tuple[Array, bool]:
        """The variance of the finest noise at some brightnesses, and whether it is clearly shown.

        A range of brightness counts only if its smooth patches hold white noise. If none does, all
        patches stand in, and the level may be far too high.
        """
        power = self.power[:, self.coarse_to_fine]
        even = np.linspace(0, 1, _RANGES + 1)[1:-1]
        edges = (np.quantile(self.means, even) + self.means.min() + even * np.ptp(self.means)) / 2
        ranks = np.searchsorted(edges, self.means)
        ranges = [ranks == rank for rank in range(_RANGES)]
        enough = [own for own in ranges if own.sum() * power.shape[1] * self._worth > 200]
        found = [(*self._level(power[own], self.means[own]), own) for own in enough]
        clear = [(mean, level, self._typical(own)) for mean, level, white, own in found if white]
        if clear:
            # The finest cosines of a sharp edge look white too, but most of its pixels are calm.
            brightness, levels, typical = np.transpose(clear)
            levels = np.minimum(levels, _OVER_TYPICAL * typical).clip(levels.min())
            if levels.max() > _UNEVEN * levels.min():
                return np.array([brightness, levels]), True
        return np.transpose([self._level(power, self.means)[:2]]), bool(clear)

    def _typical(self, chosen: Array) -> float:
        """The variance of white noise that has these patches' median finest difference."""
        finest = self._pixels[chosen][:_FEW]
        for axis in np.flatnonzero(np.array(self.sides) > 1) + 1:
            finest = np.diff(finest, axis=axis) / 2**0.5
        return float(np.median(np.abs(finest)) / 0.6745) ** 2

    def _level(self, power: Array, means: Array) -> tuple[float, float, bool]:
        """The brightness of the smoothest, their level, and whether it looks like noise alone.

        Fewer cosines hold less detail but are less certain, so the lowest upper limit is taken.
        """
        half = power.shape[1] // 2
        order = np.argsort(power[:, :half].sum(axis=1), kind="stable")
        smooth = order[: math.ceil(_SMOOTH * len(order))]
        tails = [power[:, -math.ceil(part * power.shape[1]) :] for part in (0.05, 0.12, 0.25, 0.5)]
        finest = min(
            (*(tail[smooth] for tail in tails), *tails),
            key=lambda s: s.mean() * np.exp(3 * (2 / self._worth / s.size) ** 0.5),
        )
        slope = power[smooth, half:].mean() / (finest.mean() or np.inf)
        # Where the spectrum still falls, even the finest cosines hold some detail.
        level = finest.mean() / np.clip(slope / _FLAT, 1, 3) ** 0.5
        return float(means[smooth].mean()), float(level), bool(slope <= _FLAT)


def _whole_patches(picture: Array) -> Array:
    """A sample of the largest patches of which enough have no gap. A flat one shows no noise."""
    plane = picture.shape[-2:]
    for entries in _ENTRIES:
        side = max(2, round(entries ** (1 / max(1, sum(size > 1 for size in plane)))))
        sides = [1] * (picture.ndim - 2) + [min(size, side) for size in plane]
        windows = sliding_window_view(picture, sides)
        total = math.prod(windows.shape[: picture.ndim])
        chosen = probe_rng().choice(total, min(total, _MOST_PATCHES), replace=False)
        patches = windows[np.unravel_index(chosen, windows.shape[: picture.ndim])]
        patches = patches[np.ptp(patches.reshape(len(patches), -1), axis=1) > 0]
        if len(patches) >= max(30, _LEAST_WHOLE * len(chosen)):
            return patches
    return np.empty((0, 2))
