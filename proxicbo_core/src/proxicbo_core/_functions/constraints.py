"""SciPy's ways of stating constraints, as one function with a lower and an upper limit."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.double import InDouble
from .._base.errors import InputError

# The relative violation that an inequality is allowed. A round figure.
_SLACK = 1e-9
_FORMS = "a LinearConstraint, a NonlinearConstraint, or a dictionary with 'type' and 'fun'"


@dataclass(frozen=True)
class Constraints:
    """``lower <= self(x) <= upper``. Equal limits make an equation."""

    functions: tuple[Callable[[Array], Any], ...]
    lower: Array
    upper: Array

    def __call__(self, x: Array) -> Array:
        values = np.concatenate([_values(function, x) for function in self.functions])
        if values.shape != self.lower.shape:
            raise InputError(
                f"The constraints gave {self.lower.size} values at one point and {values.size} at "
                "another. Each must always give the same number."
            )
        return values

    def violations(self, values: Array) -> Array:
        """How far each value lies outside its limits; infinitely far if it is NaN."""
        with np.errstate(invalid="ignore"):
            outside = np.fmax(np.fmax(self.lower - values, values - self.upper), 0)
        return np.where(np.isnan(values), np.inf, outside)

    def excluded(self, values: Array) -> Array:
        """Whether an inequality fails at each point, by more than a descent leaves over."""
        slack = _SLACK * np.maximum(np.abs(np.nan_to_num(values)), 1)
        return np.asarray(((self.violations(values) > slack) & (self.lower < self.upper)).any(-1))


def list_constraints(given: Any, spread: bool = False) -> list[Any]:
    """One or any iterable of them, with each dictionary's ``args`` as a tuple."""
    given = given.ravel() if isinstance(given, np.ndarray) else () if given is None else given
    listed = given if np.iterable(given) and not isinstance(given, Mapping | str) else [given]
    return [{**c, "args": _args(c, spread)} if isinstance(c, Mapping) else c for c in listed]


def _args(constraint: Mapping[str, Any], spread: bool) -> tuple[Any, ...]:
    """An array is one argument or, as in SLSQP, many. ``spread`` decides if both would fit."""
    args = constraint.get("args", ())
    many = tuple(args) if np.iterable(args) else (args,)
    forms = [many, many if isinstance(args, tuple | list) else (args,)][:: 1 if spread else -1]
    for form in forms:
        with contextlib.suppress(KeyError, TypeError, ValueError):
            inspect.signature(constraint["fun"]).bind(None, *form)
            return form
    return forms[0]


def parse_constraints(given: Any, point: Array) -> Constraints | None:
    """Turn constraints in any of SciPy's forms into one function with limits.

    Parameters
    ----------
    given : constraint or iterable of constraints
        Each a ``LinearConstraint``, a ``NonlinearConstraint``, ``Bounds`` or a dictionary.
    point : numpy.ndarray
        An unknown, at which each is evaluated once to learn how many values it gives.

    Returns
    -------
    callable or None
        It maps an unknown to the values of all the constraints, and has their limits as ``lower``
        and ``upper``. Equal limits make an equation. None stands for no constraints.

    Raises
    ------
    InputError
        If a constraint has none of these forms, or limits that do not suit it.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> limits = kit.parse_constraints({"type": "ineq", "fun": np.sum}, np.zeros(2))
    >>> limits(np.array([1.0, 2.0])).tolist(), limits.lower.tolist(), limits.upper.tolist()
    ([3.0], [0.0], [inf])
    """
    listed = list_constraints(given)
    functions, lowers, uppers = [], [], []
    for number, constraint in enumerate(listed):
        name = f"Constraint {number}" if len(listed) > 1 else "The constraint"
        function, low, high = _parse_one(name, constraint, point.size)
        function = InDouble(function)
        with np.errstate(all="ignore"):
            count = _values(function, point).size
        try:
            low, high = (
                np.broadcast_to(np.ravel(side).astype(float), count) for side in (low, high)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"{name} gives {count} value(s), but has {np.size(low)} lower and "
                f"{np.size(high)} upper limit(s)."
            ) from None
        if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
            raise InputError(f"{name} has limits that are inverted or NaN: lb {low}, ub {high}.")
        functions.append(function)
        lowers.append(low)
        uppers.append(high)
    if not sum(map(len, lowers)):
        return None
    return Constraints(tuple(functions), np.concatenate(lowers), np.concatenate(uppers))


def _parse_one(name: str, constraint: Any, entries: int) -> tuple[Callable[[Array], Any], Any, Any]:
    if isinstance(constraint, Mapping):
        kind, fun = str(constraint.get("type")).lower(), constraint.get("fun")
        if kind not in ("eq", "ineq") or not callable(fun):
            raise InputError(
                f"{name} needs a 'fun', and the 'type' 'eq' (fun = 0) or 'ineq' (fun >= 0)."
            )
        high = 0 if kind == "eq" else np.inf
        return functools.partial(_with_args, fun, constraint["args"]), 0, high
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise InputError(f"{name} must be {_FORMS}, not {type(constraint).__name__}.")
    if not hasattr(constraint, "A"):
        return getattr(constraint, "fun", np.ravel), constraint.lb, constraint.ub
    if constraint.A.shape[1] != entries:
        raise InputError(
            f"{name} has {constraint.A.shape[1]} columns, but there are {entries} parameters."
        )
    return functools.partial(_product, constraint.A), constraint.lb, constraint.ub


def _with_args(fun: Callable[..., Any], args: tuple[Any, ...], x: Array) -> Any:
    return fun(x, *args)


def _product(matrix: Any, x: Array) -> Any:
    return matrix @ x.ravel()


def _values(function: Callable[[Array], Any], x: Array) -> Array:
    output = function(x.copy())
    values = np.asarray(output).ravel()
    if values.dtype.kind == "b":
        raise InputError(
            "A constraint gave True or False, which does not say how far off a point is. "
            "For a >= b, return a - b."
        )
    if values.dtype.kind not in "fiu":
        raise InputError(f"A constraint must give real numbers, but one gave {output!r:.80}.")
    return values.astype(np.float64, copy=False)
