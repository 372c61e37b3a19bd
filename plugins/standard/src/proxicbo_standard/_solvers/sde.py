"""The paper's continuous-time dynamics."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Consensus, Objective, State, check_positive


@dataclass(frozen=True)
class EulerMaruyama(Consensus):
    """The Euler-Maruyama scheme for the particle system that the theory is about.

    ``dV = -lambda1 (V - v_alpha) dt - lambda2 G dt + sigma1 D(V - v_alpha) dB + sigma2 D(G) dB'``,
    where ``G = grad f(V) + grad M(V - mu grad f(V))`` and M is the Moreau envelope of g. Nothing
    keeps the particles where g is finite.
    """

    name: ClassVar[str] = "sde"
    literal: ClassVar[bool] = True
    lambda1: float = 1.0
    sigma1: float = 0.7
    dt: float = 0.01
    lambda2: float = 0.01
    sigma2: float = 0.005
    mu: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("lambda2", self.lambda2, zero=True)
        check_positive("sigma2", self.sigma2, zero=True)
        check_positive("mu", self.mu)

    def init(self, objective: Objective, cloud: Array) -> State:
        value, gradient = objective.value_and_grad(objective.confine(cloud))
        return State(cloud, value + objective.penalty(cloud), gradient=gradient)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        assert state.gradient is not None
        mu = float(self.mu)
        ahead = state.cloud - mu * state.gradient
        moreau_gradient = (ahead - objective.prox(ahead, mu)) / mu
        force = state.gradient + moreau_gradient
        moved = self.explore(state.cloud, state.energy, rng)
        moved += self.diffuse(force, self.sigma2, rng) - float(self.lambda2 * self.dt) * force
        return self.init(objective, moved)
