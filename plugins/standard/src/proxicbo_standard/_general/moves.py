"""Moves from local minima to the starts of new descents, and each one's share of the work."""

from collections.abc import Callable

import numpy as np

from proxicbo_core.kit import Array, Consensus, CountedObjective, Index, flatten

from .descents import is_large
from .starts import fills_a_total, fresh_points, without

MOVES = ("consensus", "redraw", "prune", "fresh")
# All empirical.
_PULL = Consensus(lambda1=0.6, sigma1=0.5, alpha=np.inf)
_MOST_REDRAWN, _MOST_PRUNED = 0.3, 0.5  # shares of the entries
_HEAVY_DECADES = (0.6, 1.4)  # of the factor on g in a heavy move
_RANK_WEIGHT = 0.7  # how much a particle's rank counts, beside chance, in the choice of a parent
_TRIED_PLACES = 32  # candidates for a redrawn entry
_PRIOR_STEPS, _USUAL_STEPS = 1000, 30  # priors: a move's steps for each gain, and for each try


class Shares:
    """Each move, under g or under a heavier g, gets steps in proportion to its gain for each step.

    The arms are numbered ``2 * move + heavy``.
    """

    def __init__(self) -> None:
        self.gain, self.steps, self.tries = np.zeros((3, 2 * len(MOVES)))

    def choose(self, allowed: Array, count: int, rng: np.random.Generator) -> Index:
        share = allowed * (self.gain + 1) / (self.steps + _PRIOR_STEPS)
        chances = np.cumsum(share * (self.tries + 1) / (self.steps + _USUAL_STEPS))
        return np.searchsorted(chances, chances[-1] * rng.random(count), side="right")

    def charge(self, arms: Index, steps: Array) -> None:
        np.add.at(self.steps, arms, steps)
        np.add.at(self.tries, arms, 1)


