"""Which kind of attempt comes next, and how large."""

import math
from collections.abc import Collection

# Empirical round figures.
_SHARES = {"descents": 1.0, "swarm": 1.0, "nearby": 0.3}  # of the evaluations, in proportion
_FAVOUR = 4  # the factor on the share of a kind that has reached the best minimum
_GROWTH = 2.5  # the factor on the size from one swarm to the next
_MOST_NUMBERS = 2_000_000  # in one problem's cloud: 16 MB


class Schedule:
    """Shares the evaluations among the kinds, in favour of those that reach the best minimum.

    Descents, and the populations that they found, suit distinct valleys. A swarm suits a rugged
    landscape with a trend, and the more rugged, the larger it must be. "nearby" is a population of
    the best minima so far.
    """

    def __init__(self, kinds: list[str], particles: int, entries: int, *, grows: bool) -> None:
        self.spent = dict.fromkeys(kinds, 0.0)
        self.winning: set[str] = set()
        self._particles, self._least = float(particles), particles
        self._most = max(particles, _MOST_NUMBERS // entries) if grows else particles
        self._steps, self._misses = 0.0, 0

    def choose(self, wanted: set[str], ready: set[str]) -> str:
        """The kind that is furthest behind its share, among the ``wanted`` ones if possible."""
        kinds = [kind for kind in self.spent if kind in ready]
        kinds = [kind for kind in kinds if kind in wanted] or kinds
        return min(kinds, key=lambda kind: self.spent[kind] / self._share(kind))

    def _share(self, kind: str) -> float:
        return _SHARES[kind] * (_FAVOUR if kind in self.winning else 1)

    def particles(self, evals_left: float) -> int:
        """The size of the next swarm: no more than the budget can see through to its end."""
        affordable = evals_left / self._steps if self._steps else math.inf
        return int(max(self._least, min(self._particles, affordable, self._most)))

    def learn(self, kind: str, particles: int, evals: float, outcomes: Collection[str]) -> None:
        """``outcomes`` has a word for each problem, as ``Archive.enter`` gives it."""
        improved = "improved" in outcomes
        agreed = kind != "nearby" and set(outcomes) == {"agreed"}
        self.spent[kind] += max(evals, 1)
        if improved:
            self.winning.clear()
        if improved or agreed:
            self.winning.add(kind)
        if kind == "swarm":
            self._steps, self._misses = (
                evals / particles,
                0 if improved or agreed else self._misses + 1,
            )
            self._particles = particles * (1 if agreed else _GROWTH)
            # Ever larger swarms that keep ending in one higher minimum follow a false trend.
            if self._misses >= 3 and set(outcomes) == {"repeated"}:
                self._particles, self._misses = particles / _GROWTH**2.5, 0
