"""Many rough descents side by side, of which any may end or begin anew after any step.

A step costs each descent one gradient, and all of them together one call of f. Arrays are
``(lane, entry)``, and the lanes of one problem are consecutive.
"""

import contextlib

import numpy as np

from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    CountedObjective,
    Index,
    expand,
    serial_blas,
)

from .curvature import dot
from .secants import LearntMetric, Secants

# All empirical.
_FIRST_MOVE = 0.05  # of the problem's scale
_STEPS_AT_ONCE = 4
_MOST_STEPS = 1000
_FEWEST_STEPS = 10
_RECENT = 0.4  # the share of its steps over which a descent's pace is measured
_CATCH_UP = 3  # times its recent gain is all that a descent is expected to gain yet
_LEVELLED = 0.2  # of the resolution
_HEAVY_STEPS = 30
_THREADED = 400  # entries, above which BLAS may share out a product and so round it otherwise


class Stepwise:
    """L-BFGS where g acts entry by entry; with any other g, proximal steps of Barzilai and Borwein.

    Attributes:
        point, energy, gradient: Where each lane is, its f + g, and the gradient of f.
        running: The lanes whose descent goes on.
        steps: What each lane has spent since its start.
        levelled: The lanes that ended because they gained no more.
    """

    def __init__(self, objective: CountedObjective, lanes: int, *, relative: bool) -> None:
        """``objective`` holds each problem ``lanes`` times in a row. See ``LearntMetric``."""
        self.objective, self.scale = objective, objective.problem.scale.ravel()
        self.owner = np.arange(len(objective.rows)) // lanes
        count, self._lanes = len(self.owner), np.arange(len(self.owner))
        self.point, self.gradient, self._trial = np.zeros((3, count, self.scale.size))
        self.energy, self._expected, self._size = np.zeros((3, count))
        self._length, self._weight = np.ones((2, count))
        self.steps, self._age = np.zeros((2, count), dtype=np.int64)
        self.running, self.levelled = np.zeros((2, count), dtype=bool)
        self._history = np.zeros((count, _MOST_STEPS + _STEPS_AT_ONCE))
        self._precision = objective.precision
        self._metric = LearntMetric(objective, lanes, relative=relative)
        self._orthants = _Orthants(objective) if isinstance(objective.g, Coordinatewise) else None
        self._secants = Secants(*self.point.shape) if self._orthants else None

    @property
    def metric(self) -> Array:
        """The relative step in each entry."""
        return self._metric.values

    @property
    def plain(self) -> Array:
        """The lanes that descend under g as it is."""
        return self._weight == 1

    def start(self, lanes: Index, points: Array, weight: Array | float = 1.0) -> None:
        """Begin anew from these points, at first with g multiplied by ``weight``."""
        self.steps[lanes], self.running[lanes] = 0, True
        self._begin(lanes, points.reshape(len(lanes), -1), weight)
        self._metric.start(lanes, self._trial[lanes])

    def _begin(self, lanes: Array, points: Array, weight: Array | float) -> None:
        self._trial[lanes], self._weight[lanes] = points, weight
        self.energy[lanes], self._age[lanes] = np.inf, 0
        if self._secants:
            self._secants.forget(lanes)

    def advance(self, to_beat: Array, resolution: Array) -> Array:
        """Take a few steps. Returns the lanes that levelled out, or that cannot catch up."""
        were_running = self.running.copy()
        for _ in range(_STEPS_AT_ONCE):
            if not self.running.any():
                break
            self._step()
            age, heavy = self._age, self._weight != 1
            gain = self._history[self._lanes, ((1 - _RECENT) * age).astype(int)] - self.energy
            rounding = self._precision * np.abs(self.energy)
            known = age >= _FEWEST_STEPS
            still = (known & (gain <= _LEVELLED * resolution)) | ~(self._expected < -rounding)
            ended = still | (known & ~heavy & (_CATCH_UP * gain < self.energy - to_beat))
            ended |= age >= np.where(heavy, _HEAVY_STEPS, _MOST_STEPS)
            if (ended := ended & self.running).any():
                self.levelled[ended], self.running[ended] = still[ended], heavy[ended]
                if (ended := ended & heavy).any():
                    self._begin(ended, self.point[ended], 1.0)
        self._metric.learn(*self._last_pair, self._size)
        return were_running & ~self.running

    def promise(self, lanes: Index, cloud: Array) -> Array:
        """The energy that one step from each particle would reach, by the model of these lanes."""
        part = self.objective.take(lanes)
        if not part.has_own_gradient:
            return part.energy(cloud)
        value, slope = part.value_and_grad(cloud)
        step = self._metric.usual_step(lanes, cloud)
        moved = part.prox(cloud - step * slope, step)
        change = (moved - cloud) * (slope + (moved - cloud) / (2 * step))
        return value + part.penalty(moved) + change.reshape(*value.shape, -1).sum(axis=2)

    def _cloud(self, x: Array) -> Array:
        shape = (len(x), 1, *self.objective.problem.shape)
        return x.reshape(shape).astype(self.objective.dtype, copy=False)

    def _step(self) -> None:
        """Evaluate each trial point, keep it if it passes Armijo's test, and choose the next."""
        new = self._age == 0
        outcome = self._try(self._trial, new)
        with serial_blas() if self.scale.size > _THREADED else contextlib.nullcontext():
            self._accept(new, self._trial, *outcome)

    def _accept(
        self, new: Array, trial: Array, energy: Array, gradient: Array, good: Array
    ) -> None:
        move = trial - self.point
        change = (gradient - self.gradient) * (move != 0)
        bend = dot(move, change)
        curved = good & ~new & (bend > 0)
        inverse = np.where(curved, 1 / bend, 0)
        self._last_pair = move, change, inverse
        if self._secants:
            self._secants.add(move, change, inverse)
        metric = self.metric
        size = bend / dot(change, change * metric)
        self._size = np.where(curved, size, self._size * (1 + good))
        shrink = self._expected / (2 * (self._expected + self.energy - energy))
        self._length = np.where(good, 1, self._length * np.fmin(np.fmax(shrink, 0.1), 0.5))
        self.point[good], self.gradient[good] = trial[good], gradient[good]
        self.energy[good] = energy[good]
        self._history[self._lanes, self._age] = self.energy
        self._age += self.running
        if new.any():
            speed = self.gradient[new] * metric[new] / self.scale
            first = _FIRST_MOVE * np.sqrt(self.scale.size / (dot(speed, speed) + 1e-300))
            self._size[new] = np.fmin(first, self._metric.size[new])
        self._trial, self._expected = self._propose(metric)
        self._expected[np.isinf(self.energy)] = 0

    def _try(self, trial: Array, new: Array) -> tuple[Array, Array, Array]:
        rows = np.flatnonzero(self.running)
        part = self.objective if len(rows) == len(trial) else self.objective.take(rows)
        energy, gradient = np.full(len(trial), np.inf), np.zeros_like(trial)
        cloud = self._cloud(trial[rows])
        if part.has_own_gradient:
            value, slope = part.value_and_grad(cloud)
            gradient[rows] = slope.reshape(len(rows), -1)
        else:
            value = part.value(cloud)
        penalty = part.penalty(cloud)
        part.offer(cloud, value + penalty)
        energy[rows] = value[:, 0] + self._weight[rows] * penalty[:, 0]
        self.steps[rows] += 1
        good = (energy - self.energy < 1e-4 * self._expected) | (new & self.running)
        if not part.has_own_gradient and (kept := (good & np.isfinite(energy))[rows]).any():
            slope = part.take(kept).value_and_grad(cloud[kept], value[kept])[1]
            gradient[rows[kept]] = slope.reshape(len(slope), -1)
        if self._orthants and self._orthants.ridged:
            gradient += self._weight[:, None] * self._orthants.ridge * trial
        return energy, gradient, good

    def _propose(self, metric: Array) -> tuple[Array, Array]:
        """The next trial points, and the change in energy that their slopes predict."""
        x, length, step = self.point, self._length[:, None], self._size[:, None] * metric
        if not (self._orthants and self._secants):
            return self._proximal_step(length * step)
        slope, free, lower, upper = self._orthants.about(x, self.gradient, self._weight)
        direction = self._secants.solve(slope, step) * free
        direction /= np.maximum(2 * np.abs(direction / self.scale).max(axis=1), 1)[:, None]
        trial = np.minimum(np.maximum(x - length * direction, lower), upper)
        expected = dot(slope, trial - x)
        if (uphill := ~(expected < 0) & self.running).any():
            self._secants.forget(uphill)
            trial = np.where(
                uphill[:, None], np.clip(x - length * step * slope, lower, upper), trial
            )
            expected = dot(slope, trial - x)
        return trial, expected

    def _proximal_step(self, step: Array) -> tuple[Array, Array]:
        target = self._cloud(self.point - step * self.gradient)
        weighted = step * self._weight[:, None]
        separable = self.objective.full_g.separable
        weighted = weighted.reshape(target.shape) if separable else expand(weighted[:, :1], target)
        trial = self.objective.prox(target, weighted).reshape(self.point.shape)
        move = trial - self.point
        return trial.astype(np.float64, copy=False), -dot(move, move / step)


