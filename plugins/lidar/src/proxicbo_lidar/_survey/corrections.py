"""Lets each pixel of a capture depart from the curve that all share, as far as its counts show."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter

from proxicbo_core.kit import Array

from .._fit.amounts import fit_amounts
from .sample import SURE, halve

# A round figure that bounds the work: the cells, in all pixels, that choose the corrections.
_CHOOSING = 300_000
# These values are empirical.
_SCALES = [(1, 1), (1, 3), (1, 9), (1, 27), (1, 81), (3, 1), (3, 3), (3, 9), (9, 3), (9, 27)]
_STIFFNESS = np.append(4.0 ** np.arange(8), 1e12)
_MOST_CORRECTIONS, _STRIKING = 5, 16.0  # and a deviance of four standard deviations
_BESIDE = 3  # cells
WIDEST = max(side for side, _ in _SCALES)  # pixels


class Correction(NamedTuple):
    """Over ``side`` by ``side`` pixels and so many cells. At ``stiffness`` counts, half is made."""

    side: int
    cells: int
    stiffness: float


class Part(NamedTuple):
    """Over (row, col, cell): the counts, their exposure and their place on the shared curve."""

    counts: Array
    armed: Array
    place: Array


def uncorrected(part: Part, shared: Array) -> Array:
    """Each pixel's flat light, plus its amount of what the shared curve has above its floor."""
    cells = part.counts.shape[2]
    counts, armed = part.counts.reshape(-1, cells), part.armed.reshape(-1, cells)
    shown = (shared - shared.min() * (1 - 1e-6)).astype(np.float32)[part.place].reshape(-1, cells)
    totals = np.column_stack([armed.sum(axis=1), (armed * shown).sum(axis=1)]).clip(1e-30)
    pixel, cell = np.nonzero(counts)
    density = np.column_stack([np.ones(len(cell)), shown[pixel, cell]]) / totals[pixel]
    offsets, floor = pixel.searchsorted(np.arange(len(counts) + 1)), shared.min() / shared.mean()
    prior = 2 * np.array([floor, 1 - floor]).clip(0.01)
    photons = fit_amounts(offsets, counts[pixel, cell].astype(np.float64), density, prior)
    amounts = np.where(totals > 1e-30, photons / totals, 0).astype(np.float32)
    return (amounts[:, :1] + amounts[:, 1:] * shown).reshape(part.counts.shape)


def corrected(
    part: Part, rate: Array, side: int, cells: int, stiffness: Array
) -> tuple[Array, Array, Array]:
    """The rate for each stiffness; how far it follows the counts; and where they are striking."""
    size = side, side, cells
    seen, expected = (
        side * side * cells * uniform_filter(own, size, mode="constant").clip(0) + 1e-12
        for own in (part.counts, part.armed * rate)
    )
    # A difference that is far beyond chance is believed, however rare such differences are. So are
    # the counts beside it, which the same cause has moved.
    deviance = 4 * np.square(np.sqrt(seen + 0.375) - np.sqrt(expected + 0.375))
    trust = expected / (expected + stiffness.astype(np.float32).reshape(-1, 1, 1, 1))
    striking = maximum_filter1d(deviance > _STRIKING, 2 * max(cells, _BESIDE) + 1)
    ratio = np.where(
        striking,
        np.maximum(seen, np.minimum(expected, 0.5)) / expected,
        1 + trust * (seen / expected - 1),
    )
    return rate * ratio, np.maximum(trust, striking), striking


def choose_corrections(part: Part, shared: Array) -> tuple[Correction, ...]:
    """One by one, the corrections of half of the photons that best predict the other half."""
    rows, cols, cells = part.counts.shape
    side = max(int(np.sqrt(_CHOOSING / cells)), WIDEST)
    across = min(cols, side * side // min(rows, side))
    down = min(rows, side * side // across)
    middle = np.s_[(rows - down) // 2 :, (cols - across) // 2 :]
    part = Part(*(own[middle][:down, :across] for own in part))
    seen = halve(part.counts).astype(np.float32)
    unseen, part = part.counts - seen, part._replace(counts=seen)
    lit, rate = np.flatnonzero(unseen), uncorrected(part, shared)
    chosen = list[Correction]()

    def score(rates: Array) -> Array:
        rates = rates.reshape(len(rates), -1)
        logs = np.log((rates.take(lit, axis=1) / rate.take(lit)).clip(1e-30))
        return logs @ unseen.take(lit) - (rates - rate.ravel()) @ part.armed.ravel()

    scales = [own for own in _SCALES if own[0] == 1 or down * across > 1]
    while scales and len(chosen) < _MOST_CORRECTIONS:
        gains = {own: score(corrected(part, rate, *own, _STIFFNESS)[0]) for own in scales}
        scales = [own for own in scales if gains[own].max() > SURE]
        if scales:
            best = max(scales, key=lambda own: gains[own].max())
            chosen.append(Correction(*best, _STIFFNESS[gains[best].argmax()]))
            rate = corrected(part, rate, *best, np.array(chosen[-1][2:]))[0][0]
    return tuple(chosen)
