"""An image to start from, and the likely range of its pixels."""

import math
from typing import Any

import numpy as np
import scipy.ndimage

from proxicbo_core.kit import Array, FullForward

from .._data.measured import Measured
from .._data.probes import probe_rng
from .._data.shape import Layout
from .._forward.view import View

Box = tuple[float, float]
# The range of an unbounded image is taken to turn a periodic model's phases by this many radians.
# Empirical.
_UNBOUNDED_RADIANS = 24
# Flat images that are tried: the ends of 32 equal intervals, a round figure.
_LEVELS = 33
# The sizes that pixels may have; the rise that ends a walk over them, and the fall that counts; and
# an image's range in the deviations that move its data half the way. All are round figures.
_SIZES = np.logspace(-15, 15, 121)
_RISE, _FALL, _DEVIATIONS = 1.05, 1e-3, 6
# In interquartile ranges. A round figure, far beyond Tukey's 1.5, so that only gross outliers are
# affected.
_FENCE = 10
# A spacing so large that no channel is the nearest neighbour of another. Any such value will do.
_FAR = 1e9


def level_range(centre: float, span: float, box: Box) -> Box:
    if math.isfinite(box[1] - box[0]):
        return box
    centre = float(np.clip(centre, *box))
    return max(box[0], centre - span), min(box[1], centre + span)


def linear_guess(
    fit: Any,
    measured: Measured,
    layout: Layout,
    box: Box,
    view: View | None,
    aids: FullForward,
    *,
    robust: bool,
) -> tuple[Array, float]:
    data, gaps, shape = measured.values, measured.likelihood.mask, layout.shape
    response = fit.forward.apply(np.ones((1, 1, *shape)))[0, 0]
    response = response if gaps is None else np.where(gaps, 0, response)
    level = np.vdot(response, data) / np.vdot(response, response) if response.any() else 0.0
    if view is None or view.kernel is not None:
        # A model that takes differences sees a flat image only by rounding.
        usual = np.abs(fit.forward.apply(probe_rng().standard_normal((1, 1, *shape)))).max()
        level = level if np.abs(response).max() > 1e-5 * usual else 0.0
    data = data if gaps is None else np.where(gaps, np.nan, data)
    if robust:
        # A pixel that starts at a wild outlier comes back only by small steps.
        low, high = np.nanquantile(data, [0.25, 0.75])
        reach = _FENCE * (high - low) or np.inf
        data = data.clip(low - reach, high + reach)
    rough = np.full(shape, level)
    if aids.rough_inverse:
        rough = aids.rough_inverse(
            _fill_gaps(view.to_picture(data.ravel()) if view else data, layout.channel_axis)
        )
    if not fit.convex:
        # A cost that levels off would leave a pixel that starts at an outlier there.
        sides = layout.with_channels([3] * len(layout.space), 1)
        rough = scipy.ndimage.median_filter(rough.reshape(shape), sides)
    size = float(np.ptp(rough)) or abs(level) or 1.0
    # The later ones are for a likelihood that is infinite at the first.
    for share, flat in ((1, 0), (0.5, level / 2), (0, size)):
        guess = np.clip(share * rough.reshape(shape) + flat, *box)
        if np.isfinite(fit.value(guess[None, None])):
            break
    return guess, size


def _fill_gaps(image: Array, channel_axis: int | None) -> Array:
    """Each NaN takes the value of the nearest pixel that has one, in its own channel if it can."""
    gaps = np.isnan(image)
    if not gaps.any():
        return image
    spacing = [_FAR if axis == channel_axis else 1 for axis in range(image.ndim)]
    nearest = scipy.ndimage.distance_transform_edt(gaps, spacing, False, True)
    return image[tuple(nearest)]


def flat_guess(
    fit: Any, measured: Measured, layout: Layout, box: Box, aids: FullForward
) -> tuple[Array, float]:
    """The best flat image for a model that is not linear."""
    centre, span = 0.0, box[1] - box[0]
    if not math.isfinite(span) and aids.unit:
        span = _UNBOUNDED_RADIANS * aids.unit / math.sqrt(layout.size)
    elif not (math.isfinite(span) or aids.judge) and measured.censored is not None:
        centre, span = _scale_of_data(fit, measured.with_gaps, layout, box)
    span = span if 0 < span < np.inf else 1.0
    images = np.multiply.outer(
        np.linspace(*level_range(centre, span, box), _LEVELS), np.ones(layout.shape)
    )
    with np.errstate(all="ignore"):
        values = np.nan_to_num(fit.fast().value(images[None])[0], nan=np.inf)
    return images[values.argmin()], span


def _scale_of_data(fit: Any, data: Array, layout: Layout, box: Box) -> tuple[float, float]:
    """The flat level that first comes near the data; and the range of an image about it that moves
    the prediction as far as the data still lie off. Neither is sought far beyond where it is."""

    def predicted(image: Any) -> Array:
        with np.errstate(all="ignore"):
            return fit.forward.apply(np.full((1, 1, *layout.shape), np.clip(image, *box))).ravel()

    def distance(first: Array, second: Array) -> float:
        with np.errstate(all="ignore"):
            found = np.linalg.norm((first - second)[~np.isnan(data)])
        return float(np.nan_to_num(found, nan=np.inf, posinf=np.inf))

    origin, found = float(np.clip(0, *box)), list[tuple[float, float]]()
    for side in (1, -1):
        least, level = np.inf, origin
        for own in np.clip(origin + side * _SIZES, *box):
            if (far := distance(predicted(own), data)) > _RISE * least:
                break
            least, level = (far, own) if far < (1 - _FALL) * least else (least, level)
        found.append((least * (1 - _FALL * side), level))
    (least, level), ripple = min(found), smooth_noise(layout, probe_rng())
    flat, moves = predicted(level), list[float]()
    for size in _SIZES:
        moves.append(distance(predicted(level + size * ripple), flat))
        if moves[-1] > least:
            break
    reached = np.argmax(np.array(moves) >= min(least, max(moves)) / 2)
    return level, _DEVIATIONS * _SIZES[reached]


def smooth_noise(layout: Layout, rng: np.random.Generator) -> Array:
    """A random image with the deviation 1, whose features are about a third of its size."""
    widths = layout.with_channels(np.divide(layout.space, 10), 0)
    image = scipy.ndimage.gaussian_filter(rng.standard_normal(layout.shape), widths)
    return (image - image.mean()) / (image.std() or 1)
