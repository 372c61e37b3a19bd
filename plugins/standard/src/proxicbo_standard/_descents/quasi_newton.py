"""A batched, projected quasi-Newton descent for bounds, l1 and ridge terms.

Within one orthant the l1 term is linear. So each step takes zero as one more bound, and entries
land on it exactly.
"""

import numpy as np

from proxicbo_core.kit import (
    Array,
    CountedObjective,
    inward,
    probe_width,
)

from .curvature import DenseCurvature, LimitedCurvature, dot

# Empirical round figures.
_DENSE_ENTRIES = 60  # BFGS up to this size, and L-BFGS beyond
_HESSIAN_BUDGET = 10  # evaluations for each of its entries, of which differences spend two
_BACKTRACKS = 20  # trials in one line search
_RUNAWAY = 1e25  # times the problem's scale, taken as divergence
_THWARTED = 1e-6  # a predicted gain that is too large for a minimum, as a share of the energy
_LARGEST = np.finfo(np.float64).max


class QuasiNewton:
    name, needs = "quasi_newton", ("coordinatewise",)

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array]:
        value, gradient = objective.value_and_grad(points)
        objective.offer_anew(points, value + objective.penalty(points))
        energy, settled = quasi_newton(objective, points, value, gradient, steps, atol)
        return objective.run_state.solution[objective.rows, None], energy, settled


def quasi_newton(
    objective: CountedObjective,
    points: Array,
    value: Array,
    gradient: Array,
    steps: int,
    atol: float,
) -> tuple[Array, Array]:
    """Returns the lowest energy of each problem, and whether it is a minimum."""
    descent = Descent(objective, points, value, gradient, atol)
    lowest = descent.energy.copy()
    converged = np.zeros(len(points), dtype=bool)
    running = np.arange(len(points))
    for _ in range(steps):
        resting = descent.step()
        lowest[running] = descent.energy
        hopeless = descent.hopeless
        # A slope that leads nowhere means noise or a kink. Only restarts could vouch for that.
        converged[running] = (
            resting & ~hopeless & ~(descent.thwarted & bool(objective.problem.convex))
        )
        going = ~(resting | hopeless)
        if not going.any():
            break
        if not going.all():
            running = running[going]
            descent.keep(going)
    return lowest, converged


