"""The l1 norm within bounds."""

from numpy.typing import ArrayLike

from proxicbo_core.kit import Coordinatewise


def l1_box(
    weight: ArrayLike = 1.0, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> Coordinatewise:
    """``g(v) = weight sum |v|`` if ``lower <= v <= upper``. The prox thresholds, then clips."""
    return Coordinatewise(l1=weight, lower=lower, upper=upper)
