"""The proximal step in a Gauss-Newton model, with Levenberg's damping in Marquardt's scale."""

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, serial_blas

from .orthants import Orthants
from .quadratic import Quadratic, Triangular, as_cloud, linear_entries

# Round figures: about 500 times the rounding of a double, and a count of steps.
LEAST_DAMPING = 1e-13
_SPLITTING_STEPS = 30


def damped_step(objective: CountedObjective, model: Quadratic, damping: Array) -> Array:
    """The points that minimise the model, plus g, plus ``damping`` times its diagonal."""
    own = np.einsum("pii->pi", model.hessian)
    # An entry that hardly matters would leap across its range, into a plateau. This term makes
    # that cost as much as the step stands to gain.
    gain = np.nan_to_num(model.gradient**2 / own, posinf=0).max(axis=1, keepdims=True)
    diagonal = own + gain / np.maximum(objective.problem.scale.ravel(), np.abs(model.x)) ** 2
    added = damping[:, None] * np.where(diagonal > 1e-280, diagonal, 1)
    if not isinstance(objective.g, Coordinatewise):
        matrix = model.hessian + added[..., None] * np.eye(own.shape[1])
        return _by_splitting(objective, model.x, model.gradient, matrix)
    if isinstance(model, Triangular):
        # The prediction is exact in these entries, and any damping would hide their differences.
        linear = linear_entries(objective)
        added[:, linear] *= ~model.distinct[:, linear]
    with serial_blas():
        return _within_bounds(objective, model, added)


def _within_bounds(objective: CountedObjective, model: Quadratic, added: Array) -> Array:
    """Newton's step, with the entries that meet a bound held there. ``added`` is the damping."""
    x, orthants = model.x, Orthants(objective)
    ridge = objective.weight * orthants.ridge
    slope, free, lower, upper = orthants.about(x, model.gradient + ridge * x, objective.weight)
    below, above = np.minimum(lower - x, 0), np.maximum(upper - x, 0)
    step, rows, part = np.zeros_like(x), np.arange(len(x)), model
    while rows.size:
        moving = free[rows]
        forced = np.where(moving, 0, step[rows])
        found = forced - part.solve(moving, added[rows] + ridge, slope[rows] + part.bend(forced))
        # Only the entry that meets its bound first is held: the others may then stay inside.
        room = np.where(found < 0, below[rows], above[rows])
        excess = np.where(moving & (found != 0), np.abs(found / room), 0)
        first, crossing = excess.argmax(axis=1), excess.max(axis=1) > 1
        step[rows] = np.clip(found, below[rows], above[rows])
        rows, part = rows[crossing], part.take(crossing)
        free[rows, first[crossing]] = False
    reached = np.where(step <= below, lower, np.where(step >= above, upper, x + step))
    return np.where(np.isfinite(step) & (step != 0), reached, x)


def _by_splitting(objective: CountedObjective, x: Array, gradient: Array, matrix: Array) -> Array:
    """The same for any prox, approximately, by the alternating direction method of multipliers."""
    levels, axes = np.linalg.eigh(np.nan_to_num(matrix))
    levels = levels.clip(1e-12 * levels[:, -1:])
    penalty = np.sqrt(levels[:, :1] * levels[:, -1:])
    step = (1 / penalty).reshape(-1, 1, *[1] * len(objective.problem.shape))
    point, dual = x, np.zeros_like(x)
    for _ in range(_SPLITTING_STEPS):
        pull = np.einsum("pij,pi->pj", axes, penalty * (point - dual - x) - gradient)
        free = x + np.einsum("pij,pj->pi", axes, pull / (levels + penalty))
        point = objective.prox(as_cloud(objective, free + dual), step).reshape(x.shape)
        dual += free - point
    return point
