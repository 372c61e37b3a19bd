"""Calls the user's code, and checks what it gives. A worker process needs nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.double import InDouble
from .._base.errors import InputError
from .._base.kinds import to_host
from .constraints import Constraints
from .inside import Inside

_DIFFERENCES = (None, False, "2-point", "3-point", "cs")
_DOUBLE = float(np.finfo(np.float64).eps)


def parse_jac(jac: Any) -> Callable[..., Any] | bool:
    """A function, True if ``fun`` gives the gradient too, or False for finite differences."""
    if jac is True or callable(jac):
        return jac if jac is True else InDouble(jac)
    if isinstance(jac, str | bool | None) and jac in _DIFFERENCES:
        return False
    raise InputError(f"jac must be a function, True or None, not {jac!r}.")


@dataclass(frozen=True)
class Calls:
    """Each function gets copies, so that it cannot disturb the particles."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    jac: Callable[..., Any] | bool
    vectorized: bool
    constraints: Constraints | None = None
    inside: Inside | None = None

    def __call__(self, kind: str, points: Array) -> Array:
        """A row of numbers for each point.

        For the kind "value": the relative rounding of f, f, and the constraints' values. For
        "gradient": those and the gradient. For "constraints": only their values. "screened" is
        "value", but where an inequality fails f is not called, and is NaN.
        """
        if self.constraints is None:
            return self._rows(kind, points)
        if kind == "constraints":
            return np.array([self.constraints(point) for point in points])
        # Point by point, because f and the constraints often share one cached simulation.
        batches = [points] if self.vectorized else points[:, None]
        return np.concatenate([self._limited(self.constraints, kind, batch) for batch in batches])

    def _limited(self, constraints: Constraints, kind: str, points: Array) -> Array:
        limits = np.array([constraints(point) for point in points])
        if kind != "screened":
            rows = self._rows(kind, points)
            return np.hstack([rows[:, :2], limits, rows[:, 2:]])
        rows, inside = np.full((len(points), 2), (_DOUBLE, np.nan)), ~constraints.excluded(limits)
        if inside.any():
            rows[inside] = self._rows("value", points[inside])
        return np.hstack([rows, limits])

    def _rows(self, kind: str, points: Array) -> Array:
        if self.inside is None:
            return self._rows_at(kind, points)
        return self.inside.continued(lambda some: self._rows_at(kind, some), points)

    def _rows_at(self, kind: str, points: Array) -> Array:
        output: Any = self._call(self.fun, points)
        gradients = None
        if self.jac is True:
            pairs = [output] if self.vectorized else output
            if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
                raise InputError("With jac=True, fun must return (value, gradient).")
            output, gradients = output if self.vectorized else zip(*output, strict=True)
        values = self._values(output, points)
        rows = np.empty((len(points), 2 + points[0].size * (kind == "gradient")))
        single = values.dtype.kind == "f" and values.itemsize < 8
        rows[:, 0], rows[:, 1] = np.finfo(values.dtype).eps if single else _DOUBLE, values
        if kind == "gradient":
            if callable(self.jac):
                gradients = self._call(self.jac, points)
            rows[:, 2:] = self._gradients(gradients, points)
        return rows

    def _call(self, function: Callable[..., Any], points: Array) -> Any:
        if self.vectorized:
            return function(points.copy(), *self.args)
        return [to_host(function(point, *self.args)) for point in points.copy()]

    def _values(self, output: Any, points: Array) -> Array:
        values = _as_array(output)
        if values.dtype.kind in "fiub" and values.size == len(points):
            return values.ravel()
        if not self.vectorized:
            for each in output:
                if not _is_real_number(each):
                    raise InputError(
                        f"fun must return one real number, but it gave {_advice(each)}"
                    )
            # Numbers of mixed forms, such as an array of one beside a plain infinity.
            return np.array([np.asarray(each).item() for each in output], dtype=np.float64)
        if values.dtype.kind == "c":
            raise InputError(f"fun must return real numbers, but it gave {_advice(values)}")
        raise InputError(
            f"With vectorized=True, fun must map an array of shape {points.shape} to "
            f"{len(points)} real numbers, but it gave {values.dtype} of shape {values.shape}."
        )

    def _gradients(self, output: Any, points: Array) -> Array:
        gradients = _as_array(output)
        if gradients.dtype.kind not in "fiub":
            raise InputError("The gradient (jac) must be an array of real numbers.")
        if gradients.size != points.size or (points[0].size > 1 and len(gradients) != len(points)):
            got, wanted = (a.shape[not self.vectorized :] for a in (gradients, points))
            raise InputError(f"The gradient (jac) must have shape {wanted}, not {got}.")
        return gradients.reshape(len(points), -1)


def _as_array(output: Any) -> Array:
    try:
        return np.asarray(to_host(output))
    except ValueError:
        return np.empty(0, dtype=object)


def _is_real_number(output: Any) -> bool:
    array = _as_array(output)
    return array.size == 1 and array.dtype.kind in "fiub"


def _advice(output: Any) -> str:
    """What ``output`` is, and what its author most likely meant."""
    array = _as_array(output)
    if array.dtype.kind == "c":
        return (
            "a complex value. For complex residuals r, return np.sum(np.abs(r) ** 2). If it should "
            "be real, look for a root or a power of a negative number, and bound that parameter; "
            "or take .real."
        )
    if array.dtype.kind in "fiub" and array.size > 1:
        return (
            f"{array.size} numbers. If they are residuals r, as for least_squares, return "
            "np.sum(r ** 2). If they are (value, gradient), pass jac=True."
        )
    if isinstance(output, tuple) and len(output) == 2:
        return "a pair. If it is (value, gradient), pass jac=True."
    if output is None:
        return "None. Does it lack a return?"
    return f"{output!r:.80}."
