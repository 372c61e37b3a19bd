"""The test for a function that gives different values at one point."""

from typing import Any

import numpy as np

from .._base.arrays import Array

# Relative noise that is ignored, such as that from the order of a threaded sum. Empirical.
_HARMLESS = 1e-9


def jitter(f: Any, points: Array, rise: Array | float) -> tuple[Array, Array]:
    """How much two values of ``f`` at each point differ, and whether that harms a search.

    ``rise`` is how much f changes close by, beside which a difference may be small too.
    """
    values = f.value(np.repeat(points[:, None], 2, axis=1))
    gap, size = np.nan_to_num(np.ptp(values, axis=1), posinf=0), np.abs(values).max(axis=1)
    return gap, gap > _HARMLESS * (size + rise) + 300 * f.precision * size
