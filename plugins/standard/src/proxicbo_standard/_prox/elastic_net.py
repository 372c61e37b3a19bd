"""Zou and Hastie's elastic net."""

from numpy.typing import ArrayLike

from proxicbo_core.kit import Coordinatewise


def elastic_net(l1: ArrayLike = 1.0, l2: ArrayLike = 1.0) -> Coordinatewise:
    """``g(v) = sum(l1 |v| + l2 v^2 / 2)``. The prox thresholds, then divides by ``1 + step l2``."""
    return Coordinatewise(l1=l1, ridge=l2)
