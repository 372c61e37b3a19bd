"""The solver "primal_dual"."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Device,
    Objective,
    State,
    check_positive,
    first_state,
    namespace,
    place,
)

from .._data.shape import Layout
from .._model.penalties import OnImage
from .._penalties.smoothness import Smoothness
from .._primal_dual.closed_forms import closed_form
from .._primal_dual.data_term import DataTerm
from .._primal_dual.iteration import Iteration, Penalty
from .._primal_dual.kernels import ABSENT


@dataclass(frozen=True)
class PrimalDual:
    """For a linear model, a convex likelihood, and any g.

    One step is a run of iterations, which ends with a test of the gap and one evaluation.

    Attributes:
        tolerance: The estimated duality gap at which it stops, as a share of the objective above
            the likelihood's least value.
    """

    name: ClassVar[str] = "primal_dual"
    needs: ClassVar[tuple[str, ...]] = ("forward", "likelihood")
    literal: ClassVar[bool] = True
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance, zero=True)

    def init(self, objective: Objective, cloud: Array) -> State:
        if not suits(objective.f, objective.device):
            raise InputError(
                "The solver 'primal_dual' needs a linear forward model, and one set of data with "
                "a convex likelihood. Choose another solver."
            )
        cloud = objective.project(cloud)
        runs = np.full(cloud.shape[:2], None)
        return State(cloud, first_state(objective, cloud).energy, extra={"runs": runs})

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        runs: Any = state.extra["runs"]
        device = objective.device
        cloud = namespace(state.cloud).empty_like(state.cloud)
        done = np.zeros(len(runs), dtype=bool)
        for at in np.ndindex(runs.shape):
            if runs[at] is None:
                term, penalty, weight = split(
                    objective.f, place(objective.problem.g, device), device
                )
                runs[at] = Iteration(
                    term, penalty, weight * objective.weight, state.cloud[*at, ...]
                )
            runs[at].advance(objective.check_budget)
            cloud[*at, ...] = runs[at].image
            done[at[0]] |= runs[at].gap <= self.tolerance
        return State(cloud, objective.energy(cloud), done=done, extra={"runs": runs})


def suits(fit: Any, device: Device) -> bool:
    likelihood = fit.full_likelihood
    if not fit.full_forward.linear or likelihood.data is None or likelihood.batch:
        return False
    return fit.convex or likelihood.convex or closed_form(likelihood, device)[0] != ABSENT


def split(fit: Any, g: Any, device: Device) -> tuple[DataTerm, Penalty, float]:
    """``fit + g`` as the terms of an ``Iteration``, and its weight."""
    shape = tuple(fit.forward.shape)
    if isinstance(g, Smoothness) and g.ndim == len(shape):
        layout = Layout(shape, g.channel_axis)
        return DataTerm.of(fit, layout, device), g.as_penalty(layout), g.weight
    # With the channels first, the planar order is the image's own.
    layout = Layout(shape, 0 if len(shape) > 3 else None)
    return DataTerm.of(fit, layout, device, direct=False), Penalty(prox=OnImage(g)), 1.0
