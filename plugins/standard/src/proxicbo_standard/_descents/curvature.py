"""Models of the Hessian for the quasi-Newton polish. Arrays are ``(problem, entry)``."""

import numpy as np

from proxicbo_core.kit import (
    Array,
    serial_blas,
)

_MEMORY = 15  # L-BFGS pairs; Nocedal and Wright (Numerical Optimization) suggest 3 to 20


def dot(first: Array, second: Array) -> Array:
    return np.einsum("pd,pd->p", first, second)


class DenseCurvature:
    """A full matrix for each problem, kept positive definite by Powell's damped BFGS update."""

    def __init__(self, problems: int, entries: int) -> None:
        self.identity = np.eye(entries)
        self.matrix = np.empty((problems, entries, entries))

    def keep(self, running: Array) -> None:
        self.matrix = self.matrix[running]

    def diagonal(self) -> Array:
        return np.einsum("pdd->pd", self.matrix)

    def reset(self, which: Array, diagonal: Array) -> None:
        self.matrix[which] = diagonal[:, :, None] * self.identity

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

    def update(self, which: Array, move: Array, change: Array) -> None:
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

    def newton(self, slope: Array, free: Array, forced: Array) -> Array:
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


class LimitedCurvature:
    """The last few moves of each problem (L-BFGS), for unknowns too large for a matrix."""

    def __init__(self, problems: int, entries: int) -> None:
        self.base = np.empty((problems, entries))
        self.pairs: list[tuple[Array, Array]] = []

    def keep(self, running: Array) -> None:
        self.base = self.base[running]
        self.pairs = [(move[running], change[running]) for move, change in self.pairs]

    def diagonal(self) -> Array:
        return self.base

    def reset(self, which: Array, diagonal: Array) -> None:
        self.base[which] = diagonal
        for move, _ in self.pairs:
            move[which] = 0

    def update(self, which: Array, move: Array, change: Array) -> None:
        change = np.where(move != 0, change, 0)
        factor = dot(change, change / self.base) / dot(move, change)
        usable = which & np.isfinite(factor) & (factor > 0)
        self.base *= np.where(usable, factor, np.where(which, 0.5, 1))[:, None]
        self.pairs = [*self.pairs[1 - _MEMORY :], (move * usable[:, None], change)]

    def newton(self, slope: Array, free: Array, forced: Array) -> Array:
        """L-BFGS's step, from the parts of the pairs that lie in the free entries."""
        if not self.pairs:
            return forced - slope * free / self.base
        moves, changes = (np.stack(parts, axis=1) for parts in zip(*self.pairs, strict=True))
        moves *= free[:, None]
        changes *= free[:, None]
        with serial_blas():
            products = moves @ changes.mT
            bends = np.einsum("pmm->pm", products)
            used = bends > 1e-10 * (np.square(moves) @ self.base[..., None])[..., 0]
            products = np.where(used[:, None] & used[..., None], products, np.eye(len(self.pairs)))
            inverse = np.linalg.inv(np.triu(products)) * used[:, None]
            pairs = moves, changes, bends[..., None], inverse
            return forced - inverse_hessian_times(slope * free, 1 / self.base, *pairs)


def inverse_hessian_times(
    slope: Array, diagonal: Array, moves: Array, changes: Array, bends: Array, inverse: Array
) -> Array:
    """L-BFGS in the compact form of Byrd, Nocedal and Schnabel, which needs no loop over the pairs.

    ``bends`` is each move times its own change, and ``inverse`` that of the triangular matrix of
    each move times the later changes. ``diagonal`` is the inverse Hessian before the first pair.
    """
    shares = inverse @ (moves @ slope[:, :, None])
    step = diagonal * (slope - (shares.mT @ changes)[:, 0])
    rest = bends * shares - changes @ step[:, :, None]
    return step + (rest.mT @ inverse @ moves)[:, 0]
