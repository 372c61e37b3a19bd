"""The steps in each entry that the descents of a problem learn together."""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, Index, expand

_FORGETTING, _LEARNING = 0.97, 0.2  # the decay of old pairs, and the learning rate; empirical


class LearntMetric:
    """A step for each entry, which all the lanes of a problem learn together.

    It is the typical move in that entry over the typical change of its gradient. The width of the
    bounds says little about that: a frequency has wide ones, and needs short steps. If
    ``relative``, the steps are also in proportion to the entries of each lane's start, which may
    span many decades.

    Attributes:
        values: The relative steps, for each lane.
        size: The factor on them that the problem's lanes have used of late, or NaN.
    """

    def __init__(self, objective: CountedObjective, lanes: int, *, relative: bool) -> None:
        self.adapts, self.lanes = objective.uses_metric, lanes
        problems, scale = len(objective.rows) // lanes, objective.problem.scale.ravel()
        self._logs = np.zeros((problems, scale.size)) + 2 * np.log(scale) * self.adapts
        self._moves, self._changes = np.zeros((2, *self._logs.shape))
        self.size = np.full(problems * lanes, np.nan)
        self._scale, self._relative = scale, relative and self.adapts
        self._own = np.ones((problems * lanes, scale.size if self._relative else 1))
        self._publish()

    def start(self, lanes: Index, points: Array) -> None:
        if self._relative:
            size = np.abs(points) + 0.1 * np.minimum(self._scale, 1)
            self._own[lanes] = np.square(np.minimum(size / self._scale, 1))
            self._publish()

    def _publish(self) -> None:
        self._logs -= self._logs.mean(axis=1, keepdims=True)
        self.values = np.repeat(np.exp(self._logs), self.lanes, axis=0) * self._own

    def learn(self, move: Array, change: Array, inverse_bend: Array, size: Array) -> None:
        weights = inverse_bend.reshape(-1, self.lanes)
        used = weights > 0
        usual = np.log(np.where(used, size.reshape(used.shape), 1)).sum(axis=1) / used.sum(axis=1)
        usual, known = np.repeat(np.exp(usual), self.lanes), self.size
        blend = known ** (1 - _LEARNING) * usual**_LEARNING
        self.size = np.where(np.isnan(blend), np.fmin(known, usual), blend)
        if not self.adapts:
            return
        squares = np.square(move) / self._own, np.square(change) * self._own
        for total, part in zip((self._moves, self._changes), squares, strict=True):
            total *= _FORGETTING
            total += np.einsum("pl,pld->pd", weights, part.reshape(*used.shape, -1))
        error = 0.5 * np.log(self._moves / self._changes) - self._logs
        seen = np.isfinite(error)
        error[~seen] = 0
        # Entries that have not moved keep their place among the others.
        error -= seen * (error.sum(axis=1) / seen.sum(axis=1).clip(1))[:, None]
        self._logs += _LEARNING * error
        self._publish()

    def usual_step(self, lanes: Index, cloud: Array) -> Array:
        """The step of these lanes, shaped to broadcast against a cloud of theirs."""
        size = expand(np.nan_to_num(self.size[lanes], nan=1e-30), cloud)
        return size * self.values[lanes].reshape(cloud[:, :1].shape) if self.adapts else size
