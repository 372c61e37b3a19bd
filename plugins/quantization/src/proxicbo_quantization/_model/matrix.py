"""The measurement matrix: dense, sparse, structured or a LinearOperator. And a basis."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import proxicbo_core as pc
from proxicbo_core.kit import (
    Array,
    Resident,
    as_finite_array,
    check_memory,
    for_slices,
    namespace,
    serial_blas,
    to_host,
)

from .._data.structured import StructuredMatrix

# Up to this size a dense copy is cheap, and its products are far faster. A round figure: 32 MB in
# float64.
_SMALL_ENTRIES = 4_000_000
# Round figures: the entries in a block of work, and the random vectors that probe an operator.
_BLOCK_ENTRIES = 1 << 17
_PROBES = 64


class Matrix:
    """Products with ``A``. Vectors are the rows of a two-dimensional array.

    Attributes:
        source: The matrix as it was given.
        dense: The entries, in the precision in which they came; None for a large sparse matrix or
            a large operator.
        thread_safe: Products may run on several threads. A user's operator need not bear that.
    """

    def __init__(self, matrix: Any) -> None:
        self.source = matrix = to_host(matrix)
        self._on = Resident()
        self.dense: Array | None = None
        self.thread_safe = True
        if scipy.sparse.issparse(matrix) or hasattr(matrix, "matvec"):
            self._products: Any = matrix
            if not isinstance(matrix, StructuredMatrix | _Combined):
                self._products = _Foreign(matrix)
            self.thread_safe = getattr(self._products, "thread_safe", True)
            self.rows, self.columns = (int(size) for size in matrix.shape)
            if 0 < self.rows * self.columns <= _SMALL_ENTRIES:
                self.dense, self.thread_safe = _checked(self._write_out()), True
        else:
            self.dense = _checked(matrix)
            self.rows, self.columns = self.dense.shape
        if not self.rows * self.columns:
            raise pc.InputError(f"The matrix is empty: its shape is {self.rows, self.columns}.")

    @functools.cached_property
    def single(self) -> Array | None:
        """``dense`` in float32."""
        return None if self.dense is None else self.dense.astype(np.float32, copy=False)

    def beside(self, vectors: Array) -> Array:
        """``dense`` on the device of these vectors, and in their precision."""
        return self._on(self.dense, vectors)

    def multiply(self, vectors: Array) -> Array:
        """``A v`` for each vector; in float32 if they are and the matrix is not the user's."""
        if namespace(vectors) is not np:
            if self.dense is None:
                return self._products.multiply(vectors)
            return vectors @ self.beside(vectors).T
        dense = self.single if vectors.dtype == np.float32 else self.dense
        if dense is None:
            return self._in_groups(self._products.multiply, vectors, self.rows)
        out = np.empty((len(vectors), self.rows), dtype=np.result_type(vectors, dense))

        def block(start: int, stop: int) -> None:
            out[:, start:stop] = vectors @ dense[start:stop].T

        with serial_blas():
            for_slices(block, self.rows, max(32, _BLOCK_ENTRIES // self.columns))
        return out

    def multiply_transposed(self, vectors: Array) -> Array:
        """``A^T w`` for each vector."""
        if namespace(vectors) is not np:
            if self.dense is None:
                return self._products.multiply_transposed(vectors)
            return vectors @ self.beside(vectors)
        if self.dense is None:
            return self._in_groups(self._products.multiply_transposed, vectors, self.columns)
        step = max(32, _BLOCK_ENTRIES // self.columns)
        total = np.zeros((len(vectors), self.columns))
        with serial_blas():
            for start in range(0, self.rows, step):
                total += vectors[:, start : start + step] @ self.dense[start : start + step]
        return total

    def _in_groups(self, product: Callable[[Array], Array], vectors: Array, width: int) -> Array:
        """A few vectors at a time, so that the temporaries stay small."""
        step = max(1, _BLOCK_ENTRIES // max(self.rows, self.columns))
        if len(vectors) <= step:
            return product(vectors)
        out = np.empty((len(vectors), width), dtype=np.result_type(vectors, np.float32))

        def group(start: int, stop: int) -> None:
            out[start:stop] = product(vectors[start:stop])

        if self.thread_safe:
            for_slices(group, len(vectors), step)
        else:
            for start in range(0, len(vectors), step):
                group(start, start + step)
        return out

    def combine_columns(self, basis: Any) -> Any:
        """``A basis^T`` for a sparse ``basis``, in the form of ``A``; float32 if that is dense."""
        if self.single is None:
            sparse = scipy.sparse.issparse(self.source)
            return self.source @ basis.T if sparse else _Combined(self, basis)
        dense, basis = self.single, basis.astype(np.float32)
        out = np.empty((self.rows, basis.shape[0]), dtype=np.float32)

        def block(start: int, stop: int) -> None:
            out[start:stop] = (basis @ dense[start:stop].T).T

        for_slices(block, self.rows, _BLOCK_ENTRIES // self.columns)
        return out

    def first_rows(self, count: int) -> Array:
        """The first ``count`` rows, dense."""
        if self.dense is not None:
            return self.dense[:count]
        if scipy.sparse.issparse(self.source):
            return self.source.tocsr()[:count].toarray()
        return np.concatenate(
            [self.multiply_transposed(np.eye(1, self.rows, row)) for row in range(count)]
        )

    @functools.cached_property
    def typical_entry(self) -> float:
        """The root mean square of the entries; estimated by random probes for a large matrix."""
        if self.dense is not None and self.dense.size <= _SMALL_ENTRIES:
            square = np.square(self.dense, dtype=np.float64).mean()
        else:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self.columns))
            products = self.multiply(probes.astype(np.float32))
            square = np.square(products, dtype=np.float64).mean() / self.columns
        if not 0 < square < np.inf:
            raise pc.InputError("The matrix is all zeros or not finite, so it measures nothing.")
        return float(np.sqrt(square))

    def _write_out(self) -> Array:
        if self.rows < self.columns or scipy.sparse.issparse(self.source):
            return self.first_rows(self.rows)
        return self.multiply(np.eye(self.columns)).T


class _Foreign:
    """The products of a sparse matrix, or of a user's operator."""

    def __init__(self, matrix: Any) -> None:
        self._linear = pc.create(
            "forward", "linear", matrix=matrix, provided_by="proxicbo-standard"
        )
        self.thread_safe = scipy.sparse.issparse(matrix)

    def multiply(self, vectors: Array) -> Array:
        return self._linear.apply(vectors)

    def multiply_transposed(self, vectors: Array) -> Array:
        return self._linear.pullback(None, vectors)


class _Combined(LinearOperator):
    """``A basis^T``, kept as its two factors."""

    def __init__(self, matrix: Matrix, basis: Any) -> None:
        super().__init__(np.float64, (matrix.rows, basis.shape[0]))
        self._matrix, self._basis, self.thread_safe = matrix, basis, matrix.thread_safe
        self._on, self._transpose = Resident(), basis.T

    def multiply(self, vectors: Array) -> Array:
        if namespace(vectors) is not np:
            return self._matrix.multiply((self._on(self._transpose, vectors) @ vectors.T).T)
        return self._matrix.multiply(np.ascontiguousarray(vectors @ self._basis, vectors.dtype))

    def multiply_transposed(self, vectors: Array) -> Array:
        slopes = self._matrix.multiply_transposed(vectors)
        return (self._on(self._basis, slopes) @ slopes.T).T

    def _matmat(self, columns: Array) -> Array:
        return self.multiply(columns.T.astype(np.float64)).T


def _checked(matrix: Any) -> Array:
    """A C-ordered float32 or float64 array. A large one that is so already is not copied."""
    if not (isinstance(matrix, np.ndarray) and matrix.ndim == 2):
        matrix = as_finite_array("matrix", matrix, ndim=2)
    dtype = np.dtype(np.float32 if matrix.dtype == np.float32 else np.float64)
    check_memory(
        f"A dense matrix of {matrix.shape[0]:,} by {matrix.shape[1]:,}",
        matrix.size * (4 if dtype == np.float32 else 12),
        "Give it as float32, as a sparse matrix or as a LinearOperator.",
    )
    step = max(1, _BLOCK_ENTRIES // max(1, matrix.shape[1]))
    for start in range(0, len(matrix), step):
        as_finite_array("matrix", matrix[start : start + step])
    return np.ascontiguousarray(matrix, dtype=dtype)


def atoms_of(basis: Any, entries: int) -> Array:
    """The columns of the basis, as the rows of an array."""
    if isinstance(basis, str):
        if basis != "dct":
            raise pc.InputError(
                f'basis must be "dct", a matrix or a LinearOperator, not {basis!r}.'
            )
        check_memory(f"A basis of {entries:,} cosines", 24 * entries**2, "Use a shorter signal.")
        return scipy.fft.idct(np.eye(entries), norm="ortho")
    shape = np.shape(basis)
    if len(shape) != 2 or shape[0] != entries:
        raise pc.InputError(
            f"basis has shape {shape}, but the signal has {entries} entries. Give it a row for "
            "each entry and a column for each atom."
        )
    check_memory(f"A basis of shape {shape}", 24 * shape[1] * max(shape), "Use fewer atoms.")
    try:
        return Matrix(basis).multiply(np.eye(shape[1]))
    except pc.InputError as error:
        raise pc.InputError(f"basis cannot be used: {error}") from None
