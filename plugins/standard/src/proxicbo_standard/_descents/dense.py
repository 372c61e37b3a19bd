"""BFGS with a full matrix, for few entries. Arrays are ``(lane, entry)``."""

import numpy as np

from proxicbo_core.kit import Array, serial_blas

from .orthants import dot

_HOLDING_ROUNDS = 3  # in which more entries are held at their bounds; a round figure


class DenseBFGS:
    """A full matrix for each lane, kept positive definite by Powell's damped BFGS update."""

    def __init__(self, lanes: int, entries: int) -> None:
        self.identity = np.eye(entries)
        self.matrix = np.tile(self.identity, (lanes, 1, 1))

    def keep(self, running: Array) -> None:
        self.matrix = self.matrix[running]

    def diagonal(self) -> Array:
        return np.einsum("pdd->pd", self.matrix)

    def reset(self, which: Array, diagonal: Array) -> None:
        self.matrix[which] = diagonal[:, :, None] * self.identity

    def forget(self, which: Array) -> None:
        self.reset(which, self.diagonal()[which])

    def adopt(self, which: Array, hessian: Array, floor: Array) -> None:
        """Take a measured Hessian, with its negative and tiny curvatures made safely positive."""
        hessian = np.nan_to_num(hessian + hessian.transpose(0, 2, 1), posinf=0, neginf=0) / 2
        root = np.sqrt(np.maximum(np.abs(np.einsum("pdd->pd", hessian)), floor))
        scaling = root[:, :, None] * root[:, None, :]
        with serial_blas():
            values, vectors = np.linalg.eigh(np.nan_to_num(hessian / scaling).clip(-1e3, 1e3))
            values = np.maximum(np.abs(values), 1e-10)
            self.matrix[which] = scaling * (
                (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
            )

    def learn(self, which: Array, move: Array, change: Array) -> None:
        if not which.any():
            return
        expected = np.einsum("pde,pe->pd", self.matrix, move)
        assumed, met = dot(move, expected), dot(move, change)
        blend = np.where(met < 0.2 * assumed, 0.8 * assumed / (assumed - met), 1)[:, None]
        change = blend * change + (1 - blend) * expected
        added = change / np.sqrt(dot(move, change))[:, None]
        removed = expected / np.sqrt(assumed)[:, None]
        usable = which & np.isfinite(dot(added, added) + dot(removed, removed))
        added, removed = added[usable], removed[usable]
        self.matrix[usable] += (
            added[:, :, None] * added[:, None] - removed[:, :, None] * removed[:, None]
        )

    def direction(self, slope: Array, free: Array, below: Array, above: Array) -> Array:
        """Newton's direction, with the entries that run into a bound held there."""
        plain = -slope / self.diagonal()
        free = free & ((plain > below) | (slope <= 0)) & ((plain < above) | (slope >= 0))
        safe = np.clip(plain, below, above)
        direction = trial = self._newton(slope, free, np.zeros_like(slope)) + safe * ~free
        for _ in range(_HOLDING_ROUNDS):
            crossing = free & ((trial < below) | (trial > above))
            if not crossing.any():
                break
            free = free & ~crossing
            trial = self._newton(slope, free, np.clip(trial, below, above) * ~free)
            improved = crossing.any(axis=1) & (dot(slope, trial) < 0)
            direction = np.where(improved[:, None], trial, direction)
        direction = np.where((dot(slope, direction) < 0)[:, None], direction, safe)
        return np.where(np.isfinite(direction), direction, 0)

    def _newton(self, slope: Array, free: Array, forced: Array) -> Array:
        """The minimiser of the model over the free entries, the others moving by ``forced``."""
        root = free / np.sqrt(self.diagonal())
        system = self.matrix * root[:, :, None] * root[:, None]
        np.einsum("pdd->pd", system)[:] = 1 + 1e-14
        pull = slope + np.einsum("pde,pe->pd", self.matrix, forced)
        try:
            with serial_blas():
                step = np.linalg.solve(system, -(root * pull)[..., None])[..., 0]
        except np.linalg.LinAlgError:
            step = -root * pull
        return root * step + forced
