"""A PyProximal operator as the term g."""

import copy
import math
from typing import Any, NoReturn

import numpy as np
import pyproximal

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Coordinatewise, Device, Prox

from .._prox.l2_ball import L2Ball
from .._prox.simplex import Simplex

# PyProximal's iterative projections stop at an error of about 1e-5. This is ten times that.
_SLACK = 1e-4


def as_prox(operator: Any) -> Prox | None:
    """Our own exact and batched term where there is one, or else the operator in a wrapper."""
    if not isinstance(operator, pyproximal.ProxOperator):
        return None
    return _native(operator) or Wrapped(_mended(operator))


def _kind(operator: Any) -> str:
    """The name of PyProximal's own class. A user's subclass may mean anything, and has none."""
    cls = type(operator)
    return cls.__name__ if cls.__module__.startswith("pyproximal.") else ""


def _native(operator: Any, factor: float = 1.0) -> Prox | None:
    match _kind(operator):
        case "_PostcompositionOperator":
            return _native(operator.f, factor * operator.sigma)
        case "L1" if operator.g is None and not callable(operator.sigma):
            return Coordinatewise(l1=factor * np.asarray(operator.sigma))
        case "L2" if operator.Op is None and operator.b is None and operator.q is None:
            return Coordinatewise(ridge=factor * operator.sigma)
        case "Box":
            return Coordinatewise(lower=operator.lower, upper=operator.upper)
        case "EuclideanBall":
            return L2Ball(operator.radius, operator.center)
        case "_Simplex" | "_Simplex_numba" if operator.dims is None:
            return Simplex(operator.radius)
    return None


class _Huber(pyproximal.Huber):
    """PyProximal's prox changes branch at alpha, but that of its value does at alpha + tau."""

    def prox(self, x: Array, tau: float) -> Array:
        return (1 - tau / np.maximum(np.abs(x), self.alpha + tau)) * x


def _mended(operator: Any) -> Any:
    """A copy in which each Huber term, also within a composition, has the prox of its value."""
    if _kind(operator) == "Huber":
        return _Huber(operator.alpha)
    if not _kind(operator):
        return operator
    mended = copy.copy(operator)
    if isinstance(getattr(operator, "f", None), pyproximal.ProxOperator):
        mended.f = _mended(operator.f)
    if _kind(operator) == "VStack":
        mended.ops = list(map(_mended, operator.ops))
    return mended


class Wrapped:
    """PyProximal takes one flat float64 point at a time, and may write to it."""

    def __init__(self, operator: Any) -> None:
        self.operator, self.on_host = operator, getattr(operator, "on_host", False)

    def placed(self, device: Device) -> NoReturn:
        name = f"PyProximal's {type(self.operator).__name__}"
        raise device.cannot_run(name, "PyProximal computes only in NumPy")

    def value(self, v: Array) -> Any:
        values = [_value(self.operator, point) for point in _points(v)]
        return np.reshape(values, np.shape(v)[:-1])[()]

    def prox(self, v: Array, step: Any) -> Array:
        steps = np.broadcast_to(step, np.shape(v))[..., 0].ravel().tolist()
        moved = [
            np.ravel(self.operator.prox(point, tau)) if np.isfinite(point).all() else point
            for point, tau in zip(_points(v), steps, strict=True)
        ]
        return np.reshape(moved, np.shape(v))


def _points(v: Array) -> Array:
    return np.array(v, dtype=np.float64).reshape(-1, np.shape(v)[-1])


def _value(operator: Any, x: Array) -> float:
    """An indicator answers True inside its set, and PyProximal's compositions add that up as 1.

    So compositions are taken apart here.
    """
    if not np.isfinite(x).all():
        return math.inf
    match _kind(operator):
        case "_PostcompositionOperator":
            return operator.sigma * _value(operator.f, x)
        case "_PrecompositionOperator":
            return _value(operator.f, operator.a * x + operator.b)
        case "_SumOperator":
            return _value(operator.f, x) + operator.v @ x
        case "Orthogonal":
            return _value(operator.f, operator.Q.matvec(x) + operator.b)
        case "Sum":
            return sum(_value(part, x) for part in operator.ops)
        case "VStack" if x.size == operator.nx:
            if hasattr(operator, "nn"):
                pieces = np.split(x, operator.xin[1:])
            else:
                pieces = [restriction.matvec(x) for restriction in operator.restr]
            return sum(map(_value, operator.ops, pieces))
        case "L0" if not callable(operator.sigma):
            return float(np.sum(operator.sigma * (x != 0)))  # Its own value leaves sigma out.
        case "_AdjointOperator" | "_ChainOperator":
            raise InputError(
                "PyProximal gives no true value for a conjugate (.H) or a chain of operators, and "
                "particles are ranked by value. Use pyproximal.Sum, or write value and prox."
            )
    return _own_value(operator, x)


def _own_value(operator: Any, x: Array) -> float:
    try:
        answer = operator(x.copy())
    except NotImplementedError:
        raise InputError(
            f"{type(operator).__name__} has no value, and particles are ranked by value. "
            "Give it a __call__ method."
        ) from None
    if not isinstance(answer, bool | np.bool_):
        return float(answer)
    # The operator's own test can reject its own projection, so a point that hardly moves is inside.
    if answer or np.abs(operator.prox(x.copy(), 1.0).ravel() - x).max() <= _SLACK * np.abs(x).max():
        return 0.0
    return math.inf
