"""L-BFGS, for many entries or many descents. Arrays are ``(lane, entry)``."""

import contextlib

import numpy as np

from proxicbo_core.kit import Array, serial_blas

from .orthants import dot

_MEMORY = 10  # pairs; Nocedal and Wright (Numerical Optimization) suggest 3 to 20
_THREADED = 400  # entries, above which BLAS may share out a product and so round it otherwise


class Secants:
    """The last few moves of each lane, and the changes of its gradient along them.

    They are kept in the compact form of Byrd, Nocedal and Schnabel, which needs no loop over the
    pairs. Its ``inverse``, of the triangular matrix of each move times the later changes, gains a
    column with each pair, so it is never solved for.

    Attributes:
        metric, size: Their product is the inverse Hessian before the first pair. The size follows
            the last pair, as Barzilai and Borwein proposed.
        last: That pair, and 1 over its product; or 0 where it taught nothing.
    """

    def __init__(self, lanes: int, entries: int, *, pairs: bool = True) -> None:
        """Without ``pairs``, only the size is learnt."""
        memory = _MEMORY if pairs else 0
        self.metric, self.size = np.ones((lanes, entries)), np.ones(lanes)
        self.moves, self.changes = np.zeros((2, lanes, memory, entries))
        self.bends, self.inverse = np.zeros((lanes, memory, 1)), np.zeros((lanes, memory, memory))
        self._oldest = 0
        self._serial = serial_blas if entries > _THREADED else contextlib.nullcontext

    def keep(self, running: Array) -> None:
        for name in ("metric", "size", "moves", "changes", "bends", "inverse"):
            setattr(self, name, getattr(self, name)[running])

    def diagonal(self) -> Array:
        return 1 / (self.size[:, None] * self.metric)

    def reset(self, which: Array, diagonal: Array) -> None:
        self.metric[which], self.size[which] = 1 / diagonal, 1
        self.forget(which)

    def forget(self, which: Array) -> None:
        self.inverse[which] = 0

    def learn(self, which: Array, move: Array, change: Array) -> None:
        """The pair replaces the oldest, but has an effect only in these lanes."""
        change = change * (move != 0)
        bend = dot(move, change)
        curved = which & (bend > 0)
        inverse_bend = np.where(curved, 1 / bend, 0)
        self.last = move, change, inverse_bend
        # Without a curvature to go by, a step that succeeded is doubled.
        longer = np.where(which, 2 * self.size, self.size)
        self.size = np.where(curved, bend / dot(change, change * self.metric), longer)
        if not self.moves.size:
            return
        slot, self._oldest = self._oldest, (self._oldest + 1) % _MEMORY
        self.moves[:, slot], self.changes[:, slot] = move, change
        self.bends[:, slot, 0] = np.where(curved, bend, 0)
        self.inverse[:, slot] = self.inverse[:, :, slot] = 0
        with self._serial():
            column = self.inverse @ (self.moves @ change[:, :, None])
        self.inverse[:, :, slot] = -inverse_bend[:, None] * column[:, :, 0]
        self.inverse[:, slot, slot] = inverse_bend

    def direction(self, slope: Array, free: Array, below: Array, above: Array) -> Array:
        """Newton's direction in the free entries. The others' bounds are left to a projection."""
        with self._serial():
            shares = self.inverse @ (self.moves @ slope[:, :, None])
            step = self.size[:, None] * self.metric * (slope - (shares.mT @ self.changes)[:, 0])
            rest = self.bends * shares - self.changes @ step[:, :, None]
            return -(step + (rest.mT @ self.inverse @ self.moves)[:, 0]) * free
