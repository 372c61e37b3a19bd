"""When a swarm has done its part, and gradient steps or another attempt would pay better."""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, Settings, State, flatten, to_host

from .probes import smooth_between

# Empirical round figures.
_CONTRACTED = 0.03  # of each entry's size
_RETEST = 0.2  # the factor by which a cloud must shrink before smoothness is tested again
_FAR_ABOVE = 30  # the height above the rival, in units of the energy's recent variation


class Handover:
    """A stopping rule for a swarm that contracts. It ends one that

    - has levelled out, to a tenth of the ``resolution`` at which attempts are compared;
    - has stalled;
    - has contracted into a smooth bowl, whose floor the polish finds for less; or
    - has contracted so far above its ``rival``, the best earlier attempt, that it cannot catch up.
    """

    def __init__(
        self, objective: CountedObjective, settings: Settings, rival: Array, resolution: Array
    ) -> None:
        self.objective, self.settings = objective, settings
        self.rival, self.resolution = rival, resolution
        self.next_test = np.full(len(rival), _CONTRACTED)
        self.middles: list[Array] = []

    def keep(self, running: Array) -> None:
        self.objective = self.objective.take(running)
        self.rival, self.resolution = self.rival[running], self.resolution[running]
        self.next_test = self.next_test[running]
        self.middles = [middle[running] for middle in self.middles]

    def settled(self, state: State) -> Array:
        done = np.zeros(len(self.rival), dtype=bool) if state.done is None else state.done.copy()
        if self.settings.patience is None:
            return done
        particles, entries = flatten(state.cloud).shape[1:]
        ordered = np.sort(state.energy, axis=1)
        lowest, middle = ordered[:, 0], ordered[:, particles // 2]
        self.middles.append(middle)
        # A small cloud needs more steps to show the same progress.
        window = 5 + 10 * entries // particles
        if len(self.middles) % max(2, window // 5) or len(self.middles) <= window:
            return done
        span = window * max(1, self.settings.patience)
        del self.middles[: -2 * span]
        recent = np.array(self.middles[-window:])
        variation = recent.max(axis=0) - lowest
        rounding = 30 * self.objective.precision * np.abs(lowest)
        done |= variation <= 0.1 * self.resolution + self.settings.atol + rounding
        if len(self.middles) >= span:
            before, after = np.array(self.middles[-span:][span % 2 :]).reshape(2, -1, len(done))
            done |= ~(np.median(after, axis=0) < np.median(before, axis=0))
        cloud = to_host(state.cloud)
        extent = self._extent(cloud)
        done |= (extent < _CONTRACTED) & (lowest - self.rival > _FAR_ABOVE * variation)
        due = ~done & (extent < self.next_test)
        if due.any() and self.settings.polish:
            self.next_test[due] = _RETEST * extent[due]
            if self.objective.constrained:
                # The penalty has a kink, which is no obstacle to the constrained polish.
                return done | due
            # Chords from the middle, because a cone is smooth along those that miss its tip.
            cloud = cloud[due]
            centre = np.broadcast_to(cloud.mean(axis=1, keepdims=True), cloud[:, :2].shape)
            done[due] = smooth_between(self.objective.take(due), centre, cloud[:, :2]).all(axis=1)
        return done

    def _extent(self, cloud: Array) -> Array:
        """The cloud's typical spread, as a share of the size of the entries."""
        size = self.objective.problem.size_at(cloud.mean(axis=1, keepdims=True), floor=1)
        return np.median(flatten(cloud.std(axis=1, keepdims=True) / size)[:, 0], axis=1)
