"""Noise that strikes single pixels: hot pixels, cosmic rays, salt and pepper."""

import functools
import itertools

import numpy as np

from proxicbo_core.kit import Array, map_threads

# The constants below are empirical, not derived.
_BINS, _ROUNDS, _SAMPLE = 24, 12, 50_000
_FREEDOM, _SCALE = 10, 0.8  # of Student's t
_CLUSTERED = 0.02  # So many spikes hide each other from the first look.
_ISOLATED = 0.003  # of the pixels at a drawing's edges
_LIKE = 0.75  # of a pixel's distance from the median
_MANY_GAPS = 0.2  # which call for a wider neighbourhood
_SLICE = 1 << 17  # pixels that are worth the hand-over to a thread


def spike_chances(picture: Array, lone: bool) -> tuple[Array, Array]:
    """The chance that each pixel is a spike, and the median of its neighbours.

    A spike has a value that owes nothing to the scene. Any other pixel differs from that median by
    Student's t, in units of how far its neighbours differ from theirs. If spikes are ``lone``,
    a pixel is none if a neighbour goes part of its way, as at a corner or in a star.
    """
    reach = 1 if np.isnan(picture).mean() < _MANY_GAPS else 2
    chances, median = _against(picture, picture, reach)
    if (found := chances > 0.5).mean() > _CLUSTERED:
        chances, median = _against(picture, np.where(found, median, picture), reach)
    way = picture - median
    for other in _neighbours(picture, reach) if lone else ():
        chances[(picture - other) * way < _LIKE * way**2] = 0
    return chances, median


def is_drawn(picture: Array) -> bool:
    """Whether it is made of flat parts, as a mask or a drawing is. Any noise leaves lone values."""
    others = _neighbours(picture, 1)
    has_equal = functools.reduce(np.logical_or, (picture == other for other in others))
    unlike = functools.reduce(np.logical_or, (np.abs(picture - other) > 0 for other in others))
    return bool((unlike & ~has_equal).sum() <= _ISOLATED * unlike.sum() and has_equal.any())


def _against(picture: Array, scene: Array, reach: int) -> tuple[Array, Array]:
    level, chances = np.nanmedian(scene), np.zeros(picture.shape)
    median = level + _median_nearby(scene - level, reach)
    distance, unrest = np.abs(picture - median), _median_nearby(np.abs(scene - median), reach)
    if scene is not picture:
        unrest = _median_nearby(np.where(scene == picture, distance, np.nan), reach + 1)
    seen = np.isfinite(distance + unrest)
    if distance[seen].any():
        chances[seen] = _chances(picture[seen], distance[seen], unrest[seen])
    return chances, np.nan_to_num(median, nan=level)


def _chances(values: Array, distance: Array, unrest: Array) -> Array:
    """The spikes' values, as a histogram, are fitted by expectation-maximisation."""
    usual = np.median(distance) or distance.mean()
    scale = _SCALE * (unrest + usual)
    density = 0.39 / scale * (1 + (distance / scale) ** 2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    low, *middle, high = np.quantile(values, [0, 0.002, 0.998, 1])
    edges = np.array([low, *np.linspace(middle[0], middle[1], _BINS), high])
    bins, widths = np.searchsorted(edges[1:-1], values), np.diff(edges).clip(8 * usual)
    rate = np.full(len(widths), 0.05 / len(widths))
    for part in [slice(None, None, 1 + len(values) // _SAMPLE)] * _ROUNDS + [slice(None)]:
        # Spikes at the scene's own values cannot be told, so no value is rarer than is usual.
        wild = np.maximum(rate / widths, np.median(rate / widths))[bins[part]] + 1e-300
        chance = wild / (wild + (1 - rate.sum()) * density[part])
        rate = np.bincount(bins[part], chance, len(widths)) / len(chance)
    return chance


def _neighbours(picture: Array, reach: int) -> list[Array]:
    """The other pixels in a square of the last two axes, with NaN beyond the edge."""
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])
    (rows, cols), margins = planes.shape[1:], [(0, 0), (reach, reach), (reach, reach)]
    padded = np.pad(planes, margins, constant_values=np.nan)
    shifts = set(itertools.product(range(2 * reach + 1), repeat=2)) - {(reach, reach)}
    return [padded[:, r : r + rows, c : c + cols].reshape(picture.shape) for r, c in shifts]


def _median_nearby(picture: Array, reach: int) -> Array:
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])

    def of_planes(start: int) -> Array:
        ranked = np.stack(_neighbours(planes[start : start + step].astype(np.float32), reach), -1)
        ranked.sort()
        count = np.count_nonzero(ranked == ranked, axis=-1, keepdims=True)
        middle = np.take_along_axis(ranked, np.concatenate([(count - 1) // 2, count // 2], -1), -1)
        return middle.mean(axis=-1, dtype=np.float64)

    step = max(1, _SLICE // planes[0].size)
    return np.concatenate(map_threads(of_planes, range(0, len(planes), step))).reshape(
        picture.shape
    )
