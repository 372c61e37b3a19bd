"""A user's plain function as the smooth term."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.registry import adapt
from .calls import Calls

Evaluate = Callable[[str, Array], Array]  # as ``Calls``


def with_automatic_gradient(calls: Calls, point: Array) -> Calls:
    """Calls that give the gradient too, if a plugin knows the function's library.

    Finding out costs one evaluation, at ``point``.
    """
    fun, args, vectorized = calls.fun, calls.args, calls.vectorized

    def single(x: Any) -> Any:
        return fun(x[None] if vectorized else x, *args)

    with np.errstate(all="ignore"):
        candidate = (single, point, single(point.copy()))
    batched = adapt("gradient", candidate)
    if batched is candidate:
        return calls
    return replace(calls, fun=batched, args=(), jac=True, vectorized=True)


class Function:
    """f, for clouds.

    Attributes:
        precision: The relative rounding of its values.
        evals: The points at which it has been evaluated.
    """

    on_host = True  # ``evaluate`` sends the points on to any device.

    def __init__(self, evaluate: Evaluate) -> None:
        self.evaluate = evaluate
        self.precision = float(np.finfo(np.float64).eps)
        self.evals = 0

    def rows(self, kind: str, v: Array) -> Array:
        """``(problem, particle, number)``: f, then whatever else ``Calls`` gives for this kind."""
        rows = self.evaluate(kind, np.asarray(v, dtype=np.float64).reshape(-1, *v.shape[2:]))
        self.precision, self.evals = max(self.precision, rows[:, 0].max()), self.evals + len(rows)
        return rows[:, 1:].reshape(*v.shape[:2], -1)

    def value(self, v: Array) -> Array:
        return self.rows("value", v)[..., 0]


class FunctionWithGradient(Function):
    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        rows = self.rows("gradient", v)
        return rows[..., 0], rows[..., -v[0, 0].size :].reshape(v.shape)
