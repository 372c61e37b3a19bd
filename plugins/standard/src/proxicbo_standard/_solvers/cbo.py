"""Consensus-based optimisation without gradients."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Consensus, Objective, State, first_state


@dataclass(frozen=True)
class CBO(Consensus):
    """``V <- V - lambda1 (V - v_alpha) dt + sigma1 D(V - v_alpha) z sqrt(dt)``, on f + g.

    A particle that leaves the set where g is finite has infinite energy, and f is not evaluated
    there.
    """

    name: ClassVar[str] = "cbo"
    lambda1: float = 0.2
    sigma1: float = 0.7

    def init(self, objective: Objective, cloud: Array) -> State:
        return first_state(objective, cloud)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        cloud = self.explore(state.cloud, state.energy, rng)
        return State(cloud, objective.value(objective.confine(cloud)) + objective.penalty(cloud))


@dataclass(frozen=True)
class ProjectedCBO(CBO):
    """CBO, with each step projected onto the set where g is finite."""

    name: ClassVar[str] = "projcbo"

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        cloud = objective.project(self.explore(state.cloud, state.energy, rng))
        return State(cloud, objective.energy(cloud))
