"""Algorithm 1 of "ProxiCBO: A Provably Convergent Consensus-Based Method for Composite
Optimization" (Zhang, Ma, Kitichotkul, Rapp and Boufounos)."""

from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from .._base.arrays import Array, expand
from .._base.checks import check_positive
from .._base.errors import InputError
from .._base.kinds import namespace, to_host
from .._problem.objective import Objective
from .consensus import Consensus
from .covariance import covariance_step, first_covariance_state
from .descent import descend, first_state, forward_backward, step_sizes
from .state import State


@dataclass(frozen=True)
class ProxiCBO(Consensus):
    """A consensus step, then a proximal gradient step.

    With both ``mu`` and ``alpha`` given, nothing is automatic and the run is exactly Algorithm 1.
    ``noise="covariance"`` follows the shape of the cloud, and sets all other parameters itself.

    Attributes:
        sigma2: The strength of the noise that grows with the proximal gradient (the term T4).
        mu: The proximal step size. By default each particle adapts its own.
    """

    name: ClassVar[str] = "proxicbo"
    noises: ClassVar[tuple[str, ...]] = (*Consensus.noises, "covariance")
    sigma2: float = 0.0
    mu: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("sigma2", self.sigma2, zero=True)
        if self.mu is not None:
            check_positive("mu", self.mu)
        own = [
            f.name for f in fields(self) if f.name != "noise" and getattr(self, f.name) != f.default
        ]
        if self.noise == "covariance" and own:
            raise InputError(
                f"noise='covariance' sets {', '.join(own)} itself. Leave that out, or choose the "
                "noise 'anisotropic' or 'isotropic'."
            )

    @property
    def literal(self) -> bool:
        return self.mu is not None and self.alpha is not None

    @property
    def contracts(self) -> bool:
        return self.noise == "covariance"

    def init(self, objective: Objective, cloud: Array) -> State:
        if self.noise == "covariance":
            return first_covariance_state(objective, to_host(cloud))
        return first_state(objective, cloud, gradient=self.sigma2 > 0)

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        if self.noise == "covariance":
            return covariance_step(objective, state, rng)
        moved = self.explore(state.cloud, state.energy, rng)
        if state.gradient is not None:
            mapping = self._gradient_mapping(objective, state, state.gradient)
            moved += self.diffuse(mapping, self.sigma2, rng)
        return descend(objective, state, objective.confine(moved), self.mu)

    def _gradient_mapping(self, objective: Objective, state: State, slope: Array) -> Array:
        """``(V - prox_{mu g}(V - mu grad f(V))) / mu``."""
        cloud = state.cloud
        mu = float(self.mu) if self.mu else step_sizes(objective, state, cloud, slope)
        target, _ = forward_backward(objective, cloud, slope, mu)
        mapping = (cloud - target) / (mu if isinstance(mu, float) else expand(mu, cloud))
        return namespace(cloud).astype(mapping, cloud.dtype, copy=False)
