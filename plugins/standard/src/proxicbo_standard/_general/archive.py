"""The distinct minima that the attempts on one problem ended in, and how often."""

from dataclasses import dataclass

import numpy as np

from proxicbo_core import Problem
from proxicbo_core.kit import Array

from .descents import Ends

# Two ends are one minimum if their levels differ by less than these shares of the rise close by
# and of the rise to a random point; or if they are in one place, and nearly level.
# All the shares here are empirical.
_LEVEL_NEAR, _LEVEL_FAR = 1e-4, 2e-9
_PLACE, _PLACE_LEVEL = 1e-4, 1e-6
# Descents that end far above the best are cut short, so these are shares of that height.
_HIGH_LEVEL, _HIGH_PLACE = 1e-5, 2e-2
_SAME_VALLEY = 1e-3  # of the rise close by


@dataclass
class Minimum:
    """``count`` independent attempts ended here; ``descents`` of them by descent alone."""

    level: float
    point: Array
    count: int = 0
    descents: int = 0
    settled: bool = False
    smooth: bool = False


class Archive:
    """``minima`` is sorted by level.

    Attributes:
        descents, swarms: The independent attempts of each kind.
        founders: The ends of the descents that the next population will start from.
        populations: Where each population ended.
        pooled: How many of those ends there were when they last hopped together.
        explored: Whether a population has hopped from the present best minimum to no avail.
        tolerance: How far above its minimum the user lets a descent stop.
        typical: The energy at a good random point.
        rise: The change in energy close to the best minimum.
        rounding: The error of an energy there.
        idle: The entries that have no effect at the best minimum.
    """

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.minima: list[Minimum] = []
        self.descents = self.swarms = 0
        self.founders: list[Minimum] = []
        self.populations: list[Minimum] = []
        self.pooled = 0
        self.explored = False
        self.typical, self.rise, self.rounding = np.inf, 0.0, 0.0
        self.idle = np.zeros(problem.scale.size, dtype=bool)

    @property
    def level(self) -> float:
        return self.minima[0].level if self.minima else np.inf

    @property
    def resolution(self) -> float:
        """The gap in energy below which another end is level with the best."""
        if not self.minima:
            return 0.0
        far = _LEVEL_FAR * abs(self.typical - self.level)
        return min(_LEVEL_NEAR * self.rise, far) + self.rounding + self.tolerance

    @property
    def flatness(self) -> float:
        """The change in energy below which an entry has no effect."""
        return 1e-4 * (self.resolution - self.tolerance) + 100 * self.rounding

    @property
    def floor(self) -> float:
        """The height up to which an end is taken to be stuck in the best minimum's own valley."""
        return _SAME_VALLEY * self.rise

    def _stuck(self, end: Minimum) -> bool:
        """Whether attempts stopped here on a kink, just short of the best minimum."""
        return end is not self.minima[0] and not end.smooth and end.level - self.level <= self.floor

    @property
    def valleys(self) -> list[Minimum]:
        return [minimum for minimum in self.minima if not self._stuck(minimum)]

    @property
    def rugged(self) -> bool:
        return len(self.valleys) > 1

    @property
    def agreeing(self) -> int:
        """The attempts that found the best minimum. Once two swarms agree on its level, so that it
        is the floor of its valley, those that got stuck on the way down count too."""
        if not self.minima:
            return 0
        best, stuck = self.minima[0], sum(end.count for end in self.minima if self._stuck(end))
        return best.count + stuck * (best.count - best.descents > 1 and best.settled)

    @property
    def elite(self) -> list[Minimum]:
        """The best minimum, the populations' ends from the lowest up, and the other minima."""
        ends = sorted(self.populations, key=lambda end: end.level)
        return [
            self.minima[0],
            *(e for e in ends if e.point is not self.minima[0].point),
            *self.minima[1:],
        ]

    @property
    def misses(self) -> int:
        """The populations that ended above the best minimum."""
        return sum(end.level > self.level + self.resolution for end in self.populations)

    @property
    def settled(self) -> bool:
        """Whether the best minimum is one: an attempt came to rest there, or two ended there."""
        return self.minima[0].settled or self.minima[0].count > 1

    @property
    def held(self) -> Array:
        """The entries that a bound holds at the best minimum."""
        point, lower, upper = self.minima[0].point, self.problem.lower, self.problem.upper
        return (((point == lower) | (point == upper)) & (lower < upper)).ravel()

    def enter(self, kind: str, ends: Ends) -> str:
        """Take in one round's attempts.

        Says whether the lowest "improved" or "agreed" on the best minimum, "repeated" a higher one
        or "missed" all that were known.
        """
        self.descents += len(ends.level) * (kind == "descents")
        self.swarms += kind == "swarm"
        outcome = None
        for n in ends.level.argsort():
            # An attempt that starts at the best minimum is no evidence for it, nor for any above.
            if not ends.level[n] < (self.level if kind == "nearby" else np.inf):
                continue
            minimum = self.record(ends.level[n], ends.point[n])
            if kind == "descents":
                self.founders.append(Minimum(ends.level[n], ends.point[n]))
            new = not minimum.count
            minimum.count += new or kind != "nearby"
            minimum.descents += bool(ends.by_descent[n] and kind in ("descents", "hopping"))
            # A descent that stops on a kink may only be stuck.
            minimum.settled |= bool(ends.settled[n] and (ends.smooth[n] or not ends.by_descent[n]))
            minimum.smooth |= bool(ends.smooth[n])
            if outcome is None and minimum is self.minima[0]:
                outcome = "improved" if new else "agreed"
            outcome = outcome or ("missed" if new else "repeated")
        self.explored &= outcome != "improved"
        if kind == "hopping":
            own = [Minimum(ends.level[0], ends.point[0]), *self.founders]
            end, self.founders = min(own, key=lambda minimum: minimum.level), []
            self.populations.append(end)
            self.explored |= end.level <= self.level + self.resolution
        elif kind == "nearby":
            self.explored, self.pooled = True, len(self.populations)
        return outcome or "missed"

    def record(self, level: float, point: Array) -> Minimum:
        """The entry for an attempt's end, which is new unless it matches a known one."""
        known = next((other for other in self.minima if self._matches(other, level, point)), None)
        if known is None:
            known = Minimum(level, point)
            self.minima.append(known)
        elif level < known.level:
            known.level, known.point = level, point
        self.minima.sort(key=lambda minimum: minimum.level)
        return known

    def _matches(self, known: Minimum, level: float, point: Array) -> bool:
        gap, height = abs(level - known.level), min(level, known.level) - self.level
        if gap <= self.resolution + _HIGH_LEVEL * max(height, 0):
            return True
        high = gap <= _HIGH_PLACE * height
        if not high and gap > _PLACE_LEVEL * self.rise:
            return False
        near = (_HIGH_PLACE if high else _PLACE) * self.problem.size_at(point)
        return bool((np.abs(point - known.point) <= near).all())
