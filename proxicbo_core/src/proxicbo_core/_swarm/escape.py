"""Looks along each axis from a local minimum for a lower valley."""

import numpy as np

from .._base.arrays import Array, flatten
from .._problem.counted import CountedObjective
from .settings import Settings

# Empirical round figures.
_MOST_ENTRIES = 100  # of an unknown whose axes are scanned
_ESCAPES = 5  # the most scans in a row
_EVEN_POINTS, _CLOSE_POINTS = 40, 16  # on each axis: over its range, and near the minimum
_DECADES = 3  # of distance that the close points span
_OPEN_REACH = 4.0  # scales each way, along an axis without bounds
_DIPS, _REFINEMENTS = 4, 3  # the lowest dips on each axis, and the rounds that refine them


def escape(
    objective: CountedObjective, settled: Array, settings: Settings, rng: np.random.Generator
) -> Array:
    """Scan and polish in turn while that finds lower valleys. Returns ``settled`` anew."""
    run_state, settled = objective.run_state, settled.copy()
    moving = np.flatnonzero(np.isfinite(run_state.energy[objective.rows]))
    if objective.problem.scale.size > _MOST_ENTRIES or not moving.size:
        return settled
    for _ in range(_ESCAPES):
        part = objective.take(moving)
        moving = moving[_scan_axes(part, 10 * settings.polish_atol, rng)]
        if not moving.size:
            break
        part = objective.take(moving)
        points = run_state.solution[part.rows, None]
        settled[moving] = part.polish(points, settings.polish_steps, settings.polish_atol)
    return settled


def _scan_axes(objective: CountedObjective, atol: float, rng: np.random.Generator) -> Array:
    """Offer the best point on the axes through each problem's best, and all such moves at once.

    Returns the problems for which that found another, lower valley.
    """
    problem, run_state = objective.problem, objective.run_state
    x, level = flatten(run_state.solution[objective.rows, None]), run_state.energy[objective.rows]
    axis = np.arange(x.shape[2])

    def along_axes(places: Array) -> Array:
        lines = np.where(axis[:, None] == axis, places[:, :, None], x[:, None])
        cloud = objective.project(lines.reshape(len(x), -1, *problem.shape))
        energy = objective.energy(cloud)
        objective.offer(cloud, energy)
        return energy.reshape(places.shape)

    places, energy = x, np.broadcast_to(level[:, None, None], x.shape)
    tried = _first_places(objective, x, rng)
    for refinement in range(_REFINEMENTS + 1):
        if refinement:
            tried = _dips(places, energy, x)
        places, energy = np.hstack([places, tried]), np.hstack([energy, along_axes(tried)])
        order = places.argsort(axis=1, kind="stable")
        places, energy = (np.take_along_axis(a, order, axis=1) for a in (places, energy))
    # A gain that is tiny beside the hills around is only the floor of the same valley.
    hills = np.median(energy, axis=1).min(axis=1) - level
    margin = 1000 * objective.precision * np.abs(level) + 1e-6 * np.nan_to_num(hills, posinf=0)
    lower = energy.min(axis=1) < (level - margin - atol)[:, None]
    if lower.any():
        best = np.take_along_axis(places, energy.argmin(axis=1)[:, None], axis=1)
        combined = np.where(lower[:, None], best, x).reshape(len(x), 1, *problem.shape)
        combined = objective.project(combined)
        objective.offer(combined, objective.energy(combined))
    return np.asarray(lower.any(axis=1))


def _first_places(objective: CountedObjective, x: Array, rng: np.random.Generator) -> Array:
    """Evenly over each axis, and at distances that shrink towards the point."""
    problem = objective.problem
    lower, upper = problem.lower.ravel(), problem.upper.ravel()
    reach = _OPEN_REACH * np.maximum(problem.scale.ravel(), np.abs(x))
    low, high = np.maximum(lower, x - reach), np.minimum(upper, x + reach)

    def strata(count: int) -> Array:
        return (np.arange(count)[:, None] + rng.random((len(x), count, x.shape[2]))) / count

    shrunk = 10 ** (-_DECADES * strata(_CLOSE_POINTS // 2))
    even = low + strata(_EVEN_POINTS) * (high - low)
    return np.hstack([even, x + shrunk * (low - x), x + shrunk * (high - x)])


def _dips(places: Array, energy: Array, x: Array) -> Array:
    """The vertex of the parabola through each of the most promising dips, other than ``x``."""
    left, right = places[:, :-2] - places[:, 1:-1], places[:, 2:] - places[:, 1:-1]
    rise_left, rise_right = energy[:, :-2] - energy[:, 1:-1], energy[:, 2:] - energy[:, 1:-1]
    bend = (rise_right / right - rise_left / left) / (right - left)
    vertex = (bend * right - rise_right / right) / (2 * bend)
    usable = np.isfinite(vertex)
    dip = (rise_left >= 0) & (rise_right >= 0) & (places[:, 1:-1] != x)
    floor = energy[:, 1:-1] - np.where(usable, bend * vertex**2, 0)
    chosen = np.where(dip, floor, np.inf).argsort(axis=1, kind="stable")[:, :_DIPS]
    vertex = np.where(usable, vertex, (left + right) / 2).clip(left / 2, right / 2)
    return np.take_along_axis(places[:, 1:-1] + vertex, chosen, axis=1)
