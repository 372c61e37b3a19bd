"""A part of the data, cut in two so that one half can judge what was made of the other."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._data.shape import Shape
from .._fit.likely import likely_returns, signal_rates
from .._fit.mixture import Mix, Mixture
from .._fit.window import Window
from .._model.background import Curve, on_clocks
from .._model.lags import Lags
from .._model.likelihood import Likelihood

# Chance gains this many nats on held-out photons at most once in exp(10) = 22,000 times.
SURE = 10.0
# Empirical, in held-out nats a pixel. A flaw of the background that costs less is harmless.
_MATERIAL = 0.05
SCORED_ENTRIES = 30_000  # a round figure that bounds the work
_PRESENT = np.array([0.003, 0.02, 0.1, 0.5, 0.9, 0.99])  # the share of the pixels with a return


def halve(counts: Array, seed: int = 0) -> Array:
    """One of two independent Poisson samples that add up to these counts."""
    whole = counts.astype(np.int64)
    return np.random.default_rng(seed).binomial(whole, 0.5) + (counts - whole) / 2


class Score(NamedTuple):
    """The log-likelihood of held-out photons; and the part of it that the returns gain."""

    total: float
    gain: float


@dataclass(frozen=True)
class Sample:
    """Some pixels or traces, each on its own clock and under a flat background.

    Attributes:
        shape: Their rows and columns. Neighbours are likely to see the same surface.
        late, capture: How late each one's timer runs, and what its capture shows.
        max_speed: That of the returns, in m/s.
    """

    lags: Lags
    window: Window
    shape: tuple[int, int]
    late: Array | None = None
    capture: Curve | None = None
    max_speed: float = 0.0

    @functools.cached_property
    def first_half(self) -> Array:
        return halve(self.lags.weight)

    @functools.cached_property
    def halves(self) -> tuple[Lags, Lags]:
        seen, lags = self.first_half, self.lags
        return lags.with_weights(seen), lags.with_weights(lags.weight - seen)

    @property
    def material(self) -> float:
        """The held-out nats that a more detailed background must gain."""
        return SURE + _MATERIAL * np.count_nonzero(self.lags.photons)

    def some(self, entries: float) -> "Sample":
        """Some of the pixels that have photons, with about this many entries. It has no rows."""
        sizes = np.diff(self.lags.offsets)
        order = np.random.default_rng(0).permutation(np.flatnonzero(sizes))
        # One hot pixel must not use them all up.
        chosen = np.sort(order[np.cumsum(sizes[order].clip(max=entries / 16)) <= entries])
        late, capture = None if self.late is None else self.late[chosen], self.capture
        if capture is not None:
            row, own = (
                np.broadcast_to(own, sizes.shape)[chosen] for own in (capture.row, capture.late)
            )
            capture = replace(capture, row=row, late=own)
        return replace(
            self, lags=self.lags.take(chosen), shape=(len(chosen), 1), late=late, capture=capture
        )

    def curves(self, profile: Curve | None) -> list[Curve]:
        return [own for own in (self.capture, on_clocks(profile, self.late)) if own is not None]

    def likelihood(self, pulse: Shape, lags: Lags | None = None) -> Likelihood:
        return self.window.pose(lags or self.lags, pulse, self.max_speed)

    def score(
        self,
        pulse: Shape,
        profile: Curve | None,
        most: int = 1,
        mix: Mix | None = None,
        *,
        refit: bool,
    ) -> Score:
        """Fit one half with this pulse and profile, and predict the other.

        With ``refit``, the background's amounts are fitted again beside the returns. Without, they
        are the best for a pixel that has none, so that the gain is a fair test for returns.
        """
        seen, unseen = self.halves
        f, curves = self.likelihood(pulse, seen), self.curves(profile)
        if curves:
            mixture = Mixture.of(f, curves)
            photons = mixture.photons(mix)
            f = mixture.likelihood(mixture.beside_returns(photons, mix, 1) if refit else photons)
        rates, totals = signal_rates(self.likelihood(pulse, unseen), likely_returns(f, most))
        owner, scale = unseen.owner, 1 / (np.maximum(seen.photons, totals) + 1)
        stray = f.lags.stray_at(owner, unseen.lag) / f.lags.exposure[owner]
        odds = 1 + scale[owner] * (rates / stray - totals[owner])
        ratios = np.bincount(owner, unseen.weight * np.log(odds), len(totals))
        ratios, present = ratios[ratios != 0], _PRESENT[:, None]
        gain = np.logaddexp(np.log1p(-present), np.log(present) + ratios).sum(axis=1).max()
        return Score(float(unseen.weight @ np.log(stray) + gain), float(gain))
