"""The kinds of attempt: descents, hops among their minima, and swarms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxicbo_core.kit import Array, Block, CountedObjective, State, flatten

from .archive import Archive, Minimum
from .descents import Ends, Whole, descend_from, is_large
from .handover import Handover
from .hopping import Hopping
from .moves import Shares
from .rough import Stakes
from .sampling import best_of_scatter, pick_starts
from .starts import cloud_about, wide_cloud
from .stepwise import Stepwise

# Empirical round figures.
_ANOTHER_VALLEY = 0.02  # of an entry's size
POPULATION = 5  # local minima that hop together
_LANES, _FEW_LANES = 16, 4  # descents at once, for a large and for a small problem
_PATIENCE, _MOST_PATIENCE = 200, 5000  # for a small problem, and the most for a large one
FEWEST_PARTICLES = 4  # that make a swarm
_HOPS = 10**9  # stands for no limit


@dataclass
class Attempts:
    """One round of attempts on some problems, with the archive of each."""

    block: Block
    objective: CountedObjective
    rng: np.random.Generator
    archives: Sequence[Archive]

    def __post_init__(self) -> None:
        self.problem, self.settings = self.block.problem, self.block.settings
        self.contracts = getattr(self.block.solver, "contracts", False)
        self.rival = np.array([archive.level for archive in self.archives])
        self.resolution = np.array([archive.resolution for archive in self.archives])
        # Ends on a kink are followed up while the best minimum lacks agreement.
        self.patient = any(archive.agreeing < self.settings.agreement for archive in self.archives)
        typical = np.array([archive.typical for archive in self.archives])
        self.stakes = Stakes(self.rival, typical, self.resolution)

    def given(self, cloud: Array) -> Ends:
        """From the user's own particles. Too few to make a swarm each start a descent."""
        if self.contracts and cloud.shape[1] < FEWEST_PARTICLES:
            if self.settings.polish:
                return self._descend(self.objective.project(cloud))
            return self.about(cloud.mean(axis=1), 1e-2, self.settings.particles)
        return self.swarm(cloud)

    def descents(self, count: int) -> Ends:
        problem, run_state, rows = self.problem, self.objective.run_state, self.objective.rows
        made = self.archives[0].descents
        if not made and count == 1 and np.isfinite(run_state.energy[rows]).all():
            return self._descend(run_state.solution[rows, None])
        known = [np.array([end.point for end in own.minima[1:]]) for own in self.archives]
        known = [own.reshape(-1, *problem.shape) for own in known]
        starts = pick_starts(self.objective, self.rng, count, known)
        if problem.guess is not None and made <= 1:
            # What a local method would make of the guess is always among the attempts.
            starts[:, -1] = problem.centre
        return self._descend(self.objective.project(starts))

    def wide(self, particles: int) -> Ends:
        first = not (self.archives[0].descents or self.archives[0].swarms)
        if self.contracts and not first:
            return self.swarm(wide_cloud(self.objective, self.rng, particles))
        # A cloud that takes only a few steps needs good starts. So does what may be the only
        # attempt, which is then the same for every solver.
        cloud = best_of_scatter(self.objective, self.rng, particles)
        if first and self.problem.guess is not None:
            cloud[:, -1] = self.problem.centre
        return self.swarm(cloud)

    def hop(
        self, minima: Sequence[Sequence[Minimum]], shares: Shares, sparse: bool = False
    ) -> Ends:
        """Consensus among these minima of each problem. An end that is none lower is infinite."""
        objective, settings = self.objective, self.settings
        places = [[own[n % len(own)].point for n in range(POPULATION)] for own in minima]
        large, entries = is_large(objective), self.problem.scale.size
        count = _LANES if large else _FEW_LANES
        whole = objective.constrained or (objective.has_gauss_newton and not large)
        lane = objective.fork(1).variant(searching=not whole)
        lanes = lane.take(np.repeat(np.arange(len(minima)), count))
        descents = (
            Whole(lanes, count, settings) if whole else Stepwise(lanes, count, relative=not large)
        )
        patience = min(100 * entries, _MOST_PATIENCE) if large else _PATIENCE
        explored = np.where([archive.explored for archive in self.archives], self.rival, np.inf)
        levels = self.resolution, explored, self.rival
        hopping = Hopping(lane, descents, shares, patience, *levels, sparse)
        cloud, energy, _ = self.block.loop(
            hopping, lane, np.array(places), self.rng, _HOPS, hopping
        )
        best = cloud[np.arange(len(cloud)), energy.argmin(axis=1), None].astype(np.float64)
        ends = Ends(best, np.full((len(best), 1), np.inf), *np.zeros((3, len(best), 1), dtype=bool))
        if (lower := np.flatnonzero(hopping.improved | large)).size:
            some, stakes = objective.take(lower), self.stakes.take(lower)
            ends.improve(lower, descend_from(some, best[lower], stakes, settings, self.rng))
        known = np.array([min(minimum.level for minimum in own) for own in minima])
        ends.level[~(ends.level[:, 0] < known - self.resolution)] = np.inf
        return ends

    def _descend(self, starts: Array) -> Ends:
        """If the best of several ends on a kink or a step, a small swarm finishes its work."""
        objective, settings = self.objective, self.settings
        ends = descend_from(objective, starts, self.stakes, settings, self.rng)
        self.block.observe(objective, State(ends.point, ends.level))
        best = ends.lowest
        known = np.abs(ends.level[best] - self.rival) < [archive.floor for archive in self.archives]
        worth_it = np.isfinite(ends.level[best]) & (self.patient | ~known)
        stuck = np.flatnonzero(worth_it & ~ends.smooth[best])
        if self.contracts and stuck.size and starts.shape[1] > 1:
            archives = [self.archives[place] for place in stuck.tolist()]
            some = replace(self, objective=objective.take(stuck), archives=archives)
            share = 10 ** -self.rng.uniform(1.5, 3)
            ends.improve(stuck, some.about(ends.point[best][stuck], share, settings.particles))
        return ends

    def about(self, points: Array, share: float, particles: int) -> Ends:
        return self.swarm(cloud_about(self.problem, points, share, self.rng, particles))

    def swarm(self, cloud: Array) -> Ends:
        """The solver's steps from this cloud, then a descent from its best particles."""
        lane = self.objective.fork(1)
        rule = functools.partial(
            Handover, settings=self.settings, rival=self.rival, resolution=self.resolution
        )
        best, settled = self.block.attempt(
            lane, lambda: cloud, self.rng, rule if self.contracts else None
        )
        alive = np.flatnonzero(np.isfinite(lane.run_state.energy))
        point, level = lane.run_state.solution[:, None], lane.run_state.energy[:, None]
        ends = Ends(point, level, settled[:, None], *np.zeros((2, len(point), 1), dtype=bool))
        if not alive.size:
            return ends
        exact = lane.take(alive).variant(searching=False)
        starts = exact.project(best[alive])
        if not self.settings.polish:
            exact.offer_anew(starts, exact.energy(starts))
            return ends
        # The swarm may have used a rougher f, so its energies do not compare with these.
        level[:] = np.inf
        some, stakes = self.objective.take(alive), self.stakes.take(alive)
        polished = descend_from(some, starts, stakes, self.settings, self.rng)
        # A swarm that has levelled out has settled, even on a kink that the polish cannot.
        polished.settled |= self.contracts & ~polished.smooth & settled[alive, None]
        polished.by_descent[:] = False
        ends.improve(alive, polished)
        return ends

    def scan(self, ends: Ends, *, always: bool) -> None:
        """Look along the axes from the best end; from a record, or ``always`` from another one."""
        best = ends.lowest
        level, point = ends.level[best], ends.point[best]
        record = level < self.rival - self.resolution
        other = level > self.rival + self.resolution
        chosen = np.flatnonzero(np.isfinite(level) & (record | (always & other)))
        if not chosen.size:
            return
        lane = self.objective.take(chosen).fork(1).variant(searching=False)
        lane.run_state.solution[:], lane.run_state.energy[:] = point[chosen], level[chosen]
        settled = self.block.scan_axes(lane, ends.settled[best][chosen], self.rng)
        before, after = point[chosen, None], lane.run_state.solution[:, None]
        near = np.abs(after - before) <= _ANOTHER_VALLEY * self.problem.size_at(before)
        unaided = ends.by_descent[best][chosen, None] & flatten(near).all(axis=2)
        smooth = ends.smooth[best][chosen, None]
        ends.improve(
            chosen, Ends(after, lane.run_state.energy[:, None], settled[:, None], smooth, unaided)
        )
