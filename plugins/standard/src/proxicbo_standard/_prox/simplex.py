"""The simplex."""

from typing import Any

from proxicbo_core.kit import Array, as_floats, check_positive, namespace

from .constraint import Constraint


class Simplex(Constraint):
    """``v >= 0`` and ``sum(v) = total``.

    The projection is ``max(v - level, 0)``, with the level found exactly by sorting.
    """

    lower = 0.0

    def __init__(self, total: float = 1.0) -> None:
        self.total = self.upper = check_positive("total", total)

    def contains(self, v: Array, slack: float) -> Any:
        xp, room = namespace(v), slack * self.total
        excess = xp.sum(v, axis=-1, dtype=xp.float64) - self.total
        return xp.all(v >= -room, axis=-1) & (xp.abs(excess) <= room)

    def project(self, v: Array) -> Array:
        xp = namespace(v)
        v = xp.astype(as_floats(v), xp.float64)
        # The projection ignores a common shift, and without it large entries would swamp the total.
        v = v - xp.max(v, axis=-1, keepdims=True)
        accumulate = getattr(xp, "cumulative_sum", None) or xp.cumsum  # for NumPy 2.0
        sums = accumulate(-xp.sort(-v, axis=-1), axis=-1)
        counts = xp.arange(1, v.shape[-1] + 1, dtype=v.dtype, device=v.device)
        level = xp.max((sums - self.total) / counts, axis=-1, keepdims=True)
        return xp.clip(v - level, 0, None)
