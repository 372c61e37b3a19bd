"""Accelerated proximal gradient descent."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Objective, State, descend, first_state

from .pg import ProximalGradient


@dataclass(frozen=True)
class AcceleratedProximalGradient(ProximalGradient):
    """Beck and Teboulle's FISTA, for each particle on its own.

    ``V <- prox_{mu g}(Y - mu grad f(Y))``, then ``t' = (1 + sqrt(1 + 4 t^2)) / 2`` and
    ``Y <- V + (t - 1) / t' (V - V_previous)``. With ``restart``, which is the default where the
    step adapts, a particle that went uphill loses its momentum.
    """

    name: ClassVar[str] = "apg"
    restart: bool | None = None

    def init(self, objective: Objective, cloud: Array) -> State:
        t = np.ones(cloud.shape[:2] + (1,) * (cloud.ndim - 2), dtype=cloud.dtype)
        return replace(first_state(objective, cloud), extra={"ahead": cloud, "t": t})

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        new = descend(objective, state, state.extra["ahead"], self.mu)
        t = state.extra["t"]
        if self.mu is None if self.restart is None else self.restart:
            t = np.where((new.energy > state.energy).reshape(t.shape), 1, t)
        next_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        ahead = new.cloud + (t - 1) / next_t * (new.cloud - state.cloud)
        return replace(new, extra={"ahead": objective.confine(ahead), "t": next_t})
