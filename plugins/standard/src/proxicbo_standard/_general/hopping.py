"""Consensus among local minima: a swarm whose particles have each gone down to a minimum.

A particle moves, descends again, and stays there if that is lower, as in monotonic basin hopping
(Wales and Doye; Leary). That a particle keeps its best place, and that the pull is towards such
places, is consensus with memory (Totzeck and Wolfram; Grassi and Pareschi).
"""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, Index, Objective, State, flatten

from .._descents.orthants import dot
from .descents import Whole, gradient_cost, resolution_among
from .moves import Moves, Shares, without_effect
from .stepwise import Stepwise

# Empirical round figures.
_IF_EXPLORED = 0.25  # of the patience
_POLISH_STEPS = 500  # that a budget keeps for a new best minimum
_RETURNED = 0.1  # of the distance at which a descent started
_GAIN_OF_A_PLACE = 0.3  # beside 1 for a new record


class Hopping:
    """The solver and the stopping rule of one such swarm for each problem.

    A swarm has settled once ``patience`` steps of its descents have passed without a new record.
    It waits less if it starts at the level ``explored``, where an earlier one has waited in full.
    Levels within ``floor`` are one.
    """

    name, on_host = "hopping", True

    def __init__(
        self,
        objective: CountedObjective,
        descents: Stepwise | Whole,
        shares: Shares,
        patience: float,
        floor: Array,
        explored: Array,
        rival: Array,
        sparse: bool,
    ) -> None:
        self.objective, self.descents, self.shares = objective, descents, shares
        self.patience, self.floor, self.owner = patience, floor, descents.owner
        self.explored, self.rival, self.sparse = explored, rival, sparse
        self.open, self.waited = np.arange(len(floor)), np.zeros(len(floor))
        self.arm, self.target = np.zeros((2, len(self.owner)), dtype=np.intp)
        self.reserve = _POLISH_STEPS * gradient_cost(objective)
        self.improved = np.zeros(len(floor), dtype=bool)
        self.reach = np.zeros(len(self.owner))

    def init(self, objective: Objective, cloud: Array) -> State:
        self.points, self.energy = flatten(cloud).astype(np.float64), objective.energy(cloud)
        self.idle = np.zeros(self.points.shape, dtype=bool)
        self.moves = Moves(self.objective, cloud, self.descents.promise, self.sparse)
        known = np.abs(self.energy.min(axis=1) - self.explored) <= self.floor
        self.waited[known] = (1 - _IF_EXPLORED) * self.patience
        return self._state()

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        descents, owner = self.descents, self.owner
        free = np.flatnonzero(~descents.running & (self.waited[owner] < self.patience))
        if free.size:
            self._launch(free, rng)
        resolution = np.maximum(resolution_among(self.energy), self.floor)
        to_beat = self.energy[owner, self.target]
        ended = descents.advance(to_beat, resolution[owner])
        # A descent that is nearly back where it came from has nothing new to show.
        back = (self._distance(descents.point) < _RETURNED**2 * self.reach) & descents.running
        back &= (descents.energy > to_beat) & descents.plain
        descents.running[back] = False
        lanes = np.flatnonzero(ended | back)
        self.shares.charge(self.arm[lanes], descents.steps[lanes])
        np.add.at(self.waited, owner[lanes], descents.steps[lanes])
        for lane in lanes[descents.energy[lanes] < to_beat[lanes]]:
            self._select(lane, resolution[owner[lane]])
        return self._state()

    def settled(self, state: State) -> Array:
        descents, done = self.descents, self.waited >= self.patience
        ahead = descents.running & (
            descents.energy < (self.energy.min(axis=1) - self.floor)[self.owner]
        )
        done[self.owner[ahead]] = False
        run_state = self.objective.run_state
        if run_state.left(self.objective.rows) < min(self.reserve, run_state.max_evals / 10):
            done |= self.energy.min(axis=1) < self.rival - self.floor
        descents.running[done[self.owner]] = False
        return done[self.open]

    def keep(self, running: Array) -> None:
        self.open = self.open[running]

    def _state(self) -> State:
        shape = (len(self.open), -1, *self.objective.problem.shape)
        return State(self.points[self.open].reshape(shape), self.energy[self.open])

    def _distance(self, x: Array, lanes: Index | slice = slice(None)) -> Array:
        """From the minimum that each lane may replace, squared."""
        gap = x - self.points[self.owner[lanes], self.target[lanes]]
        return dot(gap, gap / self.descents.metric[lanes])

    def _launch(self, lanes: Index, rng: np.random.Generator) -> None:
        self.arm[lanes] = arms = self.shares.choose(self.moves.allowed, len(lanes), rng)
        minima = self.points, self.energy, self.idle
        starts, self.target[lanes], weight = self.moves.propose(
            arms, lanes, self.owner[lanes], minima, rng
        )
        self.reach[lanes] = self._distance(flatten(starts)[:, 0], lanes)
        self.descents.start(lanes, starts, weight)

    def _select(self, lane: int, resolution: float) -> None:
        """An end replaces its target; but a minimum that the swarm has already, only that one."""
        descents, problem = self.descents, self.owner[lane]
        level, levels = descents.energy[lane], self.energy[problem]
        gaps = np.abs(levels - level)
        new = gaps.min() > resolution
        place = self.target[lane] if new else gaps.argmin()
        if not level < levels[place]:
            return
        self.improved[problem] |= level < levels.min() - self.floor[problem]
        if new:
            record = level < levels.min()
            self.shares.gain[self.arm[lane]] += 1 if record else _GAIN_OF_A_PLACE
            if record:
                self.waited[problem] = 0
        self.points[problem, place], levels[place] = descents.point[lane], level
        slope = descents.gradient[lane, None]
        self.idle[problem, place] = without_effect(self.objective, slope, levels[place, None])[0]
