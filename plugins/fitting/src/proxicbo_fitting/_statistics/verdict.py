"""When the search so far is evidence enough that a curve's best fit is the global one.

As in the general search, independent attempts must agree on it, and tries from its own
neighbourhood must have failed. A wrong minimum usually leaves a pattern in the residuals, or has a
term on a bound; but so does a model that is not exact. So that only multiplies the tries.
"""

import numpy as np

from proxicbo_core.kit import Array, Index

from .._model.curves import Curves
from .._starts.findings import Findings
from .._starts.sweep import room
from .misfit import misfit_chance, pattern_chance

# Empirical: see benchmarks.fitting.
_AGREEMENT = 3
_TRIES = 3  # for each way of moving a term beside another
_IF_ODD, _IF_GROSS = 2, 24  # a factor on the tries; and their least number if a term would fit in
_ODD = 0.05  # the chance of such residuals from a right fit
_ROOM, _ROOM_IF_ODD = 0.5, 0.05  # of the weakest term's sum of squares


def lacking(curves: Curves, rows: Index, found: Findings, *squares: Array) -> tuple[Array, Array]:
    """How many more attempts must agree on each fit, and how many more tries it must outlast."""
    model, parameters = curves.setup.model, curves.setup.parameters
    solution, agreed, terms = found.solution[rows], found.agreed[rows], len(model.parts)
    if not terms and curves.noise.convex:
        return (agreed == 0) * 1, 0 * agreed
    on_bound = ((solution == parameters.lower) | (solution == parameters.upper)) & parameters.free
    # An offset at its bound is no sign of a wrong basin.
    telling = [entry for part in model.parts for entries in part for entry in entries]
    odd = on_bound[:, telling].any(axis=1) | (_chance(curves, solution) < _ODD)
    tries = _TRIES * np.maximum((terms - 1) ** 2, odd | (found.missed[rows] > 0))
    tries[odd] *= _IF_ODD
    if (some := np.flatnonzero(odd)).size:
        left = room(curves.take(some), solution[some], *(own[some] for own in squares))
        tries[some[left > _ROOM]] = tries[some[left > _ROOM]].clip(_IF_GROSS)
    return (_AGREEMENT - agreed).clip(0), (tries - found.outlasted[rows]).clip(0)


def exposed(curves: Curves, solution: Array, *squares: Array) -> Array:
    """Whether the residuals could hide a far better fit: they are as large as a term, or are no
    noise and not far smaller."""
    left = room(curves, solution, *squares)
    marks, some = left > _ROOM, np.flatnonzero((left > _ROOM_IF_ODD) & (left <= _ROOM))
    if some.size:
        marks[some] = _chance(curves.take(some), solution[some]) < curves.setup.false_alarm
    return marks


def _chance(curves: Curves, solution: Array) -> Array:
    residuals = curves.residuals(solution)
    return np.fmin(pattern_chance(curves, residuals), misfit_chance(curves, solution))
