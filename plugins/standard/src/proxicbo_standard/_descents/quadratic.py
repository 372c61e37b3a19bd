"""The Gauss-Newton model of a ``DataFit``, and the damped proximal step in its metric.

With the Jacobian J of the forward model and the likelihood's curvature W, the metric is J W J',
which is the Fisher information. The damping is Levenberg's, scaled as Marquardt proposed.
"""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    CountedObjective,
    Index,
    differentiate,
    serial_blas,
)

# Round figures: about 500 times the rounding of a double, 1.6 MB of doubles, and a count of steps.
LEAST_DAMPING = 1e-13
_SLICE_NUMBERS = 200_000  # of the Jacobian, so that it stays in the cache
_SPLITTING_STEPS = 30


@dataclass
class Quadratic:
    """f near each row of ``x``: ``value + gradient s + s matrix s / 2``."""

    x: Array
    value: Array
    gradient: Array
    matrix: Array

    def take(self, rows: Array) -> "Quadratic":
        return Quadratic(*(part[rows] for part in vars(self).values()))

    def put(self, rows: Array, other: "Quadratic") -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)

    def change(self, step: Array) -> Array:
        bent = np.einsum("pij,pj->pi", self.matrix, step)
        return np.einsum("pi,pi->p", self.gradient + bent / 2, step)


def linearize(objective: CountedObjective, x: Array) -> Quadratic:
    """The model about one point for each problem, for an evaluation and one more an entry."""
    model = Quadratic(
        x.copy(), np.empty(len(x)), np.empty(x.shape), np.empty(x.shape + x.shape[1:])
    )
    size = max(1, _SLICE_NUMBERS // (x.shape[1] * objective.f.measurements))
    for start in range(0, len(x), size):
        rows = np.arange(start, min(start + size, len(x)))
        model.put(rows, _linearize(objective.take(rows) if size < len(x) else objective, x[rows]))
    return model


def _linearize(objective: CountedObjective, x: Array) -> Quadratic:
    def predict(rows: Index, points: Array) -> Array:
        part = objective if len(rows) == len(x) else objective.take(rows)
        return part.predict(as_cloud(objective, points)).reshape(*points.shape[:2], -1)

    likelihood = objective.f.full_likelihood
    prediction = objective.predict(as_cloud(objective, x))
    value, slope = likelihood.value_and_grad(prediction)
    weights = np.broadcast_to(likelihood.curvature(prediction), prediction.shape)
    slopes = differentiate(predict, objective.problem, x, prediction.reshape(len(x), -1))
    with serial_blas():
        if pullback := objective.f.full_forward.pullback:
            gradient = pullback(as_cloud(objective, x), slope).reshape(x.shape)
        else:
            gradient = (slopes @ slope.reshape(len(x), -1, 1))[..., 0]
        matrix = (slopes * weights.reshape(len(x), 1, -1)) @ slopes.transpose(0, 2, 1)
    # An entry whose probe left the model's domain stays where it is.
    usable = np.isfinite(gradient) & np.isfinite(np.einsum("pii->pi", matrix))
    if not usable.all():
        gradient = np.where(usable, gradient, 0)
        matrix = np.where(usable[:, None] & usable[..., None], matrix, 0)
    return Quadratic(x, np.where(np.isfinite(value), value, np.inf)[:, 0], gradient, matrix)


def as_cloud(objective: CountedObjective, x: Array) -> Array:
    return x.reshape(len(x), -1, *objective.problem.shape)


def damped_step(objective: CountedObjective, model: Quadratic, damping: Array) -> Array:
    """The points that minimise the model, plus g, plus ``damping`` times its diagonal."""
    own = np.einsum("pii->pi", model.matrix)
    # An entry that hardly matters would leap across its range, into a plateau. This term makes
    # that cost as much as the step stands to gain.
    gain = np.nan_to_num(model.gradient**2 / own, posinf=0).max(axis=1, keepdims=True)
    diagonal = own + gain / np.maximum(objective.problem.scale.ravel(), np.abs(model.x)) ** 2
    diagonal = np.where(diagonal > 1e-280, diagonal, 1)
    matrix = model.matrix + (damping[:, None] * diagonal)[..., None] * np.eye(own.shape[1])
    if isinstance(objective.g, Coordinatewise):
        return _within_bounds(objective, model.x, model.gradient, matrix)
    return _by_splitting(objective, model.x, model.gradient, matrix)


def _within_bounds(objective: CountedObjective, x: Array, gradient: Array, matrix: Array) -> Array:
    """Newton's step, with the entries that meet a bound held there. Under l1, zero is a bound."""
    problem, eye = objective.problem, np.eye(x.shape[1])
    l1, ridge = (
        objective.weight * np.broadcast_to(w, problem.shape).ravel()
        for w in (objective.g.l1, objective.g.ridge)
    )
    lower, upper = problem.lower.ravel(), problem.upper.ravel()
    gradient, matrix = gradient + ridge * x, matrix + ridge * eye
    if l1.any():
        sign = np.where(x != 0, np.sign(x), -np.sign(gradient) * (np.abs(gradient) > l1))
        lower = np.where((l1 > 0) & (sign >= 0), np.maximum(lower, 0), lower)
        upper = np.where((l1 > 0) & (sign <= 0), np.minimum(upper, 0), upper)
        gradient = gradient + sign * l1
    below, above = np.minimum(lower - x, 0), np.maximum(upper - x, 0)
    held = ((below == 0) & (gradient >= 0)) | ((above == 0) & (gradient <= 0))
    unit = np.sqrt(np.einsum("pii->pi", matrix))
    matrix, gradient = matrix / unit[:, None] / unit[..., None], gradient / unit
    step, rows = np.zeros_like(x), np.arange(len(x))
    while rows.size:
        system = np.where(held[rows, :, None], eye, matrix[rows])
        wanted = np.where(held[rows], step[rows] * unit[rows], -gradient[rows])
        found = np.linalg.solve(system, wanted[..., None])[..., 0] / unit[rows]
        # Only the entry that meets its bound first is held: the others may then stay inside.
        room = np.where(found < 0, below[rows], above[rows])
        excess = np.where(held[rows] | (found == 0), 0, np.abs(found / room))
        first, crossing = excess.argmax(axis=1), excess.max(axis=1) > 1
        step[rows] = np.clip(found, below[rows], above[rows])
        rows = rows[crossing]
        held[rows, first[crossing]] = True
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
