"""Gives each problem its own amounts of flat light and of the curves that the instrument shows."""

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
# Empirical. A true return raises the background that is fitted without it, and so gains less on it.
_OF_EXCESS, _PARTS_OF_SIGNAL = 1.5, (1, 0.5, 0.2)
_IN_FRONT = 4.0  # pulse widths behind a return, up to which it hides nothing
_REFUTING = 6.0  # nats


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
            (reached - tied > _REFUTING)[:, None], counts[:, :sources], total[:, :1] * shares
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
                rates *= (_gain_by_excess(f, f, found) > _REFUTING / 2)[f.lags.owner]
            photons = self.photons(mix, rates / totals.clip(1e-300)[f.lags.owner])
        return photons


def with_background(
    f: Likelihood, curves: Sequence[Curve], mix: Mix | None, most: int
) -> Likelihood:
    """The likelihood with each problem's background in the shape that best suits its returns."""
    if not curves:
        return f
    mixture = Mixture.of(f, curves)
    alone = mixture.photons(mix)
    beside = mixture.beside_returns(alone, mix, most)
    untied: Array | float = 0.0
    if mix is not None and mix.tied:
        usual = np.isclose(beside / beside.sum(axis=1, keepdims=True), mixture.shares(mix))
        untied = _REFUTING * usual.all(axis=1)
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
        ceiling = _OF_EXCESS * _gain_by_excess(f, null, likely_returns(f, most))
    f.lags = replace(lags, null_lead=(lead - untied).clip(0), most_ratio=ceiling)
    return f


def _gain_by_excess(f: Likelihood, null: Likelihood, found: Returns) -> Array:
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


def _with_shadows(
    whole: Mixture, curves: Sequence[Curve], mix: Mix, most: int, alone: Array, beside: Array
) -> tuple[Mixture, Array, Array]:
    """A surface hides what the capture, the first curve, shows behind it.

    So where the photons demand it, that part gets an amount of its own. ``alone`` and ``beside``
    are the curves' photons without the returns and with them, and come back for the new curves.
    """
    f, capture = whole.likelihood(beside), curves[0]
    found = likely_returns(f, 1)
    cut = (
        found.theta[:, 2] + f.pulse.mode + _IN_FRONT * f.pulse.width - capture.late - capture.start
    )
    cut = cut % f.lags.period if f.lags.period else cut
    parts = replace(capture, ends=cut), replace(capture, begins=cut, floor=None)
    split, mix = (
        Mixture.of(whole.f, [*parts, *curves[1:]]),
        Mix(np.insert(mix.amounts, 1, mix.amounts[1])),
    )
    free = split.photons(mix)
    shaded = split.beside_returns(free, mix, most)
    g = split.likelihood(shaded)
    gain = _log_likelihood(g, likely_returns(g, 1)) - _log_likelihood(f, found)
    amounts = shaded / split.armed
    hidden = ((gain > _REFUTING) & (amounts[:, 2] < amounts[:, 1]))[:, None]
    if not hidden.any():
        return whole, alone, beside

    def unshaded(photons: Array) -> Array:
        return (
            np.insert(photons / whole.armed, 1, photons[:, 1] / whole.armed[:, 1], 1) * split.armed
        )

    return (
        split,
        np.where(hidden, free, unshaded(alone)),
        np.where(hidden, shaded, unshaded(beside)),
    )


def _log_likelihood(f: Likelihood, found: Returns) -> Array:
    """With the background's shape, which the kernels leave out."""
    return -found.value - np.bincount(
        f.lags.owner, f.lags.weight * np.log(f.lags.contrast), f.batch
    )
