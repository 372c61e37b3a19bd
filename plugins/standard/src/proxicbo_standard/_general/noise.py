"""A function that is not repeatable: noticing it, and finding the minimum of its mean."""

import dataclasses

import numpy as np

from proxicbo_core import create
from proxicbo_core.kit import Array, Block, CountedObjective, Settings

from .attempts import FEWEST_PARTICLES
from .handover import Handover
from .sampling import pick_starts
from .starts import cloud_about, wide_cloud

# All empirical.
# Each swarm's start, its size as a multiple of the smallest, and its share of the budget.
_LADDER = (
    ("wide", 2, 0.2),
    ("sample", 2, 0.1),
    ("wide", 6, 0.2),
    ("sample", 2, 0.1),
    ("best", 8, 0.3),
    ("best", 32, 0.8),
)
_FEWEST_STEPS = 8  # that a swarm's size should leave room for
_REPEATS = 100  # the most evaluations of one point for its mean


def mean_at(objective: CountedObjective, points: Array, repeats: int) -> tuple[Array, Array]:
    """The mean energy of fresh evaluations at each point, and their standard deviation."""
    energy = objective.energy(np.repeat(points[:, None], repeats, axis=1))
    return np.nan_to_num(energy.mean(axis=1), nan=np.inf, posinf=np.inf), energy.std(axis=1, ddof=1)


def average_out(
    block: Block, objective: CountedObjective, deviation: Array, rng: np.random.Generator
) -> None:
    """Swarms of growing size, whose consensus points average the noise away.

    The block's result is the point with the lowest mean, and a mean there that played no part in
    choosing it. ``deviation`` receives the noise's own.
    """
    run_state, rows, settings = objective.run_state, objective.rows, block.settings
    repeats = int(np.clip(run_state.left(rows) / 40, 2, _REPEATS))
    solver, least = (
        create("solver", "proxicbo", noise="covariance"),
        max(settings.particles, FEWEST_PARTICLES),
    )
    settings = dataclasses.replace(settings, patience=Settings.patience)

    def try_out(points: Array, *, anew: bool = False) -> None:
        mean, spread = mean_at(objective, points, repeats)
        lower = anew | (mean < block.energy[rows])
        block.solution[rows[lower]], block.energy[rows[lower]] = points[lower], mean[lower]
        deviation[rows] = np.where(lower & (spread > 0), spread, deviation[rows])

    known = np.isfinite(block.energy[rows])
    block.solution[rows[~known]] = run_state.solution[rows[~known]]
    try_out(block.solution[rows], anew=True)
    for start, factor, share in _LADDER:
        evals = share * (run_state.left(rows) - 3 * repeats)
        particles = int(max(FEWEST_PARTICLES, min(factor * least, evals / _FEWEST_STEPS)))
        steps = int(min(0.9 * evals / particles - 1, 1000 * least))
        if steps < _FEWEST_STEPS / 2 or (start == "sample" and evals < 100 * least**2):
            continue
        if start == "wide":
            cloud = wide_cloud(objective, rng, particles)
        else:
            about = (
                block.solution[rows]
                if start == "best"
                else pick_starts(objective, rng, 1, ())[:, 0]
            )
            cloud = cloud_about(objective.problem, about, 0.05, rng, particles)
        lane = objective.fork(1)
        rule = Handover(lane, settings, np.full(len(rows), np.inf), np.zeros(len(rows)))
        cloud = block.loop(solver, lane, lane.project(cloud), rng, steps, rule)[0]
        block.attempts[rows] += 1
        try_out(objective.project(cloud.mean(axis=1, keepdims=True))[:, 0])
    try_out(block.solution[rows], anew=True)
