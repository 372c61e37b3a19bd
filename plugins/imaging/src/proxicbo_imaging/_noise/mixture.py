"""Fits a spectrum as a sum of given shapes."""

import numpy as np

from proxicbo_core.kit import Array

# The constants below are empirical, not derived.
_STEPS = 20
_USUAL_ERROR = 0.5  # in the logarithm. A peak beyond it counts only linearly.


def best_mixture(power: Array, shapes: Array) -> tuple[int, Array, float]:
    """Of the candidates in ``shapes``, over (candidate, part, frequency), the one that fits best.

    Returns its index, the positive factors on its parts, and the sum of its robust squared errors
    in the logarithm. The fit is by reweighted Gauss-Newton steps.
    """
    logs, shapes = np.log(power.clip(1e-15 * power.max())), shapes.clip(1e-300)
    factors = np.exp(np.quantile(logs - np.log(shapes), 0.1, axis=2, keepdims=True) - 1)
    for _ in range(_STEPS):
        parts = factors * shapes
        total = parts.sum(axis=1, keepdims=True)
        error, slopes = logs - np.log(total), parts / total
        size = np.hypot(1, error / _USUAL_ERROR)
        normal = (slopes / size) @ slopes.mT + 1e-4 * np.eye(shapes.shape[1])
        factors *= np.exp(np.linalg.solve(normal, (slopes / size) @ error.mT).clip(-1.5, 1.5))
    costs = 2 * _USUAL_ERROR**2 * (size - 1).sum(axis=(1, 2))
    return int(costs.argmin()), factors[costs.argmin(), :, 0], float(costs.min())