class Moves:
    """Proposes starts for the problems of ``objective``. Points are flat.

    ``promise(lanes, cloud)`` ranks a choice of starts for some lanes. Without it the descents know
    neither a gradient nor a heavier g.

    A ``sparse`` population only prunes and starts afresh, if all entries can be pruned. The other
    moves gain most by sliding into a wide valley, and would take all the steps.
    """

    def __init__(
        self,
        objective: CountedObjective,
        cloud: Array,
        promise: Callable[[Index, Array], Array] | None,
        sparse: bool,
    ) -> None:
        self.objective, self.promise, self.shape = objective, promise, objective.problem.shape
        probe = objective.project(np.ones_like(cloud[:1, :1]) * objective.problem.scale / 3)
        self.prunable = ((objective.prox(probe, 1e30) == 0) & (probe != 0)).ravel()
        self.shares = fills_a_total(objective)
        self.prunable |= self.shares
        weighs = promise is not None and bool(objective.penalty(cloud).any())
        allowed = [name != "prune" or self.prunable.any() for name in MOVES]
        if sparse and self.prunable.all():
            allowed = [name in ("prune", "fresh") for name in MOVES]
        self.allowed = np.outer(allowed, [True, weighs]).ravel()

    def propose(
        self,
        arms: Index,
        lanes: Index,
        owner: Index,
        minima: tuple[Array, Array, Array],
        rng: np.random.Generator,
    ) -> tuple[Array, Index, Array]:
        """For each lane a start, the minimum that its end may replace, and the factor on g.

        ``minima`` holds each problem's points, energies, and entries that have no effect.
        """
        points, energy, idle = minima
        count, entries, each = len(arms), points.shape[2], np.arange(len(arms))
        rank = energy[owner].argsort(axis=1).argsort(axis=1) / energy.shape[1]
        pair = (rng.random(rank.shape) + _RANK_WEIGHT * rank + 9 * np.isinf(energy[owner])).argsort(
            axis=1
        )[:, :2]
        target, move = pair[:, 0].copy(), arms // 2
        x, idle = points[owner, target], idle[owner, target]
        consensus, redrawn, pruned, fresh = (move == n for n in range(len(MOVES)))
        if consensus.any():
            both = owner[consensus, None], pair[consensus]
            worse = energy[both].argmax(axis=1)
            pulled = _PULL.explore(points[both], energy[both], rng)
            x[consensus] = pulled[each[: len(worse)], worse]
            target[consensus], idle[consensus] = both[1][each[: len(worse)], worse], False
        if redrawn.any():
            ranks = rng.random((redrawn.sum(), entries))
            idle[redrawn] |= _lowest(ranks, _MOST_REDRAWN * entries, rng)
        idle[fresh], target[fresh] = True, energy[owner[fresh]].argmax(axis=1)
        idle &= ~pruned[:, None]
        if (some := np.flatnonzero(idle.any(axis=1))).size:
            # Beside a descent by differences, a look at several places costs little.
            tries = 1 if is_large(self.objective) else int((2 * _TRIED_PLACES) ** rng.random())
            x[some] = self._redraw(x[some], idle[some], lanes[some], owner[some], tries, rng)
        if pruned.any():
            x[pruned] = self._prune(x[pruned], lanes[pruned], owner[pruned], rng)
        weight = 10 ** (arms % 2 * rng.uniform(*_HEAVY_DECADES, count))
        return self.objective.project(x.reshape(count, 1, *self.shape)), target, weight

    def _prune(self, x: Array, lanes: Index, owner: Index, rng: np.random.Generator) -> Array:
        """Zero some weak entries. What then has no effect goes to the best of several places."""
        alive = self.prunable & (x != 0)
        strength = np.where(alive, np.abs(x) * rng.lognormal(size=x.shape), np.inf)
        most = _MOST_PRUNED * alive.sum(axis=1)
        if self.shares:
            # What a few weak shares give up hardly moves the rest, so only a few strong ones stay.
            dropped = ~_lowest(np.where(alive, -strength, np.inf), most, rng)
        else:
            dropped = alive & _lowest(strength, most, rng)
        cloud, dropped = (own.reshape(len(x), 1, *self.shape) for own in (x, dropped))
        x = without(self.objective, cloud, dropped).reshape(x.shape)
        if self.promise is None:
            return x
        part = self.objective.take(owner)
        value, slope = part.value_and_grad(part.project(x.reshape(len(x), 1, *self.shape)))
        idle = without_effect(part, flatten(slope)[:, 0], value[:, 0]) & ~self.prunable
        if (some := np.flatnonzero(idle.any(axis=1))).size:
            chosen = x[some], idle[some], lanes[some], owner[some]
            x[some] = self._redraw(*chosen, _TRIED_PLACES, rng)
        return x

    def _redraw(
        self,
        x: Array,
        which: Array,
        lanes: Index,
        owner: Index,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Each point with these entries drawn anew: the most promising of ``count`` draws."""
        part = self.objective.take(owner)
        tried = np.where(which[:, None], flatten(fresh_points(part, rng, count)), x[:, None])
        if count == 1:
            return tried[:, 0]
        cloud = part.project(tried.reshape(len(x), -1, *self.shape))
        energy = self.promise(lanes, cloud) if self.promise else part.energy(cloud)
        return tried[np.arange(len(x)), energy.argmin(axis=1)]


def without_effect(objective: CountedObjective, gradient: Array, energy: Array) -> Array:
    """The entries in which the slope, over their whole range, is lost in rounding."""
    return np.abs(gradient) * objective.problem.scale.ravel() <= np.spacing(np.abs(energy))[:, None]


def _lowest(ranks: Array, most: Array | float, rng: np.random.Generator) -> Array:
    """Marks the lowest few in each row. Their number is log-uniform from 1 to ``most``."""
    count = ((most + 1) ** rng.random(len(ranks))).astype(int)
    return ranks <= np.sort(ranks, axis=1)[np.arange(len(ranks)), count - 1, None]
