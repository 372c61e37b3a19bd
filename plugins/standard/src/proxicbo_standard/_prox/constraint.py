"""What the indicator functions of convex sets share."""

from abc import ABC, abstractmethod
from typing import Any

from proxicbo_core.kit import Array, as_floats, namespace


class Constraint(ABC):
    """``g(v) = 0`` in the set and infinite outside. The prox is the projection, for any step."""

    convex = True

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The nearest point of the set."""

    @abstractmethod
    def contains(self, v: Array, slack: float) -> Any:
        """Whether each point is in the set, up to the relative error ``slack``."""

    def value(self, v: Array) -> Any:
        xp, v = namespace(v), as_floats(v)
        # A projected point is on the boundary only up to rounding, and must count as inside.
        slack = float(xp.finfo(v.dtype).eps) ** 0.6
        zeros = xp.zeros(v.shape[:-1], dtype=xp.float64, device=v.device)
        value = xp.where(self.contains(v, slack), zeros, xp.inf)
        return value if value.ndim else value[()]

    def prox(self, v: Array, step: Any) -> Array:
        return self.project(as_floats(v))
