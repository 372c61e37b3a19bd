"""The widths of a Gaussian blur under which a fit would best predict fresh data.

That score cannot tell the instrument's blur from the softness that any photograph has, since its
pixels average over their area. Undoing too wide a blur costs far more than too narrow a one, so
that softness is left in.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Budget

from .._forward.blur import Blur, gaussian_taps
from .._model.inverse import Inverse
from .._noise.reading import Noise, read_noise
from .._reconstruct.stages import path_solver
from .._weight.evened import evened
from .._weight.path import descend
from .._weight.risk import Risk
from .._weight.scale import weight_for_noise
from .recipe import Recipe

# The constants below are empirical, not derived.
_NARROWEST, _WIDEST = -1.5, 3  # octaves from one pixel
_SOFTNESS = 0.22  # a variance, in squared pixels
_SOFT_UP_TO = 0.65  # pixels. Under a wider blur, the score errs low by itself.
# Shares of the score: that a width of its own must gain on one axis, and any blur over none.
_OWN_WIDTH, _ANY_BLUR = 0.05, 0.12
# A scene of hard edges has no softness. It shows by this rise in the score at a quarter more.
_HARD_EDGES = 0.4


def find_widths(sample: Array, recipe: Recipe, shares: Array, budget: Budget) -> Array:
    """``sample`` has one channel. ``shares`` are the widths that the spacing suggests."""
    score, floor = _scorer(sample, recipe, budget)
    widths = shares * _best(lambda width: score(*width * shares), 1.0)
    for axis in np.tile(np.arange(len(shares)), 2) if len(shares) > 1 else ():
        moved = _best_on_axis(score, widths, axis)
        if score(*moved) < score(*widths) - _OWN_WIDTH * max(score(*widths), floor):
            widths = moved
    least, unit = score(*widths), max(score(*widths), floor)
    if score(*0 * widths) < least + _ANY_BLUR * unit:
        return 0 * widths
    softness = 0 if score(*1.25 * widths) > least + _HARD_EDGES * unit else _SOFTNESS
    width_grid = np.linspace(0.3, 2**_WIDEST, 155)
    variances = np.array([*map(_variance, width_grid)])
    left = np.array([*map(_variance, widths)]) - softness / np.square(widths / _SOFT_UP_TO).clip(1)
    return np.where(left > 0.05, np.interp(left, variances, width_grid), 0).round(2)


def _best(score: Callable[[float], float], first: float) -> float:
    start = np.log2(first)
    way = {"stride": 0.5, "finest": 0.25, "lowest": _NARROWEST - start, "highest": _WIDEST - start}
    return first * 2 ** descend(lambda octave: score(first * 2**octave), **way)


def _best_on_axis(score: Callable[..., float], widths: Array, axis: int) -> Array:
    along = np.arange(len(widths)) == axis
    own = _best(lambda width: score(*np.where(along, width, widths)), max(widths[axis], 0.5))
    return np.where(along, own, widths)


def _variance(width: float) -> float:
    """That of the filter itself, which for a narrow one is less than the width squared."""
    taps = gaussian_taps(width)
    return float(taps @ np.square(np.arange(len(taps)) - len(taps) // 2))


def _scorer(sample: Array, recipe: Recipe, budget: Budget) -> tuple[Callable[..., float], float]:
    """The least risk under some widths; and the size below which that is too uncertain to scale."""
    posed = replace(recipe, channels=False).posed(sample).checked()
    plain = Inverse(posed.screened() if recipe.options["exclude"] else posed)
    noise = read_noise(plain)
    if noise.draw is None:
        raise InputError(
            "These data do not show their noise, which blur='auto' needs. Give a width."
        )
    assert noise.variance is not None
    usual = float(noise.variance.mean())
    target, draw, variance = (
        plain.forward.to_picture(own).ravel() for own in (noise.target, noise.draw, noise.variance)
    )
    noise = Noise(target, np.nan_to_num(draw), np.nan_to_num(variance, nan=usual))

    @functools.cache
    def score(*widths: float) -> float:
        if budget.halted or np.any(np.multiply(widths, 4) > sample.shape):
            return np.inf
        blurred = plain.changed(forward=Blur(sample.shape, widths, boundary="unknown"))
        inverse = evened(blurred, noise, usual)
        first = weight_for_noise(inverse, noise) or 1.0
        choice = Risk(inverse, noise).choose(path_solver(inverse, inverse.guess, budget), first)
        return choice.score if choice.finished else np.inf

    return score, 0.08 * usual
