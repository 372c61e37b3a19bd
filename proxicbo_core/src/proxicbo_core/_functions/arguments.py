"""The start, the bounds and the names of ``minimize``, in the forms that SciPy's users give."""

import dataclasses
import hashlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import refuse_quantity
from .._base.errors import InputError
from .._problem.terms.coordinatewise import Coordinatewise

# A longer array is recorded by its hash. A round figure.
_LONGEST_LISTED = 50


def unname(names: Sequence[str] | None, x0: Any, bounds: Any) -> tuple[list[str], Any, Any]:
    """Names, start and bounds in one order, where any of them came as a mapping."""
    if names is not None or any(isinstance(part, Mapping) for part in (x0, bounds)):
        x0, bounds = _by_label(x0), _by_label(bounds)
    elif isinstance(labelled := _by_label(x0), Mapping) and _by_label(bounds) is not bounds:
        return [], *unname(None, labelled, bounds)[1:]
    named = [part for part in (x0, bounds) if isinstance(part, Mapping)]
    order = list(names if names is not None else max(named, key=len, default=()))
    if any(not set(part) <= set(order) for part in named) or (
        isinstance(x0, Mapping) and len(x0) != len(order)
    ):
        raise InputError(
            f"The names in x0, bounds and names differ: {[list(part) for part in named]} "
            f"against {order}."
        )
    if isinstance(x0, Mapping):
        x0 = [x0[name] for name in order]
    if isinstance(bounds, Mapping):
        bounds = [bounds.get(name, (None, None)) for name in order]
    return [str(name) for name in order], x0, bounds


def _by_label(part: Any) -> Any:
    """An array whose first axis has names, such as an earlier solution, as a dict."""
    labels = part.get_index(part.dims[0]) if getattr(part, "dims", ()) else None
    labels = part.index if hasattr(part, "iloc") else labels
    if labels is None or labels.inferred_type != "string":
        return part
    refuse_quantity("A labelled argument", part)
    return dict(zip(labels, part.values, strict=True))


def as_box(bounds: Any, guess: Array | None) -> tuple[Coordinatewise, tuple[int, ...]]:
    if bounds is None:
        if guess is None:
            raise InputError("Give x0 or bounds, so that the number of parameters is known.")
        return Coordinatewise(), guess.shape
    refuse_quantity("bounds", bounds)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = np.broadcast_arrays(np.atleast_1d(bounds.lb), np.atleast_1d(bounds.ub))
    else:
        try:
            lower = np.array([-np.inf if low is None else low for low, _ in bounds], dtype=float)
            upper = np.array([np.inf if high is None else high for _, high in bounds], dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "bounds must be a (low, high) pair for each parameter, such as [(0, 1), (0, None)]."
            ) from None
    shape = lower.shape if guess is None else guess.shape
    if not lower.size or lower.size not in (1, np.prod(shape)):
        raise InputError(f"bounds has {lower.size} pairs, but x0 has {np.prod(shape)} parameters.")
    lower, upper = (np.resize(side, shape) for side in (lower, upper))
    return Coordinatewise(lower=lower, upper=upper), shape


def warn_of_odd_bounds(box: Coordinatewise, guess: Array | None, names: Sequence[str]) -> None:
    """With two parameters, ``curve_fit``'s ``(lows, highs)`` often leads to one of these."""
    hint = "Each pair in bounds is one parameter's (low, high), not (lows, highs)."
    if (box.lower == box.upper).all():
        warnings.warn(f"The bounds fix every parameter. {hint}", stacklevel=3)
    elif guess is not None and (outside := np.flatnonzero(box.project(guess) != guess)).size:
        n = outside[0]
        name = repr(names[n]) if n < len(names) else f"entry {n}"
        warnings.warn(
            f"x0 is outside the bounds, and is moved inside: {name} is {guess.flat[n]:g}, not "
            f"within ({box.lower.flat[n]:g}, {box.upper.flat[n]:g}). {hint}",
            stacklevel=3,
        )


def refuse_foreign(settings: dict[str, Any]) -> None:
    """Advise on SciPy's keywords that have no counterpart. One that asks for nothing is dropped."""
    if np.any(settings.pop("integrality", None)):
        raise InputError(
            "minimize has no integrality. Round those parameters inside fun, as in "
            "n = round(x[0]), widen their bounds by just under 0.5 each way, and round the "
            "solution likewise: the swarm copes with steps."
        )
    for name in ("method", "tol", "options", "hess"):
        if name in settings:
            raise InputError(
                f"minimize has no {name}. Its limits are keywords such as max_evals. To keep a "
                "call of SciPy's minimize as it is, give that method=proxicbo_core.scipy_method."
            )


def describe(value: Any) -> Any:
    """An argument as plain JSON, to tell one call from another. A long array becomes its hash."""
    if isinstance(value, str | bool | None):
        return value
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, {name: describe(part) for name, part in vars(value).items()}]
    try:
        numbers = np.asarray(value, dtype=np.float64) + 0.0
    except (TypeError, ValueError):
        return (
            list(map(describe, value)) if isinstance(value, list | tuple) else type(value).__name__
        )
    if numbers.size > _LONGEST_LISTED:
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
    return " ".join(map(repr, numbers.ravel().tolist()))
