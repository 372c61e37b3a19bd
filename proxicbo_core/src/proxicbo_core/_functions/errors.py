"""Error bars for any cost, from its curvature at the minimum.

The curvature is measured twice. The first time, along the entries, only finds the axes of the
valley. Along those the second is well conditioned, however strongly the entries are correlated.
"""

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.covariance import error_bars, invert_information
from .._problem.problem import Problem
from .._problem.terms.coordinatewise import Coordinatewise
from .constraints import Constraints
from .free_directions import Free, free_directions, has_slope
from .function import Function

# Round figures.
_RISE = 1e-3  # of errordef, for a step of a thirtieth of an error
_ABOVE_ROUNDING = 1e3  # the least rise, in roundings of the cost
_FIRST_STEP, _RESIZINGS = 1e-3, 10
_PARABOLA = (3, 5.5)  # the rise over that at half the step: 4 for a parabola, and 2 for a kink
_INVOLVED = 1e-3  # an entry's part in a direction, where each entry is in its own unit of error
# A step along a flat valley only rises by straying from it, and so repeats the other steps.
_DEPENDENT, _LONGEST = 1e-3, 1e6  # an eigenvalue; and a step, in those of one entry alone
_MARKS = {
    "at_bound": "On a bound or a kink, and so without an error bar: {}.",
    "undetermined": "No useful error bar for {}: the cost is flat there, or is no parabola.",
}
_NO_MINIMUM = "There are no error bars away from a minimum."
_NO_ROOM = "The error bars need up to {:,} evaluations, for which max_evals has no room."


def evals_for_errors(problem: Problem, f: Function, limits: Constraints | None) -> int:
    """At most."""
    entries, for_each_pair = problem.scale.size, not has_slope(problem, f, limits)
    return 2 * entries * (2 * _RESIZINGS + 5 + for_each_pair * entries) + 2


def add_errors(
    result: xr.Dataset,
    problem: Problem,
    f: Function,
    limits: Constraints | None,
    errordef: float,
    room: float,
) -> None:
    x, needed = result.solution.values.ravel(), evals_for_errors(problem, f, limits)
    covariance, marks = np.full((x.size, x.size), np.nan), np.zeros((2, x.size), bool)
    if result.status.item() not in ("converged", "unconfirmed"):
        notes = [_NO_MINIMUM]
    elif room < needed:
        notes = [_NO_ROOM.format(needed)]
    else:
        with np.errstate(all="ignore"):
            free = free_directions(problem, f, limits, x)
            covariance, flat = _covariance(problem, free, x, errordef, f.precision)
        wide = ~(4 * np.sqrt(np.diag(covariance)) <= np.ptp(problem.box, axis=0))
        marks = np.array([free.held, flat | wide])
        names = np.array(problem.names or [f"entry {n}" for n in range(x.size)])
        notes = [
            sentence.format(", ".join(names[own][:10]) + ", and more" * int(own.sum() > 10))
            for sentence, own in zip(_MARKS.values(), marks, strict=True)
            if own.any()
        ]
    for name, own in error_bars(covariance, *marks).items():
        each = result.solution.dims, own.reshape(-1, *problem.shape)[0]
        result[name] = each if own.ndim == 1 else (("parameter", "other_parameter"), own)
    if problem.names:
        result["other_parameter"] = list(problem.names)
    result.attrs |= {"errordef": errordef, "message": " ".join([result.attrs["message"], *notes])}


def _covariance(
    problem: Problem, free: Free, x: Array, errordef: float, precision: float
) -> tuple[Array, Array]:
    """And the entries that it leaves open, for which it is infinite."""
    lowest = free.cost(x[None])[0]
    rise = max(_RISE * errordef, _ABOVE_ROUNDING * precision * abs(lowest))
    steps, curvature, flat = _FIRST_STEP * free.basis, np.zeros((0, 0)), np.zeros(x.size, bool)
    unit = np.abs(steps).max(axis=0, initial=0)
    for number in range(2):
        if not len(steps):
            break
        if number:
            size = np.sqrt(np.diag(curvature))
            steps = np.linalg.eigh(curvature / size / size[:, None])[1].T / size * rise**0.5 @ steps
        steps, rises, sound = _sized(problem, free, x, steps, lowest, rise)
        sound &= (np.abs(steps) <= _LONGEST * unit).all(axis=1) | (not number)
        flat |= _involved(steps[~sound], unit)
        steps, unit = steps[sound], unit if number else np.abs(steps).max(axis=0)
        curvature = _curvature(free, x, steps, rises[sound], lowest)
    covariance = np.zeros((x.size, x.size))
    if len(steps):
        (inverse,), (open_,) = invert_information(curvature[None], _DEPENDENT)
        covariance = 2 * errordef * steps.T @ inverse @ steps
        flat |= _involved(np.abs(steps[open_]).sum(axis=0, keepdims=True), unit)
    return np.where(flat | flat[:, None], np.inf, covariance), flat


def _involved(directions: Array, unit: Array) -> Array:
    parts = np.abs(directions) / np.where(unit > 0, unit, np.inf)
    return np.asarray((parts > _INVOLVED * parts.max(axis=1, keepdims=True)).any(axis=0))


def _sized(
    problem: Problem, free: Free, x: Array, steps: Array, lowest: float, rise: float
) -> tuple[Array, Array, Array]:
    """Each step, resized until the cost rises so much; that rise; and if it is a parabola."""
    room = np.minimum(x - problem.box[0], problem.box[1] - x)
    if isinstance(problem.g, Coordinatewise):
        room = np.where(np.ravel(problem.g.l1) > 0, np.minimum(room, np.abs(x)), room)
    # Two steps are taken at once, for the mixed derivatives.
    longest = np.where(steps != 0, room / np.abs(steps) / 2, np.inf).min(axis=1)
    factors, rises, going = longest.clip(max=1), np.zeros(len(steps)), np.arange(len(steps))
    for number in range(_RESIZINGS):
        rises[going] = _bend(free, x, factors[going, None] * steps[going], lowest)
        change = np.sqrt(rise / np.nan_to_num(rises, nan=np.inf).clip(1e-300)).clip(1e-2, 1e3)
        better = np.minimum(factors * change, longest)
        going = np.flatnonzero(np.abs(np.log(better / factors)) > np.log(2))
        if not going.size or number == _RESIZINGS - 1:
            break
        factors[going] = better[going]
    steps = factors[:, None] * steps
    ratio = rises / _bend(free, x, steps / 2, lowest)
    return steps, rises, (rises > 0) & (ratio > _PARABOLA[0]) & (ratio < _PARABOLA[1])


def _bend(free: Free, x: Array, steps: Array, lowest: float) -> Array:
    """The mean rise to both sides."""
    return free.cost(x + np.concatenate([steps, -steps])).reshape(2, -1).mean(axis=0) - lowest


def _curvature(free: Free, x: Array, steps: Array, rises: Array, lowest: float) -> Array:
    """The Hessian, with the steps as its units."""
    matrix = np.diag(2 * rises)
    if free.slope is not None and len(steps):
        mixed = (free.slope(x + steps) - free.slope(x - steps)) @ steps.T
        return np.where(matrix > 0, matrix, np.nan_to_num(mixed + mixed.T) / 4)
    for i in range(1, len(steps)):
        both = _bend(free, x, steps[i] + steps[:i], lowest)
        matrix[i, :i] = matrix[:i, i] = np.nan_to_num(both - rises[i] - rises[:i], posinf=0)
    return matrix
