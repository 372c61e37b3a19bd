"""The likelihood-ratio test for a return, with a threshold that allows for the search over delay.

No formula holds at a few photons, so the threshold comes from fitting simulated background with
the same number of photons. Most simulated pixels get a planted cluster and a weight that undoes
it (importance sampling), so a thousand of them reach rates far below one in a thousand.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_positive, map_threads

from .._data.light import LIGHT_SPEED
from .._data.shape import Shape
from .._model.exposure import gate_steps
from .._model.lags import Lags
from .._model.likelihood import Likelihood
from .._model.marginal import Gridded, average_over_delay
from .returns import first_returns

# The sizes and limits of the simulation, here and below, are empirical.
_SAMPLES = 800
_PLAIN_SHARE = 0.25
_COUNTS = np.concatenate([np.arange(2, 9), np.round(12 * 1.6 ** np.arange(48))])
# Past a few photons the threshold changes slowly. So these will do for further returns.
_SPARSE_COUNTS = np.concatenate([_COUNTS[:8], _COUNTS[9::3]])
# A window with this many photons, or photons a pulse width, behaves like any longer or denser one.
_ENOUGH_PHOTONS, _ENOUGH_DENSITY, _SHORTEST_WINDOW = 200, 6, 30
_FEW_PHOTONS = 3
# Fewer than two photons are never a further return, so two and three can have their part of the
# rate. Over any Poisson number of photons, the rate is then at most 1.15 times that stated.
_SHARES_OF_FEW = (2.2, 1.3)
# In nats. Round figures: how close two ratios are to tie, and the step past a tie.
_TIE, _PAST_TIE = 1e-4, 0.02


@dataclass(frozen=True)
class _Null:
    """Background alone: ``photons`` in a window of ``widths`` pulse widths, gated or periodic."""

    photons: int
    widths: float
    gated: bool


SURVIVAL: dict[object, tuple[Array, Array]] = {}


def check_rate(false_alarm: float) -> float:
    rate = check_positive("false_alarm", false_alarm)
    if not 1e-7 <= rate <= 0.5:
        raise InputError(f"false_alarm must lie between 1e-7 and 0.5, not {rate}.")
    return rate


@dataclass(frozen=True)
class Geometry:
    """What the threshold depends on, beside the photons.

    Attributes:
        window: The time for each pulse.
        searched: The range of delays.
        sweep: How far the range of velocities moves a return, as an RMS over the pulses.
        gated: A photon near the window's end may be half of a return, and so counts for more.
    """

    pulse: Shape
    window: float
    searched: float
    bin_width: float | None = None
    sweep: float = 0.0
    gated: bool = False

    def threshold(self, photons: Array, rate: float) -> Array:
        """The log-likelihood ratio that background alone exceeds at ``rate``, by photon count."""
        testable = photons >= 2
        if not testable.any():
            return np.full(photons.shape, np.inf)
        present = np.unique(photons[testable])
        above, below = _COUNTS.searchsorted(present), _COUNTS.searchsorted(present, "right") - 1
        counts = _COUNTS[np.union1d(above, below)]
        between = np.interp(np.log(np.maximum(photons, 2)), np.log(counts), self._at(counts, rate))
        return np.where(testable, between, np.inf)

    def table(self, most_photons: float, *rates: float) -> list[Array]:
        """The logarithms of photon counts up to ``most_photons``, and their thresholds by rate."""
        counts = _SPARSE_COUNTS[: _SPARSE_COUNTS.searchsorted(most_photons) + 1]
        shares = np.select([counts == 2, counts == 3], _SHARES_OF_FEW, 1.0)
        return [np.log(counts), *(self._at(counts, np.minimum(shares * r, 0.5)) for r in rates)]

    def _at(self, counts: Array, rates: Array | float) -> Array:
        core = self.pulse.core
        nulls = [_stand_in(count, self.window / core, self.gated) for count in counts]
        tick = self.bin_width if self.bin_width and self.bin_width > 0.1 * core else 0.0
        levels, cases = [], (nulls, np.broadcast_to(rates, counts.shape))
        for null, rate, (ratios, tail) in zip(
            *cases, _curves(nulls, self.pulse, tick), strict=True
        ):
            # A second search axis multiplies the chances by its length in correlation lengths.
            velocities = 1 + self.sweep / core * np.sqrt(ratios / (2 * np.pi))
            chances = velocities * self.searched / (null.widths * core)
            alarms = -np.expm1(chances * np.log1p(-np.minimum(tail, 1 - 1e-9)))
            level = ratios[np.argmax(alarms > rate)] if alarms[-1] > rate else 0.0
            # Lone photons, or photons in one bin, all give one ratio. Such a tie must fail whole.
            tied = alarms[np.count_nonzero(ratios >= level - _TIE) - 1] > 1.5 * rate
            levels.append(level + _PAST_TIE * tied)
        return np.array(levels)


def trace_geometries(
    f: Likelihood, windows: Array, searched: Array, bin_width: float | None
) -> tuple[list[Geometry], Array]:
    """The geometries of a batch, and each trace's. Those that are nearly alike share one."""
    spread = np.sqrt((f.moments[:, 1] - f.moments[:, 0] ** 2).clip(0))
    sweep = np.broadcast_to(4 * f.max_speed / LIGHT_SPEED * spread, searched.shape)
    sizes = np.column_stack([windows, searched, sweep + 1e-9])
    kinds, kind = np.unique(np.round(32 * np.log(sizes)), axis=0, return_inverse=True)
    return [Geometry(f.pulse, w, s, bin_width, m) for w, s, m in np.exp(kinds / 32)], kind.ravel()


