"""A smooth rate under photon counts, with as much detail as the counts can show.

The rate's logarithm is a cubic spline, fitted by maximum likelihood. Each stretch between two knots
is halved for as long as its residuals are beyond chance, so a sharp rise gets many knots and a
faint tail few. A Gaussian and an exponential decay need none.
"""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded
from scipy.special import kl_div

from proxicbo_core.kit import Array

# Deviances that chance exceeds once in a hundred stretches, and once in 300,000 windows. They are
# quantiles of chi-squared, with three degrees of freedom and with one.
_IN_QUARTERS, _IN_A_WINDOW = 11.3, 22.0
# The limits on iterations and the ridge are round figures.
_ROUNDS, _STEPS = 24, 30
_RIDGE = 1e-3  # nats, on the coefficients' differences. It bridges stretches without counts.


def fit_rate(
    counts: Array, exposure: Array, start: Array, knots: Array, offset: Array | float = 0.0
) -> tuple[Array, Array]:
    """The rate in each bin, whose counts have the mean ``offset + exposure * rate``; and its knots.

    ``start`` is a rough positive rate, and ``knots`` are the bins that have a knot in any case.
    """
    last, logs = len(counts) - 1, np.log(start)
    knots = np.unique(np.concatenate([[0, last], np.clip(knots, 0, last)]).astype(np.int64))
    for _ in range(_ROUNDS):
        logs = _maximise(_Basis(knots), counts, exposure, offset, logs)
        poor = _misfitted(knots, counts, offset + exposure * np.exp(logs)) & (np.diff(knots) >= 2)
        if not poor.any():
            break
        knots = np.union1d(knots, (knots[:-1] + knots[1:])[poor] // 2)
    return np.exp(logs), knots


class _Basis:
    """The four B-splines that are not zero in each bin."""

    def __init__(self, knots: Array) -> None:
        bins, padded = np.arange(knots[-1] + 1.0), np.pad(1.0 * knots, 3, "edge")
        self.matrix, self.size = BSpline.design_matrix(bins, padded, 3), len(knots) + 2
        self._values, self._first = self.matrix.data.reshape(-1, 4).T, self.matrix.indices[::4]

    def solve(self, weights: Array, right: Array) -> Array:
        """The normal equations with these weights, and the ridge."""
        bands = np.zeros((4, self.size))
        for a, b in zip(*np.triu_indices(4), strict=True):
            products = weights * self._values[a] * self._values[b]
            bands[b - a] += np.bincount(self._first + a, products, self.size)
        bands[0] = bands[0] * (1 + 1e-12) + 2 * _RIDGE
        bands[1] -= _RIDGE
        return solveh_banded(bands, right, lower=True)


def _maximise(
    basis: _Basis, counts: Array, exposure: Array, offset: Array | float, logs: Array
) -> Array:
    """Newton's steps from the spline that is nearest to ``logs``."""

    def cost(own: Array) -> tuple[float, Array]:
        mean = exposure * np.exp((basis.matrix @ own).clip(-300, 300))
        ridge = _RIDGE / 2 * np.square(np.diff(own)).sum()
        return kl_div(counts, offset + mean).sum() + ridge, mean

    weights = 1e3 + exposure * np.exp(logs)
    own = basis.solve(weights, basis.matrix.T @ (weights * logs))
    value, mean = cost(own)
    for _ in range(_STEPS):
        share = mean / (offset + mean).clip(1e-300)
        pull = basis.matrix.T @ (share * counts - mean)
        pull += _RIDGE * np.diff(np.pad(own, 1, "edge"), 2)
        step = basis.solve(share * mean, pull)
        if step @ pull < 0.1:
            break
        while not (trial := cost(own + step))[0] <= value:
            step /= 2
        own, (value, mean) = own + step, trial
    return (basis.matrix @ own).clip(-300, 300)


def _misfitted(knots: Array, counts: Array, mean: Array) -> Array:
    """For each stretch, whether its quarters or a window that it meets are beyond chance."""
    seen, expected = (np.append(0, np.cumsum(own)) for own in (counts, mean))

    def deviance(first: Array, last: Array) -> Array:
        return 2 * kl_div(seen[last] - seen[first], (expected[last] - expected[first]).clip(1e-9))

    cuts = knots[:-1, None] + np.diff(knots)[:, None] * np.arange(5) // 4
    poor = deviance(cuts[:, :-1], cuts[:, 1:]).sum(axis=1) > _IN_QUARTERS
    for size in (4**k for k in range(int(np.log2(len(counts)) / 2))):
        first = np.arange(0, len(counts) - size + 1, max(size // 2, 1))
        middles = first[deviance(first, first + size) > _IN_A_WINDOW] + size // 2
        for side in (-1, 1):
            poor[(knots.searchsorted(middles + side * 0.5) - 1).clip(0, len(poor) - 1)] = True
    return poor
