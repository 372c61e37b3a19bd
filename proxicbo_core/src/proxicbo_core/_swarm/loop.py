"""The one loop that every solver runs in."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array, rows_of
from .._base.device import HOST
from .._base.kinds import to_host
from .._problem.counted import CountedObjective
from .observer import Observer
from .settings import Settings
from .solver import Solver
from .state import State
from .stopping import Rule, StoppingRule


def search(
    solver: Solver,
    objective: CountedObjective,
    cloud: Array,
    rng: np.random.Generator,
    settings: Settings,
    steps: int,
    observer: Observer,
    rule: Rule | None = None,
) -> tuple[Array, Array, Array]:
    """Step each problem until it settles. Returns the last clouds, their energies, and who settled.

    A problem that has settled leaves the arrays, and costs nothing more. The solver gets the cloud
    on the objective's device, and what is returned is on the host.
    """
    device = HOST if getattr(solver, "on_host", False) else objective.device
    try:
        state = solver.init(objective, device.put(cloud, objective.dtype))
    except (AttributeError, RuntimeError, TypeError) as error:
        device.blame(f"The solver {solver.name!r}", error, lambda: solver.init(objective, cloud))
        raise
    objective.offer(state.cloud, state.energy)
    observer.see(objective, state)
    precision = to_host(state.cloud[:0, ...]).dtype
    last_cloud, last_energy = np.empty(state.cloud.shape, precision), np.empty_like(state.energy)
    settled = np.zeros(len(cloud), dtype=bool)
    running = np.arange(len(cloud))
    rule = rule or StoppingRule(settings, objective.problem.scale, state)
    for _ in range(steps):
        state = _step(solver, objective, state, rng)
        objective.run_state.steps[objective.run_state.owners(objective.rows)] += 1
        objective.offer(state.cloud, state.energy)
        observer.see(objective, state)
        done = rule.settled(state)
        if done.any():
            ended = running[done]
            last_cloud[ended] = to_host(rows_of(state.cloud, done))
            last_energy[ended], settled[ended] = state.energy[done], True
            running = running[~done]
            if not running.size:
                return last_cloud, last_energy, settled
            objective, state = objective.take(~done), state.take(~done)
            rule.keep(~done)
    last_cloud[running], last_energy[running] = to_host(state.cloud), state.energy
    return last_cloud, last_energy, settled


def _step(
    solver: Solver, objective: CountedObjective, state: State, rng: np.random.Generator
) -> State:
    try:
        return solver.step(objective, state, rng)
    except (AttributeError, RuntimeError, TypeError) as error:
        if objective.device == HOST:
            raise
        extra = {name: to_host(part) for name, part in state.extra.items()}
        again = replace(state.moved_to(HOST), extra=extra)
        name = f"The solver {solver.name!r}"
        objective.device.blame(name, error, lambda: solver.step(objective, again, rng))
        raise
