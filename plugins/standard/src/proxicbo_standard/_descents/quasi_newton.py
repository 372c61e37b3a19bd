"""The descent "quasi_newton", for bounds, l1 and ridge terms: steps until they come to rest."""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, differences

from .dense import DenseBFGS
from .orthants import RUNAWAY
from .secants import Secants
from .steps import Steps

# Empirical round figures.
_DENSE_ENTRIES = 60  # BFGS up to this size, and L-BFGS beyond
_HESSIAN_BUDGET = 10  # evaluations for each of its entries, of which differences spend two
_BACKTRACKS = 20  # trials in one line search
_THWARTED = 1e-6  # a predicted gain that is too large for a minimum, as a share of the energy


class QuasiNewton:
    name, needs = "quasi_newton", ("coordinatewise",)

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array]:
        descent = Settling(objective, points)
        ends, lowest = descent.point.copy(), descent.energy.copy()
        settled, running = np.zeros(len(points), dtype=bool), np.arange(len(points))
        while running.size:
            descent.step(atol)
            ends[running], lowest[running] = descent.point, descent.energy
            hopeless = descent.hopeless
            # A slope that leads nowhere means noise or a kink. Only restarts could vouch for that.
            doubtful = descent.thwarted & bool(objective.problem.convex)
            settled[running] = descent.resting & ~hopeless & ~doubtful
            going = ~(descent.resting | hopeless) & (descent.searches < steps)
            running = running[going]
            if running.size and not going.all():
                descent.keep(going)
        return ends.reshape(points.shape), lowest, settled


class Settling(Steps):
    """Where a lane stalls, its model begins anew. It rests once even a fresh one finds no way down.

    Attributes:
        searches: The steps so far, each of which is a line search.
        resting: The lanes that rest after the last one.
        thwarted: The lanes whose slope promised much before that step.
        last_promise: What it promised.
    """

    reach = 2.0
    per_lane = (*Steps.per_lane, "_gain_since_reset", "_first_gain")

    def __init__(self, objective: CountedObjective, points: Array) -> None:
        lanes, entries = len(points), objective.problem.scale.size
        model = DenseBFGS if entries <= _DENSE_ENTRIES else Secants
        super().__init__(objective, model(lanes, entries))
        self.searches = 0
        self._gain_since_reset, self._first_gain = np.zeros((2, lanes))
        self.trial[:], every = points.reshape(lanes, -1), np.ones(lanes, dtype=bool)
        self.try_out(every, new=every)
        objective.offer_anew(points, self.energy[:, None])
        self.restart_model(every)
        self.propose()

    @property
    def hopeless(self) -> Array:
        return np.isinf(self.energy) | (np.abs(self.point) > RUNAWAY * self.scale).any(axis=1)

    def step(self, atol: Array | float) -> None:
        """A line search that gains less than ``atol``, and than rounding hides, has stalled."""
        before, promised = self.energy.copy(), self.promised
        # The last term ends a descent towards zero, where rounding sets no limit.
        tolerance = atol + 4 * self.objective.precision * np.abs(before) + 1e-26 * self._first_gain
        moved, trying = np.zeros(len(before), dtype=bool), promised > tolerance
        for trials in range(_BACKTRACKS):
            trying &= ~moved & (self.length * promised > np.spacing(np.abs(before)))
            if not trying.any():
                break
            if trials:
                self.backtrack()
            moved |= self.try_out(trying, new=np.zeros_like(trying))
        self.searches += 1
        gain = np.where(moved, before - self.energy, 0).clip(max=1e300)
        self._first_gain = np.where(self._first_gain > 0, self._first_gain, gain)
        self._gain_since_reset += gain
        stalled = gain <= tolerance
        self.resting = stalled & (self._gain_since_reset <= 100 * tolerance)
        large = 100 * tolerance + _THWARTED * (np.abs(self.energy) + self._first_gain)
        self.thwarted, self.last_promise = promised > large, promised
        if (again := stalled & ~self.resting).any():
            self.restart_model(again)
        if not self.resting.all():
            self.propose()

    def differences(self, rows: Array, cloud: Array, value: Array, at_start: bool) -> Array:
        if at_start or not self.objective.searching:
            return super().differences(rows, cloud, value, at_start)
        curvature = self.model.diagonal()[rows, None]
        return self.objective.take(rows).rough_gradient(cloud, value, curvature)

    def restart_model(self, which: Array) -> None:
        """From the problem's metric, a measured Hessian, or the scale."""
        assert self.orthants is not None
        objective, x = self.objective.take(which), self.point[which]
        self._gain_since_reset[which], self.length[which] = 0, 1
        if objective.has_own_metric:
            self.model.reset(which, 1 / objective.metric(self.cloud(x)).reshape(x.shape))
            return
        gradient, ridge = self.gradient[which], self.orthants.ridge
        pull = ((np.abs(gradient) + self.orthants.l1) * self.scale).max(axis=1, keepdims=True)
        guess = 10 * np.where(pull > 0, pull, 1) / self.scale**2
        affordable = objective.run_state.left(objective.rows) > _HESSIAN_BUDGET * x.shape[1] ** 2
        if isinstance(self.model, Secants) or not affordable:
            self.model.reset(which, guess)
            return

        def gradients(probes: Array) -> Array:
            slopes = objective.value_and_grad(self.cloud(probes))[1]
            return slopes.reshape(probes.shape) + ridge * probes

        if objective.searching:
            # The bias of rough differences only cancels between probes of one width.
            gradient = gradients(x[:, None])[:, 0]
        size = objective.problem.size_at(x, floor=np.where(x == 0, 1, 1e-4))
        width = np.maximum(objective.precision ** (1 / 3) * size, 16 * np.spacing(np.abs(x)))
        hessian = differences(gradients, x, gradient, width, objective.problem.box)[0]
        self.model.adopt(which, hessian, 1e-6 * guess)
