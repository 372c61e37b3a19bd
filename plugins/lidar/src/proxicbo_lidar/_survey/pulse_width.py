"""Which widths of pulse find returns that predict held-out photons."""

import numpy as np

from proxicbo_core.kit import Array

from .._data.shape import Shape
from .profile import broad_light
from .sample import SURE, Sample, Score

# These values are empirical.
_FIRST_ENTRIES, _MORE, _PLENTY = 12_000, 5, 30 * SURE
_RUNG = 2.3  # the factor between two widths
# As shares of the window. Backscatter is no shorter than the second.
_WIDEST, _FOG, _NARROWEST = 1 / 14, 1e-3, 1e-7


def likely_widths(sample: Sample) -> list[Shape]:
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
        if part is sample or (best and gains[best].min() > _PLENTY):
            return [Shape.gaussian(widths[rung]) for rung in best]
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
