"""The projected quasi-Newton step, for many descents side by side.

One call of f evaluates a trial point of each descent. Arrays are ``(lane, entry)``.
"""

import abc

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective

from .dense import DenseBFGS
from .orthants import Orthants, dot
from .secants import Secants

_ARMIJO = 1e-4  # the share of the expected gain that a step must reach; the usual figure


class Steps(abc.ABC):
    """A subclass says how the model of the Hessian begins, and when a lane has ended.

    Attributes:
        point, energy, gradient: Where each lane is, its f + g, and the gradient of f and the ridge.
        weight: Each lane's factor on g.
        trial, expected: The next point, and the change in energy that the slope predicts there.
        length: The share of the model's whole step that leads to the trial.
        promised: The gain that the slope predicts for the whole step.
    """

    reach: float  # the longest step, as a share of an entry's scale or size
    per_lane: tuple[str, ...] = (
        "point",
        "gradient",
        "trial",
        "energy",
        "expected",
        "promised",
        "length",
        "weight",
    )

    def __init__(self, objective: CountedObjective, model: DenseBFGS | Secants) -> None:
        self.objective, self.model = objective, model
        self.scale, lanes = objective.problem.scale.ravel(), len(objective.rows)
        self.orthants = Orthants(objective) if isinstance(objective.g, Coordinatewise) else None
        self.point, self.gradient, self.trial = np.zeros((3, lanes, self.scale.size))
        self.energy, self.expected, self.promised = np.zeros((3, lanes))
        self.length, self.weight = np.ones((2, lanes))
        self._line: tuple[Array, ...] = ()  # the slope, the direction and its bounds

    @abc.abstractmethod
    def restart_model(self, which: Array) -> None:
        """Begin the model of these lanes anew, at their points."""

    def keep(self, running: Array) -> None:
        """Drop the other lanes from the arrays."""
        self.objective = self.objective.take(running)
        self.model.keep(running)
        for name in self.per_lane:
            setattr(self, name, getattr(self, name)[running])
        self._line = tuple(part[running] if part.ndim > 1 else part for part in self._line)

    def cloud(self, x: Array) -> Array:
        shape = (len(x), -1, *self.objective.problem.shape)
        return x.reshape(shape).astype(self.objective.dtype, copy=False)

    def try_out(self, running: Array, new: Array) -> Array:
        """Move the running lanes to their trials where those pass Armijo's test, and say which.

        For a ``new`` lane the trial is its start. The next trials come from ``propose``; or, for
        the lanes that have not moved, more cheaply from ``backtrack``.
        """
        rows = np.flatnonzero(running)
        part = self.objective if len(rows) == len(running) else self.objective.take(rows)
        cloud = self.cloud(self.trial[rows])
        value, slope = (
            part.value_and_grad(cloud) if part.has_own_gradient else (part.value(cloud), None)
        )
        penalty, energy = part.penalty(cloud), np.full(len(running), np.inf)
        part.offer(cloud, value + penalty)
        energy[rows] = value[:, 0] + self.weight[rows] * penalty[:, 0]
        rise = energy - self.energy
        good = new | (rise < _ARMIJO * np.minimum(self.expected, 0))
        if (failed := running & ~good).any():
            # To the low point of the parabola through what was expected and what came.
            shrink = np.fmin(np.fmax(self.expected / (2 * (self.expected - rise)), 0.1), 0.5)
            self.length[failed] *= shrink[failed]
        if not good.any():
            return good
        gradient = self.gradient.copy()
        if slope is not None:
            gradient[rows] = slope.reshape(len(rows), -1)
        elif (kept := (good & np.isfinite(energy))[rows]).any():
            slope = self.differences(rows[kept], cloud[kept], value[kept], bool(new.any()))
            gradient[rows[kept]] = slope.reshape(len(slope), -1)
        if self.orthants and self.orthants.ridged:
            gradient += self.weight[:, None] * self.orthants.ridge * self.trial
        self.model.learn(good & ~new, self.trial - self.point, gradient - self.gradient)
        self.point[good], self.gradient[good] = self.trial[good], gradient[good]
        self.energy[good], self.length[good] = energy[good], 1
        return good

    def differences(self, rows: Array, cloud: Array, value: Array, at_start: bool) -> Array:
        """The gradient of an f that brings none."""
        return self.objective.take(rows).value_and_grad(cloud, value)[1]

    def propose(self) -> None:
        """Choose each lane's next trial."""
        assert self.orthants is not None
        x = self.point
        slope, free, lower, upper = self.orthants.about(x, self.gradient, self.weight[:, None])

        def follow(direction: Array) -> None:
            stride = (np.abs(direction) / np.maximum(self.scale, np.abs(x))).max(axis=1)
            direction = direction / np.maximum(stride / self.reach, 1)[:, None]
            self._line, self.promised = (slope, direction, lower, upper), -dot(slope, direction)
            self.backtrack()

        direction = self.model.direction(slope, free, lower - x, upper - x)
        follow(direction)
        # The projection can turn a step uphill, but never one along the slope itself.
        if (uphill := ~(self.expected <= 0)).any():
            self.model.forget(uphill)
            follow(np.where(uphill[:, None], -slope / self.model.diagonal(), direction))

    def backtrack(self) -> None:
        """Put each trial at the lane's present ``length`` along the last direction."""
        slope, direction, lower, upper = self._line
        ahead = self.point + self.length[:, None] * direction
        self.trial = np.minimum(np.maximum(ahead, lower), upper)
        self.expected = dot(slope, self.trial - self.point)
