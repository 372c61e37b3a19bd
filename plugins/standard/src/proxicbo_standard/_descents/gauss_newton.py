"""A batched Levenberg-Marquardt descent, for a ``DataFit``."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, State, expand

from .damped_step import LEAST_DAMPING, damped_step
from .orthants import RUNAWAY
from .quadratic import Quadratic, as_cloud, linearize

# Empirical round figures.
_FIRST_DAMPING = 1e-5  # so that the first step is nearly undamped
_SWARM_DAMPING, _SWARM_FACTOR = 1e-2, 8  # a particle's first damping, and its change in a step
_NEGLIGIBLE = 2000  # times the rounding of the energy


@dataclass(frozen=True)
class GaussNewton:
    name: ClassVar[str] = "gauss_newton"
    needs: ClassVar[tuple[str, ...]] = ("curvature",)
    damping: float = _FIRST_DAMPING

    def damped(self, damping: float) -> "GaussNewton":
        return GaussNewton(damping)

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array | None]:
        points, energy, settled = gauss_newton(objective, points, steps, atol, self.damping)
        # Through an opaque prox, or with a guessed curvature, the steps cannot vouch for a minimum.
        exact = hasattr(objective.f, "quadratic") or "curvature" in objective.f.full_likelihood.own
        return (
            points,
            energy,
            settled if exact and isinstance(objective.g, Coordinatewise) else None,
        )

    def step(self, objective: CountedObjective, state: State, point: Array) -> State:
        """One step of each particle of a swarm, whose ``mu`` is 1 over its damping."""
        problems, particles = point.shape[:2]
        each = objective.take(np.repeat(np.arange(problems), particles))
        damping = np.full(point.shape[:2], _SWARM_DAMPING) if state.mu is None else 1 / state.mu
        model = linearize(each, point.reshape(problems * particles, -1))
        trial = damped_step(each, model, damping.ravel()).reshape(point.shape)
        before, value = model.value.reshape(problems, particles), objective.value(trial)
        good = value + objective.penalty(trial) < before + objective.penalty(point)
        cloud, value = np.where(expand(good, point), trial, point), np.where(good, value, before)
        damping = damping * _SWARM_FACTOR ** np.where(good, -1.0, 1.0)
        slope = None if state.gradient is None else objective.value_and_grad(cloud)[1]
        mu = 1 / damping.clip(LEAST_DAMPING, 1 / LEAST_DAMPING)
        return State(cloud, value + objective.penalty(cloud), mu, value, slope)


def gauss_newton(
    objective: CountedObjective, points: Array, steps: int, atol: float, first_damping: float
) -> tuple[Array, Array, Array]:
    """Returns each problem's last point, its energy, and whether it is a minimum."""
    model = linearize(objective, points.reshape(len(points), -1))
    energy = model.value + objective.penalty(points)[:, 0]
    objective.offer(points, energy[:, None])
    damping, growth = np.full(len(points), first_damping), np.full(len(points), 2.0)
    settled, rows = np.zeros(len(points), dtype=bool), np.flatnonzero(np.isfinite(energy))
    for _ in range(steps):
        if not rows.size:
            break
        part, here = objective.take(rows), model.take(rows)
        tolerance = atol + _NEGLIGIBLE * objective.precision * np.abs(energy[rows])
        trial, promised = _propose(part, here, energy[rows], damping[rows])
        # Damping hides a long valley, so a step that promises nothing is tried once without it.
        bold = np.flatnonzero((promised <= tolerance) & (growth[rows] == 2))
        if bold.size:
            damping[rows[bold]] = LEAST_DAMPING
            trial[bold], promised[bold] = _propose(
                part.take(bold), here.take(bold), energy[rows[bold]], damping[rows[bold]]
            )
        still = (np.abs(trial - here.x) <= 4 * np.spacing(np.abs(here.x))).all(axis=1)
        resting = still | (np.abs(promised) <= tolerance)
        settled[rows[resting]] = True
        going = ~resting & (np.abs(trial) < RUNAWAY * objective.problem.scale.ravel()).all(axis=1)
        rows, trial, promised = rows[going], trial[going], promised[going]
        if not rows.size:
            break
        part = objective.take(rows)
        there, reached = _try(part, trial, energy[rows], damping[rows])
        gain = energy[rows] - reached
        good = gain > 0
        model.put(rows[good], there.take(good))
        energy[rows[good]] = reached[good]
        # Nielsen's rule, but quicker to trust a model that has just been right.
        eased = np.maximum(1 / 8, 1 - (2 * (gain / promised).clip(0, 1) - 1) ** 3)
        damping[rows] = (damping[rows] * np.where(good, eased, growth[rows])).clip(LEAST_DAMPING)
        growth[rows] = np.where(good, 2, 4 * growth[rows])
    return as_cloud(objective, model.x), energy, settled


def _propose(
    objective: CountedObjective, model: Quadratic, energy: Array, damping: Array
) -> tuple[Array, Array]:
    """The next points, and the gain that the model promises there."""
    trial = damped_step(objective, model, damping)
    relief = energy - model.value - objective.penalty(as_cloud(objective, trial))[:, 0]
    return trial, relief - model.change(trial - model.x)


def _try(
    objective: CountedObjective, trial: Array, energy: Array, damping: Array
) -> tuple[Quadratic, Array]:
    """The model and the energy at the trial points, or where a second step leads from a bad one.

    A long step leaves the floor of a curved valley, and a short one from there finds it again.
    """
    model = linearize(objective, trial)
    reached = model.value + objective.penalty(as_cloud(objective, trial))[:, 0]
    off = np.flatnonzero(np.isfinite(reached) & (reached >= energy))
    if off.size:
        part = objective.take(off)
        back = damped_step(part, model.take(off), 100 * damping[off])
        model.put(off, linearize(part, back))
        reached[off] = model.value[off] + part.penalty(as_cloud(part, back))[:, 0]
    objective.offer(as_cloud(objective, model.x), reached[:, None])
    return model, reached
