"""Enough starts for a term that can take very many shapes, such as a tone in a long record.

Starts that agree on a wide valley say nothing of a narrow one. That matters where the best fit
leaves enough unexplained to hold a term as strong as one of its own.
"""

import numpy as np

from proxicbo_core.kit import Array, serial_blas

from .._model.curves import Curves, Setup
from .._model.model import Part
from .draws import best_of, linear_basis, move_part, unexplained

# Empirical, but for the last two, which bound the time and the memory.
# Nine in ten shapes should have so many drawn ones that correlate with them so well.
_NEIGHBOURS, _CORRELATION = 3, 0.75
_PROBES, _STARTS = 60, 4
_USUAL_SHAPES = 512  # which the ordinary starts see anyway
_MOST_NUMBERS, _MOST_IF_LOOPED = 150_000_000, 4096
_NUMBERS_AT_ONCE = 1_000_000


def room(curves: Curves, best: Array, weight: Array, target: Array) -> Array:
    """Each fit's sum of squared residuals, over that of its weakest term; NaN without a fit."""
    model, parameters = curves.setup.model, curves.setup.parameters
    fitted, weakest = model.apply(best), np.full(len(best), np.inf)
    for amplitudes, _ in model.parts:
        without = best.copy()
        without[:, amplitudes] = np.clip(0, parameters.lower, parameters.upper)[list(amplitudes)]
        term = np.nan_to_num(fitted - model.apply(without) if amplitudes else fitted)
        term -= np.sum(weight * term, axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        weakest = np.minimum(weakest, np.sum(weight * term**2, axis=1))
    left = np.nansum(weight * (target - fitted) ** 2, axis=1)
    return np.where(np.isfinite(best).all(axis=1), left / weakest, np.nan)


def shapes_to_cover(setup: Setup, part: Part) -> tuple[int, bool]:
    """How many shapes a sweep of this term should draw, or 0; and whether that covers it."""
    parameters, rng = setup.parameters, np.random.default_rng(0)
    if not parameters.boxed[list(part[1])].all():
        return 0, True
    probes = _unit_terms(setup, part, parameters.draw(rng, _PROBES))
    probes = probes[probes.any(axis=1)]
    most = _MOST_NUMBERS // setup.model.points if setup.model.broadcasts else _MOST_IF_LOOPED
    hits, drawn = np.zeros(len(probes)), 0
    while len(probes) and np.quantile(hits, 0.1) < _NEIGHBOURS:
        hopeless = drawn >= most / 16 and hits.mean() * most / drawn < _NEIGHBOURS
        if hopeless or drawn >= most:
            return drawn, False
        count = max(1, min(max(drawn // 2, 64), _NUMBERS_AT_ONCE // setup.model.points))
        terms, drawn = _unit_terms(setup, part, parameters.draw(rng, count)), drawn + count
        with serial_blas():
            hits += np.sum(np.abs(probes @ terms.T) > _CORRELATION, axis=1)
    return drawn * (drawn > _USUAL_SHAPES), True


def sweep_starts(
    curves: Curves,
    rng: np.random.Generator,
    part: Part,
    count: int,
    best: Array,
    weight: Array,
    target: Array,
) -> Array:
    """A few starts for each curve, behind which lie ``count`` shapes of this term."""
    model, parameters = curves.setup.model, curves.setup.parameters
    starts, left = [], unexplained(model, best, target)
    for _ in range(_STARTS):
        shapes = parameters.draw(rng, count // _STARTS + 1)
        if len(model.parts) > 1 and part[0]:
            starts.append(move_part(curves, part, shapes, best, weight, left))
        else:
            starts.append(best_of(model, parameters, shapes, weight, target))
    return np.stack(starts, axis=1)


def _unit_terms(setup: Setup, part: Part, shapes: Array) -> Array:
    """The term at each shape, less its mean and of length 1; or 0 where it is flat."""
    terms = linear_basis(
        setup.model.take(np.zeros(1, int)), setup.parameters, shapes, list(part[0][:1])
    )[1][0]
    size = np.abs(terms).max(axis=1, keepdims=True)
    terms = terms - terms.mean(axis=1, keepdims=True)
    length = np.linalg.norm(terms, axis=1, keepdims=True)
    return np.where(length > 1e-6 * size, terms / length, 0).astype(np.float32)
