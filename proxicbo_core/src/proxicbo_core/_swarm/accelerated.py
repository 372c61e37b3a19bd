"""The polish for a g that is known only through its prox: FISTA, restarted when it goes uphill."""

import numpy as np

from .._base.arrays import Array, expand, inner
from .._problem.counted import CountedObjective
from .._problem.objective import Objective
from .descent import descend, forward_backward
from .state import State

# Empirical round figures.
_PATIENCE = 20  # steps without a gain
_COLLAPSED = 1e-4  # a step size as a share of the longest; and a gain as a share of the energy


class AcceleratedDescent:
    name, needs = "proximal_gradient", ()

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array]:
        value, gradient = objective.value_and_grad(points)
        objective.offer_anew(points, value + objective.penalty(points))
        energy, settled = accelerated_descent(objective, points, value, gradient, steps, atol)
        return objective.run_state.solution[objective.rows, None], energy, settled


def accelerated_descent(
    objective: Objective, points: Array, value: Array, gradient: Array, steps: int, atol: float
) -> tuple[Array, Array]:
    """Returns the lowest energy of each problem, and whether it had stopped falling."""
    state = State(points, value + objective.penalty(points))
    lowest = state.energy[:, 0].copy()
    converged = np.zeros(len(points), dtype=bool)
    running: Array = np.arange(len(points))
    previous, mark = points, lowest.copy()
    streak, idle = np.zeros(len(points)), np.zeros(len(points))
    longest = np.zeros((len(points), 1))
    for _ in range(steps):
        momentum = expand(streak / (streak + 3), points)
        ahead = objective.project(state.cloud + momentum * (state.cloud - previous))
        previous, before = state.cloud, state.energy[:, 0]
        state = descend(objective, state, ahead)
        objective.offer(state.cloud, state.energy)
        energy, mu = state.energy[:, 0], np.asarray(state.mu)
        longest = np.maximum(longest, mu)
        lowest[running] = np.minimum(lowest[running], energy)
        streak = np.where(energy <= before, streak + 1, 0)
        # A step that went uphill is taken back, or the way down again would pass for rest.
        if (uphill := energy > before).any():
            cloud = np.where(expand(uphill, points), previous, state.cloud)
            state = State(cloud, np.minimum(energy, before)[:, None], state.mu)
        gained = mark - energy > atol + 4 * objective.precision * np.abs(energy)
        mark, idle = np.where(gained, energy, mark), np.where(gained, 0, idle + 1)
        done = idle >= _PATIENCE
        converged[running[done]] = True
        if (stuck := done & (mu < _COLLAPSED * longest)[:, 0]).any():
            gain = _promised(objective.take(stuck), state.cloud[stuck], longest[stuck])
            converged[running[stuck]] = gain <= _COLLAPSED * np.abs(energy[stuck]) + 100 * atol
        if done.all():
            break
        if done.any():
            objective, state = objective.take(~done), state.take(~done)
            running, previous, mark = running[~done], previous[~done], mark[~done]
            streak, idle, longest = streak[~done], idle[~done], longest[~done]
    return lowest, converged & np.isfinite(lowest)


def _promised(objective: Objective, points: Array, mu: Array) -> Array:
    """The gain that the slope promises for a step of this size, which at a minimum is none.

    On a kink or beside a pole the steps shrink until they gain nothing, minimum or not.
    """
    moved, step = forward_backward(objective, points, objective.value_and_grad(points)[1], mu)
    return inner(moved - points, (moved - points) / step)[:, 0] / 2
