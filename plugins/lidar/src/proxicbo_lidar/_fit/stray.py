"""Gives each problem its own amounts of flat light and of the curves that the instrument shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._model.background import Background, Curve
from .._model.compiled import outer
from .._model.exposure import gate_steps
from .._model.kernel import Batch, Form, armed_pulses, pulse_at, select, wrap
from .._model.likelihood import Likelihood
from .amounts import fit_amounts
from .returns import Evidence, Returns, add_returns, first_returns

# Empirical. A dim pixel is drawn towards the scan's usual mix as if it had this many more photons.
_PRIOR_PHOTONS = 4.0
# Round figures: the least share of that for any curve, and the prior of the returns.
_LEAST_SHARE, _OF_RETURNS = 0.02, 1e-3
_REFUTING = 6.0  # nats
_RETURN_COST = 4.0  # nats, beyond those that the search over delay gains on background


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
            rates, totals = signal_rates(f, likely_returns(f, allowed))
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
    null = mixture.likelihood(alone).lags
    beside = mixture.beside_returns(alone, mix, most)
    f = mixture.likelihood(beside)
    # A return must beat the best background without it, which has amounts of its own.
    lags = f.lags
    lead = np.bincount(lags.owner, lags.weight * np.log(lags.contrast / null.contrast), f.batch)
    lead += lags.photons * np.log(lags.exposure / null.exposure)
    if mix is not None and mix.tied:
        usual = np.isclose(beside / beside.sum(axis=1, keepdims=True), mixture.shares(mix))
        lead -= _REFUTING * usual.all(axis=1)
    f.lags = replace(lags, null_lead=lead.clip(0))
    return f


def likely_returns(f: Likelihood, most: int) -> Returns:
    """The best return of every problem, and up to ``most`` in all that are clear."""
    filled = np.flatnonzero(np.diff(f.lags.offsets))
    found = first_returns(f.take(filled), most)
    if most > 1:
        cost = np.log(np.ptp(f.delays) / f.pulse.core) + _RETURN_COST
        evidence = Evidence(np.zeros(1), np.full(1, cost), np.full(1, np.inf))
        add_returns(f.take(filled), found, most, evidence)
    everyone = Returns(*(np.zeros((f.batch, *own.shape[1:]), own.dtype) for own in found))
    for whole, part in zip(everyone, found, strict=True):
        whole[filled] = part
    return everyone


def signal_rates(f: Likelihood, found: Returns) -> tuple[Array, Array]:
    """The returns' rate at each pair, and the photons that they give each problem."""
    rates, totals = np.zeros(len(f.lags.lag)), np.zeros(f.batch)
    _signal_rates(f.packed, f.form, found.theta, found.number, rates, totals)
    return rates, totals


@outer
def _signal_rates(
    batch: Batch, form: Form, thetas: Array, counts: Array, rates: Array, totals: Array
) -> None:
    for p in range(len(counts)):
        one, theta, first = select(batch, p), thetas[p], batch.offsets[p]
        for i in range(1, 1 + counts[p] * one.stride, one.stride):
            drift = theta[i + 2] if one.stride == 3 else 0.0
            totals[p] += theta[i] * armed_pulses(one, form, theta[i + 1], drift)[0]
            for j in range(len(one.lag)):
                x = one.lag[j] - theta[i + 1] - (drift * one.sent[j] if drift else 0.0)
                rates[first + j] += theta[i] * pulse_at(wrap(x, form.first, one.period), form)[0]
