"""When a descent on one-sided differences, at half the cost, has all the digits that it needs."""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array, CountedObjective

from .._descents.quasi_newton import Settling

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
    descent = Settling(objective, points)
    start, mark = descent.energy.copy(), descent.energy.copy()
    beaten, rested = np.zeros((2, len(points)), dtype=bool)
    running, window = np.arange(len(points)), 10 + 2 * descent.scale.size
    while running.size:
        # The gain counts for no more than the level, since a start may be absurdly high.
        gained = np.fmin(start - descent.energy, np.abs(descent.energy))
        height = np.fmax(descent.energy - stakes.rival, 0)
        descent.step(atol + _OF_HEIGHT * height + _OF_GAIN * gained)
        height, promised = descent.energy - stakes.rival, descent.last_promise
        arrived = np.maximum(np.abs(height), promised) < stakes.resolution
        resting = descent.resting | arrived
        out = arrived | (resting & (height > np.maximum(promised / _MARGIN, _MARGIN * gained)))
        stalled = np.zeros_like(out)
        if descent.searches % window == 0:
            pace, mark = mark - descent.energy, descent.energy.copy()
            if descent.searches >= _WARM_UP * window:
                out |= ~resting & (height * window > _HORIZON * pace)
            depth = stakes.typical - descent.energy
            stalled = np.isfinite(depth) & (pace < _STALLED * depth)
        beaten[running], rested[running] = out, resting
        going = ~(resting | out | stalled | descent.hopeless) & (descent.searches < steps)
        running = running[going]
        if running.size and not going.all():
            descent.keep(going)
            stakes, start, mark = stakes.take(going), start[going], mark[going]
    return beaten, rested
