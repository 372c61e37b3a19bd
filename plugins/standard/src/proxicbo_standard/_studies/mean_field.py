"""The gap between N interacting particles and their mean-field limit, which should fall as 1/N."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import Problem, solve
from proxicbo_core.kit import Array, Budget, Objective, State, like
from proxicbo_core.study import Panel, Study, Trials

from .._solvers.sde import EulerMaruyama
from .landscape import MINIMISER, landscape

# Round figures, which follow the dynamics up to time 2.
_SOLVER = EulerMaruyama(dt=0.02, alpha=1.0)
_STEPS = 100
# A cloud this many times the largest stands in for the limit, which adds about 1% to the gap.
_REFERENCE_FACTOR = 100


def mean_field(size: str = "default") -> Study:
    particles = [10, 30, 100] if size == "quick" else [10, 30, 100, 300, 1000]
    return Study(
        _prepare,
        solvers={"sde": functools.partial(_run_coupled, _REFERENCE_FACTOR * particles[-1])},
        particles=particles,
        trials={"quick": 50, "default": 200, "full": 2000}[size],
        batch=25,
        panels=[
            Panel("gap", label="mean-field gap", log=True),
            Panel("scaled_gap", label="particles x gap"),
        ],
        seconds=0.1,
        title="Distance from the mean-field limit",
    )


def _prepare(rng: np.random.Generator, setting: Any, count: int) -> Trials:
    def measure(result: xr.Dataset) -> dict[str, Array]:
        return {name: result[name].values for name in ("gap", "scaled_gap") if name in result}

    return Trials(landscape(count), MINIMISER, measure=measure)


@functools.cache
def _limit_path(size: int) -> list[Array]:
    """The consensus point of the mean-field law before each step."""
    problem = landscape(1)
    start = problem.draw(np.random.default_rng(0), np.arange(1), size)
    path = [_SOLVER.point(start, problem.f.value(start) + problem.g.value(start))]

    def note(snapshot: Any) -> None:
        path.append(_SOLVER.point(snapshot.cloud, snapshot.energy))

    budget = Budget()
    solve(problem, solver=_SOLVER, start=start, seed=0, max_steps=_STEPS, callback=note)
    budget.check()  # A part of the path must not stay in the cache.
    return path


@dataclass(frozen=True)
class _Pinned(EulerMaruyama):
    """The dynamics about a given consensus point."""

    centre: Any = 0.0

    def point(self, cloud: Array, energy: Array) -> Array:
        return like(self.centre, cloud)


@dataclass(frozen=True)
class _MeanField:
    """Independent particles, each drawn to the limit's consensus point and not to their own."""

    path: list[Array]
    name: str = "mean-field"
    literal: bool = True

    def init(self, objective: Objective, cloud: Array) -> State:
        clock = np.zeros(len(cloud), dtype=np.intp)
        return replace(_SOLVER.init(objective, cloud), extra={"clock": clock})

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        clock = state.extra["clock"]
        pinned = _Pinned(**vars(_SOLVER), centre=self.path[clock[0]])
        return replace(pinned.step(objective, state, rng), extra={"clock": clock + 1})


def _run_coupled(size: int, problem: Problem, setting: Any, start: Array, seed: int) -> xr.Dataset:
    """One start and one seed give both systems the same Brownian motions, as in the proof."""
    options: dict[str, Any] = {
        "start": start,
        "seed": seed,
        "max_steps": _STEPS,
        "history": "cloud",
    }
    limit = solve(problem, solver=_MeanField(_limit_path(size)), **options)
    result = solve(problem, solver=_SOLVER, **options)
    apart = ((result.history_cloud - limit.history_cloud) ** 2).sum("parameter", skipna=False)
    gap = apart.max("step", skipna=False).mean("particle", skipna=False)
    return result.assign(gap=gap, scaled_gap=gap * start.shape[1])
