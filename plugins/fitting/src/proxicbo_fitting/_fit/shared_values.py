"""The search for the values that all curves share.

A sample of strong curves is quick to search, but is blind to what only all the curves show
together. So a scan of all of them must lead to the sample's answer, or they are all searched.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, Tally

from .._model.curves import Curves
from .._starts.draws import compared
from .chunk import roughness, search
from .joint import Fit, Joint

# Round figures, not tuned.
_SAMPLE = 24  # curves
_ATTEMPTS, AGREEMENT, _LEAST_ATTEMPTS = 16, 3, 4
SAME_LEVEL = 1e-2  # in log-likelihood
_SCANNED, _OWN_SHAPES = 512, 16  # shared values; and for each, those of a curve's own shape
_MOST_PAIRS = 30_000_000  # of a curve and a shape, which bounds the time of a scan


class Shared(NamedTuple):
    values: Array
    attempts: int
    agreed: int


def search_shared(joint: Joint) -> Shared:
    parameters = joint.whole.parameters
    if parameters.local:
        if names := [parameters.names[j] for j in joint.shared if np.isnan(parameters.guess[j])]:
            raise InputError(f"search='local' needs a guess of {', '.join(names)}.")
        return Shared(parameters.guess[joint.shared], 1, 1)
    joint = replace(joint, held=replace(joint.held, few=False))
    if joint.whole.rescaled:
        joint.gain = joint.gain / roughness(joint.whole, joint.data, joint.gain)
    sample = joint.take(_mostly_strong(joint))
    found, level = _attempts(sample)
    if len(sample.data) == len(joint.data):
        return found
    rival = _scan(joint)
    if found.agreed >= AGREEMENT and not (
        _is_lower(sample, level, _descent(sample, rival).energy.sum())
        and _is_lower(joint, *(_descent(joint, own).energy.sum() for own in (rival, found.values)))
    ):
        return found
    return _attempts(joint, found.values)[0]


def _attempts(joint: Joint, known: Array | None = None) -> tuple[Shared, float]:
    """The best that they find, and its level. Each starts in turn from a scan, from the fit of one
    curve alone, or at random; but one from the guess or from what is ``known``."""
    whole, rng = joint.whole, joint.rng
    strong = joint.take(_mostly_strong(joint))
    with np.errstate(all="ignore"):
        alone = search(replace(strong.whole, few=False), strong.data, strong.gain, rng)
    starts = whole.parameters.draw(rng, _ATTEMPTS)
    fitted = alone.result.solution.values[: len(starts[2::3])]
    starts[2::3][: len(fitted)] = np.where(np.isfinite(fitted), fitted, starts[: len(fitted)])
    starts[1] = np.where(np.isnan(whole.parameters.guess), starts[1], whole.parameters.guess)
    starts = starts[:, joint.shared]
    starts[1] = starts[1] if known is None else known
    tally, row = Tally(1, (len(joint.shared),)), np.zeros(1, dtype=np.intp)
    tally.solution[0] = starts[0]
    for number, start in enumerate(starts):
        fit = _descent(joint, start if number % 3 else _scan(joint))
        level, before = fit.energy.sum(keepdims=True), tally.energy.item()
        same = np.array([not _is_lower(joint, level.item(), before)])
        tally.offer(row, fit.points[:1, joint.shared], level, same)
        tally.count(row, np.isfinite(level) & (not _is_lower(joint, before, level.item())))
        if tally.agreed[0] >= AGREEMENT and number + 1 >= _LEAST_ATTEMPTS:
            break
    return Shared(tally.solution[0], number + 1, int(tally.agreed[0])), tally.energy.item()


def _descent(joint: Joint, start: Array) -> Fit:
    fit = joint.descend(joint.follow(start, None, everywhere=True))[0]
    if joint.held.model.parts and np.isfinite(fit.energy).all():
        fit = joint.descend(joint.search_again(fit))[0]
    return fit


def _is_lower(joint: Joint, level: float, other: float) -> bool:
    unit = joint.variance(np.array(2 * level * (not joint.whole.known)))
    return bool(level + SAME_LEVEL * unit + 1e-9 * abs(level) < other)


def _scan(joint: Joint) -> Array:
    """The best of many shared values, by the sum of what each curve can make of them."""
    whole, curves = joint.whole, len(joint.data)
    own = _OWN_SHAPES if joint.held.model.parts else 1
    cheap = whole.model.broadcasts and not whole.model.individual
    most = _MOST_PAIRS // (curves * own * (1 if cheap else joint.data.shape[1]))
    count = int(np.clip(most, _ATTEMPTS, _SCANNED if whole.model.broadcasts else _SCANNED // own))
    shapes = whole.parameters.draw(joint.rng, count * own)
    shapes[:, joint.shared] = shapes[::own, joint.shared].repeat(own, axis=0)

    def work(some: Curves, rows: Index) -> list[Array]:
        costs, squares = np.empty((len(rows), len(shapes))), some.noise.as_least_squares()[0]
        for piece in compared(some.setup.model, whole.parameters, shapes, *squares):
            costs[np.ix_(piece.rows, piece.columns)] = piece.cost
        return [costs.reshape(len(rows), count, own).min(axis=2).sum(axis=0, keepdims=True)]

    (totals,) = joint.each(whole, work)
    return shapes[own * totals.sum(axis=0).argmin(), joint.shared]


def _mostly_strong(joint: Joint) -> Index:
    """Strong curves say the most, but the sample spans the whole range."""
    strength = np.nan_to_num(np.std(np.nan_to_num(joint.data) * joint.gain, axis=1))
    ranked = np.argsort(-strength, kind="stable")
    if len(ranked) <= _SAMPLE:
        return ranked
    return ranked[np.unique((len(ranked) * (np.arange(_SAMPLE) / _SAMPLE) ** 2).astype(int))]
