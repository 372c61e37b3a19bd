"""Starts that are chosen by a look at f."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from proxicbo_core.kit import Array, CountedObjective

from .descents import is_large
from .starts import fresh_points, scatter

_MOST_NUMBERS = 2_000_000  # in one sample of one problem: 16 MB, a round figure
_ISOLATED, _SURVEYED = 0.5, 500  # the share of such starts, and the points behind them; empirical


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


def pick_starts(
    objective: CountedObjective, rng: np.random.Generator, count: int, known: Sequence[Array]
) -> Array:
    """The best of a large sample is a good start, but may always lie in the same wide valley.

    So the starts differ in kind: some are the best of a sample of their own, of any size, and some
    are low only for their place. ``known`` has each problem's higher minima so far.
    """
    rough = objective.variant(searching=True)
    if is_large(objective):
        return fresh_points(objective, rng, count)
    isolated = int(_ISOLATED * count)
    sizes = _largest_sample(objective) ** (1 - rng.random(count - isolated) ** 2)
    starts = [sample(rough, rng, int(size), [rng.random() < 0.5])[0][:, :1] for size in sizes]
    if isolated:
        clouds = sample(rough, rng, _SURVEYED, [True])[0]
        pairs = zip(clouds, known, strict=True)
        starts.insert(0, np.array([_isolated(objective, *pair, isolated) for pair in pairs]))
    return np.hstack(starts)


def _isolated(objective: CountedObjective, ranked: Array, minima: Array, count: int) -> Array:
    """The points that lie furthest from any lower one, and from the known minima.

    That is Preuss's nearest-better clustering. It finds a narrow well on a slope.
    """
    scale = objective.problem.scale
    points, minima = (np.reshape(own / scale, (-1, scale.size)) for own in (ranked, minima))
    gaps = cdist(points, np.concatenate([points, minima]))
    gaps[:, : len(points)][~np.tri(len(points), k=-1, dtype=bool)] = np.inf
    return ranked[np.resize(np.argsort(-gaps.min(axis=1), kind="stable"), count)]


def _largest_sample(objective: CountedObjective) -> int:
    return 40 * objective.problem.scale.size + 60
