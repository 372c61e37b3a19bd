"""Gives each problem the background that best suits its returns, and one to test them against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proxicbo_core.kit import Array

from .._model.background import Curve
from .._model.likelihood import Likelihood
from .likely import likely_returns, signal_rates
from .mixture import REFUTING, Mix, Mixture, gain_by_excess
from .returns import Returns

# These values are empirical.
_OF_EXCESS = 1.3  # A true return raises the background that is fitted without it, and gains less.
_IN_FRONT = 4.0  # pulse widths behind a return, up to which it hides nothing
_PEAK = 2.0  # times the mean of the background
_UNEVEN = 1.5  # in the largest running excess of photons, over the root of their number


def with_background(
    f: Likelihood, curves: Sequence[Curve], mix: Mix | None, most: int
) -> Likelihood:
    """The likelihood with each problem's background in the shape that best suits its returns."""
    if not curves or not len(f.lags.lag):
        return f
    mixture = Mixture.of(f, curves)
    alone = mixture.photons(mix)
    beside = mixture.beside_returns(alone, mix, most)
    untied: Array | float = 0.0
    if mix is not None and mix.tied:
        usual = np.isclose(beside / beside.sum(axis=1, keepdims=True), mixture.shares(mix))
        untied = REFUTING * usual.all(axis=1)
    if mix is not None and curves[0].floor is not None:
        mixture, alone, beside = _with_shadows(mixture, curves, mix, most, alone, beside)
    f, null = mixture.likelihood(beside), mixture.likelihood(alone)
    # A return must beat the best background without it, which has amounts of its own.
    lags = f.lags
    lead = np.bincount(
        lags.owner, lags.weight * np.log(lags.contrast / null.lags.contrast), f.batch
    )
    lead += lags.photons * np.log(lags.exposure / null.lags.exposure)
    ceiling = None
    if curves[0].floor is not None:
        ceiling = _OF_EXCESS * gain_by_excess(f, null, likely_returns(f, most))
    f.lags = replace(lags, null_lead=(lead - untied).clip(0), most_ratio=ceiling)
    return f


def _with_shadows(
    whole: Mixture, curves: Sequence[Curve], mix: Mix, most: int, alone: Array, beside: Array
) -> tuple[Mixture, Array, Array]:
    """A surface hides what the capture, the first curve, shows behind it; or that has gone.

    So where the photons demand it, the far part gets an amount of its own. ``alone`` and ``beside``
    are the curves' photons without the returns and with them, and come back for the new curves.
    """
    f, capture = whole.likelihood(beside), curves[0]
    found = likely_returns(f, 1)
    cut = _shadow_begins(f, found) - capture.late - capture.start
    cut = cut % f.lags.period if f.lags.period else cut
    parts = replace(capture, ends=cut), replace(capture, begins=cut, floor=None)
    split = Mixture.of(whole.f, [*parts, *curves[1:]])
    mix = Mix(np.insert(mix.amounts, 1, mix.amounts[1]))
    free = split.photons(mix)
    shaded = split.beside_returns(free, mix, most)
    ours, theirs = (
        _log_likelihoods(*own) for own in ((split, free, shaded), (whole, alone, beside))
    )
    # Without a shadow, a peak of the capture that is left may pass for a return that is no better.
    level = whole.likelihood(alone).lags.stray_at(
        np.arange(f.batch), found.theta[:, 2] + f.pulse.mode
    )
    needless = (ours[0] > np.maximum(theirs[0] + REFUTING, theirs[1] - REFUTING)) & (level > _PEAK)
    amounts = shaded / split.armed
    hidden = (needless | (ours[1] > theirs[1] + REFUTING)) & (amounts[:, 2] < amounts[:, 1])
    if not hidden.any():
        return whole, alone, beside

    def merged(split_photons: Array, photons: Array) -> Array:
        amounts = photons / whole.armed
        unshaded = np.insert(amounts, 1, amounts[:, 1], axis=1) * split.armed
        return np.where(hidden[:, None], split_photons, unshaded)

    return split, merged(free, alone), merged(shaded, beside)


def _shadow_begins(f: Likelihood, found: Returns) -> Array:
    """Where the background's photons begin to fall short; or else behind the return."""
    lags = f.lags
    behind = found.theta[:, 2] + f.pulse.mode + _IN_FRONT * f.pulse.width
    owner, stray = lags.owner, found.theta[lags.owner, 0] / lags.contrast
    weight = lags.weight * stray / (stray + signal_rates(f, found)[0])
    running = np.append(0, np.cumsum(weight))
    photons, seen = np.diff(running[lags.offsets]), running[1:] - running[lags.offsets][owner]
    first, last = (
        lags.background.before(np.arange(f.batch), np.full(f.batch, end), lags.period)
        for end in lags.ends or f.delays
    )
    share = lags.background.before(owner, lags.lag + lags.tick / 2, lags.period) - first[owner]
    excess = seen - share * (photons / (last - first))[owner]
    filled = np.flatnonzero(np.diff(lags.offsets))
    most = np.zeros(f.batch)
    most[filled] = np.maximum.reduceat(excess, lags.offsets[filled])
    at = np.flatnonzero((excess == most[owner]) & (excess > _UNEVEN * np.sqrt(photons)[owner]))
    behind[owner[at]] = lags.lag[at] + _IN_FRONT / 2 * f.pulse.width
    return behind


def _log_likelihoods(mixture: Mixture, alone: Array, beside: Array) -> Array:
    """Without a return, and with one. They include the background's shape, as no kernel does."""
    null, f = mixture.likelihood(alone), mixture.likelihood(beside)
    shapes = [
        np.bincount(own.owner, own.weight * np.log(own.contrast), f.batch)
        for own in (null.lags, f.lags)
    ]
    return -np.array([null.null_value(), likely_returns(f, 1).value]) - shapes
