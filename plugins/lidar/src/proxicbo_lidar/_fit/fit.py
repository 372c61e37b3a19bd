"""Fits the returns of each problem of a likelihood, with their errors and the test of misfit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core import InputError
from proxicbo_core.kit import Array, Budget, check_count

from .._data.light import LIGHT_SPEED
from .._model.likelihood import Likelihood
from .._model.problem import pose
from .detection import Geometry
from .matched_filter import MatchedFilter
from .misfit import Judged, judge_shape
from .returns import Evidence, Returns, add_returns, no_returns
from .search import Newton
from .tolerance import shift_by_flaw
from .uncertainty import average_delays, dispersions, standard_errors

Columns = dict[str, Array]

MOST_RETURNS = 15  # as many as a LAS file can number
OF_A_RETURN = ("signal", "delay", "velocity")
# How the rate of misfits is shared between its two tests. Each errs a little high at few photons.
# So the shares, which are empirical, add up to less than 1.
FURTHER_SHARE, SHAPE_SHARE = 0.5, 0.4
# These two are empirical.
_PULLING = 6.0  # pulse widths, within which a missing return moves a fitted one
_COMPETING = 1 / 6  # the share of their signal with which either may be the surface that is meant


def check_returns(max_returns: int) -> int:
    if check_count("max_returns", max_returns) > MOST_RETURNS:
        raise InputError(f"max_returns is at most {MOST_RETURNS}, not {max_returns}.")
    return int(max_returns)


def blank_columns(size: int, surfaces: int, status: str) -> Columns:
    """The result of problems that were not fitted.

    ``further`` is a misfit for want of a return, and ``deviates`` a shape that is not exact.
    """
    names = [name + suffix for name in OF_A_RETURN for suffix in ("", "_stderr")]
    columns: Columns = {name: np.full((size, surfaces), np.nan) for name in names}
    names = ["background", "background_stderr", "objective", "log_likelihood_ratio", "misfit_share"]
    columns |= {name: np.full(size, np.nan) for name in names}
    names = ["detected", "misfit", "further", "deviates"]
    columns |= {name: np.zeros(size, dtype=bool) for name in names}
    return columns | {
        "photons": np.zeros(size),
        "n_evals": np.zeros(size, dtype=np.int64),
        "status": np.array([status], dtype="U11").repeat(size),
    }


def fit(
    f: Likelihood, most: int, rate: float, geometry: Geometry, options: Mapping[str, Any]
) -> tuple[Columns, dict[str, Any]]:
    """Up to ``most`` returns for each problem, and the ``attrs`` of the solve if there was one.

    ``rate`` is that of false further returns, and of false misfits. ``options`` are for ``solve``.
    """
    if options.get("history") or options.get("start") is not None:
        raise InputError("Lidar results have no history or start. Use callback to watch a run.")
    columns = blank_columns(f.batch, most, "empty")
    attrs: dict[str, Any] = {}
    columns["photons"] = f.lags.photons
    filled = np.flatnonzero((np.diff(f.lags.offsets) > 0) & (f.lags.photons > 0))
    columns["status"][filled] = "interrupted"
    if filled.size:
        with Budget().guard():
            part, attrs = _fit_filled(f.take(filled), most, rate, geometry, options)
            for name, values in part.items():
                columns[name][filled] = values
    return columns, attrs


def _fit_filled(
    f: Likelihood, most: int, rate: float, geometry: Geometry, options: Mapping[str, Any]
) -> tuple[Columns, dict[str, Any]]:
    evidence = Evidence(*geometry.table(f.lags.photons.max(), rate, FURTHER_SHARE * rate))
    problem, newton = pose(f, seeded=options.get("seeding", True)), Newton(evidence)
    problem.defaults = {**problem.defaults, "search": newton}
    named = {"search": newton} if options.get("search") == newton.name else {}
    solved = pc.solve(problem, **{**options, **named})
    found, status, attrs = _adopt(f, solved, most), solved.status.values, solved.attrs
    first, exact = (found.theta.copy(), found.value.copy()), attrs["search"] == newton.name
    found.settled[:] = exact & solved.converged.values
    add_returns(f, found, most, evidence)
    judged = judge_shape(f, found.theta, found.number)
    if exact:
        status[solved.converged.values & ~found.settled] = "max_steps"
    else:
        # The tests need the maximum, but a lone return is reported as its solver left it.
        alone = found.number == 1
        found.theta[alone], found.value[alone] = first[0][alone], first[1][alone]
    theta, errors = found.theta, standard_errors(f, found.theta, found.number)
    limited = np.flatnonzero(_at_limit(f, found))
    status[limited[status[limited] == "converged"]] = "at_limit"
    if not f.pulse.sigma and attrs["solver"] != MatchedFilter.name:
        average_delays(f, theta, found.number, errors)
    further, deviates = found.further[:, 0] > 0, judged.chance < SHAPE_SHARE * rate
    misfit = further | (deviates & judged.matters)
    _allow_for_flaws(f, errors, judged, deviates | further, misfit)
    missed = found.further[:, 0] * f.lags.pulses[f.index]
    columns = {
        "objective": found.value,
        "log_likelihood_ratio": _ratio(f, found),
        "n_evals": found.evals,
        "status": status,
        "further": further,
        "deviates": deviates,
        "misfit": misfit,
        "misfit_share": _share(f, judged, missed),
    }
    columns |= _label(f, found, errors, most)
    _span_missing_return(columns, found.further, f)
    return columns, attrs


def _ratio(f: Likelihood, found: Returns) -> Array:
    lead = 0.0 if f.lags.null_lead is None else f.lags.null_lead[f.index]
    ratio = (f.null_value() - lead - found.value).clip(0) / dispersions(f, found.theta)
    return ratio if f.lags.most_ratio is None else np.minimum(ratio, f.lags.most_ratio[f.index])


def _share(f: Likelihood, judged: Judged, missed: Array) -> Array:
    """With too few photons for cells, a missing return's photons are the misplaced ones."""
    return np.where(judged.misplaced > 0, judged.misplaced, missed) / f.lags.photons[f.index]


