"""The Euclidean ball."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core.kit import Array, as_finite_array, check_positive

from .constraint import Constraint


class L2Ball(Constraint):
    """``|v - center|_2 <= radius``. A point outside moves straight towards the centre."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = check_positive("radius", radius)
        center = as_finite_array("center", center)
        self.center = center.ravel()
        # The enclosing box tells the search where to start.
        self.lower, self.upper = center - self.radius, center + self.radius

    def contains(self, v: Array, slack: float) -> Any:
        # Rounding grows with the centre's distance from the origin, but needs far less slack.
        room = slack * self.radius + slack**1.5 * np.linalg.norm(v, axis=-1)
        return np.linalg.norm(v - self.center, axis=-1) <= self.radius + room

    def project(self, v: Array) -> Array:
        offset = v - self.center
        distance = np.maximum(np.linalg.norm(offset, axis=-1, keepdims=True), self.radius)
        return np.where(distance > self.radius, self.center + offset * (self.radius / distance), v)
