"""The descent "proximal_gradient", which needs only a gradient and a prox: restarted FISTA."""

import numpy as np

from .._base.arrays import Array, expand, inner
from .._problem.counted import CountedObjective
from .._problem.objective import Objective
from .descent import forward_backward
from .momentum import accelerate
from .state import State

# Empirical round figures.
_PATIENCE = 20  # steps without a gain
_COLLAPSED = 1e-4  # a step size as a share of the longest; and a gain as a share of the energy


class AcceleratedDescent:
    name, needs = "proximal_gradient", ()

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array]:
        state = State(points, objective.energy(points))
        objective.offer_anew(points, state.energy)
        ends, lowest = points.copy(), state.energy[:, 0].copy()
        settled, running = np.zeros(len(points), dtype=bool), np.arange(len(points))
        mark, idle, longest = lowest.copy(), np.zeros(len(points)), np.zeros((len(points), 1))
        for _ in range(steps):
            state = _step_downhill(objective, state)
            objective.offer(state.cloud, state.energy)
            energy, mu = state.energy[:, 0], np.asarray(state.mu)
            ends[running], lowest[running], longest = state.cloud, energy, np.maximum(longest, mu)
            gained = mark - energy > atol + 4 * objective.precision * np.abs(energy)
            mark, idle = np.where(gained, energy, mark), np.where(gained, 0, idle + 1)
            done = idle >= _PATIENCE
            settled[running[done]] = True
            if (stuck := done & (mu < _COLLAPSED * longest)[:, 0]).any():
                gain = _promised(objective.take(stuck), state.cloud[stuck], longest[stuck])
                settled[running[stuck]] = gain <= _COLLAPSED * np.abs(energy[stuck]) + 100 * atol
            if done.all():
                break
            if done.any():
                objective, state, running = objective.take(~done), state.take(~done), running[~done]
                mark, idle, longest = mark[~done], idle[~done], longest[~done]
        return ends, lowest, settled & np.isfinite(lowest)


def _step_downhill(objective: Objective, state: State) -> State:
    """A step that went uphill is taken back, or the way down again would pass for rest."""
    new = accelerate(objective, state, project=objective.project)
    uphill = expand(new.energy > state.energy, new.cloud)
    if not uphill.any():
        return new
    cloud, ahead = (np.where(uphill, state.cloud, own) for own in (new.cloud, new.extra["ahead"]))
    energy = np.minimum(new.energy, state.energy)
    return State(cloud, energy, new.mu, extra=new.extra | {"ahead": ahead})


def _promised(objective: Objective, points: Array, mu: Array) -> Array:
    """The gain that the slope promises for a step of this size, which at a minimum is none.

    On a kink or beside a pole the steps shrink until they gain nothing, minimum or not.
    """
    moved, step = forward_backward(objective, points, objective.value_and_grad(points)[1], mu)
    return inner(moved - points, (moved - points) / step)[:, 0] / 2
