"""Attempts of several kinds on a block of problems, until the archive of their ends is enough."""

import itertools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from proxicbo_core.kit import Block, CountedObjective, Solver, check_count

from . import noise, probes, report, verdict
from .archive import Archive
from .attempts import FEWEST_PARTICLES, POPULATION, Attempts
from .descents import Ends, is_large
from .moves import Shares
from .sampling import sample
from .schedule import Schedule

# Empirical round figures.
_POOLED = 4  # populations whose ends are worth a search among them
_SWARM_DELAY = 200  # evaluations for each entry
_HOPELESS_ROUNDS = 20  # without one finite end


class General:
    """The general search: descents and swarms, until they have covered the landscape."""

    name = "general"
    tuning: ClassVar[Mapping[str, Any]] = {"proxicbo": {"noise": "covariance"}}
    clouds = 100

    def complete(self, settings: dict[str, Any], solver: Solver) -> dict[str, Any]:
        if getattr(solver, "contracts", False):
            least = max(check_count("particles", settings["particles"]), FEWEST_PARTICLES)
            settings = {"max_steps": 20_000} | settings | {"particles": least}
        return {"restarts": 1000, "axis_scan": True} | settings

    def run(self, block: Block) -> None:
        survey = _Survey(block)
        with block.until_halted():
            survey.search()
        survey.conclude()


