"""Chooses the weight and solves, under one time limit."""

from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, Halt

from .._model.inverse import Inverse
from .._noise.reading import Noise
from .._solvers.primal_dual import PrimalDual
from .._weight.path import Chosen
from .._weight.rule import choose
from .._weight.scale import weight_from_flat
from .._weight.solves import Solver
from .attempts import Attempts
from .problem import local_problem, rugged_problem, solve_from

# The share of the time left that the choice of a weight may take. A round figure.
CHOICE_SHARE = 0.7
# Steps of the polish in a solve that only scores a weight. Empirical.
_ROUGH_STEPS = 150
# Any other setting is meant for the swarm or its polish.
_ANY_SOLVER = {"max_seconds", "max_evals", "start", "history", "callback", "progress", "tolerance"}


def solve_locally(
    inverse: Inverse, weight: float, guess: Array, budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    free = {name for name, value in options.items() if value is not None} <= _ANY_SOLVER | {"seed"}
    if inverse.splits and free:
        options = options | {"solver": PrimalDual.name}
    primal_dual = getattr(options["solver"], "name", options["solver"]) == PrimalDual.name
    problem = local_problem(inverse, weight, guess, primal_dual=primal_dual)
    result = solve_from(guess, problem, budget, options)
    if result.status == "max_steps" and inverse.fit.convex and free and not primal_dual:
        # The polish stalls on a kink of the likelihood, which a splitting does not mind.
        again = {**options, "solver": PrimalDual.name}
        return solve_locally(inverse, weight, guess, budget, again)
    if inverse.fit.convex and not problem.convex and result.converged:
        # The penalty is not convex, and one descent is no evidence.
        result["status"] = "unconfirmed"
    return result


def search(
    inverse: Inverse, given: float | Noise, budget: Budget, options: dict[str, Any]
) -> tuple[xr.Dataset, float, Chosen | None]:
    """A model that judges its own answers keeps the weight of the search. For any other, the path
    starts from the best minimum so far, and the attempts must agree at the weight that it finds."""
    weight = weight_from_flat(inverse) if isinstance(given, Noise) else given
    if inverse.aids.judge:
        problem = rugged_problem(inverse, weight)
        return solve_from(inverse.guess, problem, budget, options), weight, None
    attempts, chosen = Attempts(inverse, weight, budget, options), None
    while attempts.can_go_on and not attempts.confirmed:
        attempts.add()
        # A false minimum asks for too heavy a weight, so it is chosen anew after each leap.
        if isinstance(given, Noise) and attempts.has_leapt and not attempts.cut_short:
            start = attempts.best.solution.values
            chosen = choose(path_solver(inverse, start, budget.share(CHOICE_SHARE)), given)
            attempts.move_to(chosen.solver.inverse, chosen.choice.weight, chosen.choice.image)
    return attempts.result(), attempts.weight, chosen


def path_solver(inverse: Inverse, image: Array, budget: Budget) -> Solver:
    def improve(fit: Any, weight: float, start: Array) -> Array:
        problem = local_problem(inverse, weight, start, fit=fit, accuracy=1e-5, warm_iterations=20)
        result = pc.solve(
            problem, seed=0, polish_steps=_ROUGH_STEPS, progress=False, max_seconds=budget
        )
        if result.status.item() in ("interrupted", "budget"):
            raise Halt(result.status.item())
        return result.solution.values if np.isfinite(result.objective) else start

    return Solver(inverse, [image], budget, improve)
