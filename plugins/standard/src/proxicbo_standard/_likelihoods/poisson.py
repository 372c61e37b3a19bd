"""Photon counts."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, namespace

from .base import Independent

# A floor that keeps the Fisher information finite at a rate of zero. A round figure.
_LEAST_RATE = 1e-12
# Bins are pooled to about this expected count: twice the usual rule of 5 for a chi-squared test.
_POOLED_COUNTS = 10


class Poisson(Independent):
    """``sum(rate - data log(rate) + log(data!))`` with ``rate = prediction + background``.

    It is infinite where a rate is negative, so bound the unknown.
    """

    name = "poisson"
    noise_known = fisher = True

    def __init__(self, data: ArrayLike, background: ArrayLike = 0.0, batch: bool = False) -> None:
        super().__init__(data, batch)
        self.background = self._per_measurement("background", background)
        if (self.data < 0).any() or (self.background < 0).any():
            raise InputError(
                "Poisson counts and their background cannot be negative. If an offset was "
                "subtracted, give the raw counts and the offset as background."
            )
        self.lowest = -self.background
        self._constant = gammaln(self._measured(self.data) + 1).sum(axis=self._axes)

    def take(self, index: Index) -> Self:
        part: Self = super().take(index)
        if self.batch is not None:
            part._constant = self._constant[index]
        return part

    def value(self, prediction: Array) -> Array:
        return super().value(prediction) + self._on(self._constant, prediction)

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        """It is chi-squared only once sparse bins are pooled with their neighbours."""
        pair = self._measured(prediction) + 0 * prediction, self._rate(prediction).clip(0)
        bins, order_ = prediction[0, 0].size, slice(None) if order is None else order
        counts, rates = (self._kept(part).reshape(-1, bins)[:, order_] for part in pair)
        total = np.nan_to_num(rates).clip(max=_POOLED_COUNTS).cumsum(axis=1)
        last = total[:, -1:] // _POOLED_COUNTS - 1
        group = np.minimum((total - total[:, :1] / 2) // _POOLED_COUNTS, last)
        group = group.clip(0, bins - 1).astype(np.intp) + bins * np.arange(len(group))[:, None]
        seen, expected = (
            np.bincount(group.ravel(), part.ravel(), part.size).reshape(*prediction.shape[:2], -1)
            for part in (counts, rates)
        )
        terms = 2 * (expected - seen + xlogy(seen, seen / expected.clip(1e-300)))
        # Williams's correction, which brings the mean of each term to 1.
        terms /= 1 + 1 / (6 * expected.clip(1))
        return terms.sum(axis=2), (expected > 0).sum(axis=2)

    def _rate(self, prediction: Array) -> Array:
        return prediction + self._on(self.background, prediction)

    def _cost(self, prediction: Array, data: Array) -> Array:
        xp, rate = namespace(prediction), self._rate(prediction)
        with np.errstate(all="ignore"):
            return xp.where(rate < 0, xp.inf, rate - xp.where(data > 0, data * xp.log(rate), 0))

    def _slope(self, prediction: Array, data: Array) -> Array:
        with np.errstate(all="ignore"):
            return 1 - namespace(prediction).where(data > 0, data / self._rate(prediction), 0)

    def _curvature(self, prediction: Array, data: Array) -> Array:
        # Fisher's: the mean of the true one over the counts.
        return 1 / namespace(prediction).clip(self._rate(prediction), _LEAST_RATE, None)
