"""Sparse recovery from bits, posed as a ``Problem``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Index, Objective, check_positive

from ._beam.proposals import WIDTHS
from ._evidence import Verdict
from ._model import OneBit

_SKETCH_STEPS = 2.0 ** np.arange(0.5, -5, -0.5)
# An effort that takes no longer than the search that follows it.
_CHEAP_EFFORT = 2
_SEARCH_FACTOR = 1.5


def automatic_weight(model: OneBit) -> float:
    """A little above the noise in the gradient at the signal, which grows as the root of the bits.

    It is 20 at the reference setting.
    """
    rows, columns = model.matrix.rows, model.matrix.columns
    return 0.31 * math.sqrt(rows * math.log(max(columns, 2))) / model.unit


def judge_sparse(model: OneBit, signs: Array, point: Array) -> Verdict:
    """Test a point, describing it on grids of several steps."""
    sketches = []
    for step in _SKETCH_STEPS * model.unit:
        for dead_zone in (0.5, 1.5):
            numbers = np.where(np.abs(point) > dead_zone * step, np.round(point / step), 0)
            sketches.append((numbers * step, [numbers]))
    return model.judge(signs, point, sketches)


def solver_tuning(model: OneBit) -> Mapping[str, Mapping[str, Any]]:
    """The options of each solver that did best at the reference setting, for this model."""
    return {
        "proxicbo": {"lambda1": 0.02, "sigma1": 0.3},
        "cbo": {"lambda1": 0.1, "sigma1": 0.5},
        "projcbo": {"lambda1": 0.1, "sigma1": 0.5},
    }


def sparse_problem(model: OneBit, signs: Array, weight: float | None = None) -> pc.Problem:
    """``|signs - sin(omega (A x + u))|^2 / 2 + weight |x|_1``, with all that helps to solve it."""
    suitable = automatic_weight(model)
    weight = suitable if weight is None else check_positive("weight", weight)

    def seeding(
        objective: Objective, rng: np.random.Generator, particles: int, attempt: int
    ) -> Array:
        def check_budget() -> None:
            objective.value(np.zeros((1, 1, *model.shape)))

        # If a cheap beam finds the signal, the last attempt failed for a reason that no wider beam
        # would cure, such as too large a weight.
        for effort in sorted({min(attempt, _CHEAP_EFFORT), attempt}):
            points, close = model.propose(signs, particles, effort, rng, check=check_budget)
            if close:
                break
        return points[None]

    def accept(index: Index, solutions: Array) -> Array:
        return np.array(
            [point.any() and judge_sparse(model, signs, point).recovered for point in solutions]
        )

    factor = _SEARCH_FACTOR * suitable / weight
    return pc.Problem(
        pc.DataFit(model, _standard("likelihood", "gaussian", data=signs)),
        _standard("prox", "l1", weight=weight),
        scale=model.unit,
        seeding=seeding,
        accept=accept,
        defaults={
            "particles": 64,
            "continuation": ((factor, 60),) if factor > 1.1 else (),
            "max_steps": 60,
            "patience": 20,
            "rtol": 1e-4,
            "restarts": len(WIDTHS),
            "polish": 1,
            "polish_steps": 1000,
        },
        tuning=solver_tuning(model),
        dims=("entry",),
    )


def _standard(kind: str, name: str, **options: Any) -> Any:
    return pc.create(kind, name, provided_by="proxicbo-standard", **options)