def _allow_for_flaws(
    f: Likelihood, errors: Array, judged: Judged, shown: Array, gross: Array
) -> None:
    """Widen each error by what the misplaced photons could do to that estimate."""
    stride, core, rows = f.packed.stride, f.pulse.core, np.flatnonzero(shown)
    delay = errors[:, 2::stride]
    # The fit has taken its own noise out of the residuals.
    with np.errstate(invalid="ignore"):
        variance = np.fmax(judged.variance - delay**2, judged.variance / 4)
    shift = shift_by_flaw(judged.imbalance, variance, core).clip(max=f.pulse.width)
    shift[gross] = np.hypot(shift[gross], core * judged.local[gross, None])
    # Photons that scatter beyond the pulse say less than the model takes them to.
    errors[rows, 1:] /= (1 - judged.local[rows, None].clip(max=0.5)) ** 2
    np.hypot(delay, shift, out=delay)
    misplaced, index = judged.misplaced[rows], f.index[rows]
    errors[rows, 0] = np.hypot(errors[rows, 0], misplaced / f.lags.exposure[index])


def _adopt(f: Likelihood, solved: Any, most: int) -> Returns:
    """The search's returns, from which further ones are sought."""
    found, reached = no_returns(f, most), np.isfinite(solved.objective.values)
    theta = f.pack(solved.solution.values)
    found.theta[reached, : theta.shape[1]], found.number[:] = theta[reached], 1
    found.theta[~reached], found.value[:] = np.nan, solved.objective.values
    found.evals[:] = solved.n_evals.values
    return found


def _at_limit(f: Likelihood, found: Returns) -> Array:
    returns, margin = f.unpack(found.theta)[1], 1e-6 * f.pulse.core
    limited: Array = np.zeros(returns.shape[:2], dtype=bool)
    if not f.lags.period:
        limited |= np.abs(returns[..., 1] - np.mean(f.delays)) >= np.ptp(f.delays) / 2 - margin
    if f.packed.stride == 3:
        limited |= np.abs(found.theta[:, 3::3]) >= f.search.most_drift * (1 - 1e-3)
    return np.sum(limited & (np.arange(returns.shape[1]) < found.number[:, None]), axis=1) > 0


def _label(f: Likelihood, found: Returns, errors: Array, most: int) -> Columns:
    """The estimates and their errors by name, with the nearest return first."""
    background, returns = f.unpack(found.theta)
    spreads = (
        errors[:, 1:].reshape(returns.shape)[:, :most] * [1, 1, LIGHT_SPEED / 2][: f.packed.stride]
    )
    returns = returns[:, :most]
    if f.lags.period:
        returns[..., 1] %= f.lags.period
    returns[np.arange(most) >= found.number[:, None]] = np.nan
    if most > 1:
        order = np.argsort(returns[..., 1:2], axis=1)
        returns, spreads = (np.take_along_axis(a, order, axis=1) for a in (returns, spreads))
    spreads[np.isnan(returns)] = np.nan
    columns = {"background": background, "background_stderr": errors[:, 0]}
    columns["velocity"] = 0 * returns[..., 1] + 0.0
    for k, name in enumerate(OF_A_RETURN[: f.packed.stride]):
        columns[name], columns[f"{name}_stderr"] = returns[..., k], spreads[..., k]
    return columns


def _span_missing_return(columns: Columns, further: Array, f: Likelihood) -> None:
    """The nearest return's error spans a missing one that has pulled it, or could take its place.

    ``further`` is the signal and delay of each missing return; the signal is 0 where none is.
    """
    rows, period = np.flatnonzero(further[:, 0] > 0), f.lags.period
    apart = columns["delay"][rows] - further[rows, 1:]
    apart = np.abs((apart + period / 2) % period - period / 2 if period else apart)
    nearest = np.nan_to_num(apart, nan=np.inf).argmin(axis=1)
    share = further[rows, 0] / (further[rows, 0] + columns["signal"][rows, nearest])
    apart = apart[np.arange(len(rows)), nearest]
    pulled = share * apart * (apart < _PULLING * f.pulse.width)
    missed = np.where(share > _COMPETING, np.sqrt(share) * apart, pulled)
    errors = columns["delay_stderr"]
    errors[rows, nearest] = np.hypot(errors[rows, nearest], missed)
