"""Starts that are chosen by a look at f."""

from collections.abc import Sequence

import numpy as np

from proxicbo_core.kit import Array, CountedObjective

from .descents import is_large
from .starts import fresh_points, scatter

_MOST_NUMBERS = 2_000_000  # in one sample of one problem: 16 MB, a round figure


def sample(
    objective: CountedObjective, rng: np.random.Generator, count: int, plain: Sequence[bool]
) -> tuple[Array, Array]:
    """``count`` points of each kind of scatter, and their energies, from the lowest up."""
    most = min(_MOST_NUMBERS // objective.problem.scale.size, objective.run_state.max_evals / 10)
    count = int(max(1, min(count, most / len(plain))))
    cloud = objective.project(np.hstack([scatter(objective, rng, count, plain=p) for p in plain]))
    energy = objective.energy(cloud)
    objective.offer(cloud, energy)
    problems, order = np.arange(len(cloud))[:, None], energy.argsort(axis=1, kind="stable")
    return cloud[problems, order], energy[problems, order]


def best_of_scatter(objective: CountedObjective, rng: np.random.Generator, count: int) -> Array:
    size = max(_largest_sample(objective) // 2, count)
    cloud = sample(objective.variant(searching=True), rng, size, (True, False))[0]
    return cloud[:, np.arange(count) % cloud.shape[1]]


def pick_starts(objective: CountedObjective, rng: np.random.Generator, count: int) -> Array:
    """The best of a large sample is a good start, but may always lie on the same plateau or bound.

    So each start has a sample of its own, and they differ in size and in kind.
    """
    rough = objective.variant(searching=True)
    if is_large(objective):
        return fresh_points(objective, rng, count)
    sizes = _largest_sample(objective) ** (1 - rng.random(count) ** 2)
    samples = (sample(rough, rng, int(size), [rng.random() < 0.5]) for size in sizes)
    return np.stack([cloud[:, 0] for cloud, _ in samples], axis=1)


def _largest_sample(objective: CountedObjective) -> int:
    return 40 * objective.problem.scale.size + 60
