"""General constraints beside a g that is known only through its prox.

This is the method of multipliers (Hestenes; Powell; Rockafellar). Each round minimises the
augmented Lagrangian plus g by FISTA, and then moves the multipliers along the violations.

That FISTA is not ``kit.accelerate``. A stiff penalty needs a line search, and a restart by the
directions, since the energy is level to rounding long before the multipliers have settled.
"""

import numpy as np

from proxicbo_core.kit import Array

from .constraint_model import Local

# Empirical round figures.
_ROUNDS, _STEPS_A_ROUND = 30, 150  # the most outer and inner iterations
_FIRST_STIFFNESS, _STIFFER = 10, 5  # the first penalty parameter, scaled by f, and its growth
_ACCURACY = 1e-8  # of the slope and of the constraints, each as a share of its size
_ENOUGH = 2e-6  # where the errors of an iterative prox allow no more


def method_of_multipliers(local: Local, x: Array, steps: int) -> tuple[float, bool]:
    """Offer the end, if it is feasible. Returns its energy, and whether it came to rest."""
    rested, accuracy = False, 1e-3
    finest = max(_ACCURACY, 100 * local.objective.precision)
    if np.isfinite(local.values(x)).all():
        lagrangian, before = _Lagrangian(local, x), np.inf
        for _ in range(_ROUNDS):
            x, still = lagrangian.minimise(x, accuracy, min(steps, _STEPS_A_ROUND))
            violation = lagrangian.update(x)
            error = max(accuracy, violation) if still else np.inf
            if error <= finest or (rested and not still):
                rested = True
                break
            rested = error <= _ENOUGH
            if still and violation > max(before / 4, 10 * accuracy):
                lagrangian.stiffness *= _STIFFER
            before, accuracy = violation, max(finest, accuracy / (10 if still else 1))
    level = local.offer(local.correct(x, 100))
    if np.isinf(level):
        local.f.reject()
    return level, rested


class _Lagrangian:
    """f plus a quadratic penalty on the constraints, each in units of its own reach."""

    def __init__(self, local: Local, x: Array) -> None:
        local.slopes(x, exact=False)
        reach = local.reach(x)
        reach[0] += abs(local.objective.penalty(x.reshape(1, 1, *local.shape)).item())
        # At the centre of a ball the slope is zero, and only the distance to the limit has a size.
        values = local.values(x)[1:]
        reach[1:] += np.fmin(np.abs(values - local.low), np.abs(values - local.high)).clip(
            max=1e100
        )
        reach, length = np.where(reach > 0, reach, 1), np.linalg.norm(local.size(x))
        self.local, self.units, self.force = local, reach[1:], reach[0] / length
        self.stiffness, self.step = _FIRST_STIFFNESS * reach[0], length / self.force
        self.multipliers = np.zeros(len(self.units))

    def _pull(self, x: Array) -> Array:
        """The multipliers that this point suggests."""
        shifted = self.local.values(x)[1:] + self.units * self.multipliers / self.stiffness
        return (
            self.stiffness * (shifted - shifted.clip(self.local.low, self.local.high)) / self.units
        )

    def _value(self, x: Array) -> float:
        return float(self.local.values(x)[0] + np.square(self._pull(x)).sum() / self.stiffness / 2)

    def update(self, x: Array) -> float:
        """Returns the largest violation, or slack in a constraint that still pulls."""
        before, self.multipliers = self.multipliers, self._pull(x)
        return float(np.abs(self.multipliers - before).max() / self.stiffness)

    def minimise(self, x: Array, accuracy: float, steps: int) -> tuple[Array, bool]:
        """Returns the end, and whether it is a minimum within the accuracy."""
        local, previous, streak = self.local, x, 0
        for _ in range(steps):
            local.forget()
            ahead = local.project(x + streak / (streak + 3) * (x - previous))
            if not np.isfinite(self._value(ahead)):
                ahead = x
            previous, x = x, self._step_from(ahead, exact=accuracy < 1e-5)
            streak = 0 if (ahead - x) @ (x - previous) > 0 else streak + 1
            # The force that is left, not the move, which a stiff penalty makes short anywhere.
            if np.linalg.norm(x - ahead) / self.step <= accuracy * self.force:
                return x, True
        return x, False

    def _step_from(self, x: Array, *, exact: bool) -> Array:
        local, value = self.local, self._value(x)
        slope = np.append(1, self._pull(x) / self.units) @ local.slopes(x, exact)
        rounding = 30 * local.objective.precision * (abs(value) + np.abs(slope) @ np.abs(x))
        self.step *= 1.2
        while self.step > 1e-300:
            target = (x - self.step * slope).reshape(1, 1, *local.shape)
            move = (trial := local.objective.prox(target, self.step).ravel()) - x
            if self._value(trial) <= value + move @ (slope + move / (2 * self.step)) + rounding:
                return trial
            self.step /= 2
        return x
