"""Noise that strikes single pixels: hot pixels, cosmic rays, salt and pepper."""

import functools
import itertools

import numpy as np
import scipy.ndimage

from proxicbo_core.kit import Array, map_threads

# The constants below are empirical, not derived.
_FAR = 8  # deviations of the noise nearby
_GAP = 3  # times as many spikes beyond a size as there are between it and its half
_SAMPLE = 50_000
_DENSE = 0.01  # So many spikes hide each other, and meet the scene's details by chance.
_LARGEST = 3  # pixels in a cluster
_LIKE = 0.5  # of a pixel's height
_SHARPEST = 0.15  # a star's next pixel over its peak, at a sigma of half a pixel
_ISOLATED = 0.003  # of the pixels at a drawing's edges
_MANY_GAPS = 0.2  # which call for a wider neighbourhood
_MANY_EVENTS = 20
_SLICE = 1 << 17  # pixels that are worth the hand-over to a thread


def find_spikes(picture: Array, *, expected: bool = False) -> Array:
    """A spike lies far from its neighbours, which show nothing of it.

    The last two axes are a plane. Unless spikes are ``expected``, they must be beyond doubt.
    """
    planes = picture.reshape(-1, *np.atleast_2d(picture).shape[-2:])
    reach = 1 if np.isnan(picture).mean() < _MANY_GAPS and min(planes.shape[1:]) > 1 else 2
    sizes, median = _against(planes, planes, reach)
    if (sizes > _FAR).mean() > _DENSE:
        sizes, median = _against(planes, np.where(sizes > _FAR / 2, median, planes), reach)
    if not (sizes > _FAR).any():
        return np.zeros(picture.shape, bool)
    # On a slope, a spike moves its neighbours' medians, which makes them stand out a little too.
    found = sizes > np.maximum(_FAR / 2, scipy.ndimage.maximum_filter(sizes, (1, 3, 3)) / 4)
    clusters = scipy.ndimage.label(found, np.pad(np.ones((1, 3, 3)), [(1, 1), (0, 0), (0, 0)]))[0]
    real = np.bincount(clusters[found], _belongs_to_scene(planes, median, sizes, found)) > 0
    lone = found & ~(real | (np.bincount(clusters[found]) > _LARGEST))[clusters]
    beyond = sizes > (_FAR / 2 if expected else _end_of_tail(sizes[lone]))
    spikes = beyond if (lone & beyond).mean() > _DENSE else lone & beyond
    # Where hot pixels reach the top of the scale, that value says nothing wherever it is.
    top = planes == np.nanmax(planes)
    spikes |= top & (2 * np.count_nonzero(top & spikes) > np.count_nonzero(top))
    return spikes.reshape(picture.shape)


def _end_of_tail(sizes: Array) -> float:
    """Noise may have a long tail, as single photons do. Spikes lie beyond a gap in it."""
    limits = _FAR * 2 ** np.arange(0, 20, 0.125)
    beyond, from_half = (
        len(sizes) - np.searchsorted(np.sort(sizes), own) for own in (limits, limits / 2)
    )
    return float(limits[np.argmax(beyond >= _GAP * (from_half - beyond))])


def _belongs_to_scene(planes: Array, median: Array, sizes: Array, found: Array) -> Array:
    """For each pixel that was found: whether it is a corner or a line's, or the peak of a star."""
    margins, places = [(1, 1), (3, 3), (3, 3)], np.add(np.argwhere(found), [1, 3, 3])
    padded, ordinary = np.pad(planes, margins, constant_values=np.nan), np.pad(~found, margins)
    level, way = median[found], (planes - median)[found]

    def share(step: Array) -> Array:
        """Of the way from the median to the pixel, that another has gone."""
        return (padded[*(places + step).T] - level) / way

    def ring(step: Array) -> Array:
        pair = share(step), share(-step)
        return (np.fmin(*pair) + np.fmax(*pair)) / 2

    followed = [
        (share(np.array(step)) > _LIKE) & ordinary[*(places + step).T]
        for step in [*itertools.product([0], (-1, 0, 1), (-1, 0, 1)), (-1, 0, 0), (1, 0, 0)]
    ]
    peaks = []
    for axis in np.eye(3, dtype=int)[1:]:
        # The height of the Gaussian through the shoulders. The outer one is uncertain by the noise.
        first, second, ground = (ring(distance * axis) for distance in (1, 2, 3))
        first, second = np.clip([first - ground, second - ground - 1 / sizes[found]], 1e-9, None)
        height = first * np.cbrt(first / second).clip(max=1 / _SHARPEST)
        peaks.append(height / (1 - ground).clip(1e-9))
    return np.any(followed, axis=0) | (np.fmin(*peaks) > _LIKE)


def is_drawn(picture: Array) -> bool:
    """Whether it is made of flat parts, as a mask or a drawing is. Any noise leaves lone values."""
    others = _neighbours(picture, 1)
    has_equal = functools.reduce(np.logical_or, (picture == other for other in others))
    unlike = functools.reduce(np.logical_or, (np.abs(picture - other) > 0 for other in others))
    return bool((unlike & ~has_equal).sum() <= _ISOLATED * unlike.sum() and has_equal.any())


def _against(picture: Array, scene: Array, reach: int) -> tuple[Array, Array]:
    """Each pixel's distance from the median of its neighbours in the scene, and that median.

    The unit is about the noise's deviation, and follows how far the neighbours lie from theirs.
    """
    level = np.nanmedian(scene)
    median = level + _median_nearby(scene - level, reach)
    distance = np.abs(picture - median)
    wider = reach + (scene is not picture)
    unrest = _median_nearby(np.where(scene == picture, distance, np.nan), wider)
    sample = np.s_[:: 1 + picture.size // _SAMPLE]
    on_zeros = np.abs(median.ravel()[sample]) <= 1e-6 * abs(level)
    usual = max(
        np.ma.median(np.ma.masked_invalid(distance.ravel()[sample])),
        _least_event(picture.ravel()[sample], on_zeros),
    )
    return np.nan_to_num(distance / (0.7 * (unrest + usual))), np.nan_to_num(median, nan=level)


def _least_event(values: Array, on_zeros: Array) -> float:
    """Where most pixels are equal, as in the dark, a rise of this size is no surprise.

    That is one step of whole counts. The heights of ions or photons lie much closer together than
    to the floor, so where there are many on a floor of exact zeros, it is a small one of those.
    """
    steps = np.diff(np.unique(values))
    least = min(steps[steps > 0], default=1)
    events = values[on_zeros & (values > 0) & (values < np.nanmax(values))]
    return float(max(least, np.quantile(events, 0.25)) if events.size >= _MANY_EVENTS else least)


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
