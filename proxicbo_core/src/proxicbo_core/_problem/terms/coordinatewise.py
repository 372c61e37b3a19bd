"""The convex terms that act entry by entry, in the one form that the polish can see inside."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.checks import as_finite_array, refuse_quantity
from ..._base.device import Device
from ..._base.errors import InputError
from ..._base.kinds import Resident, as_floats, like, namespace, to_host


class Coordinatewise:
    """A convex term that acts entry by entry: bounds, an l1 penalty and a ridge penalty.

    It is ``g(v) = sum(l1 |v| + ridge v^2 / 2)`` where ``lower <= v <= upper``, and infinite
    elsewhere. The prox is soft thresholding, then shrinking, then clipping. Each argument is a
    number or an array that broadcasts against the unknown.

    Parameters
    ----------
    lower, upper : array_like, optional
        The bounds, in the units of the unknown. None or infinity leaves a side open.
    l1, ridge : array_like, default 0
        The weights of the two penalties, zero or positive.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import Coordinatewise
    >>> g = Coordinatewise(upper=2.0, l1=1.0)
    >>> float(g.value(np.array([-3.0, 0.5])))
    3.5
    >>> g.prox(np.array([-3.0, 0.5, 9.0]), 1.0).tolist()
    [-2.0, 0.0, 2.0]
    """

    separable = convex = True

    def __init__(
        self,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        l1: ArrayLike = 0.0,
        ridge: ArrayLike = 0.0,
    ) -> None:
        self.lower = _bound("lower", lower, -np.inf)
        self.upper = _bound("upper", upper, np.inf)
        self.l1 = _weight("The l1 weight", l1)
        self.ridge = _weight("The l2 weight", ridge)
        shapes = [part.shape for part in (self.lower, self.upper, self.l1, self.ridge)]
        try:
            self.shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise InputError(f"Bounds and weights have mismatched shapes: {shapes}.") from None
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            low, high = (
                np.broadcast_to(b, empty.shape)[empty][0] for b in (self.lower, self.upper)
            )
            raise InputError(
                f"The bounds are inverted or empty: lower {low:g}, upper {high:g}. "
                "Give each pair as (lower, upper)."
            )
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self._has_l1, self._has_ridge = bool(self.l1.any()), bool(self.ridge.any())
        self._resident = Resident()

    def placed(self, device: Device) -> Self:
        """Return this term, which computes wherever its argument is."""
        return self

    def value(self, v: Array) -> Array:
        """Compute g at each point, summed over the last axis of ``v``."""
        v, xp = as_floats(v), namespace(v)
        v = v if v.ndim else v[None]
        total = xp.zeros(v.shape[:-1], dtype=xp.float64, device=v.device)
        if self._has_l1:
            total += xp.sum(self._as(self.l1, v) * xp.abs(v), axis=-1, dtype=xp.float64)
        if self._has_ridge:
            total += 0.5 * xp.sum(self._as(self.ridge, v) * v * v, axis=-1, dtype=xp.float64)
        if self.bounded:
            outside = (v < self._as(self.lower, v)) | (v > self._as(self.upper, v))
            if xp is not np or outside.any():
                total = xp.where(xp.any(outside, axis=-1), xp.inf, total)
        return total if total.ndim else total[()]

    def prox(self, v: Array, step: Any) -> Array:
        """Apply the proximal operator of ``step * g``, where ``step`` broadcasts against ``v``."""
        v, xp = as_floats(v), namespace(v)
        if self._has_l1:
            threshold = self._times(step, self.l1, v)
            v = v - xp.minimum(xp.maximum(v, -threshold), threshold)
        if self._has_ridge:
            v = v / (1 + self._times(step, self.ridge, v))
        return self.project(v)

    def project(self, v: Array) -> Array:
        """Clip ``v`` to the bounds."""
        if not self.bounded:
            return v
        v, xp = as_floats(v), namespace(v)
        return xp.minimum(xp.maximum(v, self._as(self.lower, v)), self._as(self.upper, v))

    def _as(self, parameter: Array, v: Array) -> Array:
        if isinstance(v, np.ndarray):
            return np.asarray(parameter, dtype=v.dtype)
        return self._resident(parameter, v)

    def _times(self, step: Any, weight: Array, v: Array) -> Array:
        if namespace(v) is np:
            return np.asarray(step * weight, dtype=v.dtype)
        return self._resident(weight, v) * (like(step, v) if np.ndim(step) else float(step))


def _bound(name: str, value: Any, absent: float) -> Array:
    refuse_quantity(f"The {name} bound", value)
    try:
        bound = np.array(absent if value is None else to_host(value), dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The {name} bounds must be numbers, not {value!r}.") from None
    if np.isnan(bound).any():
        raise InputError(f"The {name} bounds hold NaN. Use infinity for no bound.")
    return bound


def _weight(name: str, value: Any) -> Array:
    weight = as_finite_array(name, value)
    if (weight < 0).any():
        raise InputError(f"{name} must be zero or positive, not {weight.min():g}.")
    return weight