def _stand_in(photons: float, widths: float, gated: bool) -> _Null:
    density = photons / widths
    # Only with a very few photons can the ends of the window decide the rate.
    gated = gated and photons <= _FEW_PHOTONS
    if photons > _ENOUGH_PHOTONS:
        widths = min(widths, max(_ENOUGH_PHOTONS / density, _SHORTEST_WINDOW))
        photons = min(density, _ENOUGH_DENSITY) * widths
    return _Null(max(2, round(photons)), float(f"{widths:.3g}"), gated)


def _curves(nulls: list[_Null], pulse: Shape, tick: float) -> list[tuple[Array, Array]]:
    """For each null, falling ratios and the chance of reaching each."""
    if len(SURVIVAL) > 2000:
        SURVIVAL.clear()
    curves = {null: SURVIVAL.get((null, pulse.key, tick)) for null in nulls}
    # The longest first, so that the threads finish together.
    missing = sorted((n for n, curve in curves.items() if curve is None), key=lambda n: -n.photons)
    found = map_threads(lambda null: _simulate(null, pulse, tick), missing)
    for null, curve in zip(missing, found, strict=True):
        curves[null] = SURVIVAL[null, pulse.key, tick] = curve
    return [curve for curve in map(curves.get, nulls) if curve is not None]


def _simulate(null: _Null, pulse: Shape, tick: float) -> tuple[Array, Array]:
    period = null.widths * pulse.core
    period = max(1, round(period / tick)) * tick if tick else period
    lag, weight = _draw(null.photons, period, pulse)
    ends = (-tick / 2, period - tick / 2)
    lags = Lags(
        null.photons * np.arange(_SAMPLES + 1),
        np.floor(lag.ravel() / tick) * tick if tick else lag.ravel(),
        np.ones(lag.size),
        photons=np.full(_SAMPLES, float(null.photons)),
        pulses=np.ones(_SAMPLES),
        exposure=np.full(_SAMPLES, period),
        period=0.0 if null.gated else period,
        steps=gate_steps(ends if null.gated else None),
    )
    f = Likelihood(lags, pulse, ends)
    ratio = (f.null_value() - first_returns(f).value).clip(0)
    order = np.argsort(-ratio)
    return ratio[order], np.cumsum(weight[order]) / _SAMPLES


def _draw(photons: int, period: float, pulse: Shape) -> tuple[Array, Array]:
    """Sorted times for each sample, and its weight under background alone."""
    rng = np.random.default_rng(photons)
    cells = max(8, round(3 * period / pulse.core))
    step = period / cells
    chance = pulse.density(np.arange(*pulse.reach(period / 2), step))
    chance = chance[np.flatnonzero(chance > 1e-4 * chance.max())[0] :]
    chance = chance[: np.flatnonzero(chance > 1e-4 * chance.max())[-1] + 1]
    chance /= chance.sum()
    clutter = 3.5 * photons * pulse.core / period
    share = min((2.5 + 4 * math.sqrt(clutter)) / photons, 0.85)
    size = (_SAMPLES, photons)
    planted = rng.random(size) < share
    planted[: int(_PLAIN_SHARE * _SAMPLES)] = False
    cluster = (cells - len(chance)) // 2 + rng.choice(len(chance), size, p=chance)
    cell = np.where(planted, cluster, rng.integers(cells, size=size))
    place = np.sort(cell + rng.random(size), axis=1)
    log_gain = np.log1p(share / (1 - share) * cells * chance)
    offsets, flat = photons * np.arange(_SAMPLES + 1), place.astype(np.int64).ravel()
    gridded = Gridded(offsets, flat, np.ones(flat.size), float(cells))
    evidence = average_over_delay(gridded, log_gain[None]).evidence
    odds = np.exp(np.minimum(evidence + photons * math.log1p(-share), 700))
    return place * step, 1 / (_PLAIN_SHARE + (1 - _PLAIN_SHARE) * odds)
