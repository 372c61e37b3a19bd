"""The swarm of one attempt: continuation, the solver's steps, and a reserve for the polish."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from .._base.arrays import Array
from .._base.budget import Halt
from .._problem.counted import CountedObjective
from .._problem.run_state import RunState
from .loop import search
from .observer import Observer
from .settings import Settings
from .solver import Solver
from .stopping import Rule

# Empirical round figures.
_POLISH_RESERVE = 0.25  # of the evaluations that are left, and of the time
_DESCENT_EVALS = 200  # for each entry of the unknown


def run_swarm(
    solver: Solver,
    settings: Settings,
    observer: Observer,
    objective: CountedObjective,
    start: Callable[[], Array],
    rng: np.random.Generator,
    rule: Callable[[CountedObjective], Rule] | None = None,
) -> tuple[Array, Array]:
    """The solver's steps. Returns the particles to polish, and whose search settled.

    ``rule`` makes a stopping rule for each stage, in place of the usual one.
    """
    run_state, rows = objective.run_state, objective.rows
    cloud = energy = None
    settled = np.zeros(len(rows), dtype=bool)
    with _reserve_for_polish(run_state, settings):
        moving = objective.confine(start())
        for factor, steps in (*settings.continuation, (1.0, settings.max_steps)):
            stage = objective.variant(searching=True, weight=factor)
            own = rule(stage) if rule else None
            moving, energy, settled = search(
                solver, stage, moving, rng, settings, steps, observer, own
            )
        cloud = moving
    if cloud is None or energy is None:
        candidates = run_state.solution[rows, None]
    else:
        order = np.argsort(energy, axis=1, kind="stable")[:, : max(1, settings.polish)]
        candidates = cloud[np.arange(len(rows))[:, None], order].astype(np.float64)
        if settings.keep == "best":
            found = np.isfinite(run_state.energy[rows])
            candidates[found, 0] = run_state.solution[rows[found]]
    return candidates, settled


@contextlib.contextmanager
def _reserve_for_polish(run_state: RunState, settings: Settings) -> Iterator[None]:
    """End the search early enough to leave the polish a part of the budget."""
    max_evals, budget = run_state.max_evals, run_state.budget
    if settings.polish and max_evals < math.inf:
        # A small budget is better spent on one whole descent than on a search left unpolished.
        left, descent = (
            max_evals - run_state.evals.min(),
            _DESCENT_EVALS * run_state.solution[0].size,
        )
        reserve = max(_POLISH_RESERVE * left, min((1 - _POLISH_RESERVE) * left, descent))
        run_state.max_evals = math.ceil(max_evals - reserve)
    if settings.polish:
        run_state.budget = budget.share(1 - _POLISH_RESERVE)
    try:
        yield
    except Halt as halt:
        if halt.status != "budget" or not settings.polish or np.isinf(run_state.energy).all():
            raise
    finally:
        run_state.max_evals, run_state.budget = max_evals, budget
