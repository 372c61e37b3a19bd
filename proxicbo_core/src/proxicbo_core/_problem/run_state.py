"""The accounts of one block of problems: evaluations spent, and the best point of the attempt."""

import math

import numpy as np

from .._base.arrays import Array, Index
from .._base.budget import Budget, Halt


class RunState:
    """Rows are the problems of the block."""

    def __init__(self, size: int, shape: tuple[int, ...], budget: Budget) -> None:
        self.evals = np.zeros(size, dtype=np.int64)
        self.steps = np.zeros(size, dtype=np.int64)
        self.solution = np.full((size, *shape), np.nan)
        self.energy = np.full(size, np.inf)
        self.budget = budget
        self.max_evals = math.inf
        self.seconds_per_point = math.inf
        self.cut_short = False

    def left(self, rows: Index) -> float:
        """The evaluations that the neediest of these rows may still spend."""
        return float(self.max_evals - self.evals[self.owners(rows)].max())

    def owners(self, rows: Index) -> Index:
        """The problems of the block that these rows stand for."""
        return rows

    def allowance(self, rows: Index, wanted: int) -> int:
        """How many of ``wanted`` points a problem may evaluate now. Halts if it is none."""
        if self.budget.interrupt.is_set():
            raise Halt("interrupted")
        # The first point is timed alone, with or without a limit, so that a limit changes nothing.
        room = float(wanted) if self.seconds_per_point < math.inf else 1.0
        if self.max_evals < math.inf:
            rows = self.owners(rows)
            left = self.max_evals - self.evals[rows].min()
            if left < wanted * len(rows):
                room = min(room, left // np.bincount(rows).max())
        if (left := self.budget.left) < math.inf:
            room = min(room, max(1.0, 0.5 * left / self.seconds_per_point)) if left > 0 else 0
        if room < 1:
            self.cut_short = True
            raise Halt("budget")
        return int(room)

    def charge(self, rows: Index, points: int, seconds: float) -> None:
        np.add.at(self.evals, self.owners(rows), points)
        self.seconds_per_point = max(seconds, 1e-9) / points

    def offer(self, rows: Index, points: Array, energy: Array) -> None:
        """Keep each point that beats its problem's best. Rows may repeat."""
        better = np.flatnonzero(energy < self.energy[rows])
        # Where a row repeats the last assignment stands, so the lowest goes last.
        if (rows[1:] == rows[:-1]).any():
            better = better[np.argsort(-energy[better], kind="stable")]
        self.solution[rows[better]] = points[better]
        self.energy[rows[better]] = energy[better]


class Lanes(RunState):
    """Attempts side by side. Each row has a best point of its own, and shares its problem's counts.

    ``owner`` gives the row of ``parent`` for each, and ``parent`` sees every offer too.
    """

    def __init__(self, parent: RunState, owner: Index) -> None:
        super().__init__(len(owner), parent.solution.shape[1:], parent.budget)
        self.parent, self.owner, self.problems = parent, owner, parent.owners(owner)
        self.evals, self.steps = parent.evals, parent.steps
        self.max_evals = parent.max_evals
        self.seconds_per_point = parent.seconds_per_point

    def owners(self, rows: Index) -> Index:
        return self.problems[rows]

    def offer(self, rows: Index, points: Array, energy: Array) -> None:
        super().offer(rows, points, energy)
        self.parent.offer(self.owner[rows], points, energy)
