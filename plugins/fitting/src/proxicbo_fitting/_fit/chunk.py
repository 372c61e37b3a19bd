"""Fits one chunk of curves, from the search to the verdict."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, Halt, choose_seed

from .._model.curves import Curves, Setup
from .._model.model import Model, warn_of_broadcasting
from .._model.noise import Noise
from .._model.statement import Statement
from .._statistics.summary import Columns, blank, describe

# Round figures, not tuned.
_RESCALINGS = 3
_CHECKED_CURVES = 8
CUT_SHORT = ("interrupted", "budget")
_SEARCHED = ("objective", "status", "n_evals", "n_attempts", "n_agreed")


class Searched(NamedTuple):
    """The curves at their final scale, the result of ``solve``, and the ends of its descents."""

    curves: Curves
    result: xr.Dataset
    ends: list[Any]


def weigh(model: Model, data: Array, sigma: Array | None) -> tuple[Array, Array]:
    """The data as real numbers, and 1 over the ``sigma`` of each; 0 for one that is left out."""
    data = model.whitened(data)
    gain = np.where(np.isfinite(data), 1 if sigma is None else np.nan_to_num(1 / sigma), 0.0)
    return (
        (data.view(np.float64), gain.repeat(2, axis=1)) if data.dtype.kind == "c" else (data, gain)
    )


def fit_chunk(stated: Statement, like: Setup, data: Array, gain: Array, seed: list[int]) -> Columns:
    """``like`` is the setup of the whole call under its ties alone.

    An order among like terms would only hinder the search, so it is imposed afterwards.
    """
    columns = _fit(stated, stated.ties_only.setup(like), data, gain, seed)
    broken = np.flatnonzero(stated.violation(columns["solution"]) > 0)
    if broken.size:
        part, spent = stated.take(broken), columns["n_evals"][broken]
        for name, column in _fit(part, part.setup(), data[broken], gain[broken], seed).items():
            columns[name][broken] = column
        columns["n_evals"][broken] += spent
    other = stated.violation(columns["alternative"]) > 0
    columns["ambiguous"][other], columns["alternative"][other] = False, np.nan
    return columns


def _fit(stated: Statement, setup: Setup, data: Array, gain: Array, seed: list[int]) -> Columns:
    columns = blank(setup.model, len(data), "too_few_points")
    rows = np.flatnonzero((gain > 0).sum(axis=1) >= max(1, setup.parameters.free.sum()))
    if not rows.size:
        return columns
    with np.errstate(all="ignore"):
        rng, part = np.random.default_rng(seed), stated.take(rows)
        if setup.model.own_x and setup.model.broadcasts and _mixes_curves(setup.take(rows)):
            setup = replace(setup, model=setup.model.looped())
        start = _own_guesses(part, setup.take(rows), rng)
        curves, result, ends = search(setup.take(rows), data[rows], gain[rows], rng, start)
        for name in _SEARCHED:
            columns[name][rows] = result[name].values
        solution, energy, model = (
            result.solution.values,
            result.objective.values,
            curves.setup.model,
        )
        columns["solution"][rows], lit = model.values(solution), np.flatnonzero(np.isfinite(energy))
        with Budget().guard() as describing:
            prediction = model.apply(solution)
            columns["best_fit"][rows[lit]] = model.predicted(solution)[lit]
            some = lit[:: 1 if model.own_x else max(1, len(lit) // _CHECKED_CURVES)]
            if model.broadcasts and not model.take(some).agrees_with_loop(
                solution[some], prediction[some]
            ):
                warn_of_broadcasting()
                return _fit(stated, replace(setup, model=setup.model.looped()), data, gain, seed)
            if len(stated.constraints):
                solution = _reordered(part, curves.setup, solution, prediction)
                columns["solution"][rows] = model.values(solution)
            # An error bar or a misfit means nothing away from a minimum.
            lit = lit[~np.isin(result.status.values[lit], CUT_SHORT)]
            for name, column in describe(curves, solution, energy, ends).items():
                columns[name][rows[lit]] = column[lit]
        if describing.halted:
            columns["status"][rows] = describing.halted
    return columns


def _mixes_curves(setup: Setup) -> bool:
    """A minimum or a sum over x spans all the rows of a call, and takes in any NaN among them."""
    model, rng = setup.model, np.random.default_rng(0)
    sets = setup.parameters.draw(rng, len(model.x))
    mixes = not model.agrees_with_loop(sets, model.apply(sets))
    if mixes and np.isfinite(model.x).all():
        warn_of_broadcasting()
    return mixes


def _own_guesses(stated: Statement, setup: Setup, rng: np.random.Generator) -> Array | None:
    """A start for each curve, if their guesses differ."""
    if len(stated.guess) == 1 and not setup.model.individual:
        return None
    region, parameters = setup.model.region, setup.parameters
    guess = np.broadcast_arrays(stated.guess, stated.lower)[0]
    guess = np.where(parameters.free, region.locate(guess) if region else guess, parameters.lower)
    absent = np.flatnonzero(np.isnan(guess).all(axis=0))
    if setup.solving["search"] == "local" and not set(absent) <= set(setup.model.linear_in):
        return None
    return np.where(np.isnan(guess), parameters.draw(rng, len(guess)), guess)


def _reordered(stated: Statement, setup: Setup, solution: Array, prediction: Array) -> Array:
    """Swap like terms wherever that leaves the curve as it is, and breaks the constraints less."""
    model, parameters, solution = setup.model, setup.parameters, solution.copy()
    # Beside the constraints themselves, those that follow from two or more make a sort of swaps.
    ranks = replace(stated, constraints=_with_sums(stated.constraints))
    size = np.nanmax(np.abs(prediction), axis=1, keepdims=True, initial=0)
    for a, b in model.like_pairs * len(model.parts):
        now = model.values(solution)
        if not (broken := ranks.violation(now)).any():
            break
        now[:, a + b] = now[:, b + a]
        swapped = (model.region.locate(now) if model.region else now).clip(
            parameters.lower, parameters.upper
        )
        same = ~(np.abs(model.apply(swapped) - prediction) > 1e-9 * size).any(axis=1)
        better = same & (ranks.violation(model.values(swapped)) < broken)
        solution[better] = swapped[better]
    return solution


def _with_sums(rows: Array) -> Array:
    """With a < b and b < c, also a < c."""
    while True:
        sums = (rows[:, None] + rows).reshape(-1, rows.shape[1])
        simple = (np.abs(sums[:, :-1]).sum(axis=1) == 2) & (np.abs(sums[:, :-1]).max(axis=1) == 1)
        both = np.concatenate([rows, sums[simple]])
        more = both[np.sort(np.unique(both[:, :-1], axis=0, return_index=True)[1])]
        if len(more) <= len(rows):
            return rows
        rows = more


def solve(
    curves: Curves, rng: np.random.Generator, start: Array | None, **settings: Any
) -> Searched:
    problem, settings = curves.problem(), {**curves.setup.solving, **settings}
    problem.spent = settings.pop("spent", 0)
    if start is not None:
        settings["start"] = np.broadcast_to(start, (len(curves), start.shape[1]))[:, None]
    result = pc.solve(problem, seed=choose_seed(rng), progress=False, **settings)
    return Searched(curves, result, problem.f.ends)


def uncut(result: xr.Dataset) -> xr.Dataset:
    """For work that can make no use of a result that was cut short: that ends it too."""
    for status in CUT_SHORT:
        if status in result.status.values:
            raise Halt(status)
    return result


def as_curves(setup: Setup, data: Array, gain: Array) -> Curves:
    return Curves(
        setup, Noise(setup.likelihood, setup.options, data, None if (gain == 1).all() else gain)
    )


def search(
    setup: Setup,
    data: Array,
    gain: Array,
    rng: np.random.Generator,
    start: Array | None = None,
) -> Searched:
    if not setup.rescaled:
        return solve(as_curves(setup, data, gain), rng, start)
    # A robust cost is in units of the noise: first the data's roughness, then residuals.
    scale = roughness(setup, data, gain)
    found = solve(as_curves(setup, data, gain / scale), rng, start)
    for stage in range(_RESCALINGS + 1):
        last, settings = found.result, {"search": "local"} if stage < _RESCALINGS else {}
        if (last.status == "interrupted").any():
            break
        points = last.solution.values
        if stage < _RESCALINGS:
            scale = robust_scale(
                np.where(gain > 0, (setup.model.apply(points) - data) * gain, np.nan), data
            )
        points = np.where(np.isfinite(points), points, setup.parameters.draw(rng, len(data)))
        curves = as_curves(setup, data, gain / scale)
        found = solve(curves, rng, points, spent=last.n_evals.values, **settings)
        # A stage that was cut short at once leaves the answer of the one before.
        for name in ("solution", "objective"):
            found.result[name] = found.result[name].fillna(last[name])
    return found


def roughness(setup: Setup, data: Array, gain: Array) -> Array:
    return robust_scale(np.diff(np.where(gain > 0, data * gain, np.nan)[:, setup.orders[0]]), data)


def robust_scale(residuals: Array, data: Array) -> Array:
    filled = np.where(np.isnan(residuals).all(axis=1, keepdims=True), 0, residuals)
    scale = np.nanmedian(np.abs(filled), axis=1, keepdims=True) / 0.6745
    return np.fmax(scale, 1e-9 * np.nanmax(np.abs(data), axis=1, keepdims=True) + 1e-100)
