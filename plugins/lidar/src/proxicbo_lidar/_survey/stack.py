"""The returns of a sample, laid over one another with each one's delay averaged out.

Fitting delays first would make the pulse too narrow, since a few photons always agree with their
own mean.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._fit.likely import signal_rates
from .._fit.returns import Returns
from .._model.exposure import levels_at
from .._model.likelihood import Likelihood
from .._model.marginal import Gridded, average_over_delay
from .sample import halve

# These values are empirical.
_CELLS_PER_WIDTH, _WIDTHS_BEFORE, _WIDTHS_AFTER = 4, 7, 21
# A return is bright with so many photons, and nats beyond those that the search gains on noise.
_BRIGHT_PHOTONS, _BRIGHT_NATS, _SEEN_NATS = 10, 15.0, 3.0
_OWN_STRAY = 10  # photons, from which a pixel knows its background better than the others do
_LONG_TAIL_PHOTONS, _LONGER = 2000, 3  # So bright a return shows a tail that much longer.
_LEAST_ARMED = 0.02
_KINDS_PER_FOLD = 8  # steps of contrast in a factor of e
_ENOUGH_PIXELS = 30


class Tally(NamedTuple):
    """What a stack says of a pulse, over the places under it.

    Attributes:
        evidence: The log-likelihood, against background alone.
        under, contrast: The photons over (kind, place), and each kind's signal over background.
        exposure: The photons that the returns give each place, for a unit of the pulse's density.
    """

    evidence: float
    under: Array
    contrast: Array
    exposure: Array


@dataclass
class Stack:
    """Either the bright returns, each with its own signal; or the dim ones, with a common signal.

    Attributes:
        times: The middle of each place under the pulse, and ``width`` the time that one spans.
        level, others: At each entry: the density of a background photon, and of other returns.
        photons, signal, stray: Each problem's photons; those of its return; and of its background.
        usual, present: The background of a dim problem, and the share of them that have a return.
            ``tally`` improves both.
    """

    gridded: Gridded
    times: Array
    width: float
    level: Array
    others: Array
    photons: Array
    signal: Array
    stray: Array
    bright: bool
    usual: float
    present: float = 0.9

    @classmethod
    def of(cls, f: Likelihood, found: Returns, most_entries: int) -> "Stack":
        lags, core, owner = f.lags, f.pulse.core, f.lags.owner
        signals = found.theta[:, 1 :: f.packed.stride]
        first = 1 + f.packed.stride * np.argmax(
            signals * (np.arange(signals.shape[1]) < found.number[:, None]), axis=1
        )
        own = np.take_along_axis(found.theta, first[:, None] + np.arange(f.packed.stride), axis=1)
        alone = found._replace(theta=np.column_stack([found.theta[:, 0], own]))
        others = (
            signal_rates(f, found)[0] - signal_rates(f, alone._replace(number=0 * first + 1))[0]
        )
        weight, scale = _undo_dead_time(f)
        signal, stray = scale * own[:, 0], scale * found.theta[:, 0] * lags.exposure / lags.pulses
        lead = f.null_value() - found.value - np.log(np.ptp(f.delays) / core)
        bright = (lead > _BRIGHT_NATS) & (signal > _BRIGHT_PHOTONS)
        is_bright = bool(2 * signal[bright].sum() > signal[bright | (lead > _SEEN_NATS)].sum())
        # A lone photon says nothing of the shape.
        used = (bright == is_bright) & (lags.photons > 1)

        tick, step = lags.tick, core / _CELLS_PER_WIDTH
        stride = int(np.ceil(tick / step)) if tick > step else 1
        step = tick / stride if tick > step else (step // tick * tick if tick else step)
        far = is_bright and np.median(signal[used]) > _LONG_TAIL_PHOTONS
        spans = _WIDTHS_BEFORE, _WIDTHS_AFTER * (_LONGER if far else 1)
        before, after = (stride * int(np.ceil(n * core / step / stride)) for n in spans)
        since = lags.lag - (np.round(own[:, 1] / tick) * tick if tick else own[:, 1])[owner]
        since -= own[owner, 2] * lags.sent if lags.sent.size else 0
        if lags.period:
            since = (since + lags.period / 3) % lags.period - lags.period / 3
        kept = used[owner]
        if is_bright:
            kept &= (since > -before * step - 2 * core) & (since < after * step + 2 * core)
        cell = stride * np.floor(since / (stride * step) + (0.5 * tick / step / stride)).astype(
            "i8"
        )
        key = (owner * (np.ptp(cell) + 1) + cell - cell.min())[kept]
        order = np.flatnonzero(kept)[np.argsort(key, kind="stable")]
        new = np.flatnonzero(np.diff(np.sort(key), prepend=-1))
        entry = order[new]
        problems = np.flatnonzero(used)
        offsets = np.append(owner[entry].searchsorted(problems), len(entry))
        length = np.ptp(f.delays)
        stack = cls(
            Gridded(
                offsets, cell[entry], np.add.reduceat(weight[order], new), length / step, stride
            ),
            step * np.arange(-before, after),
            stride * step,
            (lags.stray_at(owner, lags.lag) * (lags.pulses / lags.exposure)[owner])[entry],
            (others.clip(0) * scale[owner])[entry],
            lags.photons[used],
            signal[used] if is_bright else np.full(len(problems), 0.8 * signal[used].mean()),
            stray[used].clip(0.3),
            is_bright,
            float(np.median(stray[used]) + 0.2 * signal[used].mean()),
        )
        # Every so many, so that they come from all over the sample.
        return stack._take(np.arange(0, len(problems), -(-len(entry) // most_entries)))

    def folds(self) -> tuple["Stack", "Stack"]:
        """A part to fit and a part to predict: of the pixels, or of the photons of a few."""
        if len(self.photons) >= _ENOUGH_PIXELS:
            third = np.arange(len(self.photons)) % 3 == 0
            return self._take(np.flatnonzero(~third)), self._take(np.flatnonzero(third))
        seen, halved = halve(self.gridded.weight), ("others", "photons", "signal", "stray", "usual")
        half = replace(self, **{name: getattr(self, name) / 2 for name in halved})
        fit, held = (self.gridded._replace(weight=w) for w in (seen, self.gridded.weight - seen))
        return replace(half, gridded=fit), replace(half, gridded=held)

    def tally(self, density: Array) -> Tally:
        """EM's first step, for a pulse with this density at ``times``. Its integral is free."""
        offsets, step = self.gridded.offsets, self.times[1] - self.times[0]
        owner = np.repeat(np.arange(len(self.photons)), np.diff(offsets))
        trust = 1.0 if self.bright else self.stray / (self.stray + _OWN_STRAY)
        stray = trust * self.stray + (1 - trust) * self.usual
        logs = np.log(self.signal[owner] / (stray[owner] * self.level + self.others))
        kind = np.rint(_KINDS_PER_FOLD * logs.clip(logs.max() - 20)).astype(np.int64)
        lowest = kind.min()
        contrast = np.exp(np.arange(lowest, kind.max() + 1) / _KINDS_PER_FOLD)[:, None]
        expected = self.signal * density.sum() * step
        cost = expected - np.log(self.present / (1 - self.present))
        # In daylight, the rounding of the contrast would pass for a pedestal. The weights undo it.
        rounded = self.gridded.weight * np.exp((logs - kind / _KINDS_PER_FOLD).clip(-1))
        found = average_over_delay(
            self.gridded._replace(weight=rounded), np.log1p(contrast * density), kind - lowest, cost
        )
        evidence = np.logaddexp(0, found.evidence).sum() + len(cost) * np.log1p(-self.present)
        chance = found.phases.sum(axis=1)
        self.present = float(np.clip(chance.mean(), 1e-3, 0.99))
        if not self.bright:
            left = np.average(self.photons - chance * expected, weights=(1 - trust) ** 2)
            self.usual = max(float(left), self.usual / 2)
        exposure = np.resize(self.width * self.signal @ found.phases, len(density))
        return Tally(float(evidence), found.under, contrast, exposure)

    def _take(self, problems: Array) -> "Stack":
        sizes = np.diff(self.gridded.offsets)
        chosen = np.zeros(len(sizes), dtype=bool)
        chosen[problems] = True
        entries, (_, cell, weight, cells, stride) = np.repeat(chosen, sizes), self.gridded
        offsets = np.append(0, np.cumsum(sizes[problems]))
        return replace(
            self,
            gridded=Gridded(offsets, cell[entries], weight[entries], cells, stride),
            **{name: getattr(self, name)[entries] for name in ("level", "others")},
            **{name: getattr(self, name)[problems] for name in ("photons", "signal", "stray")},
        )


def _undo_dead_time(f: Likelihood) -> tuple[Array, Array]:
    """Weights by which each count also stands for the photons that came while the detector was
    dead, as in Coates's correction; and for each problem, the photons for a unit of signal.

    A problem's total is kept, since it says how much evidence there is.
    """
    lags = f.lags
    if len(lags.steps.rows) <= 3:
        return lags.weight, lags.pulses
    weight = lags.weight / np.maximum(levels_at(lags.steps, lags.owner, lags.lag), _LEAST_ARMED)
    kept = lags.photons / np.bincount(lags.owner, weight, f.batch).clip(1e-300)
    return weight * kept[lags.owner], kept * lags.pulses
