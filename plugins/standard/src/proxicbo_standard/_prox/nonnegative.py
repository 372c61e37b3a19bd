"""The non-negative orthant."""

from proxicbo_core.kit import Coordinatewise


def nonnegative() -> Coordinatewise:
    """``g(v) = 0`` if ``v >= 0``, else infinite. The prox is ``max(v, 0)``."""
    return Coordinatewise(lower=0.0)
