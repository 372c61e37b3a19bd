"""History, the user's callback and progress, for one block of problems."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Index
from .._base.budget import Halt
from .._base.kinds import to_host
from .._problem.counted import CountedObjective
from .settings import Settings
from .state import State


@dataclass(frozen=True)
class Snapshot:
    """What a callback sees after each step. The first axis is the running problems, ``index``."""

    step: int
    index: Index
    cloud: Array
    energy: Array
    solution: Array
    objective: Array


class Observer:
    """``best`` and ``solution`` are the block's results from earlier attempts."""

    def __init__(
        self, settings: Settings, best: Array, solution: Array, report: Callable[[float], None]
    ) -> None:
        self.settings, self.best, self.solution, self.report = settings, best, solution, report
        self.step = 0
        self.history: dict[str, list[Array]] = {}
        stages = sum(steps for _, steps in settings.continuation)
        self.planned = (1 + settings.restarts) * (1 + settings.max_steps + stages)

    def see(self, objective: CountedObjective, state: State) -> None:
        """Take note of the start of a search or of a step."""
        run_state, own, settings = objective.run_state, objective.rows, self.settings
        rows = run_state.owners(own)
        spent = run_state.evals.max() / settings.max_evals if settings.max_evals else 0
        self.report(max(self.step / self.planned, spent))
        best = np.minimum(run_state.energy[own], self.best[rows])
        if settings.history:
            self._record("objective", rows, best)
            self._record("evals", rows, run_state.evals[rows])
        if settings.history == "cloud":
            self._record("cloud", rows, _resized(state, settings.particles))
        if settings.callback is not None and self.step:
            solution = self.solution[rows]
            newer = run_state.energy[own] <= best
            solution[newer] = run_state.solution[own[newer]]
            cloud, energy = np.array(to_host(state.cloud)), state.energy.copy()
            try:
                stop = settings.callback(
                    Snapshot(self.step, objective.index, cloud, energy, solution, best)
                )
            except StopIteration:
                stop = True
            if stop:
                raise Halt("stopped")
        self.step += 1

    def _record(self, name: str, rows: Index, values: Array) -> None:
        frame = np.full((len(self.best), *values.shape[1:]), np.nan)
        frame[rows] = values
        self.history.setdefault(name, []).append(frame)


def _resized(state: State, particles: int) -> Array:
    """The history has one size of cloud, so of a larger one it keeps the best particles."""
    cloud = to_host(state.cloud)
    if cloud.shape[1] == particles:
        return cloud
    order = state.energy.argsort(axis=1)[:, np.arange(particles) % cloud.shape[1]]
    return cloud[np.arange(len(order))[:, None], order]
