"""A background as a mixture of curves, and the fit of each problem's amounts of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._model.background import Background, Curve
from .._model.exposure import gate_steps
from .._model.likelihood import Likelihood
from .amounts import fit_amounts
from .likely import likely_returns, signal_rates
from .returns import Returns
from .uncertainty import dispersions

# Empirical. A dim pixel is drawn towards the scan's usual mix as if it had this many more photons.
_PRIOR_PHOTONS = 4.0
# Round figures: the least share of that for any curve, and the prior of the returns.
_LEAST_SHARE, _OF_RETURNS = 0.02, 1e-3
_PARTS_OF_SIGNAL = 1, 0.5, 0.2
REFUTING = 6.0  # nats, that a problem's photons must gain for a more detailed background


class Mix(NamedTuple):
    """The usual amounts of flat light and of each curve.

    If they are ``tied``, a problem has them in these proportions unless its photons refute that.
    """

    amounts: Array
    tied: bool = False


@dataclass(frozen=True)
class Mixture:
    """A likelihood's photons under curves whose amounts are still open.

    Attributes:
        parts: Over (pair, curve): each curve's level, with the flat one first.
        armed, whole: Over (problem, curve): its integral with the exposure, and its mean without.
        floors: Over (problem, curve): the flat light that comes with it.
    """

    f: Likelihood
    background: Background
    parts: Array
    armed: Array
    whole: Array
    floors: Array

    @classmethod
    def of(cls, f: Likelihood, curves: Sequence[Curve]) -> "Mixture":
        lags, background = f.lags, Background.of(curves, len(f.lags.photons))
        parts = background.parts(lags.owner, lags.lag, lags.tick, lags.period)
        armed, whole = (
            background.integrals(steps, lags.ends or f.delays, lags.period).clip(1e-300)
            for steps in (lags.steps, gate_steps())
        )
        # The flat exposure may be longer than the range of the lags.
        armed = np.column_stack([lags.exposure, armed[:, 1:] * lags.pulses[:, None]])
        floors = np.zeros(armed.shape)
        for k, curve in enumerate(curves, 1):
            floors[:, k] = 0 if curve.floor is None else curve.floor[curve.row]
        return cls(f, background, parts, armed, whole / whole[:, :1], floors)

    def photons(self, mix: Mix | None = None, returns: Array | None = None) -> Array:
        """Those of each curve, beside returns with this density at each pair."""
        lags, shares = self.f.lags, self.shares(mix)
        density, sources = self.parts / self.armed[lags.owner], shares.shape[1]
        beside = np.empty((len(density), 0)) if returns is None else returns[:, None]

        def fit(own: Array, prior: Array) -> tuple[Array, Array]:
            both = np.column_stack([own, beside])
            prior = np.pad(prior, ((0, 0), (0, beside.shape[1])), constant_values=_OF_RETURNS)
            counts = fit_amounts(lags.offsets, lags.weight, both, prior)
            shown = (counts / counts.sum(axis=1, keepdims=True))[lags.owner]
            logs = np.log(np.einsum("jk,jk->j", both, shown).clip(1e-300))
            return counts, np.bincount(lags.owner, lags.weight * logs, len(counts))

        counts, reached = fit(density, _PRIOR_PHOTONS * shares.clip(_LEAST_SHARE))
        if mix is None or not mix.tied:
            return counts[:, :sources]
        usual = np.einsum("jk,jk->j", density, shares[lags.owner])
        total, tied = fit(usual, np.ones((len(counts), 1)))
        return np.where(
            (reached - tied > REFUTING)[:, None], counts[:, :sources], total[:, :1] * shares
        )

    def shares(self, mix: Mix | None) -> Array:
        """Those of each problem's background photons, with the usual amounts."""
        if mix is None:
            return np.full(self.armed.shape, 1 / self.armed.shape[1])
        amounts = np.tile(mix.amounts, (len(self.armed), 1))
        amounts[:, 0] += self.floors @ mix.amounts
        photons = amounts * self.armed
        photons = photons.clip(1e-3 * photons.max(axis=1, keepdims=True) + 1e-300)
        return photons / photons.sum(axis=1, keepdims=True)

    def usual(self, photons: Array) -> Mix:
        """The mean amounts, in which no bright or hot problem counts for much."""
        filled = self.f.lags.photons > 0
        weight = filled / (photons.sum(axis=1) + np.median(photons[filled].sum(axis=1)))
        amounts = weight @ photons / (weight @ self.armed)
        amounts[0] -= (
            weight @ (self.floors @ amounts * self.armed[:, 0]) / (weight @ self.armed[:, 0])
        )
        return Mix(amounts)

    def likelihood(self, photons: Array) -> Likelihood:
        """With each problem's curves in these proportions."""
        f, amounts = self.f, photons / self.armed
        amounts /= (amounts * self.whole).sum(axis=1, keepdims=True)
        lags = replace(
            f.lags,
            background=self.background.with_amounts(amounts),
            contrast=1 / np.einsum("jk,jk->j", self.parts, amounts[f.lags.owner]),
            exposure=(amounts * self.armed).sum(axis=1),
        )
        return Likelihood(lags, f.pulse, f.delays, f.max_speed)

    def beside_returns(self, photons: Array, mix: Mix | None, most: int) -> Array:
        """The photons of each curve, beside the returns that stand out from these."""
        for allowed in sorted({1, most}):
            f = self.likelihood(photons)
            found = likely_returns(f, allowed)
            rates, totals = signal_rates(f, found)
            if self.floors.any():
                rates *= (gain_by_excess(f, f, found) > REFUTING / 2)[f.lags.owner]
            photons = self.photons(mix, rates / totals.clip(1e-300)[f.lags.owner])
        return photons


def gain_by_excess(f: Likelihood, null: Likelihood, found: Returns) -> Array:
    """The nats that the returns gain on top of the background that is best without them.

    A smooth pulse fits a peak of the capture better than the capture's own noisy counts do. Such a
    return only takes the peak's place, and gains nothing here.
    """
    lags, (rates, totals), theta = null.lags, signal_rates(f, found), found.theta.copy()
    theta[:, 0] = lags.photons / lags.exposure
    odds = rates * lags.contrast / theta[lags.owner, 0]
    gains = [
        np.bincount(lags.owner, lags.weight * np.log1p(share * odds), f.batch) - share * totals
        for share in _PARTS_OF_SIGNAL
    ]
    return np.max(gains, axis=0).clip(0) / dispersions(null, theta)
