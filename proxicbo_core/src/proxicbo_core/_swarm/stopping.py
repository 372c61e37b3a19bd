"""When the search for a problem has settled."""

from typing import Protocol

import numpy as np

from .._base.arrays import Array, flatten, rows_of
from .._base.kinds import namespace, to_host
from .settings import Settings
from .state import State

_COLLAPSED = 1e-6  # a cloud's extent, as a share of the problem's scale; a round figure


class Rule(Protocol):
    """What the loop asks of a stopping rule."""

    def settled(self, state: State) -> Array:
        """Which problems stop after this step."""

    def keep(self, running: Array) -> None:
        """Forget the other problems."""


class StoppingRule:
    """A problem stops when its best energy stalls, or when its cloud has collapsed and rests.

    A gain counts if it exceeds ``atol`` plus ``rtol`` times the whole gain so far, which does not
    depend on the objective's scale or offset.
    """

    def __init__(self, settings: Settings, scale: Array, state: State) -> None:
        self.settings, self.scale = settings, scale.ravel()
        self.first = state.energy.min(axis=1)
        self.mark = self.first.copy()
        self.idle = np.zeros(len(self.first), dtype=np.int64)

    def settled(self, state: State) -> Array:
        """Which problems stop after this step."""
        done = np.zeros(len(self.idle), dtype=bool) if state.done is None else state.done.copy()
        if self.settings.patience is None:
            return done
        lowest = state.energy.min(axis=1)
        self.first = np.where(np.isfinite(self.first), self.first, lowest)
        gained = self.mark - lowest > self.settings.atol + self.settings.rtol * (
            self.first - lowest
        ).clip(0)
        self.mark = np.where(gained, lowest, self.mark)
        self.idle = np.where(gained, 0, self.idle + 1)
        done |= self.idle >= self.settings.patience
        resting = np.flatnonzero(~done & (self.idle % 5 == 4))
        if resting.size and state.cloud.shape[1] > 1:
            xp, cloud = namespace(state.cloud), flatten(rows_of(state.cloud, resting))
            extent = to_host(xp.max(cloud, axis=1) - xp.min(cloud, axis=1))
            done[resting] = (extent <= _COLLAPSED * self.scale).all(axis=1)
        return done

    def keep(self, running: Array) -> None:
        self.first, self.mark, self.idle = (a[running] for a in (self.first, self.mark, self.idle))
