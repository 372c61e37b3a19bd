"""The noise that the residuals show: whether it is correlated or uneven, and its covariance.

White noise stands unless a test refutes it. A fit takes some of the noise into itself, most of all
its slow part, so each test and each estimate gives that back.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from proxicbo_core.kit import Array, Index

from .._model.curves import Curves
from .spectrum import Spectrum

# Empirical round figures.
_STRETCHES = 16  # of a curve, over each of which the variance is taken as even
_MOST_LAGS, _POINTS_A_LAG = 12, 10  # of the autoregression
_REFUNDS = 5  # rounds in which the noise that the fit took in is given back
_MOST_CORRELATION, _LEAST_FREEDOM = 0.99, 3


@dataclass(frozen=True)
class Scatter:
    """The noise of some curves, as a multiple of the white noise that the error bars would assume.

    Attributes:
        correlated, uneven: For each curve.
        rows: The curves that are either. The other members are for these alone.
        order: The points, in the order in which neighbours are alike.
        deviation: At each point in that order.
        power: The spectrum of the noise over that deviation, as a real FFT of ``length`` has it.
    """

    correlated: Array
    uneven: Array
    rows: Index
    order: Index
    deviation: Array
    power: Array
    length: int

    def of_sums(self, weights: Array) -> Array:
        """The covariance of sums of the noise, from ``weights`` over (one of rows, sum, point)."""
        ordered = np.take_along_axis(weights, self.order[:, None], axis=2)
        return _filtered(scipy.fft.rfft(ordered * self.deviation[:, None], self.length), self.power)


def read_scatter(
    curves: Curves, residuals: Array, here: Spectrum, model: Array | None, *, together: bool
) -> Scatter:
    """``model`` has its values, or is None if the likelihood itself ties the noise to them.

    Curves that are fitted ``together`` pool their evidence.
    """
    setup, basis, valid = curves.setup, here.spread.mT @ here.slopes, curves.valid
    residuals = np.nan_to_num(residuals, posinf=0, neginf=0)
    noisy = np.sum(residuals**2, axis=1) > valid.sum(axis=1) * curves.rounding
    noisy &= curves.freedom > 2
    left = (1 - np.sum(basis**2, axis=1)).clip(1e-3)
    variance = residuals**2 / left
    scores = np.array([_likeness(residuals, variance, basis, own) for own in setup.orders]) * noisy
    chance = _chance(ndtr(-scores.T), scores.T, together)
    correlated, uneven = noisy & (chance < setup.false_alarm), np.zeros_like(noisy)
    order = np.array(setup.orders)[scores.argmax(axis=0) * correlated]
    if correlated.any():
        variance[correlated] = _innovations(residuals[correlated], order[correlated]) ** 2
    if model is not None:
        influence = np.square(here.spread @ basis)
        suspects = np.concatenate([influence, np.nan_to_num(model)[:, None]], axis=1)
        uneven = noisy & (_evenness(variance, suspects, valid, together) < setup.false_alarm)
    rows = np.flatnonzero(correlated | uneven)
    order = order[rows]
    length = 2 * scipy.fft.next_fast_len(2 * residuals.shape[1], real=True)
    if not rows.size:
        return Scatter(correlated, uneven, rows, order, order, order, length)
    residuals, variance, valid = (
        np.take_along_axis(own[rows], order, axis=1) for own in (residuals, variance, valid)
    )
    basis = np.take_along_axis(basis[rows], order[:, None], axis=2)
    white = np.sum(residuals**2, axis=1) / curves.freedom[rows]
    profile = np.where(uneven[rows, None], _local_mean(variance, valid), white[:, None])
    deviation = np.sqrt(profile / white[:, None]).clip(1e-8) * valid
    power = np.ones((len(rows), length // 2 + 1))
    if (some := correlated[rows]).any():
        scaled = residuals[some] / (deviation[some] + ~valid[some]) / np.sqrt(white[some, None])
        power[some] = _noise_spectrum(scaled, basis[some], valid[some], length)
    if setup.known and not curves.noise.robust:
        # The noise is not less than was stated.
        deviation *= np.sqrt(np.maximum(white, 1 / power.mean(axis=1)))[:, None]
    return Scatter(correlated, uneven, rows, order, deviation, power, length)


def _likeness(residuals: Array, variance: Array, basis: Array, order: Index) -> Array:
    """How closely the residuals follow their neighbours, in deviations of what chance gives."""
    residuals, variance, basis = residuals[:, order], variance[:, order], basis[..., order]
    products = residuals[:, 1:] * residuals[:, :-1]
    taken = np.einsum("pkn,pkn,pn->p", basis[..., 1:], basis[..., :-1], variance[:, 1:])
    # Against the products' own size, which holds also where the noise varies along the curve.
    spread = np.sqrt(np.sum(variance[:, 1:] * residuals[:, :-1] ** 2, axis=1))
    return np.nan_to_num((products.sum(axis=1) + taken) / spread)


def _innovations(residuals: Array, order: Index) -> Array:
    """What each residual adds to the last, at the size of the residuals.

    A slow drift makes the residuals themselves large in places, though the noise is even.
    """
    ordered, power = np.take_along_axis(residuals, order, axis=1), np.sum(residuals**2, axis=1)
    last = np.hstack([ordered[:, 1:2], ordered[:, :-1]])
    fresh = (ordered - (np.sum(ordered * last, axis=1) / power)[:, None] * last) * (ordered != 0)
    fresh *= np.sqrt(power / np.sum(fresh**2, axis=1))[:, None]
    return np.take_along_axis(fresh, order.argsort(axis=1), axis=1)


def _evenness(variance: Array, suspects: Array, valid: Array, together: bool) -> Array:
    """The chance that even noise follows any of the ``suspects`` so closely.

    Those are the model, and each point's say in each parameter. Unevenness that follows none of
    them leaves the error bars as they are.
    """
    count, seen = valid.sum(axis=1, keepdims=True), valid[:, None]
    # The cube root of a square is nearly normal.
    table = np.concatenate([np.cbrt(variance)[:, None], suspects], axis=1) * seen
    table = (table - table.sum(axis=2, keepdims=True) / count[..., None]) * seen
    table = np.nan_to_num(table / np.sqrt(np.einsum("pkn,pkn->pk", table, table))[..., None])
    alike = np.einsum("pkn,pn->pk", table[:, 1:], table[:, 0])
    scores = np.nan_to_num(alike * np.sqrt((count - 2) / (1 - alike**2)))
    both_ways = np.hstack([scores, -scores])
    return _chance(stdtr(count - 2, -both_ways), both_ways, together)


def _chance(chances: Array, scores: Array, together: bool) -> Array:
    """That of the clearest test for each curve. Both are over (curve, test)."""
    if together:
        pooled = ndtr(-scores.sum(axis=0) / len(scores) ** 0.5)
        chances = 2 * np.minimum(len(scores) * chances, pooled)
    return scores.shape[1] * chances.min(axis=1)


def _local_mean(values: Array, valid: Array) -> Array:
    width = 1 + 2 * max(1, values.shape[1] // (2 * _STRETCHES))
    sums, counts = uniform_filter1d(np.array([values * valid, valid]), width)
    return sums.clip(0) / counts.clip(1e-3 / width)


def _noise_spectrum(residuals: Array, basis: Array, valid: Array, length: int) -> Array:
    """That of an autoregression, whose noise would leave these residuals after the fit."""
    count, points = valid.sum(axis=1), residuals.shape[1]
    lags = np.arange(1 + np.clip(points // _POINTS_A_LAG, 1, _MOST_LAGS))
    sums, pairs = (
        np.transpose([np.sum(own[:, k:] * own[:, : points - k], axis=1) for k in lags])
        for own in (residuals, valid)
    )
    shifted = np.array([basis[..., k:] @ basis[..., : points - k].mT for k in lags])
    waves, power = scipy.fft.rfft(basis, length), np.ones((len(basis), length // 2 + 1))
    for _ in range(_REFUNDS):
        taken = np.einsum("kpij,pij->pk", shifted, _filtered(waves, power))
        covariances = (sums + taken) / pairs.clip(1) * (1 - lags / points)
        weights, innovation = _autoregression(covariances, count)
        power = innovation[:, None] / np.abs(scipy.fft.rfft(weights, length)) ** 2
    # Slow noise shows itself only a few times, so its size is uncertain, as Student's t allows.
    freedom = (count / 2 * power.mean(axis=1) / power[:, 0]).clip(_LEAST_FREEDOM)
    return power * (stdtrit(freedom, 0.975) / ndtri(0.975))[:, None] ** 2


def _autoregression(covariances: Array, count: Array) -> tuple[Array, Array]:
    """The whitening filter and the variance that it leaves, by Levinson's recursion.

    The order is at least 1, and is chosen by Schwarz's criterion.
    """
    weights, left = np.zeros(covariances.shape), covariances[:, 0].copy()
    weights[:, 0] = 1
    best, best_left, lowest = weights.copy(), left.copy(), np.full(len(left), np.inf)
    for order in range(1, covariances.shape[1]):
        partial = np.sum(weights[:, :order] * covariances[:, order:0:-1], axis=1) / left
        partial = partial.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
        weights[:, : order + 1] -= partial[:, None] * weights[:, order::-1]
        left *= 1 - partial**2
        score = count * np.log(left) + order * np.log(count)
        wins = score < lowest
        best[wins], best_left[wins], lowest[wins] = weights[wins], left[wins], score[wins]
    return best, best_left


def _filtered(waves: Array, power: Array) -> Array:
    """The covariance of sums with these Fourier transforms, under noise of this spectrum."""
    shares = power / (power.shape[1] - 1)
    shares[:, [0, -1]] /= 2
    return np.real((waves * shares[:, None]) @ waves.conj().mT)
