"""A non-convex problem that meets all the assumptions of the paper's theorems."""

import numpy as np

from proxicbo_core import Problem
from proxicbo_core.kit import Array, Coordinatewise, Index, like, namespace

# The minimiser, the depth, the weight and the starting law are arbitrary round figures.
MINIMISER = np.array([1.0, 0.0])
_DEPTH, _WEIGHT = 0.5, 0.2
_TILT = _WEIGHT * np.sign(MINIMISER)
# The largest second derivative of x^2 / 2 + depth (1 - cos(2 pi x)).
LIPSCHITZ = 1 + _DEPTH * (2 * np.pi) ** 2
_START_MEAN, _START_DEVIATION = np.array([2.0, 1.0]), 2.0
# The mean squared distance of the starting law from the minimiser: squared bias plus variance.
INITIAL_DISTANCE = float(np.sum((_START_MEAN - MINIMISER) ** 2 + _START_DEVIATION**2))


class _Ripples:
    """``1 + sum(x^2 / 2 + depth (1 - cos(2 pi x))) - weight <sign(v*), v>``, for ``x = v - v*``.

    The last term plus g is zero at v* and nowhere negative, so v* is the one global minimiser.
    """

    def value(self, v: Array) -> Array:
        xp, x, tilt = namespace(v), v - like(MINIMISER, v), like(_TILT, v)
        return 1 + xp.sum(x**2 / 2 + _DEPTH * (1 - xp.cos(2 * np.pi * x)) - tilt * v, axis=-1)

    def gradient(self, v: Array) -> Array:
        x = v - like(MINIMISER, v)
        return x + 2 * np.pi * _DEPTH * namespace(v).sin(2 * np.pi * x) - like(_TILT, v)


def _start(rng: np.random.Generator, index: Index, particles: int) -> Array:
    return rng.normal(_START_MEAN, _START_DEVIATION, (len(index), particles, len(MINIMISER)))


def landscape(copies: int) -> Problem:
    """A batch of copies of the problem, which start from a normal law off the minimiser."""
    g = Coordinatewise(l1=_WEIGHT)
    return Problem(_Ripples(), g, shape=MINIMISER.shape, batch=copies, start=_start)
