"""Where attempts start: points for descents, and clouds for swarms."""

import numpy as np

from proxicbo_core import Problem
from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, Objective, expand, flatten

from .descents import is_large

# All empirical.
_DECADES, _SPARSE_DECADES = 5, 1.5  # by which an entry, and a sparse point, may shrink
_MOSTLY = 0.7  # the share of entries that are rescaled, and of points that shrink to zero
_SHRINKING, _FEWEST = 0.5, 2  # the share of sparse points that shrink; the entries of the others
_WIDE_SPREAD, _WIDE_OFFSET = 0.7, 0.7  # as shares of the spread of the problem's own start


def scatter(objective: Objective, rng: np.random.Generator, count: int, *, plain: bool) -> Array:
    """The problem's own start if ``plain``; or else that, spread over orders of magnitude.

    Users bound a parameter generously and guess it roughly, so the answer is often a small part
    of its range, or many times the guess.
    """
    problem = objective.problem
    cloud = np.array(problem.draw(rng, objective.index, count))
    if not plain:
        depth = expand(rng.uniform(0, _DECADES, cloud.shape[:2]), cloud)
        exponent = -depth * rng.random(cloud.shape) * (rng.random(cloud.shape) < _MOSTLY)
        # Without bounds the answer may as well be larger than the guess.
        exponent = np.where(problem.boxed, exponent, exponent * rng.choice([1, -0.7], cloud.shape))
        zero = np.clip(0.0, problem.lower, problem.upper)
        about = np.where(expand(rng.random(cloud.shape[:2]) < _MOSTLY, cloud), zero, problem.centre)
        cloud = about + (cloud - about) * 10**exponent
    sparse = problem.g.l1 > 0 if isinstance(problem.g, Coordinatewise) else rng.random() < _MOSTLY
    if np.any(sparse) and problem.start is None:
        # Under l1 and its kin the answer is mostly zeros: near to zero, or with few entries at all.
        shrunk = cloud * 10 ** expand(rng.uniform(-_SPARSE_DECADES, 0, cloud.shape[:2]), cloud)
        kept = expand((_FEWEST / problem.scale.size) ** rng.uniform(0.5, 1, cloud.shape[:2]), cloud)
        few = without(objective, cloud, sparse & (rng.random(cloud.shape) > kept))
        # Shares that shrink are all projected to one place, the middle.
        shrinks = rng.random(cloud.shape[:2]) < _SHRINKING * (not fills_a_total(objective))
        cloud = np.where(expand(shrinks, cloud), np.where(sparse, shrunk, cloud), few)
    # A bound of 1e12 or a guess of 1e-16 often stands for "none", so try ordinary sizes too.
    ordinary = np.where(problem.boxed & (problem.centre != 0), np.abs(problem.centre), 1)
    absurd = np.where(problem.boxed, problem.scale > 1e6 * ordinary, problem.scale < 1e-8)
    if absurd.any():
        some = cloud[:, : max(1, count // 2)]
        size = ordinary * 10 ** expand(rng.uniform(-1, 2, some.shape[:2]), some)
        some[:] = np.where(absurd, problem.centre + size * rng.normal(size=some.shape), some)
    return cloud


def fills_a_total(objective: Objective) -> bool:
    """Whether g, as a simplex does, makes the entries shares of one positive total."""
    problem = objective.problem
    if isinstance(problem.g, Coordinatewise):
        return False
    probes = np.multiply.outer([[0.0, 1.0]], problem.scale)
    ((of_zero, of_other),) = flatten(objective.project(probes)).sum(axis=2)
    return bool(of_zero > 0 and np.isclose(of_zero, of_other, atol=0))


def without(objective: Objective, cloud: Array, dropped: Array) -> Array:
    """With these entries at zero. If they are shares of a total, the others make up for them."""
    thinned = np.where(dropped, 0, cloud)
    if not fills_a_total(objective):
        return thinned
    total, left = (flatten(np.abs(own)).sum(axis=2) for own in (objective.project(cloud), thinned))
    return np.abs(thinned) * expand(total / np.where(left > 0, left, 1), cloud)


def fresh_points(objective: CountedObjective, rng: np.random.Generator, count: int) -> Array:
    """Independent starts, of either kind of scatter."""
    return scatter(objective, rng, count, plain=is_large(objective) or rng.random() < 0.5)


def wide_cloud(objective: Objective, rng: np.random.Generator, particles: int) -> Array:
    """Most of the range, off centre at random, so that swarms do not all share one bias."""
    drawn = objective.problem.draw(rng, objective.index, max(particles, 100))
    middle = drawn.mean(axis=1, keepdims=True)
    centre = middle + _WIDE_OFFSET * (drawn[:, -1:] - middle)
    if objective.problem.start is not None:
        return centre + _WIDE_SPREAD * (drawn[:, :particles] - middle)
    return _normal(centre, _WIDE_SPREAD * drawn.std(axis=1, keepdims=True), rng, particles)


def cloud_about(
    problem: Problem, points: Array, share: float, rng: np.random.Generator, particles: int
) -> Array:
    """A cloud whose spread is ``share`` of the range, or the size of the entry if that is less."""
    centre = points[:, None]
    scale = np.where(problem.boxed, problem.scale, np.maximum(problem.scale, np.abs(centre)))
    spread = np.minimum(share * scale, np.abs(centre) + share * np.minimum(scale, 1))
    return _normal(centre, spread, rng, particles)


def _normal(centre: Array, spread: Array, rng: np.random.Generator, particles: int) -> Array:
    """With exactly this mean and spread, which the covariance noise reads from the cloud."""
    z = rng.standard_normal((len(centre), particles, *centre.shape[2:]))
    if particles > 1:
        z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, keepdims=True)
    return centre + spread * z
