"""f and general constraints near a point: their slopes, SLSQP's step, and feasibility."""

import warnings

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, differences

# A constraint holds to within this; or this share of its own size, if that is below 1. Rounding
# sets the limit for one whose terms are huge.
_FEASIBLE, ROUNDING = 1e-9, 1e-13  # round figures; the second is about 450 float64 epsilons
# SLSQP's first Hessian is the identity, so scaling the problem up lengthens its first steps.
_MAGNIFY = 50  # empirical
_ACTIVE = 1e-6  # the slack of an active constraint, as a share of its size; a round figure
_HUGE = 1e10  # stands for NaN in the scaled problem; any large value would do


class Local:
    """f and the constraints of one problem, with their derivatives, each computed once."""

    def __init__(self, objective: CountedObjective) -> None:
        problem = objective.problem
        self.objective, self.f, self.shape = objective, objective.f, problem.shape
        self.lower, self.upper = problem.lower.ravel(), problem.upper.ravel()
        self.scale = problem.scale.ravel()
        self.opaque = not isinstance(problem.g, Coordinatewise)
        g = Coordinatewise() if self.opaque else problem.g
        self.l1, self.ridge = (np.broadcast_to(w, self.shape).ravel() for w in (g.l1, g.ridge))
        self.low, self.high = self.f.constraints.lower, self.f.constraints.upper
        self._values: dict[bytes, Array] = {}
        self._slopes: dict[tuple[bytes, bool], Array] = {}
        self.height = 0.0
        self.jacobian = np.zeros((1 + self.low.size, self.scale.size))

    def size(self, x: Array, floor: float = 1.0) -> Array:
        return self.objective.problem.size_at(x, floor)

    def reach(self, x: Array) -> Array:
        """How much f and each constraint change when every entry changes by its own size."""
        reach = np.abs(self.jacobian) @ self.size(x)
        # On a flat far above the best end, tiny gains are not worth chasing.
        reach[0] = max(reach[0], self.height)
        return reach

    def _rows(self, points: Array, kind: str = "value") -> Array:
        cloud = points.reshape(1, -1, *self.shape)
        return self.objective.counted(lambda part: self.f.parts(part, kind), cloud)[1][0]

    def values(self, x: Array) -> Array:
        """f, then the constraints."""
        if x.tobytes() not in self._values:
            self._values[x.tobytes()] = self._rows(x)[0]
        return self._values[x.tobytes()]

    def slopes(self, x: Array, exact: bool) -> Array:
        """The Jacobian of ``values``, by one-sided differences or, if ``exact``, by parabolas."""
        if (x.tobytes(), exact) not in self._slopes:
            width = self.size(x, 0.1) * self.objective.precision ** (0.37 if exact else 0.5)
            known, box = self.values(x)[None], (self.lower, self.upper)
            slopes = differences(self._probed, x[None], known, width, box, second_order=exact)[0][
                0
            ].T
            if self.f.differentiable:
                slopes[0] = self._rows(x, "gradient")[0, -x.size :]
            self._slopes[x.tobytes(), exact] = np.where(np.isfinite(slopes), slopes, 0)
        self.jacobian = self._slopes[x.tobytes(), exact]
        return self.jacobian

    def _probed(self, probes: Array) -> Array:
        """The ``values`` at a row of probes. f is left out, as zero, if it has its own gradient."""
        if not self.f.differentiable:
            return self._rows(probes)[None]
        self.objective.check_budget()
        limits = self.f.constraint_values(probes.reshape(-1, *self.shape))
        return np.pad(limits, ((0, 0), (1, 0)))[None]

    def slsqp(self, x: Array, steps: int, *, exact: bool) -> tuple[Array, bool]:
        """Returns the end, and whether SLSQP met a tolerance that still means something there.

        An entry with an l1 weight is split in two, a positive part less a negative one.
        """
        from scipy.optimize import Bounds, minimize  # slow to import, and seldom needed

        self.slopes(x, exact)
        self.height = max(0.0, self.values(x)[0] - self.f.lowest_end)
        size, reach = self.size(x), self.reach(x)
        reach[0] += (self.l1 + self.ridge * np.abs(x)) @ size
        reach = np.where(reach > 0, reach, 1)
        split = np.flatnonzero(self.l1 > 0)
        lift = np.hstack([np.diag(size), -np.diag(size)[:, split]])
        sizes, l1 = np.append(size, size[split]), np.append(self.l1, self.l1[split])

        def halves(point: Array, negative: Array) -> Array:
            positive = np.where(self.l1 > 0, point.clip(0), point)
            return np.append(positive, (-negative[split]).clip(0)) / sizes

        start = halves(x, x)

        def point(z: Array) -> Array:
            return x if np.array_equal(z, start) else np.clip(lift @ z, self.lower, self.upper)

        def cost(z: Array) -> float:
            v = point(z)
            rise = self.values(v)[0] - self.values(x)[0] + l1 * sizes @ z + self.ridge @ v**2 / 2
            return float(_MAGNIFY * rise / reach[0]) if np.isfinite(rise) else _HUGE

        def gradient(z: Array) -> Array:
            v = point(z)
            slope = (self.slopes(v, exact)[0] + self.ridge * v) @ lift + l1 * sizes
            return _MAGNIFY * slope / reach[0]

        def side(kind: str, which: Array, sign: int, limit: Array) -> dict[str, object]:
            factor = _MAGNIFY * sign / reach[1:][which]

            def fun(z: Array) -> Array:
                slack = factor * (self.values(point(z))[1:] - limit)[which]
                return np.where(np.isfinite(slack), slack, -_HUGE)

            def jac(z: Array) -> Array:
                return factor[:, None] * self.slopes(point(z), exact)[1:][which] @ lift

            return {"type": kind, "fun": fun, "jac": jac}

        equal = self.low == self.high
        sides = [
            ("eq", _independent(self.jacobian[1:] * size / reach[1:, None], equal), 1, self.low),
            ("ineq", ~equal & np.isfinite(self.low), 1, self.low),
            ("ineq", ~equal & np.isfinite(self.high), -1, self.high),
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                cost,
                start,
                jac=gradient,
                method="SLSQP",
                bounds=Bounds(halves(self.lower, self.upper), halves(self.upper, self.lower)),
                constraints=[side(*each) for each in sides if each[1].any()],
                options={"maxiter": steps, "ftol": _MAGNIFY * (1e-13 if exact else 1e-10)},
            )
        if not np.isfinite(found.x).all():
            return x, False
        # SLSQP stops within rounding of a bound, or of zero.
        end = point(np.where((l1 > 0) & (found.x < 1e-12), 0, found.x))
        for bound in (self.lower, self.upper):
            end = np.where(np.abs(end - bound) < 1e-12 * size, bound, end)
        return end, bool(found.success) and self.reach(end)[0] > 1e-3 * reach[0]

    def _excess(self, x: Array) -> tuple[Array, bool]:
        """How far each constraint's value is beyond its limit, and whether that is tolerable."""
        values = self.values(x)[1:]
        excess, reach = values - np.clip(values, self.low, self.high), self.reach(x)[1:]
        tolerance = _FEASIBLE * np.minimum(reach, 1) + ROUNDING * (reach + np.abs(values))
        return excess, bool((np.abs(excess) <= tolerance).all())

    def _active(self, x: Array) -> tuple[Array, Array]:
        """The constraints at or beyond a limit, and the entries that are free to move."""
        values, near = self.values(x)[1:], _ACTIVE * self.reach(x)[1:]
        free = (
            (x > self.lower) & (x < self.upper) & ((x != 0) | ((self.l1 == 0) & (not self.opaque)))
        )
        return (values <= self.low + near) | (values >= self.high - near), free

    def correct(self, x: Array, steps: int = 6) -> Array:
        """Newton's steps back onto the constraints, each projected to where g is finite."""
        for _ in range(steps):
            excess, tolerable = self._excess(x)
            if tolerable or not np.isfinite(excess).all():
                break
            active, free = self._active(x)
            size, reach = self.size(x) * free, self.reach(x)[1:][active].clip(1e-300)
            system = self.jacobian[1:][active] * size / reach[:, None]
            move = np.linalg.lstsq(system, -excess[active] / reach, rcond=1e-10)[0]
            if not np.abs(move).max() < 1e-2:
                break
            x = self.project(x + size * move)
        return x

    def project(self, x: Array) -> Array:
        return self.objective.project(x.reshape(1, 1, *self.shape)).ravel()

    def forget(self) -> None:
        """A long descent would otherwise keep every point."""
        self._values.clear()
        self._slopes.clear()

    def offer(self, x: Array) -> float:
        """Put ``x`` forward if it is feasible. Returns its energy, or else infinity."""
        value, cloud = self.values(x)[0], x.reshape(1, 1, *self.shape)
        if not (np.isfinite(self.values(x)).all() and self._excess(x)[1]):
            return np.inf
        (active, free), multipliers = self._active(x), np.zeros(self.low.size)
        scaled = self.jacobian * self.size(x) * free
        multipliers[active] = np.linalg.lstsq(scaled[1:][active].T, scaled[0], rcond=1e-8)[0]
        energy = value + self.objective.penalty(cloud)
        self.f.accept(cloud[0, 0], value, energy.item(), multipliers)
        self.objective.offer(cloud, energy)
        return float(energy[0, 0])


def _independent(rows: Array, which: Array) -> Array:
    """Those of ``which`` that do not follow from the others. SLSQP fails on a repeated one."""
    kept = np.zeros_like(which)
    for number in np.flatnonzero(which):
        kept[number] = True
        kept[number] = np.linalg.matrix_rank(rows[kept], tol=1e-6) == kept.sum()
    return kept
