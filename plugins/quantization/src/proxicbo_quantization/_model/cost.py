"""The relaxed cost and its gradient: as a formula, and for NumPy fused in tiles for the cache."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from proxicbo_core.kit import Array, Resident, kernel, map_threads, namespace, serial_blas

from .matrix import Matrix

# The sizes of tiles and shares are round figures. They divide the work among caches and threads.
_TILE_ENTRIES = 1 << 17
_TILE_PARTICLES = 256
# A share of the work that is worth the hand-over to a thread, in multiplications.
_SHARE_PRODUCTS = 8_000_000
_ROW_SHARES = 4
_FEW_PARTICLES = 16
# OpenBLAS multiplies small matrices in place up to this many multiplications.
_UNPACKED_PRODUCTS = 1_000_000
# sin(pi r) / r and cos(pi r) as polynomials in r^2, fitted for |r| <= 1/2. The errors are below
# the rounding of float32.
_S0, _S1, _S2, _S3, _S4 = np.array(
    [3.14159258, -5.16770686, 2.55003116, -0.598043977, 0.0772179523], np.float32
)
_C0, _C1, _C2, _C3, _C4 = np.array(
    [0.999999953, -4.93479283, 4.05841126, -1.33187591, 0.2196881], np.float32
)
_ONE, _HALF, _FOUR = np.array([1, 0.5, 4], np.float32)


class Quantizer(Protocol):
    """What the cost and the evidence need of the one-bit model."""

    matrix: Matrix
    dither: Array
    omega: float
    shape: tuple[int]

    @property
    def unit(self) -> float: ...
    def as_rows(self, v: Array) -> Array: ...


def relaxed(
    phases: Array, data: Array, pull_back: Callable[[Array], Array] | None
) -> tuple[Array, Any]:
    """``|sin(phases) - data|^2 / 2``; and, if there is a ``pull_back``, that of its slopes."""
    xp = namespace(phases)
    residuals = xp.sin(phases)
    residuals -= data
    value = xp.linalg.vector_norm(residuals, axis=-1) ** 2 / 2
    if pull_back is None:
        return value, None
    residuals *= xp.cos(phases)
    return value, pull_back(residuals)


class RelaxedCost:
    """``sum(((sin(omega (A x + u)) - data) / sigma)^2) / 2``."""

    def __init__(
        self, model: Quantizer, data: Array, sigma: float = 1.0, dtype: Any = np.float64
    ) -> None:
        self.model, self.data, self.sigma, self.dtype = model, data, sigma, np.dtype(dtype)
        self.shape = model.shape
        single = self.dtype == np.float32
        self._residuals = residuals_single if single else residuals_double
        self._dense = model.matrix.single if single else model.matrix.dense
        self._gain = model.omega / np.pi
        self._shifts = ((self._gain * model.dither + 1) % 2 - 1).astype(dtype)
        self._data, self._offsets, self._on = data.astype(dtype), np.pi * self._shifts, Resident()

    def fast(self) -> "RelaxedCost":
        return RelaxedCost(self.model, self.data, self.sigma, np.float32)

    def value(self, v: Array) -> Array:
        return self._evaluate(v, with_gradient=False)[0]

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        return self._evaluate(v, with_gradient=True)

    def constants(self, v: Array) -> tuple[Array, Array]:
        """The phases of a zero signal and the data, on the device of ``v``."""
        return self._on(self._offsets, v), self._on(self._data, v)

    def _by_formula(self, v: Array, with_gradient: bool) -> tuple[Array, Array]:
        xp, matrix, omega = namespace(v), self.model.matrix, self.model.omega
        (offsets, data), weight = self.constants(v), float(self.sigma**-2)
        phases = matrix.multiply(omega * self.model.as_rows(v))
        phases += offsets
        value, slope = relaxed(phases, data, matrix.multiply_transposed if with_gradient else None)
        if with_gradient:
            slope = xp.reshape(omega * weight * slope, v.shape)
        return xp.reshape(weight * value, v.shape[:-1]), slope

    def _evaluate(self, v: Array, with_gradient: bool) -> tuple[Array, Array]:
        if namespace(v) is not np:
            return self._by_formula(v, with_gradient)
        points = np.ascontiguousarray(self.model.as_rows(v), dtype=self.dtype)
        groups, shares = self._divide(len(points))
        cost = np.zeros((len(shares), len(points)))
        gradient = np.empty((len(shares) * with_gradient, *points.shape), dtype=self.dtype)

        def run(task: tuple[slice, int]) -> None:
            group, share = task
            out = gradient[share, group] if with_gradient else None
            self._accumulate(points[group], shares[share], cost[share, group], out)

        tasks = list(itertools.product(groups, range(len(shares))))
        with serial_blas():
            map_threads(run, tasks) if self.model.matrix.thread_safe else list(map(run, tasks))
        value = (cost.sum(axis=0) * (0.5 / self.sigma**2)).reshape(np.shape(v)[:-1])
        if not with_gradient:
            return value, gradient
        return value, (gradient[0] if len(shares) == 1 else gradient.sum(axis=0)).reshape(v.shape)

    def _divide(self, particles: int) -> tuple[list[slice], list[slice]]:
        """Groups of particles and shares of the rows. Neither depends on the number of threads."""
        rows, columns = self.model.matrix.rows, self.model.matrix.columns
        if self._dense is None:
            return _split(particles, math.ceil(particles * rows / _TILE_ENTRIES)), [slice(0, rows)]
        groups = math.ceil(particles / _TILE_PARTICLES)
        # Reading the matrix costs about as much as eight more particles, a sine as 32 columns.
        worth = (particles + 8) * rows * (columns + 32) // _SHARE_PRODUCTS
        if groups > 1:
            return _split(particles, groups + groups % 2), [slice(0, rows)]
        return _split(particles, 1), _split(rows, _ROW_SHARES if worth >= 16 else min(worth, 2))

    def _accumulate(self, points: Array, share: slice, cost: Array, gradient: Array | None) -> None:
        matrix = self.model.matrix
        if self._dense is None:
            slopes = np.ascontiguousarray(matrix.multiply(points), dtype=self.dtype)
            self._residuals(slopes, self._gain, self._shifts, self._data, cost)
            if gradient is not None:
                gradient[:] = matrix.multiply_transposed(slopes)
        else:
            height = _block_height(len(points), matrix.columns)
            for start in range(share.start, share.stop, height):
                rows = slice(start, min(start + height, share.stop))
                block = self._dense[rows].astype(self.dtype, copy=False)
                slopes = points @ block.T
                self._residuals(slopes, self._gain, self._shifts[rows], self._data[rows], cost)
                if gradient is not None and start == share.start:
                    np.matmul(slopes, block, out=gradient)
                elif gradient is not None:
                    gradient += slopes @ block
        if gradient is not None:
            gradient *= self.model.omega / self.sigma**2


def _split(total: int, parts: int) -> list[slice]:
    edges = np.linspace(0, total, max(1, min(parts, total)) + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def _block_height(particles: int, columns: int) -> int:
    """The rows of the matrix that go through both products together."""
    if particles > _FEW_PARTICLES:
        return 2 * _TILE_ENTRIES // particles
    # Memory sets the pace, so the block must stay in the cache, and BLAS must not repack it.
    return max(4, min(_TILE_ENTRIES, _UNPACKED_PRODUCTS // particles) // columns)


@kernel(fastmath={"contract", "reassoc", "nsz"})
def residuals_single(products: Array, gain: float, shifts: Array, data: Array, cost: Array) -> None:
    """With the phase ``t = pi (gain products + shifts)``, add ``sum (sin t - data)^2`` to ``cost``
    and replace ``products`` by ``(sin t - data) cos t``. Rows are particles."""
    factor = np.float32(gain)
    for particle in range(len(products)):
        row, total = products[particle], np.float32(0)
        for i in range(len(row)):
            half_turns = factor * row[i] + shifts[i]
            whole = np.rint(half_turns)
            r = half_turns - whole
            sign = _ONE - _FOUR * (_HALF * whole - np.floor(_HALF * whole))
            s = r * r
            residual = sign * r * (_S0 + s * (_S1 + s * (_S2 + s * (_S3 + s * _S4)))) - data[i]
            row[i] = residual * sign * (_C0 + s * (_C1 + s * (_C2 + s * (_C3 + s * _C4))))
            total += residual * residual
        cost[particle] += total


@kernel()
def residuals_double(products: Array, gain: float, shifts: Array, data: Array, cost: Array) -> None:
    """The same in full precision."""
    for particle in range(len(products)):
        row, total = products[particle], 0.0
        for i in range(len(row)):
            phase = np.pi * (gain * row[i] + shifts[i])
            residual = np.sin(phase) - data[i]
            row[i] = residual * np.cos(phase)
            total += residual * residual
        cost[particle] += total
