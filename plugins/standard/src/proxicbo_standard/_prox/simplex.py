"""The simplex."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, check_positive

from .constraint import Constraint


class Simplex(Constraint):
    """``v >= 0`` and ``sum(v) = total``.

    The projection is ``max(v - level, 0)``, with the level found exactly by sorting.
    """

    lower = 0.0

    def __init__(self, total: float = 1.0) -> None:
        self.total = self.upper = check_positive("total", total)

    def contains(self, v: Array, slack: float) -> Any:
        room = slack * self.total
        return (v >= -room).all(-1) & (np.abs(v.sum(-1, dtype=np.float64) - self.total) <= room)

    def project(self, v: Array) -> Array:
        # The projection ignores a common shift, and without it large entries would swamp the total.
        v = np.subtract(v, np.max(v, axis=-1, keepdims=True), dtype=np.float64)
        sums = np.cumsum(np.sort(v, axis=-1)[..., ::-1], axis=-1)
        level = ((sums - self.total) / np.arange(1, v.shape[-1] + 1)).max(-1, keepdims=True)
        return np.maximum(v - level, 0)