class _Survey:
    """The problems of a block share one schedule."""

    def __init__(self, block: Block) -> None:
        self.block, self.run_state = block, block.objective.run_state
        self.problem, self.settings, grows = (
            block.problem,
            block.settings,
            getattr(block.solver, "contracts", False),
        )
        self.large, self.shares = is_large(block.objective), Shares()
        descends = bool(self.settings.polish and self.settings.restarts)
        self.kinds = list(verdict.KINDS) if descends else ["swarm"]
        entries, atol = self.problem.scale.size, 10 * self.settings.polish_atol
        self.schedule = Schedule(self.kinds, self.settings.particles, entries, grows=grows)
        self.archives = [Archive(self.problem, atol) for _ in block.index]
        self.noise = np.zeros(len(block.index))
        if self.large and descends:
            # A swarm needs many evaluations for each entry, so it waits until descents have failed.
            self.kinds.remove("swarm")
            self.schedule.spent["swarm"] = _SWARM_DELAY * entries

    def search(self) -> None:
        block, whole = self.block, self.block.objective
        wanted: set[str] = set()
        for number in itertools.count():
            left = self.settings.restarts + 1 - block.attempts[block.open].max(initial=0)
            if not block.open.size or left <= 0:
                break
            if number >= _HOPELESS_ROUNDS and np.isinf(block.energy[block.open]).all():
                break
            objective, rng = whole.take(block.open), block.rng(number)
            if number == 0:
                self._look_around(objective, rng)
            else:
                self._round(objective, rng, self.schedule.choose(wanted, self._ready()), left)
            noisy = block.open[self.noise[block.open] > 0]
            if noisy.size:
                block.open = noisy
                noise.average_out(block, probes.finite(whole.take(noisy)), self.noise, rng)
            block.open = objective.rows[self.noise[objective.rows] == 0]
            wanted = self._close_the_confirmed()

    def _ready(self) -> set[str]:
        """The kinds that have something new to work on."""
        archives = [self.archives[row] for row in self.block.open]
        due = all(c.minima for c in archives)
        due &= any(len(c.populations) >= c.pooled + _POOLED for c in archives)
        swarms = "swarm" in self.kinds or any(c.misses > 1 or not c.minima for c in archives)
        return {"descents"} | ({"swarm"} if swarms else set()) | ({"nearby"} if due else set())

    def conclude(self) -> None:
        """Keep what an attempt that was cut short had found, and weigh the evidence as it is."""
        block, run_state, rows = self.block, self.run_state, self.block.open
        # A noisy or a rough f can seem lower where it is not.
        doubtful = (self.noise[rows] > 0) | block.objective.has_surrogate
        rival = np.where(doubtful & np.isfinite(block.energy[rows]), -np.inf, block.energy[rows])
        for row in rows[run_state.energy[rows] < rival] if block.halted else ():
            self.archives[row].record(run_state.energy[row], run_state.solution[row])
            self._publish(row)
        run_state.energy[:] = np.inf
        for row in rows:
            block.supported[row] = verdict.supported(self.archives[row], self.settings)
        block.status[self.noise > 0], block.agreed[self.noise > 0] = "noisy", 0
        if block.halted in (None, "budget"):
            block.open = rows[self.noise[rows] == 0]
        block.finish()
        if self.noise[0]:
            block.notes = report.of_noise(self.noise[0])
        else:
            block.notes = report.of_archive(self.archives[0], block.status[0])

    def _look_around(self, objective: CountedObjective, rng: np.random.Generator) -> None:
        """Leave a first start in the run state, and learn what a random point is worth."""
        rows, rough = objective.rows, objective.variant(searching=True)
        if self.block.start is not None:
            given = rough.project(self.block.start)
            rough.offer(given, rough.energy(given))
        elif self.problem.guess is not None:
            rough.offer_guess()
        count = 20 if self.large else 5 * self.problem.scale.size + 10
        energy = sample(rough, rng, count, (True, False))[1]
        for row, levels in zip(rows, energy, strict=True):
            finite = levels[np.isfinite(levels)]
            self.archives[row].typical = finite[len(finite) // 5] if finite.size else np.inf
        found = np.isfinite(self.run_state.energy[rows])
        if found.any():
            finite_f = probes.finite(objective.take(found))
            point = self.run_state.solution[rows[found]]
            gap, noisy = finite_f.jitter(point)
            self.noise[rows[found]] = np.where(noisy, gap, 0)

    def _round(
        self, objective: CountedObjective, rng: np.random.Generator, kind: str, left: int
    ) -> None:
        """At most ``left`` attempts of one kind, for each open problem."""
        block, rows, before = self.block, objective.rows, self.run_state.evals[objective.rows]
        archives = [self.archives[row] for row in rows]
        attempts = Attempts(block, objective, rng, archives)
        particles = self.schedule.particles(self.run_state.left(rows))
        if block.start is not None and not block.attempts.any():
            kind, ends = "swarm", attempts.given(block.start[rows])
        elif kind == "descents" and min(len(c.founders) for c in archives) >= POPULATION:
            founders, second = [c.founders for c in archives], len(archives[0].populations) % 2 == 1
            kind, ends = "hopping", attempts.hop(founders, self.shares, sparse=second)
        elif kind == "descents":
            # One alone comes first, which gives an easy problem its answer at once.
            count = POPULATION - min(len(c.founders) for c in archives)
            ends = attempts.descents(min(count if archives[0].descents else 1, left))
        elif kind == "nearby":
            ends = attempts.hop([c.elite for c in archives], self.shares)
        else:
            ends = attempts.wide(particles)
        try:
            if self.settings.axis_scan and self.settings.polish and not self.large:
                attempts.scan(ends, always=kind == "descents")
        finally:
            # Also when the budget ends within the scan.
            each = enumerate(rows.tolist())
            outcomes = np.array([self._record(row, kind, ends.of(n)) for n, row in each])
        self.run_state.energy[rows] = np.inf
        improved = outcomes == "improved"
        if improved.any():
            self._inspect(probes.finite(objective.take(improved)), rng)
        cost = (self.run_state.evals[rows] - before).mean()
        self.schedule.learn(kind.replace("hopping", "descents"), particles, cost, outcomes.tolist())

    def _record(self, row: int, kind: str, ends: Ends) -> str:
        self.block.attempts[row] += len(ends.level)
        outcome = self.archives[row].enter(kind, ends)
        self._publish(row)
        return outcome

    def _publish(self, row: int) -> None:
        archive, block = self.archives[row], self.block
        if archive.minima:
            best = archive.minima[0]
            block.energy[row], block.solution[row] = best.level, best.point
            block.agreed[row], block.settled[row] = archive.agreeing, archive.settled

    def _inspect(self, objective: CountedObjective, rng: np.random.Generator) -> None:
        """Measure the surroundings of a new best minimum."""
        rows, archives = objective.rows, [self.archives[row] for row in objective.rows]
        points, level = self.block.solution[rows], self.block.energy[rows]
        rise = probes.rise_about(objective, points, level, rng)
        jitter, noisy = objective.jitter(points, rise)
        self.noise[rows] = np.where(noisy, jitter, 0)
        rounding = 300 * objective.precision * np.abs(level) + 3 * jitter
        for place, archive in enumerate(archives):
            archive.rise, archive.rounding = rise[place], rounding[place]
        flatness = np.array([archive.flatness for archive in archives])
        if self.large:
            return
        for place, idle in enumerate(probes.idle_entries(objective, points, level, flatness)):
            archives[place].idle = idle

    def _close_the_confirmed(self) -> set[str]:
        """Returns the kinds of attempt that the others still want."""
        rows = self.block.open
        if self.problem.accept is not None:
            self.block.close(rows)
            return set()
        lacks = [verdict.lacking(self.archives[row], self.settings, self.kinds) for row in rows]
        self.block.close(rows[np.array([not kinds for kinds in lacks], dtype=bool)])
        return set().union(*lacks)
