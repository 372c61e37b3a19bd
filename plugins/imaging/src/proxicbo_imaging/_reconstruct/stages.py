"""Chooses the weight and solves, under one time limit."""

from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, Halt

from .._model.inverse import Inverse
from .._noise.reading import Noise
from .._solvers.primal_dual import PrimalDual
from .._weight.path import Choice
from .._weight.rule import choose_weight
from .._weight.scale import weight_from_flat
from .._weight.solves import Solver
from .problem import local_problem, rugged_problem

# The share of the time left that the choice of a weight may take. A round figure.
_CHOICE_SHARE = 0.7
# Steps of the polish in a solve that only scores a weight. Empirical.
_ROUGH_STEPS = 150
# Any other setting is meant for the swarm or its polish.
_ANY_SOLVER = {"max_seconds", "max_evals", "start", "history", "callback", "progress", "tolerance"}


_Solved = tuple[xr.Dataset, float, Choice | None]


def solve_locally(
    inverse: Inverse, weight: float | Noise, budget: Budget, options: dict[str, Any]
) -> _Solved:
    """In place of a weight, the noise may be given, for which one is then chosen."""
    guess, choice = inverse.guess, None
    if isinstance(weight, Noise):
        choice = choose_weight(path_solver(inverse, guess, budget.share(_CHOICE_SHARE)), weight)
        # An outlier that a light weight let in would stay, so that start serves only if convex.
        weight, guess = choice.weight, choice.image if inverse.fit.convex else guess
    free = {name for name, value in options.items() if value is not None} <= _ANY_SOLVER | {"seed"}
    if inverse.splits and free:
        options = options | {"solver": PrimalDual.name}
    primal_dual = getattr(options["solver"], "name", options["solver"]) == PrimalDual.name
    problem = local_problem(inverse, weight, guess, primal_dual=primal_dual)
    result = _solve_from(guess, problem, budget, options)
    if result.status == "max_steps" and inverse.fit.convex and free and not primal_dual:
        # The polish stalls on a kink of the likelihood, which a splitting does not mind.
        again = {**options, "solver": PrimalDual.name}
        return *solve_locally(inverse, weight, budget, again)[:2], choice
    return result, weight, choice


def search(
    inverse: Inverse, given: float | Noise, budget: Budget, options: dict[str, Any]
) -> _Solved:
    """A model that judges its own answers keeps the weight of the search. For any other, the path
    starts from the minimum that the search has found."""
    weight = weight_from_flat(inverse) if isinstance(given, Noise) else given
    noise = given if isinstance(given, Noise) and not inverse.aids.judge else None
    share = budget.share(0.5) if noise else budget
    found = _solve_from(inverse.guess, rugged_problem(inverse, weight), share, options)
    if not noise or found.status.item() not in ("converged", "max_steps", "unconfirmed"):
        return found, weight, None
    share = budget.share(_CHOICE_SHARE)
    choice = choose_weight(path_solver(inverse, found.solution.values, share), noise)
    problem = local_problem(inverse, choice.weight, choice.image, accuracy=1e-7)
    last = _solve_from(choice.image, problem, budget, {"seed": 0, "progress": False})
    totals = {name: found[name] + last[name] for name in ("n_evals", "n_steps")}
    outcome = ["solution", "objective"]
    if found.status != "unconfirmed":
        outcome += ["status", "converged"]
    return found.assign(totals | {name: last[name] for name in outcome}), choice.weight, choice


def _solve_from(
    image: Array, problem: pc.Problem, budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    """A solve that had no time even to begin leaves this image, the best so far."""
    result = pc.solve(problem, **options, max_seconds=budget)
    if budget.halted and not result.n_evals:
        result.solution.values = image
    return result


def path_solver(inverse: Inverse, image: Array, budget: Budget) -> Solver:
    def improve(fit: Any, weight: float, start: Array) -> Array:
        problem = local_problem(inverse, weight, start, fit=fit, accuracy=1e-5, warm_iterations=20)
        result = pc.solve(
            problem, seed=0, polish_steps=_ROUGH_STEPS, progress=False, max_seconds=budget
        )
        if result.status.item() in ("interrupted", "budget"):
            raise Halt(result.status.item())
        return result.solution.values if np.isfinite(result.objective) else start

    return Solver(inverse, image, budget, improve)
