"""Profile-likelihood intervals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Budget, Index, check_positive, run_parts

from .._fit.apart import chunk_size, in_pieces, labelled
from .._fit.chunk import as_curves, robust_scale, solve, uncut
from .._fit.fit import in_memory
from .._fit.joint import Joint
from .._model.curves import Setup, chunks_of
from .._model.statement import Statement
from .._statistics.summary import placed
from .._statistics.uncertainty import information
from .recorded import by_curve, check_fit, inflation_of, restated
from .rivals import count_contenders, extreme_minima, search_minima
from .walk import Refit, Walk


def intervals(result: xr.Dataset, model: Any, level: float = 0.95, *, x: Any = None) -> xr.Dataset:
    """Profile-likelihood intervals for each parameter of each curve.

    A parameter is moved, with the others fitted anew, until the fit is worse than chance allows.
    Unlike ``stderr``, this holds where the model is far from linear. If the noise was estimated
    from the residuals, the test is the F-test of lmfit's ``conf_interval``. Unless the fit was
    local, an interval also spans every other minimum that the search finds to be as plausible.
    Under correlated or uneven noise, chance allows as much more as it does for ``stderr``.

    Parameters
    ----------
    result : xarray.Dataset
        That of ``fit``.
    model : callable, forward model or str
        The model that was fitted.
    level : float
        The share of repeated experiments whose interval should hold the truth.
    x : array, optional
        As given to ``fit``, if it is not a coordinate of the result.

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper``, over the dimensions of ``solution``. A side that the data leave
        open reaches the parameter's bound, which may be infinite. Curves that Ctrl-C or an
        exception leaves unfinished have NaN, and there is then a ``status`` that says which.

    Examples
    --------
    >>> import proxicbo_fitting as fitting
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = fitting.fit(line, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], sigma=0.1, seed=0)
    >>> fitting.intervals(result, line).upper.values.round(2).tolist()
    [2.07, 1.19]
    """
    if not check_positive("level", level) < 1:
        raise InputError(f"level must be a share below 1, such as 0.95; not {level}.")
    result = check_fit(result)
    request, best = restated(result, model, x), by_curve(result, "solution")
    at_minimum = np.isin(by_curve(result, "status"), ("converged", "unconfirmed", "max_steps"))
    rows, everywhere = np.flatnonzero(at_minimum), not request.stated.local
    stderr = np.sqrt(np.einsum("pii->pi", by_curve(result, "covariance")))
    found = _Found(best[rows], stderr[rows], inflation_of(result)[rows], level, everywhere)
    ends, budget = np.full((2, *best.shape), np.nan), Budget()
    if rows.size:
        data, gain = (own[rows] for own in in_memory(request))
        if (np.count_nonzero(gain, axis=1) < by_curve(result, "dof")[rows]).any():
            raise InputError("Intervals need all the points of a curve. Select curves only.")
        stated = request.stated.take(rows).within(budget)
        with np.errstate(all="ignore"), budget.guard():
            if stated.terms["rescaled"]:
                residuals = (stated.model.apply(best[rows]) - data) * gain
                gain = gain / robust_scale(np.where(gain > 0, residuals, np.nan), data)
            if stated.first:
                ends[:, rows] = _jointly(stated, data, gain, found, result)
            else:
                ends[:, rows] = _apart(stated, data, gain, found)
    variables = labelled(request, {"lower": ends[0], "upper": ends[1]})
    unfinished = at_minimum & np.isnan(ends).all(axis=(0, 2))
    if unfinished.any():
        status = np.where(unfinished, budget.halted or "failed", by_curve(result, "status"))
        variables |= labelled(request, {"status": status})
    return xr.Dataset(variables, result.solution.coords, {"level": level})


class _Found(NamedTuple):
    """The fits, over (curve, parameter), and what is asked of them."""

    best: Array
    stderr: Array
    inflation: Array
    level: float
    everywhere: bool


def _quantile(level: Any, known: bool, freedom: Any) -> Any:
    return ndtri((1 + level) / 2) if known else stdtrit(freedom, (1 + level) / 2)


def _apart(
    stated: Statement,
    data: Array,
    gain: Array,
    found: _Found,
    pooled: tuple[float, Any] | None = None,
) -> Array:
    """Over (side, curve, parameter). ``pooled`` is the unit and the freedom of a joint fit."""
    best, stderr, inflation, level, everywhere = found
    like, size = stated.setup(), chunk_size(2 * data.shape[1])
    moving = [j for j in range(best.shape[1]) if (stated.lower[:, j] < stated.upper[:, j]).any()]
    likes = {j: replace(stated, first=[j]).holding([j], best[:, [j]]).setup() for j in moving}

    @np.errstate(all="ignore")
    def profile(rows: Index) -> Array:
        part, ends = stated.take(rows), np.stack([best[rows]] * 2)
        curves = as_curves(part.setup(like), data[rows], gain[rows])
        points = part.locate(best[rows])
        lowest = curves.noise.value(curves.setup.model.apply(points[:, None]))[:, 0]
        unit = information(curves, points, curves.residuals(points)).unit
        known, freedom = like.known and not curves.noise.robust, curves.freedom
        if pooled is not None:
            unit, freedom = np.full(len(rows), pooled[0]), pooled[1]
        searched = everywhere and like.model.parts
        minima = search_minima(curves, points, lowest, unit) if searched else None
        # The best of several minima fits the noise better than one alone: Bonferroni's correction.
        chance = (1 - level) / (count_contenders(minima, lowest, unit) if minima else 1)
        rise = unit * _quantile(1 - chance, known, freedom) ** 2 / 2
        extremes = np.repeat(ends[:, :, None], best.shape[1], axis=2)
        if minima:
            free = not len(stated.constraints)
            ceiling = lowest + rise * inflation[rows].min(axis=1) ** 2
            extremes = extreme_minima(curves, minima, points, ceiling, free)
        for j in moving:
            # Each side is walked from the best fit, and from any other minimum that lies beyond.
            beyond = np.nonzero(
                np.abs(extremes[:, :, j, j] - ends[..., j])
                > np.fmin(stderr[rows, j], 1e-3 * np.abs(best[rows, j]))
            )
            side, own = np.hstack([np.indices(ends.shape[:2]).reshape(2, -1), np.stack(beyond)])
            origins = np.concatenate([best[rows], best[rows], extremes[(*beyond, j)]])
            alone = replace(part.take(own), first=[j])
            refit = _refit_apart(alone, likes[j], j, data[rows[own]], gain[rows[own]])
            limit = np.where(side, *alone.region.first_range()[::-1])
            walk = Walk(
                2.0 * side - 1, limit, lowest[own], rise[own] * inflation[rows[own], j] ** 2
            )
            reached = walk.ends(refit, origins, j, stderr[rows[own], j])
            np.fmin.at(ends[0, :, j], own[side == 0], reached[side == 0])
            np.fmax.at(ends[1, :, j], own[side == 1], reached[side == 1])
        return ends

    all_ends = np.full((2, *best.shape), np.nan)

    def keep(rows: Index, ends: Array) -> None:
        all_ends[:, rows] = ends

    chunks, budget = chunks_of(len(data), size), like.solving["max_seconds"]
    threads = like.model.broadcasts
    run_parts(profile, chunks, keep, budget, split=in_pieces, threads=threads, label="intervals")
    return all_ends


def _refit_apart(stated: Statement, like: Setup, j: int, data: Array, gain: Array) -> Refit:
    def refit(rows: Index, values: Array, starts: Array) -> tuple[Array, Array]:
        held = stated.take(rows).holding([j], values[:, None])
        curves = as_curves(held.setup(like), data[rows], gain[rows])
        found = uncut(solve(curves, np.random.default_rng(0), held.locate(starts)).result)
        return found.objective.values, curves.setup.model.values(found.solution.values)

    return refit


def _jointly(
    stated: Statement, data: Array, gain: Array, found: _Found, result: xr.Dataset
) -> Array:
    """A curve's own parameter is profiled with the shared ones held, whose part is then added.

    Some of the curves cannot give the shared ones' profile, so their linearised errors stand in.
    """
    (best, stderr, inflation, level, _), totals = found, result.attrs
    joint, points, shared = Joint.of(stated, data, gain, 0), stated.locate(best), list(stated.first)
    blocks, freedom = joint.blocks(points, final=True), totals["total_dof"]
    quantile = _quantile(level, joint.whole.known, freedom)
    whole = np.isclose(result.chi_square.sum(), totals["total_chi_square"], 1e-9, 0)
    factor, unit = joint.pooled(blocks.factor), joint.pooled(blocks.unit)
    if not (whole or joint.whole.known or joint.whole.rescaled):
        factor = unit = totals["total_chi_square"] / freedom
    held = replace(stated.holding(shared, best[:1, shared]), first=())
    ends = _apart(held, data, gain, found, pooled=(unit, freedom))
    own = factor * np.einsum("pii->pi", blocks.inverse)
    if joint.whole.model.region is not None:
        own = np.diagonal(placed(joint.whole.model, points, factor * blocks.inverse), 0, 1, 2)
    more = quantile * np.sqrt(np.nan_to_num(stderr**2 - own * inflation**2).clip(0))
    ends = best + np.reshape([-1, 1], (2, 1, 1)) * np.hypot(ends - best, more)
    ends = ends.clip(stated.lower, stated.upper)
    if not whole:
        return ends
    lowest = joint.follow(points[0, joint.shared], points, everywhere=False).energy.sum()
    for j in shared:
        alone = replace(stated, first=[j, *(k for k in shared if k != j)])

        def refit(rows: Index, values: Array, starts: Array, alone: Statement = alone) -> Any:
            energies = []
            for value in values:
                held = alone.holding(alone.first[:1], np.array([[value]]))
                other, start = Joint.of(held, data, gain, 0), held.locate(best)
                fit = other.follow(start[0, other.shared], start, everywhere=False)
                energies.append(other.descend(fit)[0].energy.sum())
            return np.array(energies), starts

        limit = np.array(alone.region.first_range())[:, 0]
        rise = unit * (quantile * inflation[0, j]) ** 2 / 2
        walk = Walk(np.array([-1.0, 1]), limit, np.full(2, lowest), np.full(2, rise))
        ends[:, :, j] = walk.ends(refit, best[[0, 0]], j, stderr[[0, 0], j])[:, None]
    return ends
