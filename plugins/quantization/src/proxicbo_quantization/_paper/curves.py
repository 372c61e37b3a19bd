"""The solvers that the sparse studies compare. docs/benchmarks/one-bit.md has their tuning."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core import kit
from proxicbo_core.kit import Array, Objective, State

from .problem import OMEGA, Batch

Curve = Callable[[Batch, float, Array, int], xr.Dataset]

# The paper names no number of steps. Both are round figures.
STEPS, STEPS_BEFORE_POLISH = 400, 150
_SHARED_STEP = 2.5e-3


@dataclass(frozen=True)
class _HeldAtZero(kit.Consensus):
    """Algorithm 1 without interaction: the same pull and noise, about a fixed point."""

    name: ClassVar[str] = "held_at_zero"
    mu: float = _SHARED_STEP

    def point(self, cloud: Array, energy: Array) -> Array:
        return kit.namespace(cloud).zeros_like(cloud[:, :1, ...])

    def init(self, objective: Objective, cloud: Array) -> State:
        return kit.first_state(objective, cloud)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        return kit.descend(objective, state, self.explore(state.cloud, state.energy, rng), self.mu)


def _run(
    solver: str,
    options: dict[str, Any],
    polish: int,
    batch: Batch,
    setting: float,
    start: Array,
    seed: int,
) -> xr.Dataset:
    if "mu" in options:
        # The curvature grows as the square of omega.
        options = options | {"mu": options["mu"] * (OMEGA / batch.omega) ** 2}
    made = _HeldAtZero(**options) if solver == "at zero" else pc.create("solver", solver, **options)
    steps = STEPS_BEFORE_POLISH if polish else STEPS
    run: dict[str, Any] = {"plain": True, "max_steps": steps, "polish": polish, "progress": False}
    return pc.solve(batch, solver=made, start=start, seed=seed, **run)


def plain(solver: str, **options: Any) -> Curve:
    """The paper's test: the best particle of a run with a fixed step, as it stands."""
    return functools.partial(_run, solver, options, 0)


def polished(solver: str, **options: Any) -> Curve:
    """A shorter run, whose step may be too large to settle, and one descent from its best."""
    return functools.partial(_run, solver, options, 1)


PAPERS = {
    "Algorithm 1": plain("proxicbo", mu=_SHARED_STEP, lambda1=0.0028, sigma1=0.25, alpha=0.3),
    "PG": plain("pg", mu=3e-3),
    "APG": plain("apg", mu=1.6e-3),
    "CBO": plain("cbo", lambda1=0.05, sigma1=0.1, alpha=np.inf),
}
SHARED_STEP = {
    "PG, shared step": plain("pg", mu=_SHARED_STEP),
    "APG, shared step": plain("apg", mu=_SHARED_STEP),
}
CONTROL = {
    "Algorithm 1, consensus at zero": plain("at zero", mu=_SHARED_STEP, lambda1=0.0028, sigma1=0.1)
}
POLISHED = {
    "Algorithm 1, polished": polished(
        "proxicbo", mu=4.5e-3, lambda1=0.01, sigma1=0.2, alpha=np.inf
    ),
    "PG, polished": polished("pg", mu=6e-3),
    "APG, polished": polished("apg", mu=3e-3),
}


def as_recover(**settings: Any) -> Curve:
    """The search of ``recover``, which takes one trial at a time."""
    return functools.partial(_each_trial, _with_aids, settings)


def _with_aids(member: pc.Problem, start: Array, **settings: Any) -> xr.Dataset:
    # A given start would switch the seeding off.
    shared = None if settings.get("seeding", True) else start
    return pc.solve(member, start=shared, particles=len(start), **settings)


def _general(member: pc.Problem, start: Array, **settings: Any) -> xr.Dataset:
    """With the same law of starts and the evaluations of PG, and none of the problem's own aids."""
    bare = pc.Problem(member.f, member.g, scale=member.scale, start=member.start)
    return pc.solve(bare, max_evals=len(start) * STEPS_BEFORE_POLISH, **settings)


def _each_trial(
    solve: Callable[..., xr.Dataset],
    settings: dict[str, Any],
    batch: Batch,
    setting: float,
    start: Array,
    seed: int,
) -> xr.Dataset:
    # One budget, so that Ctrl-C in one trial ends the others too.
    budget, device = kit.Budget(), batch.defaults.get("device")
    settings = settings | {"device": device, "progress": False, "max_seconds": budget}

    def run(number: int) -> xr.Dataset:
        return solve(batch.members[number], start[number], seed=seed + number, **settings)

    results = kit.map_threads(run, range(len(start)), budget.interrupt)
    return xr.concat(results, "problem")


general_search: Curve = functools.partial(_each_trial, _general, {})


def half_of_apg(batch: Batch, setting: float, start: Array, seed: int) -> xr.Dataset:
    """A step of APG costs two evaluations, so it gets half of the particles."""
    return POLISHED["APG, polished"](batch, setting, start[:, : start.shape[1] // 2], seed)
