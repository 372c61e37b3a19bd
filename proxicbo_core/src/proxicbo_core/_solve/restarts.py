"""The search that a problem lays down itself: one kind of attempt, repeated until confirmed."""

import functools

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.kinds import to_host
from .._problem.counted import CountedObjective
from .block import Block


class Restarts:
    """Each attempt is the problem's seeding or a random cloud, the swarm, and the polish."""

    name = "restarts"

    def run(self, block: Block) -> None:
        settings, run_state = block.settings, block.run_state
        for attempt in range(settings.restarts + 1):
            rows, objective = block.open, block.objective
            objective = objective if len(rows) == len(block.index) else objective.take(rows)
            # The start has a stream of its own, so that all solvers start from the same particles.
            start_rng, rng = block.rng(attempt).spawn(2)
            start = functools.partial(_starting_cloud, block, objective, start_rng, attempt)
            candidates, settled = block.attempt(objective, start, rng)
            if (alive := np.flatnonzero(np.isfinite(run_state.energy[rows]))).size:
                exact = objective.take(alive).variant(searching=False)
                points = exact.project(candidates[alive])
                if settings.polish:
                    settled[alive] = exact.polish(
                        points, settings.polish_steps, settings.polish_atol
                    )
                else:
                    exact.offer_anew(points, exact.energy(points))
            settled &= np.isfinite(run_state.energy[rows])
            if settings.polish and settings.axis_scan:
                settled = block.scan_axes(objective.variant(searching=False), settled, rng)
            ends = run_state.solution[rows, None], run_state.energy[rows, None], settled[:, None]
            block.record(rows, *ends)
            block.confirm()
            if not block.open.size:
                break


def _starting_cloud(
    block: Block, objective: CountedObjective, rng: np.random.Generator, attempt: int
) -> Array:
    """The user's start, or the problem's own seeding, or a random cloud."""
    problem, settings = block.problem, block.settings
    wanted = (len(objective.index), settings.particles, *problem.shape)
    if block.start is not None and attempt == 0:
        return block.start
    if settings.seeding and problem.seeding is not None:
        if problem.guess is not None and attempt == 0:
            objective.offer_guess()
        cloud = to_host(problem.seeding(objective, rng, settings.particles, attempt))
    else:
        cloud = problem.draw(rng, objective.index, settings.particles)
    if np.shape(cloud) != wanted:
        raise InputError(f"The starting cloud must have shape {wanted}, not {np.shape(cloud)}.")
    if problem.guess is not None and attempt == 0:
        cloud = np.array(cloud)
        cloud[:, -1] = problem.centre
    return cloud