class Descent:
    """The state of a descent for each problem. Arrays are ``(problem, entry)``."""

    def __init__(
        self, objective: CountedObjective, points: Array, value: Array, gradient: Array, atol: float
    ) -> None:
        problem = objective.problem
        self.objective, self.atol = objective, atol
        self.lower, self.upper = problem.lower.ravel(), problem.upper.ravel()
        self.scale = problem.scale.ravel()
        self.l1 = np.broadcast_to(objective.g.l1, problem.shape).ravel()
        self.ridge = np.broadcast_to(objective.g.ridge, problem.shape).ravel()
        self.x = points.reshape(len(points), -1).copy()
        self.energy = (value + objective.penalty(points))[:, 0]
        self.gradient = gradient.reshape(self.x.shape) + self.ridge * self.x
        dense = self.x.shape[1] <= _DENSE_ENTRIES
        self.model = (DenseCurvature if dense else LimitedCurvature)(*self.x.shape)
        self.gain_since_reset = np.zeros(len(points))
        self.first_gain = np.zeros(len(points))
        self.thwarted = np.zeros(len(points), dtype=bool)
        self.promised = np.zeros(len(points))
        self._reset(np.ones(len(points), dtype=bool))

    @property
    def hopeless(self) -> Array:
        return np.isinf(self.energy) | (np.abs(self.x) > _RUNAWAY * self.scale).any(axis=1)

    def keep(self, running: Array) -> None:
        self.objective = self.objective.take(running)
        self.model.keep(running)
        for name in ("x", "energy", "gradient", "gain_since_reset", "first_gain"):
            setattr(self, name, getattr(self, name)[running])

    def step(self) -> Array:
        """One step. Returns the problems where even a fresh model finds no way down."""
        slope, lower, upper = self._orthant()
        direction = self._direction(slope, lower, upper)
        tolerance = self._tolerance()
        promised = self.promised = -dot(slope, direction)
        promising = promised > tolerance
        x, value, energy = self._backtrack(promising, slope, direction, lower, upper)
        gain = np.fmin(np.fmax(self.energy - energy, 0), _LARGEST)
        moved = gain > 0
        if moved.any():
            self.objective.offer(self._cloud(x), energy[:, None])
            gradient = self.gradient.copy()
            gradient[moved] = self._gradient_after_step(moved, x[moved], value[moved])
            self.model.update(moved, x - self.x, gradient - self.gradient)
            self.x, self.energy, self.gradient = x, energy, gradient
        self.first_gain = np.where(self.first_gain > 0, self.first_gain, gain.clip(max=1e300))
        self.gain_since_reset += gain
        stalled = gain <= tolerance
        resting = stalled & (self.gain_since_reset <= 100 * tolerance)
        self.thwarted = promised > 100 * tolerance + _THWARTED * (abs(energy) + self.first_gain)
        if (stalled & ~resting).any():
            self._reset(stalled & ~resting)
        return resting

    def _tolerance(self) -> Array:
        """The gain below which a step has stalled."""
        # The second term ends a descent towards zero, where rounding sets no limit.
        floor = 4 * self.objective.precision * np.abs(self.energy) + 1e-26 * self.first_gain
        return self.atol + floor

    def _gradient_after_step(self, moved: Array, x: Array, value: Array) -> Array:
        return self._gradient(self.objective.take(moved), x[:, None], value[:, None])[:, 0]

    def _gradient_changes(
        self, objective: CountedObjective, x: Array, gradient: Array, probes: Array
    ) -> Array:
        return self._gradient(objective, probes) - gradient[:, None]

    def _cloud(self, x: Array) -> Array:
        return x.reshape(len(x), -1, *self.objective.problem.shape)

    def _gradient(self, objective: CountedObjective, x: Array, value: Array | None = None) -> Array:
        return objective.value_and_grad(self._cloud(x), value)[1].reshape(x.shape) + self.ridge * x

    def _reset(self, which: Array) -> None:
        """Start the model anew: from the problem's metric, a measured Hessian, or the scale."""
        objective, x, gradient = self.objective.take(which), self.x[which], self.gradient[which]
        self.gain_since_reset[which] = 0
        if objective.has_own_metric:
            self.model.reset(which, 1 / objective.metric(self._cloud(x)).reshape(x.shape))
            return
        pull = ((np.abs(gradient) + self.l1) * self.scale).max(axis=1, keepdims=True)
        guess = 10 * np.where(pull > 0, pull, 1) / self.scale**2
        run_state = objective.run_state
        affordable = run_state.max_evals - run_state.evals.max() > _HESSIAN_BUDGET * x.shape[1] ** 2
        if isinstance(self.model, LimitedCurvature) or not affordable:
            self.model.reset(which, guess)
            return
        width = probe_width(objective, x, objective.precision ** (1 / 3))
        moved = inward(objective, x, np.maximum(width, 1e-9 * np.minimum(self.scale, 1)))
        probes = np.where(np.eye(x.shape[1], dtype=bool), moved[:, None], x[:, None])
        rise = self._gradient_changes(objective, x, gradient, probes)
        self.model.adopt(which, rise / (moved - x)[:, :, None], 1e-6 * guess)

    def _orthant(self) -> tuple[Array, Array, Array]:
        """The slope of f + g, and the bounds within which it holds."""
        if not self.l1.any():
            return self.gradient, self.lower, self.upper
        leaving = -np.sign(self.gradient) * (np.abs(self.gradient) > self.l1)
        sign = np.where(self.x != 0, np.sign(self.x), leaving)
        kinked = self.l1 > 0
        lower = np.where(kinked & (sign >= 0), np.maximum(self.lower, 0), self.lower)
        upper = np.where(kinked & (sign <= 0), np.minimum(self.upper, 0), self.upper)
        return self.gradient + sign * self.l1, np.minimum(lower, self.x), np.maximum(upper, self.x)

    def _direction(self, slope: Array, lower: Array, upper: Array) -> Array:
        """Newton's direction, with the entries that run into a bound held there."""
        below, above = lower - self.x, upper - self.x
        plain = -slope / self.model.diagonal()
        free = ((plain > below) | (slope <= 0)) & ((plain < above) | (slope >= 0)) & (lower < upper)
        safe = np.clip(plain, below, above)
        direction = trial = self.model.newton(slope, free, np.zeros_like(slope)) + safe * ~free
        for _ in range(3):
            crossing = free & ((trial < below) | (trial > above))
            if not crossing.any():
                break
            free = free & ~crossing
            trial = self.model.newton(slope, free, np.clip(trial, below, above) * ~free)
            improved = crossing.any(axis=1) & (dot(slope, trial) < 0)
            direction = np.where(improved[:, None], trial, direction)
        direction = np.where((dot(slope, direction) < 0)[:, None], direction, safe)
        reach = (np.abs(direction) / np.maximum(self.scale, np.abs(self.x))).max(axis=1)
        direction = direction / np.maximum(reach / 2, 1)[:, None]
        return np.where(np.isfinite(direction), direction, 0)

    def _backtrack(
        self, promising: Array, slope: Array, direction: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array, Array]:
        """Armijo's rule along the projected path. Returns points, f where they moved, and f + g."""
        x, value, energy = self.x.copy(), self.energy.copy(), self.energy.copy()
        lower, upper = lower + np.zeros_like(x), upper + np.zeros_like(x)
        rows = np.flatnonzero(promising)
        length = np.ones(len(rows))
        for _ in range(_BACKTRACKS):
            if not rows.size:
                break
            origin = self.x[rows]
            trial = np.clip(origin + length[:, None] * direction[rows], lower[rows], upper[rows])
            smooth = self.objective.take(rows).value(self._cloud(trial))[:, 0]
            reached = smooth + self.objective.penalty(self._cloud(trial))[:, 0]
            rise, expected = reached - energy[rows], dot(slope[rows], trial - origin)
            good = (rise < 0) & (rise <= 1e-4 * expected)
            x[rows[good]], energy[rows[good]] = trial[good], reached[good]
            value[rows[good]] = smooth[good]
            if good.all():
                break
            length = length * np.fmin(np.fmax(expected / (2 * (expected - rise)), 0.1), 0.5)
            visible = -length * dot(slope[rows], direction[rows]) > np.spacing(np.abs(energy[rows]))
            rows, length = rows[~good & visible], length[~good & visible]
        return x, value, energy
