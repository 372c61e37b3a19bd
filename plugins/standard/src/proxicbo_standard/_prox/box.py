"""Bounds on each entry."""

from numpy.typing import ArrayLike

from proxicbo_core.kit import Coordinatewise


def box(lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> Coordinatewise:
    """``g(v) = 0`` if ``lower <= v <= upper``, else infinite. The prox clips."""
    return Coordinatewise(lower=lower, upper=upper)
