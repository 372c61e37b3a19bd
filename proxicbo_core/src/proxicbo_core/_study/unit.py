"""The unit of work: one batch of trials at one setting, through every solver."""

import copy
import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.errors import InputError
from .._solve.configure import configure
from .._solve.solve import solve
from .definition import Study, Trials
from .measures import succeeded

# A lone particle is its own consensus point, so this is proximal gradient descent, then the polish.
_DESCENT: dict[str, Any] = {"restarts": 0, "continuation": (), "polish": 1, "progress": False}
_DATA, _START, _SOLVER = range(3)

# Each array is (solver, particles, trial) or (trial,), apart from the unit's own time.
Record = dict[str, Array]
SECONDS = "unit_seconds"


class Unit(NamedTuple):
    """The position of a setting, and the number of a batch."""

    setting: int
    number: int


def run_unit(
    study: Study, seed: int, device: Any, tick: Callable[[], None] | None, unit: Unit
) -> Record:
    """Nothing here depends on other units or on how many there are. ``tick`` follows each cell."""

    def stream(*purpose: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(seed, spawn_key=(unit.number, *purpose))
        return np.random.default_rng(sequence)

    began, setting = time.perf_counter(), study.settings[unit.setting]
    trials = study.prepare(stream(_DATA), setting, study.batch)
    truth = _check_trials(trials, study.batch)
    if device is not None:
        # A solver that is a function then runs there too. The study may keep its own problem.
        trials = dataclasses.replace(trials, problem=copy.copy(trials.problem))
        trials.problem.defaults = {**trials.problem.defaults, "device": device}
    reference = trials.reference
    if reference is None:
        reference = solve(trials.problem, start=truth[:, None], seed=0, **_DESCENT)
    record = _measure_reference(trials, truth, reference)
    grid = (len(study.solvers), len(study.particles), study.batch)

    @functools.lru_cache(maxsize=1)
    def draw(count: int) -> Array:
        return trials.problem.draw(stream(_START, count), np.arange(study.batch), count)

    for label, count in study.cells():
        start = np.array(draw(count))
        solver_seed = int(stream(_SOLVER, count).integers(2**31))
        started = time.perf_counter()
        result = _run(study.solvers[label], trials, setting, start, solver_seed)
        seconds = (time.perf_counter() - started) / study.batch
        success = succeeded(result.objective.values, record["reference_objective"])
        outcome = {"success": success, "n_evals": result.n_evals, "time": seconds}
        cell = list(study.solvers).index(label), study.particles.index(count)
        for name, values in _numbers(outcome | _measure(trials, truth, result), grid[2]).items():
            if name in trials.extras or name in study.curves:
                raise InputError(f"The study has two variables named {name!r}. Rename one.")
            record.setdefault(name, np.full(grid, np.nan))[cell] = values
        if tick is not None:
            tick()
    return record | {SECONDS: np.array(time.perf_counter() - began)}


def _check_trials(trials: Trials, count: int) -> Array:
    """Returns the truth of each trial."""
    if not isinstance(trials, Trials):
        raise InputError(f"A study's prepare must return Trials, not {type(trials).__name__}.")
    size, shape = trials.problem.batch or 1, trials.problem.shape
    if size != count:
        raise InputError(f"prepare was asked for {count} trials, but made a batch of {size}.")
    if np.shape(trials.truth) not in (shape, (count, *shape)):
        raise InputError(
            f"The truth has shape {np.shape(trials.truth)}. Give {shape} or {(count, *shape)}."
        )
    return np.broadcast_to(trials.truth, (count, *shape))


def _run(method: Any, trials: Trials, setting: Any, start: Array, seed: int) -> xr.Dataset:
    if callable(method):
        return method(trials.problem, setting, start, seed)
    options = {"progress": False, **method, "particles": start.shape[1]}
    # A given start would switch the seeding off, and seeding is part of such a method.
    shared = None if configure(trials.problem, options)[2].seeding else start
    return solve(trials.problem, seed=seed, start=shared, **options)


def _measure(trials: Trials, truth: Array, result: xr.Dataset) -> dict[str, Any]:
    if "problem" not in result.dims:
        result = result.expand_dims("problem")
    error = np.linalg.norm((result.solution.values - truth).reshape(len(truth), -1), axis=1)
    own = trials.measure(result) if trials.measure else {}
    return {"objective": result.objective, "error": error, **own}


def _measure_reference(trials: Trials, truth: Array, reference: xr.Dataset) -> Record:
    measured = _measure(trials, truth, reference)
    if not np.isfinite(measured["objective"]).all():
        raise InputError(
            "The objective is not finite at the truth of a trial, so success cannot be judged. "
            "Check the truth against the constraints, or give Trials a reference."
        )
    named = {f"reference_{name}": values for name, values in measured.items()}
    return _numbers({**named, **trials.extras}, len(truth))


def _numbers(variables: Mapping[str, Any], count: int) -> Record:
    for name, values in variables.items():
        if np.shape(values) not in ((), (count,)):
            raise InputError(
                f"The variable {name!r} has shape {np.shape(values)}. "
                f"Give one number, or one for each of the {count} trials."
            )
    return {name: np.full(count, values, dtype=np.float64) for name, values in variables.items()}
