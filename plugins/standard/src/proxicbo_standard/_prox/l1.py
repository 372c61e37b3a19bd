"""The l1 norm."""

from numpy.typing import ArrayLike

from proxicbo_core.kit import Coordinatewise


def l1(weight: ArrayLike = 1.0) -> Coordinatewise:
    """``g(v) = weight sum |v|``. The prox is ``sign(v) max(|v| - step weight, 0)``."""
    return Coordinatewise(l1=weight)