class _Orthants:
    """Within one orthant the l1 term is linear, so zero is one more bound."""

    def __init__(self, objective: CountedObjective) -> None:
        problem = objective.problem
        self.lower, self.upper = problem.lower.ravel(), problem.upper.ravel()
        self.l1, self.ridge = (
            np.broadcast_to(weight, problem.shape).ravel()
            for weight in (objective.g.l1, objective.g.ridge)
        )
        self.kinked, self.ridged = bool(self.l1.any()), bool(self.ridge.any())
        kinks = (self.l1 > 0) & (self.lower <= 0) & (self.upper >= 0)
        self.floor, self.ceiling = np.where(kinks, 0, (self.lower, self.upper))
        self.depth, self.height = (
            np.nan_to_num(gap) for gap in (self.floor - self.lower, self.upper - self.ceiling)
        )

    def about(self, x: Array, gradient: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
        """The slope of f + g, the entries that may follow it, and the bounds on that."""
        slope, lower, upper = gradient, self.lower, self.upper
        if self.kinked:
            # Arithmetic on the masks is several times quicker than np.where.
            l1, at_zero = weight[:, None] * self.l1, x == 0
            below = (x < 0) | (at_zero & (slope > l1))
            above = (x > 0) | (at_zero & (slope < -l1))
            slope = slope + l1 * (above.view(np.int8) - below.view(np.int8))
            lower, upper = self.floor - below * self.depth, self.ceiling + above * self.height
        rising = slope > 0
        free = (rising & (x > lower)) | (~rising & (x < upper))
        return slope * free, free, lower, upper
