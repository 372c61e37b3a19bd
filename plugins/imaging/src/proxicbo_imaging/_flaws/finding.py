"""Dead lines, spikes and saturation, from the picture alone."""

import numpy as np
import scipy.ndimage
import scipy.special

from proxicbo_core.kit import Array

from .spikes import find_spikes, is_drawn

# The constants below are empirical, not derived.
_STUCK = 0.9  # of a line's pixels equal the next
_NEARBY = 9  # lines. A band that fills half of them is part of the scene, or padding.
_SURE = 25  # nats
_PILE = 3  # times as many pixels at the top value as at the next
_FEWEST_LEVELS = 8  # With fewer, as in bits, the top one may well be the commonest.


def find_flaws(planar: Array, *, blurred: bool, spikes: bool = True) -> tuple[Array, Array]:
    """The pixels to leave out and those that are saturated, over ``(channel, *space)``."""
    left_out, saturated = np.zeros((2, *planar.shape), bool)
    for picture, wrong, full in zip(planar, left_out, saturated, strict=True):
        if np.isnan(picture).all() or is_drawn(picture):
            continue
        for axis in (-1, -2) if picture.ndim > 1 else ():
            wrong |= _bad_lines(picture.swapaxes(axis, -1), blurred)[..., None].swapaxes(axis, -1)
        if spikes:
            wrong |= find_spikes(np.where(wrong, np.nan, picture))
        full[:] = _piled_up(np.where(wrong, np.nan, picture))
    return left_out, saturated


def _bad_lines(picture: Array, blurred: bool) -> Array:
    """The rows that have no noise, unlike those nearby. A real line has, but a blur softens it."""
    steps = np.diff(picture)
    pairs = np.count_nonzero(~np.isnan(steps), axis=-1)
    same = np.count_nonzero(steps == 0, axis=-1) / pairs.clip(1)
    usual = scipy.ndimage.median_filter(
        same, [*[1] * (same.ndim - 1), _NEARBY], mode="mirror"
    ).clip(1e-3)
    surprise = scipy.special.rel_entr(same, usual) + scipy.special.rel_entr(1 - same, 1 - usual)
    bad = (same >= np.maximum(_STUCK, usual)) & (surprise.clip(max=_SURE) * pairs > _SURE)
    if blurred:
        # The median steps from row to row leave out all of the scene but its long lines.
        rises = np.ma.masked_invalid(np.diff(picture, axis=-2, prepend=picture[..., :1, :]))
        levels = np.cumsum(np.ma.median(rises, axis=-1).filled(0), axis=-1)
        for own, level in zip(np.atleast_2d(bad), np.atleast_2d(levels), strict=True):
            own |= find_spikes(level)
    return bad


def _piled_up(picture: Array) -> Array:
    levels, counts = np.unique(picture[~np.isnan(picture)], return_counts=True)
    clipped = len(levels) >= _FEWEST_LEVELS and counts[-1] > _PILE * (2 + counts[-2])
    return picture == (levels[-1] if clipped else np.inf)
