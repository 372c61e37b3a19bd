"""A random matrix that is never written out."""

import functools
import math
from typing import Self

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Resident, namespace


class StructuredMatrix(LinearOperator):
    """The first rows of the blocks ``C S_k P C S_0``, for k = 1, 2, ...

    ``C`` is the orthonormal cosine transform, ``S_k`` holds random signs and ``P`` shuffles. The
    first transform spreads any signal evenly, so that the second makes normal numbers of it. The
    entries are nearly normal with variance ``1 / columns``, and a product takes ``m log m`` steps.

    Attributes:
        signs: A row of -1 and +1 for each ``S_k``. Signals are padded with zeros to its length.
        order: The shuffle.
    """

    def __init__(self, shape: tuple[int, int], signs: Array, order: Array) -> None:
        length = order.size
        if not (
            shape[0] > 0
            and 0 < shape[1] <= length
            and signs.shape == (1 + math.ceil(shape[0] / length), length)
            and (np.abs(signs) == 1).all()
            and np.array_equal(np.sort(order), np.arange(length))
        ):
            raise InputError(f"These signs and this order make no structured matrix of {shape}.")
        super().__init__(np.float64, shape)
        self.signs, self.order = signs.astype(np.int8), order.astype(np.intp)
        self._first = self.signs[0, : shape[1]].astype(np.float32)
        self._others, self._undo = self.signs[1:].astype(np.float32), np.argsort(self.order)
        self._gain, self._on = math.sqrt(length / shape[1]), Resident()

    @classmethod
    def draw(cls, rows: int, columns: int, rng: np.random.Generator) -> Self:
        length = scipy.fft.next_fast_len(columns, real=True)
        signs = 2 * rng.integers(2, size=(1 + math.ceil(rows / length), length), dtype=np.int8) - 1
        return cls((rows, columns), signs, rng.permutation(length))

    def multiply(self, vectors: Array) -> Array:
        """``A v`` for each row of ``vectors``, in their precision."""
        xp, on = namespace(vectors), self._on
        spread = self._cosines(vectors * on(self._first, vectors) * self._gain)
        shuffled = xp.take(spread, on(self.order, vectors), axis=1)
        blocks = self._cosines(shuffled[:, None, :] * on(self._others, vectors))
        return xp.reshape(blocks, (vectors.shape[0], -1))[:, : self.shape[0]]

    def multiply_transposed(self, vectors: Array) -> Array:
        """``A^T w`` for each row of ``vectors``, in their precision."""
        xp, on, count = namespace(vectors), self._on, vectors.shape[0]
        padded = xp.zeros((count, self._others.size), dtype=vectors.dtype, device=vectors.device)
        padded[:, : self.shape[0]] = vectors
        blocks = self._uncosines(xp.reshape(padded, (count, *self._others.shape)))
        spread = xp.sum(blocks * on(self._others, vectors), axis=1)
        signal = self._uncosines(xp.take(spread, on(self._undo, vectors), axis=1))
        return signal[:, : self.shape[1]] * on(self._first, vectors) * self._gain

    @functools.cached_property
    def _twiddles(self) -> Array:
        """These turn the Fourier transform of a signal, padded to twice its length, into ``C``."""
        waves = np.arange(length := len(self.order))
        return np.sqrt((2 - (waves == 0)) / length) * np.exp(-0.5j * np.pi * waves / length)

    def _cosines(self, x: Array) -> Array:
        """``C`` along the last axis. A device has no cosine transform of its own."""
        xp, length = namespace(x), len(self.order)
        if xp is np:
            return scipy.fft.dct(x, n=length, norm="ortho", overwrite_x=True)
        return xp.real(xp.fft.rfft(x, n=2 * length)[..., :length] * self._on(self._twiddles, x))

    def _uncosines(self, x: Array) -> Array:
        xp, length = namespace(x), len(self.order)
        if xp is np:
            return scipy.fft.idct(x, norm="ortho", overwrite_x=True)
        return xp.real(xp.fft.fft(x * self._on(self._twiddles, x), n=2 * length)[..., :length])

    def _matmat(self, columns: Array) -> Array:
        return self.multiply(np.asarray(columns).T).T

    def _rmatmat(self, columns: Array) -> Array:
        return self.multiply_transposed(np.asarray(columns).T).T

    def _rmatvec(self, column: Array) -> Array:  # SciPy 1.13 does not derive it
        return self._rmatmat(np.reshape(column, (-1, 1)))
