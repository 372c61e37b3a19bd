"""Checks after a run of ``minimize``: of the constraints, of repeatability and of the gradient."""

import warnings

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._problem.jitter import jitter
from .._problem.problem import Problem
from .._solve.result import make_result
from .constrained import ConstrainedFunction
from .function import Function
from .gradient_check import PROBES, estimate_slope, gradient_fault

_POINTS = 2  # at which a gradient must fail, since one may lie on a kink
GRADIENT_EVALS = _POINTS * (PROBES + 1)
# Round figures: the relative error at which a gradient is wrong, the most entries to check one
# by one, and the evaluations that are averaged for a noisy function.
_WRONG = 1e-2
_MOST_NAMED = 30  # entries
_REPEATS = 20
_HALTED = ("interrupted", "stopped")


def restate(result: xr.Dataset, status: str, more: str = "") -> None:
    anew = make_result(result.assign(status=np.array(status, "U11")), result.attrs, after=[more])
    result["status"], result["converged"], result.attrs = anew.status, anew.converged, anew.attrs


def report_violation(result: xr.Dataset, problem: Problem, f: ConstrainedFunction) -> None:
    """Add ``violation``. A point that only a penalty made the best gives way to a feasible one."""

    def violation(point: Array) -> float:
        with np.errstate(all="ignore"):
            return float(f.constraints.violations(f.constraint_values(point[None])).max())

    point, status = result.solution.values, result.status.item()
    found = violation(point) if np.isfinite(point).all() else np.inf
    if found > 0 and not f.accepted(point) and status != "noisy" and f.best is not None:
        outside, value, point = f.best
        result.solution.values, found = point, violation(point)
        result["objective"] = value + np.sum(problem.g.value(point))
        if outside > 0 and status not in _HALTED:
            restate(result, "infeasible", f"The least violation found is {found:.3g}.")
        elif status not in (*_HALTED, "budget", "max_steps"):
            restate(result, "unconfirmed")
    result["violation"] = found if np.isfinite(point).all() else np.nan


def check_repeatable(result: xr.Dataset, problem: Problem, f: Function, room: float) -> None:
    """Not every search notices a function that gives different values at one point."""
    point, status = result.solution.values[None, None], result.status.item()
    if room < 3 + _REPEATS or result.attrs["limit_reached"]:
        return
    if status in (*_HALTED, "noisy") or not np.isfinite(point).all():
        return
    with np.errstate(all="ignore"):
        aside = np.clip(point + 0.01 * problem.size_at(point), problem.lower, problem.upper)
        rise = np.nan_to_num(
            f.value(aside) + np.sum(problem.g.value(point)) - result.objective.item()
        )
        if not jitter(f, point[0], abs(rise[0]))[1]:
            return
        values = f.value(np.repeat(point, _REPEATS, axis=1))
    result["objective"] = values.mean() + np.sum(problem.g.value(point[0, 0]))
    result.attrs["noise"] = deviation = float(values.std(ddof=1))
    restate(result, "noisy", f"Its standard deviation is about {deviation:.2g}.")


def check_given_gradient(result: xr.Dataset, problem: Problem, f: Function, room: float) -> None:
    """A wrong gradient makes a run fail; or worse, makes descents agree on a false minimum."""
    solution, status = result.solution.values, result.status.item()
    if room < GRADIENT_EVALS or status in (*_HALTED, "noisy") or not np.isfinite(solution).all():
        return
    fault, point = fault_near(problem, f, solution, result.attrs["seed"])
    if fault is None:
        return
    if point.size <= _MOST_NAMED and room >= GRADIENT_EVALS + 1 + PROBES * point.size:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fault = gradient_fault(f, point, problem.lower, problem.upper, _WRONG) or fault
    advice = f"Near the solution, jac does not match fun. {fault}"
    warnings.warn(advice, stacklevel=3)
    restate(result, "unconfirmed" if status == "converged" else status)
    result.attrs["message"] = f"{advice} {result.attrs['message']}"


def fault_near(problem: Problem, f: Function, centre: Array, seed: int) -> tuple[str | None, Array]:
    """What is wrong with the gradient close to ``centre``, if anything, and where."""
    rng, size = np.random.default_rng(seed), problem.size_at(centre)
    margin = np.minimum(0.05 * size, (problem.upper - problem.lower) / 2)
    for _ in range(_POINTS):
        # At a solution itself the gradient is all rounding.
        point = centre + 0.05 * size * rng.standard_normal(size.shape)
        point = point.clip(problem.lower + margin, problem.upper - margin)
        with np.errstate(all="ignore"):
            fault = _fault_along_a_line(f, point, margin, rng)
        if fault is None:
            break
    return fault, point


class _Line:
    """f along a line, as a term of one entry."""

    def __init__(self, f: Function, point: Array, direction: Array) -> None:
        self.f, self.point, self.direction, self.precision = f, point, direction, f.precision

    def value(self, t: Array) -> Array:
        return self.f.value(self.point + np.multiply.outer(t[..., 0], self.direction))


def _fault_along_a_line(
    f: Function, point: Array, reach: Array, rng: np.random.Generator
) -> str | None:
    gradient = f.value_and_grad(point[None, None])[1][0, 0]  # type: ignore[attr-defined]
    # Shorten the steep entries, which would drown the others.
    pull = np.abs(gradient) * reach
    reach = reach * np.fmin(1, np.median(pull[pull > 0]) / pull if (pull > 0).any() else 1)
    direction = (
        np.nan_to_num(reach) * rng.uniform(0.3, 1, reach.shape) * rng.choice([-1, 1], reach.shape)
    )
    terms = gradient * direction
    slope, uncertainty = estimate_slope(_Line(f, point, direction), np.zeros(1), (0,), -1, 1)
    given, allowed = terms.sum(), _WRONG * np.sqrt(np.square(terms).sum()) + 4 * uncertainty
    if not np.isfinite(slope) or abs(given - slope) <= allowed:
        return None
    return (
        f"The gradient is wrong: along a line it gives the slope {given:.6g}, but differences give "
        f"{slope:.6g}. check_gradient names the entries."
    )
