"""The beam: at each depth, extend every candidate by one atom and keep the most promising."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array, map_threads

from .kernels import PADDING, extend, sign_table

_SLICE_PARENTS = 4096
_PILOT_SURVIVORS = 40
# Extensions are gathered beyond the width, since many are one point reached in different orders.
_SURPLUS = 1.5


@dataclass(frozen=True)
class Stage:
    """One depth of the search. Candidates rank by ``slope * score - sum of their atoms' costs``.

    Attributes:
        costs: How unlikely each atom is at this depth, in nats; infinite to leave it out.
        slope: The score that a right candidate is expected to have, which makes the rank a log
            posterior.
        width: The number of candidates to keep.
    """

    costs: Array
    slope: float
    width: int


@dataclass(frozen=True)
class Plan:
    """Atom ``k`` adds ``+-sizes[k]`` to the entry ``columns[k]``."""

    columns: Array
    sizes: Array
    stages: Sequence[Stage]


@dataclass(frozen=True)
class _Candidates:
    atoms: Array
    costs: Array
    keys: Array


def beam_search(
    angles: Array, turns: Array, plan: Plan, keep: int, check: Callable[[], object]
) -> list[tuple[Array, Array]]:
    """Seek points ``x`` with a high ``sum cos(angles + x @ turns)``.

    Returns the ``keep`` best points of each depth, and their scores. ``check`` is called between
    pieces of work, and may raise to end the search.
    """
    beam = _Beam(angles, turns, plan)
    held = _Candidates(np.empty((1, 0), np.int32), np.zeros(1, np.float32), np.zeros(1, np.int64))
    best = []
    for stage in plan.stages:
        held, scores = beam.advance(held, stage, check)
        if not len(scores):
            break
        best.append((beam.points(held.atoms[:keep]), scores[:keep]))
    return best


class _Beam:
    def __init__(self, angles: Array, turns: Array, plan: Plan) -> None:
        self.plan, self.count, self.entries = plan, len(angles), len(turns)
        length = PADDING * math.ceil(self.count / PADDING)
        self.root = np.zeros(length, dtype=np.uint8)
        self.root[: self.count] = _as_bytes(angles)
        self.phases = np.zeros((len(plan.sizes), length), dtype=np.uint8)
        for start in range(0, len(plan.sizes), 256):
            part = slice(start, start + 256)
            sizes = plan.sizes[part, None].astype(turns.dtype)
            self.phases[part, : self.count] = _as_bytes(sizes * turns[plan.columns[part]])
        # The sum of these names a candidate, whatever the order of its atoms.
        keys = np.random.default_rng(0).integers(2**56, size=len(plan.sizes))
        self.keys = np.stack([keys, -keys], axis=1).ravel()

    def points(self, atoms: Array) -> Array:
        points = np.zeros((len(atoms), self.entries))
        sizes = self.plan.sizes[atoms >> 1] * (1 - 2 * (atoms & 1))
        np.add.at(points, (np.arange(len(atoms))[:, None], self.plan.columns[atoms >> 1]), sizes)
        return points

    def advance(
        self, held: _Candidates, stage: Stage, check: Callable[[], object]
    ) -> tuple[_Candidates, Array]:
        """The next depth's candidates, best first, and their scores."""
        parents, added, scores = self._extensions(held, stage, check)
        costs = held.costs[parents] + stage.costs[added >> 1].astype(np.float32)
        keys = held.keys[parents] + self.keys[added]
        order = np.argsort(costs - stage.slope * scores, kind="stable")
        order = order[np.sort(np.unique(keys[order], return_index=True)[1])[: stage.width]]
        atoms = np.column_stack([held.atoms[parents[order]], added[order]])
        return _Candidates(atoms, costs[order], keys[order]), scores[order]

    def _extensions(
        self, held: _Candidates, stage: Stage, check: Callable[[], object]
    ) -> tuple[Array, Array, Array]:
        """The parent, the signed atom and the score of somewhat more extensions than are kept."""
        menu = np.flatnonzero(np.isfinite(stage.costs))
        table, handicaps = sign_table(self.phases, menu), stage.costs[menu] / stage.slope
        total, children = len(held.costs), 2 * len(menu)

        def run(parents: Array, level: float, room: int) -> tuple[Array, Array, Array]:
            found, scores = np.empty((room, 2), np.int32), np.empty(room, np.float32)
            needs = level + held.costs[parents].astype(np.float64) / stage.slope
            size = extend(
                self.root, self.count, self.phases, menu, table, handicaps,
                held.atoms[parents], needs, found, scores,
            )  # fmt: skip
            return parents[found[:size, 0]], found[:size, 1].copy(), scores[:size].copy()

        # All extensions of a few parents show the level that the right number will exceed.
        each = _SURPLUS * stage.width / total
        level = -np.inf
        if each < children:
            pilots = min(total, max(16, math.ceil(_PILOT_SURVIVORS / each)))
            sample = ((np.arange(pilots) + 0.5) * total / pilots).astype(np.intp)
            parents, added, scores = run(sample, level, pilots * children)
            ranks = scores - (held.costs[parents] + stage.costs[added >> 1]) / stage.slope
            level = float(np.quantile(ranks, 1 - each / children))

        # Slices interleave, so each has its best parents first and may drop the rest when full.
        slices = 2 * math.ceil(total / (2 * _SLICE_PARENTS)) if total > 64 else 1
        room = math.ceil(3 * min(each, children) * total / slices) + children
        pieces = []
        for first in range(0, slices, 32):
            check()
            pieces += map_threads(
                lambda start: run(np.arange(start, total, slices), level, room),
                range(first, min(first + 32, slices)),
            )
        parents, added, scores = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return parents, added, scores


def _as_bytes(angles: Array) -> Array:
    return np.floor(angles * (128 / np.pi) + 0.5).astype(np.int64).astype(np.uint8)
