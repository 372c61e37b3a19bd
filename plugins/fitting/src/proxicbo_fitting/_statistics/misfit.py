"""Whether a fit's residuals look like its noise."""

import numpy as np
from scipy.special import chdtrc

from proxicbo_core.kit import Array

from .._model.curves import Curves

_OUTLYING = 2  # times the median residual


def misfit_chance(curves: Curves, solution: Array) -> Array:
    """The chance of residuals this large if the model is right; NaN if the noise is unknown."""
    setup, noise = curves.setup, curves.noise
    if not setup.known:
        return np.full(len(curves), np.nan)
    prediction = noise.scaled(setup.model.apply(solution[:, None]))
    deviance, terms = noise.inner.deviance(prediction, setup.orders[0])
    freedom = terms - setup.parameters.free.sum()
    return np.where(freedom > 0, chdtrc(freedom.clip(1), deviance), np.nan)[:, 0]


def _without_outliers(curves: Curves, residuals: Array) -> Array:
    """Clipped under a robust likelihood, since one wild outlier would hide any pattern."""
    if not curves.noise.robust:
        return residuals
    sizes = np.where(curves.valid, np.abs(residuals), np.nan)
    limit = _OUTLYING * np.nanmedian(sizes, axis=1, keepdims=True)
    return residuals.clip(-limit, limit)


def pattern_chance(curves: Curves, residuals: Array) -> Array:
    """The chance of so clear a ripple or bump in independent residuals, whatever their size."""
    ordered = _without_outliers(curves, residuals)[:, curves.setup.orders[0]]
    power, count = np.sum(ordered**2, axis=1), curves.valid.sum(axis=1)
    points, sums = ordered.shape[1], ordered.cumsum(axis=1)
    # Each statistic is chi-squared, and counts as often as there were places to find it.
    ripple = np.abs(np.fft.rfft(ordered, 2 * points)).max(axis=1) ** 2 / power
    chances = [points * np.exp(-ripple)]
    for width in 3 ** np.arange(1, np.log(points / 2) / np.log(3)).astype(int):
        bump = np.abs(sums[:, width:] - sums[:, :-width]).max(axis=1) ** 2 / (width * power / count)
        chances.append(2 * points / width * chdtrc(1, bump))
    exact = power <= count * curves.rounding
    return np.where(exact, 1, len(chances) * np.min(chances, axis=0))
