"""A block of problems, as a search gets it: the means to search, and the results so far."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, Index
from .._base.budget import Budget
from .._base.errors import InputError
from .._problem.counted import CountedObjective
from .._problem.problem import Problem
from .._problem.run_state import RunState
from .._swarm.attempt import run_swarm
from .._swarm.escape import escape
from .._swarm.loop import search
from .._swarm.observer import Observer
from .._swarm.settings import Settings
from .._swarm.solver import Solver
from .._swarm.state import State
from .._swarm.stopping import Rule
from .agreement import Tolerances
from .search import FullSearch
from .tally import Tally


@dataclass(frozen=True)
class Job:
    """What all the blocks of one call of ``solve`` share."""

    problem: Problem
    search: FullSearch
    solver: Solver
    settings: Settings
    seed: int
    start: Array | None
    budget: Budget


class Block:
    """Some problems of a batch, with the means to search them and the results so far.

    ``solve`` makes the blocks and hands each to the ``run`` of a ``Search``, which calls ``swarm``,
    ``descend``, ``record`` and ``confirm``. Each problem is one row of the block's arrays.

    A limit, Ctrl-C or the callback ends the search by an exception, and the best point that was
    offered to the objective stands. A row that the search never closes is not ``converged``, unless
    it is both ``supported`` and ``settled``.

    Parameters
    ----------
    job : object
        What all the blocks of one call of ``solve`` share: the problem, search, solver, settings,
        seed, start and budget.
    index : numpy.ndarray of int
        The position of each row in the batch, of shape ``(row,)``.
    report : callable
        Takes the share of the work that is done, for the progress bar.

    Attributes
    ----------
    problem : Problem
        The whole problem.
    solver : Solver
        The solver of the call.
    settings : Settings
        The settings of the call with the defaults filled in, such as ``settings.restarts``.
    start : numpy.ndarray or None
        The user's particles, of shape ``(row, particle, *shape)``.
    objective : CountedObjective
        The objective of all rows. ``objective.take(rows)`` is that of some.
    open : numpy.ndarray of int
        The rows that are still being searched.
    solution : numpy.ndarray
        Each row's best recorded point, of shape ``(row, *shape)``.
    energy : numpy.ndarray
        ``f + g`` at that point, of shape ``(row,)``.
    settled : numpy.ndarray of bool
        Whether that point is a local minimum.
    attempts : numpy.ndarray of int
        How many attempts each row has had.
    agreed : numpy.ndarray of int
        How many of them ended in its best minimum.
    supported : numpy.ndarray of bool
        Whether the row has evidence enough to be ``converged`` if the search had to end now.
    status : numpy.ndarray of str
        The status of each row that is no longer open.
    halted : str or None
        What cut the search short within ``until_halted``: "budget", "interrupted" or "stopped".
    notes : dict
        More ``attrs`` for a single problem's result. A "message" follows that of the status.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> class SwarmThenDescend:
    ...     name = "swarm_then_descend"
    ...     def run(self, block):
    ...         rng, objective = block.rng(0), block.objective
    ...         cloud = block.problem.draw(rng, objective.index, 4)
    ...         cloud = block.swarm(objective, cloud, rng, steps=3)
    ...         block.record(block.open, *block.descend(objective, cloud))
    ...         block.confirm()
    >>> result = pc.minimize(
    ...     lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)], search=SwarmThenDescend(), seed=0
    ... )
    >>> result.solution.values.round(3).tolist(), result.n_attempts.item()
    ([2.0], 4)
    """

    def __init__(self, job: Job, index: Index, report: Callable[[float], None]) -> None:
        self.job, self.index, size = job, index, len(index)
        self.problem, self.solver, self.settings = job.problem, job.solver, job.settings
        self.start = None if job.start is None else job.start[index]
        self.run_state = RunState(size, self.problem.shape, job.budget)
        self.run_state.max_evals = job.settings.max_evals or np.inf
        self.run_state.evals += np.broadcast_to(self.problem.spent, self.problem.batch or 1)[index]
        self._spent_before = self.run_state.evals.copy()
        self.objective = CountedObjective(
            self.problem,
            index,
            self.run_state,
            metric=self.settings.metric,
            project=self.settings.project,
            descent=self.settings.descent,
            device=self.settings.device,
        )
        self._tally = Tally(size, self.problem.shape)
        self.solution, self.energy = self._tally.solution, self._tally.energy
        self.settled, self.supported = np.zeros((2, size), dtype=bool)
        self.attempts, self.agreed = np.zeros(size, dtype=np.int64), self._tally.agreed
        self.status = np.array(["converged"], dtype="U11").repeat(size)
        self.observer = Observer(self.settings, self.energy, self.solution, report)
        self.open = np.arange(size)
        self.notes: dict[str, Any] = {}
        self.halted: str | None = None
        self._needed = min(self.settings.agreement, self.settings.restarts + 1)

    def rng(self, attempt: int) -> np.random.Generator:
        """Make the random stream of one attempt in this block.

        Parameters
        ----------
        attempt : int
            The attempt's number, from 0. The same number gives the same stream again.

        Returns
        -------
        numpy.random.Generator
            A generator that follows from the seed of the call, the block and the attempt.
        """
        key = int(self.index[0]), attempt
        return np.random.default_rng(np.random.SeedSequence(self.job.seed, spawn_key=key))

    def swarm(self, objective: CountedObjective, cloud: Array, rng: Any, steps: int) -> Array:
        """Run the solver for a number of steps, without the test for a stalled swarm.

        Parameters
        ----------
        objective : CountedObjective
            The block's objective, or that of some rows.
        cloud : numpy.ndarray
            The starting particles of those rows, of shape ``(row, particle, *shape)``.
        rng : numpy.random.Generator
            The solver's source of randomness.
        steps : int
            The number of steps. A row takes fewer only if the solver declares it ``done``.

        Returns
        -------
        numpy.ndarray
            The last particles, of the shape of ``cloud``.
        """
        rough, settings = objective.variant(searching=True), replace(self.settings, patience=None)
        cloud = rough.confine(cloud)
        return search(self.solver, rough, cloud, rng, settings, steps, self.observer)[0]

    def loop(
        self,
        solver: Solver,
        objective: CountedObjective,
        cloud: Array,
        rng: np.random.Generator,
        steps: int,
        rule: Rule,
    ) -> tuple[Array, Array, Array]:
        """Step any solver, until a stopping rule of the search's own ends each row.

        Parameters
        ----------
        solver : Solver
            The solver, which need not be that of the call.
        objective, cloud, rng, steps
            As for ``swarm``.
        rule : object
            ``rule.settled(state)`` says which of the running rows stop after a step, and
            ``rule.keep(running)`` is then told which go on.

        Returns
        -------
        cloud, energy : numpy.ndarray
            The last particles, and ``f + g`` at each.
        settled : numpy.ndarray of bool
            The rows that the rule ended.
        """
        return search(solver, objective, cloud, rng, self.settings, steps, self.observer, rule)

    def attempt(
        self,
        objective: CountedObjective,
        start: Callable[[], Array],
        rng: np.random.Generator,
        rule: Callable[[CountedObjective], Rule] | None = None,
    ) -> tuple[Array, Array]:
        """Run the swarm as the settings lay it down, and leave the polish a part of the budget.

        Parameters
        ----------
        objective, rng
            As for ``swarm``.
        start : callable
            Makes the starting cloud. What it spends is the swarm's part of the budget.
        rule : callable, optional
            Makes a stopping rule, as for ``loop``, from the objective of each stage of the
            continuation. By default the settings ``patience``, ``rtol`` and ``atol`` end a stage.

        Returns
        -------
        candidates : numpy.ndarray
            The particles to polish, of shape ``(row, particle, *shape)``.
        settled : numpy.ndarray of bool
            The rows whose swarm came to rest.
        """
        return run_swarm(self.solver, self.settings, self.observer, objective, start, rng, rule)

    def scan_axes(
        self, objective: CountedObjective, settled: Array, rng: np.random.Generator
    ) -> Array:
        """Look along each axis from the best offer, and polish from any lower valley.

        Parameters
        ----------
        objective, rng
            As for ``swarm``.
        settled : numpy.ndarray of bool
            Whether the best offer of each row is a local minimum.

        Returns
        -------
        numpy.ndarray of bool
            The same, for the best offers afterwards.
        """
        return escape(objective, settled, self.settings, rng)

    def observe(self, objective: CountedObjective, state: State) -> None:
        """Show a search's own step to ``history``, ``callback`` and the progress bar."""
        self.observer.see(objective, state)

    def descend(
        self,
        objective: CountedObjective,
        cloud: Array,
        steps: int = 0,
        atol: float | None = None,
        *,
        damping: float | None = None,
    ) -> tuple[Array, Array, Array]:
        """Descend from each particle to a local minimum, by the method that suits the problem.

        Parameters
        ----------
        objective : CountedObjective
            The block's objective, or that of some rows.
        cloud : numpy.ndarray
            The starts for those rows, of shape ``(row, particle, *shape)``.
        steps : int, optional
            The most steps of a descent. The default, 0, stands for the setting ``polish_steps``.
        atol : float, optional
            The gain in the objective below which a descent stops. By default ``polish_atol``.
        damping : float, optional
            The damping of the first Gauss-Newton step, which is otherwise nearly undamped.

        Returns
        -------
        ends : numpy.ndarray
            Where each descent ended, of the shape of ``cloud``.
        energy : numpy.ndarray
            ``f + g`` there, of shape ``(row, particle)``.
        settled : numpy.ndarray of bool
            Whether each end is a local minimum, of shape ``(row, particle)``.
        """
        if np.shape(cloud)[:1] + np.shape(cloud)[2:] != (len(objective.rows), *self.problem.shape):
            wanted = len(objective.rows), "particles", *self.problem.shape
            raise InputError(f"The starts must have shape {wanted}, not {np.shape(cloud)}.")
        each = objective.fork(cloud.shape[1]).variant(searching=False)
        points = each.project(cloud.reshape(-1, 1, *cloud.shape[2:]))
        atol = self.settings.polish_atol if atol is None else atol
        settled = each.polish(points, steps or self.settings.polish_steps, atol, damping)
        ends = (
            each.run_state.solution.reshape(cloud.shape),
            each.run_state.energy.reshape(len(cloud), -1),
        )
        self.observer.see(objective, State(*ends))
        return *ends, settled.reshape(len(cloud), -1) & np.isfinite(ends[1])

    def record(self, rows: Index, cloud: Array, energy: Array, settled: Array) -> None:
        """Take each particle as the end of an independent attempt, and count those that agree.

        Parameters
        ----------
        rows : numpy.ndarray of int
            The rows of the block that the particles belong to.
        cloud : numpy.ndarray
            The ends, of shape ``(len(rows), particle, *shape)``.
        energy, settled : numpy.ndarray
            ``f + g`` at each end and whether it is a minimum, of shape ``(len(rows), particle)``.
        """
        energy = np.array(energy)  # which may be a view of the run state, and that is reset
        for n in range(cloud.shape[1]):
            first = not self.attempts.any()
            self.attempts[rows] += 1
            self._merge(rows, cloud[:, n], energy[:, n], settled[:, n])
            if first and self._needed > 1 and self.problem.accept is None:
                rng = self.rng(0).spawn(3)[2]
                self._tolerances.survey(self.objective, self.solution, self.energy, rng)

    def confirm(self) -> None:
        """Close the rows on which enough attempts agree, or that pass the problem's own test."""
        rows = self.open
        if self.problem.accept is None:
            self.supported[rows] = self._agree(rows, self._needed)
            # Once a second minimum has turned up, one more attempt must agree.
            rows = rows[self._agree(rows, self._needed + (self.agreed < self.attempts)[rows])]
        self.close(rows)

    def close(self, rows: Index) -> None:
        """Vouch for some rows on other evidence than agreement, and end their search.

        A row stays open if it has no finite energy, or fails the problem's own test, ``accept``.

        Parameters
        ----------
        rows : numpy.ndarray of int
            The rows. Their best points must have been given to ``record``.
        """
        rows = rows[np.isfinite(self.energy[rows])]
        if self.problem.accept is not None and rows.size:
            rows = rows[
                np.asarray(self.problem.accept(self.index[rows], self.solution[rows]), bool)
            ]
        self.status[rows[~self.settled[rows]]] = "max_steps"
        self.open = self.open[np.isin(self.open, rows, invert=True, kind="table")]

    def limits(self) -> dict[str, Any]:
        """Give the limits of the call, for a ``solve`` within the search.

        Returns
        -------
        dict
            ``max_evals`` as it was set, and ``max_seconds``, the time that is left. Each is None
            where there is no limit.
        """
        left = max(self.job.budget.left, 1e-9)
        return {
            "max_evals": self.settings.max_evals,
            "max_seconds": left if left < np.inf else None,
        }

    @contextlib.contextmanager
    def until_halted(self) -> Iterator[None]:
        """Catch the end of the run, and note its cause in ``halted``."""
        with self.job.budget.guard() as work:
            yield
        self.halted = work.halted or self.halted

    def finish(self) -> None:
        """Give each row that is still open its best point so far, and its status."""
        rows, run_state, self.open = self.open, self.run_state, self.open[:0]
        self._merge(
            rows, run_state.solution[rows], run_state.energy[rows], np.zeros(len(rows), bool)
        )
        if self.halted in ("interrupted", "stopped"):
            self.status[rows] = self.halted
            return
        if self.problem.accept is None:
            unsettled = self.halted or "max_steps"
            self.status[rows] = np.where(self.settled[rows], "unconfirmed", unsettled)
            self.status[rows[self.supported[rows] & self.settled[rows]]] = "converged"
        else:
            self.status[rows] = "budget" if run_state.cut_short or self.halted else "rejected"
        tried = run_state.evals[rows] > self._spent_before[rows]
        self.status[rows[np.isinf(self.energy[rows]) & tried]] = "non_finite"

    @functools.cached_property
    def _tolerances(self) -> Tolerances:
        return Tolerances(self.problem, len(self.index))

    def _merge(self, rows: Index, solution: Array, energy: Array, settled: Array) -> None:
        self.run_state.energy[rows] = np.inf
        same = self._tolerances.same_level(rows, energy, self.energy[rows])
        same |= np.isfinite(energy) & self._tolerances.same_place(solution, self.solution[rows])
        at_best = settled & (same | (energy < self.energy[rows]))
        new = self._tally.offer(rows, solution, energy, same)[1]
        self._tally.count(rows, at_best)
        self.settled[new] = self.supported[new] = False
        self.settled[rows[at_best]] = True

    def _agree(self, rows: Index, needed: int | Array) -> Array:
        return (self.agreed[rows] >= needed) & ~self._tolerances.on_plateau(rows, self.energy[rows])
