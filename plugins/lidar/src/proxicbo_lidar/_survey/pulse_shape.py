"""Estimates the pulse's shape, given its rough width and the background.

A Gaussian, one with a tail, one with two tails and a free shape are each fitted by EM to a part
of the returns. The other part chooses among them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression
from scipy.special import expit, log_ndtr, ndtr

from proxicbo_core.kit import Array

from .._data.shape import Shape
from .._fit.likely import likely_returns
from .._fit.stray import with_background
from .._model.background import Curve
from .profile import broad_light
from .pulse_width import Rung
from .sample import Sample
from .stack import Stack, Tally

# These values are empirical.
_FITTED_ENTRIES, _STACKED_ENTRIES = 30_000, 16_000
_FEW_ENTRIES = 12_000
_MORE = 8  # times as many, if they are needed
_UNSEEN = 0.01  # of the peak
_ITERATIONS, _FEW_ITERATIONS, _SETTLED = 10, 5, 0.5  # and the nats below which one is the last
_CLEAR_GAIN = 3.0  # held-out nats, that a more flexible shape must gain
_FAINT, _SLOWEST = (
    0.03,
    4.5,
)  # below this share of the peak, a tail falls by so many e over the span
# A free shape would explain any one histogram, so that no misfit could show.
_FEWEST_FOR_FREE = 4  # returns
# Of the logarithms of the area, the centre, the width, two tails and the odds of the second.
_LOWEST, _HIGHEST = np.array([-9, -6, -2.5, -3, -1, -7]), np.array([9, 6, 0.6, 1.5, 2.2, 1])


@dataclass(frozen=True)
class Tailed:
    """A Gaussian with up to two exponential tails. Its parameters are in units of ``core``."""

    values: Array
    core: float

    def density(self, stack: Stack, values: Array | None = None) -> Array:
        """The mean over each place's width."""
        area, centre, width, *tails = (self.values if values is None else values).T[..., None]
        t = np.add.outer([-stack.width / 2, stack.width / 2], stack.times) / self.core
        z = (t.reshape(2, *(1,) * (area.ndim - 1), -1) - centre) / np.exp(width)
        before = ndtr(z)
        shares = [1 - expit(tails[2]), expit(tails[2])] if len(tails) > 1 else [1.0]
        for tail, share in zip(tails, shares, strict=False):
            rate = np.exp(width - tail)
            before -= share * np.exp(rate * (rate / 2 - z) + log_ndtr(z - rate))
        return np.exp(area) * (before[1] - before[0]).clip(0) / stack.width

    def improved(self, stack: Stack, tally: Tally) -> "Tailed":
        """One step of Fisher's scoring, shortened until it gains."""
        size = len(self.values)
        nearby = self.density(stack, self.values + 1e-4 * np.eye(size + 1, size, -1))
        density, slopes = nearby[0], (nearby[1:] - nearby[0]) / 1e-4
        share = tally.contrast / (1 + tally.contrast * density)
        pull = slopes @ ((tally.under * share).sum(axis=0) - tally.exposure)
        curvature = slopes * (tally.under * share**2).sum(axis=0) @ slopes.T
        step = np.linalg.solve(curvature + np.eye(size), pull)
        steps = np.outer(0.4 ** np.arange(4), step / max(np.abs(step).max(), 1))
        trials = np.vstack([self.values, self.values + steps]).clip(_LOWEST[:size], _HIGHEST[:size])
        densities = self.density(stack, trials)
        logs = np.log1p(tally.contrast * densities[:, None])
        gains = np.einsum("kj,tkj->t", tally.under, logs) - densities @ tally.exposure
        return replace(self, values=trials[gains.argmax()])

    def with_tail(self) -> "Tailed":
        area, centre, width, *tails = self.values
        if tails:
            values = [area, centre, width, tails[0] - 0.5, max(tails[0], width) + 1, -2]
        else:
            values = [area, centre - 0.6 * np.exp(width), width - 0.25, width - 0.5]
        return replace(self, values=np.array(values))

    def shapes(self, stack: Stack, tick: float) -> tuple[Shape, Shape]:
        width, *tails = self.core * np.exp(self.values[2:5])
        width = max(width, 0.15 * tick)
        if len(tails) < 2 or tails[0] == tails[1]:
            shape = Shape.emg(width, tails[0] if tails else 0.0)
        else:
            share = expit(self.values[5])
            shape = Shape.tailed(width, {tails[0]: 1 - share, tails[1]: share})
        return shape, shape.binned(tick or None)


