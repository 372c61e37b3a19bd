"""A function under constraints as the smooth term: infinite where they fail, or penalised."""

import numpy as np

from .._base.arrays import Array
from .constraints import Constraints
from .function import Function

# An exact penalty must exceed the Lagrange multiplier. The factor and the count are empirical.
_MARGIN = 3  # of a penalty over the multiplier that just balances f
_FEWEST_FOR_SPREAD = 6


class ConstrainedFunction:
    """The swarm ranks by ``fast()``, a penalty. The polish works on ``parts``, and reports back.

    Attributes:
        best: The violation, the value of f and the point, for the least violation met; among
            feasible points, for the lowest f.
        lowest_end: The lowest f + g at which the polish has ended.
    """

    on_host = True

    def __init__(self, function: Function, constraints: Constraints) -> None:
        self.function, self.constraints = function, constraints
        self.best: tuple[float, float, Array] | None = None
        self._accepted: set[bytes] = set()
        self.lowest_end, self._highest = np.inf, -np.inf
        self._multipliers = np.zeros(constraints.lower.size)
        self._spreads: tuple[float, Array] | None = None
        self._stiffness = 1.0

    @property
    def precision(self) -> float:
        return self.function.precision

    @property
    def differentiable(self) -> bool:
        return hasattr(self.function, "value_and_grad")

    def parts(self, v: Array, kind: str = "value") -> tuple[Array, Array]:
        """f where the constraints hold, else infinity; and f, their values and any gradient."""
        rows = self.function.rows(kind, v)
        value, worst = rows[..., 0], self._violations(rows).max(axis=-1)
        usable = np.flatnonzero(np.isfinite(value))
        if usable.size:
            n = usable[np.lexsort((value.ravel()[usable], worst.ravel()[usable]))[0]]
            self._keep(worst.ravel()[n], value.ravel()[n], v.reshape(-1, *v.shape[2:])[n])
        return np.where(worst > 0, np.inf, value), rows

    def constraint_values(self, points: Array) -> Array:
        """Without a call of f."""
        return self.function.evaluate("constraints", points)

    def value(self, v: Array) -> Array:
        return self.parts(v, "screened")[0]

    def fast(self) -> "_Penalised":
        return _Penalised(self)

    def penalised(self, v: Array) -> Array:
        """f plus each violation, weighted to outweigh what f gains from it.

        Where an inequality fails, the highest f yet stands in for f. That saves the call, and
        ranks such a point behind all feasible ones.
        """
        known = self._spreads is not None
        rows = self.parts(v, "screened" if known else "value")[1]
        value, skipped = rows[..., 0], self.constraints.excluded(rows[..., 1:])
        self._highest = np.max(value, where=np.isfinite(value), initial=self._highest)
        if not known and v.shape[1] >= _FEWEST_FOR_SPREAD:
            spreads = [_spread(column) for column in rows.reshape(-1, rows.shape[-1]).T]
            self._spreads = spreads[0], np.array(spreads[1:])
        of_f, of_constraints = self._spreads or (1e6 * (1 + abs(self._highest)), 1.0)
        weights = np.maximum(self._stiffness * of_f / of_constraints, _MARGIN * self._multipliers)
        outside = self._violations(rows)
        penalty = (weights * outside * (1 + outside / of_constraints)).sum(axis=-1)
        ceiling = self._highest if np.isfinite(self._highest) else 0.0
        # A ceiling far above f's usual spread would drown the penalty in rounding.
        return np.where(
            skipped, ceiling + penalty * max(1, 1e-3 * abs(ceiling) / of_f), value + penalty
        )

    def accept(self, point: Array, value: float, energy: float, multipliers: Array) -> None:
        """The polish ended here, within its tolerance of the constraints."""
        self._accepted.add(point.tobytes())
        self._keep(0.0, value, point)
        if energy < self.lowest_end:
            self.lowest_end, self._multipliers, self._stiffness = energy, np.abs(multipliers), 1.0

    def reject(self) -> None:
        """The polish ended outside. Until one succeeds, the penalty must grow."""
        if not self._accepted:
            self._stiffness = min(2 * self._stiffness, 1e12)

    def accepted(self, point: Array) -> bool:
        return point.tobytes() in self._accepted

    def _violations(self, rows: Array) -> Array:
        return self.constraints.violations(rows[..., 1 : 1 + self.constraints.lower.size])

    def _keep(self, violation: float, value: float, point: Array) -> None:
        if self.best is None or (violation, value) < self.best[:2]:
            self.best = float(violation), float(value), np.array(point, dtype=np.float64)


class _Penalised:
    def __init__(self, term: ConstrainedFunction) -> None:
        self.value, self.constraints = term.penalised, term.constraints
        self.precision = term.precision


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 1.0
    return float(np.ptp(np.percentile(finite, [10, 60])) or np.ptp(finite) or 1.0)
