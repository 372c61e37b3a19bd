"""Proximal gradient descent."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Objective, State, check_positive, descend, first_state


@dataclass(frozen=True)
class ProximalGradient:
    """``V <- prox_{mu g}(V - mu grad f(V))`` for each particle on its own.

    By default each particle adapts its step size ``mu``.
    """

    name: ClassVar[str] = "pg"
    mu: float | None = None

    def __post_init__(self) -> None:
        if self.mu is not None:
            check_positive("mu", self.mu)

    def init(self, objective: Objective, cloud: Array) -> State:
        return first_state(objective, cloud, gradient=True)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        return descend(objective, state, state.cloud, self.mu)
