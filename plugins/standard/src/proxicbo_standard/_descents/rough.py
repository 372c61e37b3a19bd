"""A quasi-Newton descent on one-sided differences: half the cost, and fewer digits."""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import (
    Array,
    CountedObjective,
    forward_differences,
)

from .quasi_newton import Descent

# Empirical round figures.
_OF_HEIGHT, _OF_GAIN = 1e-7, 1e-12  # negligible shares of the height above the rival, and the gain
_MARGIN = 1e-4  # a height counts above both gain * _MARGIN and predicted gain / _MARGIN
_STALLED = 3e-9  # of the depth below a random point, gained in a window
_HORIZON = 100  # steps in which, at its pace, a descent must be able to reach the rival
_WARM_UP = 3  # windows before the pace counts


@dataclass(frozen=True)
class Stakes:
    """What a descent is measured against, for each problem.

    Attributes:
        rival: The best level so far.
        typical: The level of a good random point.
        resolution: The gap within which a descent has reached the rival's level.
    """

    rival: Array
    typical: Array
    resolution: Array

    def take(self, rows: Array) -> "Stakes":
        return Stakes(self.rival[rows], self.typical[rows], self.resolution[rows])


def rough_descent(
    objective: CountedObjective, points: Array, stakes: Stakes, steps: int, atol: float
) -> tuple[Array, Array]:
    """Returns who needs no more digits, being above the rival or level with it; and who rests."""
    value, gradient = objective.value_and_grad(points)
    objective.offer(points, value + objective.penalty(points))
    descent = _RoughDescent(objective, points, value, gradient, atol)
    descent.stakes, descent.start, descent.mark = stakes, descent.energy, descent.energy
    beaten, rested = np.zeros((2, len(points)), dtype=bool)
    running, window = np.arange(len(points)), 10 + 2 * descent.x.shape[1]
    for step in range(1, steps + 1):
        resting = descent.step()
        height = descent.energy - descent.stakes.rival
        doubt = np.maximum(descent.promised / _MARGIN, _MARGIN * descent.late_gain)
        out, stalled = resting & (height > doubt), np.zeros_like(resting)
        arrived = np.maximum(np.abs(height), descent.promised) < descent.stakes.resolution
        out, resting = out | arrived, resting | arrived
        if step % window == 0:
            gain, descent.mark = descent.mark - descent.energy, descent.energy
            if step >= _WARM_UP * window:
                out |= ~resting & (height * window > _HORIZON * gain)
            depth = descent.stakes.typical - descent.energy
            stalled = np.isfinite(depth) & (gain < _STALLED * depth)
        beaten[running], rested[running] = out, resting
        going = ~(resting | out | stalled | descent.hopeless)
        if not going.any():
            break
        if not going.all():
            running = running[going]
            descent.keep(going)
    return beaten, rested


class _RoughDescent(Descent):
    stakes: Stakes
    start: Array
    mark: Array

    @property
    def late_gain(self) -> Array:
        """The gain so far, but no more than the level: a start may be absurdly high."""
        return np.fmin(self.start - self.energy, np.abs(self.energy))

    def keep(self, running: Array) -> None:
        super().keep(running)
        self.stakes = self.stakes.take(running)
        self.start, self.mark = self.start[running], self.mark[running]

    def _tolerance(self) -> Array:
        height = np.fmax(self.energy - self.stakes.rival, 0)
        return super()._tolerance() + _OF_HEIGHT * height + _OF_GAIN * self.late_gain

    def _gradient_after_step(self, moved: Array, x: Array, value: Array) -> Array:
        curvature = self.model.diagonal()[moved, None]
        part = self.objective.take(moved)
        slope = forward_differences(part, self._cloud(x), value[:, None], curvature)
        return np.where(np.isfinite(slope), slope, 0).reshape(x.shape) + self.ridge * x

    def _gradient_changes(
        self, objective: CountedObjective, x: Array, gradient: Array, probes: Array
    ) -> Array:
        # The bias of these differences only cancels between probes of one width.
        slopes = self._gradient(objective, np.hstack([x[:, None], probes]))
        return slopes[:, 1:] - slopes[:, :1]
