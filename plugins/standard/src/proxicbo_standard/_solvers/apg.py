"""Accelerated proximal gradient descent."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Objective, State, accelerate, first_state

from .pg import ProximalGradient


@dataclass(frozen=True)
class AcceleratedProximalGradient(ProximalGradient):
    """Beck and Teboulle's FISTA, for each particle on its own.

    With ``restart``, which is the default where the step adapts, a particle that went uphill loses
    its momentum.
    """

    name: ClassVar[str] = "apg"
    restart: bool | None = None

    def init(self, objective: Objective, cloud: Array) -> State:
        return first_state(objective, cloud)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        restart = self.mu is None if self.restart is None else self.restart
        return accelerate(objective, state, self.mu, restart=restart)
