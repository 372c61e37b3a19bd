"""What the indicator functions of convex sets share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from proxicbo_core.kit import Array


class Constraint(ABC):
    """``g(v) = 0`` in the set and infinite outside. The prox is the projection, for any step."""

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The nearest point of the set."""

    @abstractmethod
    def contains(self, v: Array, slack: float) -> Any:
        """Whether each point is in the set, up to the relative error ``slack``."""

    def value(self, v: Array) -> Any:
        v = np.asarray(v)
        # A projected point is on the boundary only up to rounding, and must count as inside.
        slack = float(np.finfo(np.result_type(v, 1.0)).eps) ** 0.6
        return np.where(self.contains(v, slack), 0.0, np.inf)[()]

    def prox(self, v: Array, step: Any) -> Array:
        return self.project(np.asarray(v))
