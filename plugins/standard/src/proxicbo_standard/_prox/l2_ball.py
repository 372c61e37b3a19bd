"""The Euclidean ball."""

from typing import Any

from numpy.typing import ArrayLike

from proxicbo_core.kit import Array, Resident, as_finite_array, check_positive, namespace

from .constraint import Constraint


class L2Ball(Constraint):
    """``|v - center|_2 <= radius``. A point outside moves straight towards the centre."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = check_positive("radius", radius)
        center = as_finite_array("center", center)
        self.center, self._on = center.ravel(), Resident()
        # The enclosing box tells the search where to start.
        self.lower, self.upper = center - self.radius, center + self.radius

    def contains(self, v: Array, slack: float) -> Any:
        norm = namespace(v).linalg.vector_norm
        # Rounding grows with the centre's distance from the origin, but needs far less slack.
        room = slack * self.radius + slack**1.5 * norm(v, axis=-1)
        return norm(v - self._on(self.center, v), axis=-1) <= self.radius + room

    def project(self, v: Array) -> Array:
        xp, center = namespace(v), self._on(self.center, v)
        distance = xp.linalg.vector_norm(v - center, axis=-1, keepdims=True)
        drawn_in = (v - center) * (self.radius / xp.clip(distance, self.radius, None))
        return xp.where(distance > self.radius, center + drawn_in, v)