@dataclass(frozen=True)
class Free:
    """Any shape with a single peak, as the timer's bins widen it."""

    values: Array

    @classmethod
    def near(cls, density: Array) -> "Free":
        # It has wide wings, because EM cannot raise a part that is zero.
        since = (np.arange(len(density)) - density.argmax()) * 2.5 * density.max() / density.sum()
        return cls(density + 0.02 * density.max() * (1 + since**2 / 8) ** -2)

    def density(self, stack: Stack) -> Array:
        return self.values

    def improved(self, stack: Stack, tally: Tally) -> "Free":
        odds = tally.contrast * self.values
        seen, expected = (tally.under * odds / (1 + odds)).sum(axis=0), tally.exposure * self.values
        # Returns at one delay show the pulse only once in each tick.
        if (stride := stack.gridded.stride) > 1:
            seen, expected = (gaussian_filter1d(own, stride / 2) for own in (seen, expected))
        density = self.values * (seen + 1e-9) / (expected + 1e-9)
        return Free(density.sum() * _single_peaked(density))

    def shapes(self, stack: Stack, tick: float) -> tuple[Shape, Shape]:
        """A smooth curve through the cells, on which Newton's steps close in quickly."""
        times, lit = stack.times, np.flatnonzero(self.values > 1e-4 * self.values.max())
        step = (times[1] - times[0]) / 4
        grid = np.arange(times[max(lit[0] - 1, 0)], times[min(lit[-1] + 1, len(times) - 1)], step)
        heights = PchipInterpolator(times, np.sqrt(self.values))(grid) ** 2
        shape = Shape(step, gaussian_filter1d(heights, 1.0))
        return shape, shape


Model = TypeVar("Model", Tailed, Free, Tailed | Free)


class Estimate(NamedTuple):
    """The pulse; that as the timer's bins widen it; and the standard error of its centroid."""

    pulse: Shape
    binned: Shape
    error: float


def sharpen(sample: Sample, rough: Rung) -> Shape:
    """A Gaussian with a tail, near a rough one, before the background is known."""
    few, tick = sample.some(rough.entries), sample.lags.tick
    binned = Shape.gaussian(rough.width).binned(tick or None)
    stack = _stack(few, broad_light(few, binned.core), binned, 1)
    start = Tailed(np.zeros(3), binned.core).with_tail()
    return _settle(stack, start, _FEW_ITERATIONS).shapes(stack, tick)[0]


def estimate_shape(sample: Sample, profile: Curve | None, rough: Shape, most: int) -> Estimate:
    """The pulse of up to ``most`` returns a pixel."""
    tick, entries = sample.lags.tick, _FITTED_ENTRIES
    stack = _stack(sample.some(entries), profile, rough, 1)
    if stack.bright and 2 * len(stack.level) < _STACKED_ENTRIES and len(sample.lags.lag) > entries:
        # In long histograms, few of the entries lie under a return.
        entries *= _MORE
        stack = _stack(sample.some(entries), profile, rough, 1)
    single = _estimate(_choose(stack, Tailed(np.zeros(3), rough.core)), stack, tick)
    if stack.bright and not single.pulse.sigma:
        # The rough pulse left a part of the tail to the background.
        stack = _stack(sample.some(entries), profile, single.binned, 1)
        single = _estimate(_choose(stack, Tailed(np.zeros(3), single.binned.core)), stack, tick)
    if most == 1:
        return single
    # A surface close behind the first becomes a shoulder on that shape. It can hardly widen both
    # flanks of the peak, so the steeper one gives another start. A spare return would take the
    # place of a bright pulse's tail, so those come last.
    few, shape = sample.some(_FEW_ENTRIES), single.binned
    grid = np.linspace(shape.start, shape.stop, 2000)
    upper = grid[shape.density(grid) > 0.6 * shape.peak]
    flank = min(shape.summit() - upper[0], upper[-1] - shape.summit())
    shape = Shape.gaussian(max(flank, shape.core / 5))
    for allowed in (2, 2, most, most):
        # One step at a time, or it would take in the surfaces that are not yet resolved.
        stack = _stack(few, profile, shape, allowed)
        model: Free | Tailed = Free.near(shape.density(stack.times))
        if len(stack.photons) < _FEWEST_FOR_FREE:
            model = _settle(stack, Tailed(np.zeros(3), shape.core).with_tail(), _ITERATIONS)
        layered = _estimate(_settle(stack, model, 1), stack, tick)
        shape = layered.binned
    return max(single, layered, key=lambda own: few.score(own.binned, profile, most, refit=True))


