"""Many rough descents side by side, of which any may end or begin anew after any step.

Arrays are ``(lane, entry)``, and the lanes of one problem are consecutive.
"""

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, Index, expand

from .._descents.orthants import dot
from .._descents.secants import Secants
from .._descents.steps import Steps
from .metric import LearntMetric

# All empirical.
_FIRST_MOVE = 0.05  # of the problem's scale
_STEPS_AT_ONCE = 4
_MOST_STEPS = 1000
_FEWEST_STEPS = 10
_RECENT = 0.4  # the share of its steps over which a descent's pace is measured
_CATCH_UP = 3  # times its recent gain is all that a descent is expected to gain yet
_LEVELLED = 0.2  # of the resolution
_HEAVY_STEPS = 30


class Stepwise(Steps):
    """L-BFGS where g acts entry by entry; with any other g, proximal steps of Barzilai and Borwein.

    Attributes:
        running: The lanes whose descent goes on.
        steps: What each lane has spent since its start.
        levelled: The lanes that ended because they gained no more.
    """

    reach = 0.5
    model: Secants

    def __init__(self, objective: CountedObjective, lanes: int, *, relative: bool) -> None:
        """``objective`` holds each problem ``lanes`` times in a row. See ``LearntMetric``."""
        count, pairs = len(objective.rows), isinstance(objective.g, Coordinatewise)
        super().__init__(objective, Secants(count, objective.problem.scale.size, pairs=pairs))
        self._lanes = np.arange(count)
        self.owner = self._lanes // lanes
        self.steps, self._age = np.zeros((2, count), dtype=np.int64)
        self.running, self.levelled = np.zeros((2, count), dtype=bool)
        self._history = np.zeros((count, _MOST_STEPS + _STEPS_AT_ONCE))
        self._metric = LearntMetric(objective, lanes, relative=relative)

    @property
    def metric(self) -> Array:
        """The relative step in each entry."""
        return self._metric.values

    @property
    def plain(self) -> Array:
        """The lanes that descend under g as it is."""
        return self.weight == 1

    def start(self, lanes: Index, points: Array, weight: Array | float = 1.0) -> None:
        """Begin anew from these points, at first with g multiplied by ``weight``."""
        self.steps[lanes], self.running[lanes] = 0, True
        self._begin(lanes, points.reshape(len(lanes), -1), weight)
        self._metric.start(lanes, self.trial[lanes])

    def _begin(self, lanes: Array, points: Array, weight: Array | float) -> None:
        self.trial[lanes], self.weight[lanes] = points, weight
        self.energy[lanes], self._age[lanes] = np.inf, 0

    def advance(self, to_beat: Array, resolution: Array) -> Array:
        """Take a few steps. Returns the lanes that levelled out, or that cannot catch up."""
        were_running = self.running.copy()
        for _ in range(_STEPS_AT_ONCE):
            if not self.running.any():
                break
            self._step()
            age, heavy = self._age, self.weight != 1
            gain = self._history[self._lanes, ((1 - _RECENT) * age).astype(int)] - self.energy
            rounding = self.objective.precision * np.abs(self.energy)
            known = age >= _FEWEST_STEPS
            still = (known & (gain <= _LEVELLED * resolution)) | ~(self.expected < -rounding)
            ended = still | (known & ~heavy & (_CATCH_UP * gain < self.energy - to_beat))
            ended |= age >= np.where(heavy, _HEAVY_STEPS, _MOST_STEPS)
            if (ended := ended & self.running).any():
                self.levelled[ended], self.running[ended] = still[ended], heavy[ended]
                if (ended := ended & heavy).any():
                    self._begin(ended, self.point[ended], 1.0)
        self._metric.learn(*self.model.last, self.model.size)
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

    def _step(self) -> None:
        new, self.model.metric = self.running & (self._age == 0), self.metric
        self.try_out(self.running, new)
        self.steps += self.running
        self._history[self._lanes, self._age] = self.energy
        self._age += self.running
        if new.any():
            self.restart_model(new)
        if self.orthants:
            self.propose()
        else:
            self._propose_proximal_step()
        self.expected[np.isinf(self.energy)] = 0

    def restart_model(self, which: Array) -> None:
        speed = self.gradient[which] * self.metric[which] / self.scale
        first = _FIRST_MOVE * np.sqrt(self.scale.size / (dot(speed, speed) + 1e-300))
        self.model.size[which] = np.fmin(first, self._metric.size[which])
        self.model.forget(which)

    def _propose_proximal_step(self) -> None:
        step = (self.length * self.model.size)[:, None] * self.metric
        target = self.cloud(self.point - step * self.gradient)
        weighted = step * self.weight[:, None]
        separable = self.objective.full_g.separable
        weighted = weighted.reshape(target.shape) if separable else expand(weighted[:, :1], target)
        self.trial[:] = self.objective.prox(target, weighted).reshape(self.point.shape)
        move = self.trial - self.point
        self.expected = -dot(move, move / step)
