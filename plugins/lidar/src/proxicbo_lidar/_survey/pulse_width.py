"""Which widths of pulse find returns that predict held-out photons."""

from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .._data.shape import Shape
from .profile import broad_light
from .sample import SURE, Sample, Score

# These values are empirical.
_FIRST_ENTRIES, _MORE, _PLENTY = 6_000, 5, 30 * SURE
_SHAPE_NATS = 0.7  # a photon: the most that a Gaussian of about the right width loses by its shape
_RUNG = 2.3  # the factor between two widths
# As shares of the window. Backscatter is no shorter than the second.
_WIDEST, _FOG, _NARROWEST = 1 / 14, 1e-3, 1e-7


class Rung(NamedTuple):
    """A Gaussian's width, and how many entries of the sample it took to show it."""

    width: float
    entries: int


def likely_widths(sample: Sample) -> list[Rung]:
    """The Gaussians on a ladder of widths that gain clearly, and do better than their neighbours.

    Each has to gain over a background that holds all that is much broader than itself. So fog does
    not hide a narrow pulse, though it may itself be among the answers.
    """
    entries = _FIRST_ENTRIES
    while len(sample.lags.lag):
        part = sample.some(entries)
        widths, scores = _climb_down(part)
        totals, gains = np.reshape(scores, (-1, 2)).T
        # Where fog outweighs the returns, only the total may have its peak at their width.
        best = [*_peaks(gains), *_peaks(totals)]
        best = sorted({rung for rung in best if gains[rung] > SURE})
        hopeless = totals[best].max(initial=-np.inf) - _SHAPE_NATS * part.halves[1].photons.sum()
        best = [rung for rung in best if totals[rung] > hopeless]
        if len(part.lags.lag) == len(sample.lags.lag) or (best and gains[best].max() > _PLENTY):
            return [Rung(widths[rung], entries) for rung in best]
        entries *= _MORE
    return []


def _climb_down(sample: Sample) -> tuple[list[float], list[Score]]:
    window, tick = sample.window, sample.lags.tick
    length = max(window.stop - window.start, tick)
    # Where only the photons tell the window, one return may fill it.
    width = max(length * (_WIDEST if window.cuts or window.period else 0.25), 0.3 * tick)
    widths, scores = list[float](), list[Score]()
    while width >= max(0.2 * tick, _NARROWEST * length) > 0:
        pulse = Shape.gaussian(width).binned(tick or None)
        scores.append(sample.score(pulse, broad_light(sample, pulse.core), refit=False))
        widths.append(width)
        width /= _RUNG
        if width < _FOG * length and len(scores) > 2:
            before, last = scores[-3], scores[-1]
            if last.gain < before.gain / 2 and before.gain > SURE:
                break
    return widths, scores


def _peaks(values: Array) -> list[int]:
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values >= padded[:-2]) & (values > padded[2:])).tolist()
