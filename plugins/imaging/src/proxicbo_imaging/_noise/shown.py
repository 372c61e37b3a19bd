"""The noise that a picture shows: a level that follows the brightness, and a spectrum."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._flaws.spikes import is_drawn
from .grid import local_mean
from .patches import Patches
from .spectrum import colour_noise, shaped_draw, shaped_noise


class Shown(NamedTuple):
    """The noise of one channel.

    Attributes:
        variance: At each pixel.
        draw: Of the variance 1.
        levels: Some brightnesses and their variances, if white noise is clearly shown there.
        shared: Neighbours share it.
    """

    variance: Array
    draw: Array
    levels: Array | None = None
    shared: bool = False


def shown_noise(
    planar: Array, white: Array, kernel: Array | None, *, pictured: bool
) -> list[Shown] | None:
    """For each channel, from a ``white`` draw; or None if one does not show its noise."""
    patches = [None if np.isnan(own).all() or is_drawn(own) else Patches(own) for own in planar]
    if not all(own is None or (len(own.means) and (pictured or own.smooth)) for own in patches):
        return None
    shaped = functools.partial(shaped_noise, kernel=kernel)
    if len(planar) == 1:
        return [_one(planar[0], patches[0], white[0], shaped)]
    # A camera treats brightness and colour differently, so those are what have one spectrum each.
    sizes, strengths, axes = _finest_detail(planar)
    *colours, grey = np.tensordot(axes.T / sizes, planar, 1)
    if all(patches) and (first := _one(grey, Patches(grey), white[-1], shaped)).shared:
        parts = [
            _one(own, Patches(own), draw, colour_noise)
            for own, draw in zip(colours, white, strict=False)
        ]
        parts, back = [*parts, first], axes * sizes[:, None]
        variances = np.tensordot(back**2, [own.variance for own in parts], 1)
        draws = np.tensordot(back, [own.draw * np.sqrt(own.variance) for own in parts], 1)
        pairs = zip(variances.clip(1e-300), draws, strict=True)
        return [Shown(own, draw / np.sqrt(own), shared=True) for own, draw in pairs]
    draws = np.tensordot(axes * np.sqrt(strengths.clip(0)) @ axes.T, white, 1)
    return [_one(*own, lambda *_: None) for own in zip(planar, patches, draws, strict=True)]


def _one(
    picture: Array, patches: Patches | None, white: Array, spectrum_of: Callable[..., Array | None]
) -> Shown:
    if patches is None or not len(patches.means):
        return Shown(np.zeros(picture.shape), white)
    levels, clear = patches.levels()
    variance = np.interp(local_mean(picture), *levels)
    spectrum = spectrum_of(patches, np.interp(patches.means, *levels).clip(1e-300))
    if spectrum is None:
        return Shown(variance, white, levels if clear else None)
    draw, total = shaped_draw(white, spectrum, patches.sides)
    return Shown(total * variance, draw, shared=True)


def _finest_detail(planar: Array) -> tuple[Array, Array, Array]:
    """Its size in each channel; and the principal strengths and axes of the correlation that its
    signs show, from the weakest."""
    finest = np.diff(planar, min(2, planar.shape[-1] - 1)).reshape(len(planar), -1)
    finest = np.nan_to_num(finest[:, :: 1 + finest.shape[1] // 100_000])
    agree = np.sign(finest) @ np.sign(finest).T + 1e-9 * np.eye(len(finest))
    correlation = np.sin(np.pi / 2 * agree / np.outer(*[agree.diagonal() ** 0.5] * 2))
    return np.abs(finest).mean(axis=1).clip(1e-300), *np.linalg.eigh(correlation)
