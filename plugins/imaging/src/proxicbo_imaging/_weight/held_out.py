"""The weight at which a fit to most of the data best predicts blocks of the rest."""

import math
from dataclasses import replace

import numpy as np

from proxicbo_core.kit import Array

from .._data.probes import probe_rng
from .._model.inverse import Inverse
from .._noise.grid import Grid
from .path import Choice, walk
from .solves import Solver, Solves

# These are empirical, except _OUTLYING: the median size of a normal error is 0.6745 standard
# deviations, and 3 / 0.6745 is about 4.5.
_ONE_IN, _SIDE = 8, 3  # blocks that are held out; the pixels along a block of a picture
_FEWEST_LINES = 24
_OUTLYING = 4.5  # times the median error, which is three standard deviations
# Errors that reach beyond a block favour light weights, and too light a weight costs the more.
_CAUTION = 1.3


def ways_to_block(inverse: Inverse) -> list[Array]:
    """The number of each datum's block: squares of a picture; or else its rows, and its columns.

    An instrument's errors are shared within a view or a line, which may run either way.
    """
    grid, count = Grid.of(inverse), np.size(inverse.measured.values)
    if grid and inverse.view:
        places = np.indices(grid.layout.space) // (1 if inverse.on_pixels else _SIDE)
        numbers = np.ravel_multi_index(tuple(places), [own.max() + 1 for own in places])
        return [grid.gather(np.broadcast_to(numbers, grid.layout.planar))]
    *others, length = inverse.measured.given_shape or (count,)
    entry = np.arange(count) * length * math.prod(others) // count
    if min(math.prod(others), length) < _FEWEST_LINES:
        return [entry // math.isqrt(entry[-1] // (1 if len(inverse.shape) > 1 else 64) + 1)]
    return [entry // length, entry % length + entry // (length * others[-1]) * length]


class HeldOut:
    """The score of a fit on one block in eight of the data."""

    def __init__(self, inverse: Inverse, blocks: Array, target: Array) -> None:
        chosen = probe_rng().integers(_ONE_IN, size=len(blocks))
        self._hidden = blocks % _ONE_IN == chosen[blocks // _ONE_IN]
        self.held = held = self._hidden & ~np.isnan(target)
        self._inverse, self._blocks, self._target = inverse, blocks[held], target[held]
        self._importance, self._limit = np.broadcast_to(inverse.importance, held.shape)[held], 0.0

    def costs(self, predicted: Array) -> Array:
        """For each datum that is held out."""
        if not self._inverse.on_scale:
            cloud = predicted.reshape(1, 1, *np.shape(self._inverse.measured.values))
            return self._inverse.measured.likelihood.costs(cloud).ravel()[self.held]
        # Huber's loss, with the threshold that the first errors suggest.
        error = np.abs(predicted[self.held] - self._target) * np.sqrt(self._importance)
        self._limit = self._limit or _OUTLYING * np.median(error) + error.mean()
        return error.clip(max=self._limit) * (error - error.clip(max=self._limit) / 2)

    def choose(self, solver: Solver, first: float) -> Choice:
        return self._walk(solver, first)[0]

    def raised(self, solver: Solver, choice: Choice, first: float, needed: float) -> Choice:
        """With a heavier weight, if one predicts better by ``needed`` standard errors."""
        floor = choice.weight
        # Far too light a weight is hardly worse than a heavier one, so start well above it.
        first = max(first, 4 * floor)
        other, costs = self._walk(solver, first, stride=2, lowest=math.log2(floor / first))
        # A walk that turned back above the floor has found it worse.
        if other.finished and min(costs) < 1.001 * floor:
            gains = costs[min(costs)] - min(costs.values(), key=np.sum)
            if gains.sum() <= needed * np.linalg.norm(gains):
                return choice
        return other

    def _walk(
        self, solver: Solver, first: float, **way: float
    ) -> tuple[Choice, dict[float, Array]]:
        """And for each weight, the cost of each block."""
        solves, costs = Solves(solver, [np.where(self._hidden, np.nan, 0)]), {}

        def score(weight: float) -> float:
            own = self.costs(*solves.predict(weight))
            costs[weight] = np.bincount(self._blocks, own)
            return float(own.mean())

        choice = walk(score, first, "held-out data", solves, **way)
        return replace(choice, weight=_CAUTION * choice.weight), costs
