"""The l1 norm with a weight for each entry."""

from numpy.typing import ArrayLike

from proxicbo_core.kit import Coordinatewise


def weighted_l1(weights: ArrayLike) -> Coordinatewise:
    """``g(v) = sum(weights |v|)``. A weight of zero leaves its entry free."""
    return Coordinatewise(l1=weights)