def _stack(sample: Sample, profile: Curve | None, binned: Shape, most: int) -> Stack:
    f = with_background(sample.likelihood(binned), sample.curves(profile), None, most)
    return Stack.of(f, likely_returns(f, most), _STACKED_ENTRIES)


def _choose(stack: Stack, start: Tailed) -> Tailed | Free:
    fitted, held_out = stack.folds()
    gaussian = _settle(fitted, start, _FEW_ITERATIONS)
    tailed = _settle(fitted, gaussian.with_tail(), _ITERATIONS)
    models: list[Tailed | Free] = [gaussian, tailed]
    if stack.bright:
        models.append(_settle(fitted, tailed.with_tail(), 2 * _ITERATIONS))
    if len(stack.photons) >= _FEWEST_FOR_FREE:
        models.append(_settle(fitted, Free.near(models[-1].density(fitted)), _ITERATIONS))
    stack.usual, stack.present = held_out.usual, held_out.present = fitted.usual, fitted.present
    scores = [replace(held_out).tally(own.density(stack)).evidence for own in models]
    best = models[int(np.argmax(scores - _CLEAR_GAIN * np.arange(len(models))))]
    return _settle(stack, best, _FEW_ITERATIONS)


def _settle(stack: Stack, model: Model, iterations: int) -> Model:
    reached = -np.inf
    for _ in range(iterations):
        tally = stack.tally(model.density(stack))
        model = model.improved(stack, tally)
        if abs(tally.evidence - reached) < _SETTLED:
            break
        reached = tally.evidence
    return model


def _estimate(model: Tailed | Free, stack: Stack, tick: float) -> Estimate:
    """The centroid is as uncertain as the mean time of the photons under the pulse."""
    pulse, binned = model.shapes(stack, tick)
    step = binned.core / 4
    times = np.arange(binned.start, binned.stop, step)
    times = times[binned.density(times) > _UNSEEN * binned.peak]
    signal = stack.present * stack.signal.sum()
    stray = stack.present * stack.stray.sum() * np.median(stack.level)
    variance = step * (signal * binned.density(times) + stray) @ times**2
    return Estimate(pulse, binned, float(np.sqrt(variance) / signal))


def _single_peaked(counts: Array) -> Array:
    """The nearest shape that rises to one peak and then falls, with its noisy wings smoothed."""
    peak = int(gaussian_filter1d(counts, 1).argmax())
    shape = np.concatenate(
        [
            isotonic_regression(counts[: peak + 1]).x[:-1],
            isotonic_regression(counts[peak:], increasing=False).x,
        ]
    )
    # A tail keeps falling. A level that lasts is background, or leads up to another surface.
    smooth = gaussian_filter1d(counts, 2)
    for side, seen in ((shape[peak:], smooth[peak:]), (shape[peak::-1], smooth[peak::-1])):
        faint = np.arange(len(side)) >= np.argmax(side < _FAINT * side[0])
        fall = np.exp(np.arange(faint.sum()) * _SLOWEST / len(shape))
        side[faint] = np.minimum(
            side[faint], 1.5 * np.minimum.accumulate(seen[faint] * fall) / fall
        )
    shape = shape.clip(1e-7 * shape.max())
    wing = 1 / (1 + shape / (0.02 * shape.max()))
    shape = (1 - wing) * shape + wing * np.exp(gaussian_filter1d(np.log(shape), 1.5))
    return shape / shape.sum()
