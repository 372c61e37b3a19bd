"""The forward model ``A v``, for a dense matrix, a sparse one or a LinearOperator."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Resident, as_finite_array, for_slices, namespace, serial_blas

# The multiplications in one thread's slice of a product. A round figure.
_SLICE_PRODUCTS = 4_000_000
_COMPLEX = "The operator is complex. Stack its real and imaginary parts."


def is_linear_map(candidate: Any) -> bool:
    """Whether this is a matrix, or an operator in the manner of SciPy and PyLops."""
    return (
        isinstance(candidate, np.ndarray)
        or namespace(candidate) is not np
        or scipy.sparse.issparse(candidate)
        or (hasattr(candidate, "matvec") and hasattr(candidate, "rmatvec"))
    )


class Linear:
    """``matrix @ v.ravel()``, for an unknown of the given ``shape`` (by default a vector)."""

    linear = True

    def __init__(self, matrix: Any, shape: tuple[int, ...] | None = None) -> None:
        if scipy.sparse.issparse(matrix):
            as_finite_array("matrix", matrix.tocoo().data)
            matrix = scipy.sparse.csr_array(matrix, dtype=np.float64)
        elif not hasattr(matrix, "matvec"):
            matrix = as_finite_array("matrix", matrix, ndim=2)
        elif np.dtype(matrix.dtype).kind == "c":
            # A product of Fourier transforms is labelled complex even where it is real.
            _each_row(matrix.matvec, np.random.default_rng(0).normal(size=(1, matrix.shape[1])))
        self.matrix, self._on, self.on_host = matrix, Resident(), getattr(matrix, "on_host", False)
        self.rows, columns = (int(n) for n in matrix.shape)
        self.shape = (columns,) if shape is None else tuple(shape)
        if math.prod(self.shape) != columns:
            raise InputError(
                f"The matrix has {columns} columns, but shape {self.shape} has "
                f"{math.prod(self.shape)} entries."
            )

    def apply(self, v: Array) -> Array:
        xp = namespace(v)
        v = np.asarray(v) if xp is np else v
        batch, own = v.shape[: -len(self.shape)], tuple(v.shape[-len(self.shape) :])
        if own != self.shape:
            raise InputError(f"The matrix takes shape {self.shape}, not {own}.")
        rows = xp.reshape(v, (math.prod(batch), -1))
        return xp.reshape(self._multiply(rows, transposed=False), (*batch, self.rows))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        xp = namespace(cotangent)
        slopes = self._multiply(xp.reshape(cotangent, (-1, self.rows)), transposed=True)
        return xp.reshape(slopes, (*cotangent.shape[:-1], *self.shape))

    @functools.cached_property
    def _sparse_transpose(self) -> Any:
        return self.matrix.T.tocsr()

    def _on_device(self, rows: Array, *, transposed: bool) -> Array:
        if hasattr(self.matrix, "matvec"):
            raise InputError(
                f"The operator {type(self.matrix).__name__} cannot run on the device "
                f"{rows.device}: a LinearOperator takes only NumPy's arrays. Give a dense or "
                "sparse matrix, or a model with apply and pullback for tensors; or leave out "
                "device. With operator.on_host = True, each cloud is copied to the host for it."
            )
        if scipy.sparse.issparse(self.matrix):
            matrix = self._on(self._sparse_transpose if transposed else self.matrix, rows)
            return (matrix @ rows.T).T
        matrix = self._on(self.matrix, rows)
        return rows @ (matrix if transposed else matrix.T)

    def _multiply(self, rows: Array, *, transposed: bool) -> Array:
        if namespace(rows) is not np:
            return self._on_device(rows, transposed=transposed)
        if hasattr(self.matrix, "matvec"):
            # Not matmat: by default it hands columns to matvec, which users seldom allow for.
            product = self.matrix.rmatvec if transposed else self.matrix.matvec
            return _each_row(product, rows)
        factor = self.matrix if transposed else self.matrix.T
        if scipy.sparse.issparse(factor):
            return np.ascontiguousarray(rows @ factor)
        out = np.empty((len(rows), factor.shape[1]))

        def multiply(start: int, stop: int) -> None:
            np.matmul(rows[start:stop], factor, out=out[start:stop])

        with serial_blas():
            for_slices(multiply, len(rows), max(64, _SLICE_PRODUCTS // factor.size))
        return out


def _each_row(product: Callable[[Array], Any], rows: Array) -> Array:
    try:
        # An operator may hand back a buffer that its next call writes to.
        out = np.stack([np.array(product(row)).ravel() for row in rows.astype(np.float64)])
    except NotImplementedError:
        raise InputError("The gradient needs the operator's adjoint. Give it an rmatvec.") from None
    if out.dtype.kind != "c":
        return out
    if np.abs(out.imag).max() > np.finfo(out.dtype).eps ** 0.6 * np.abs(out.real).max():
        raise InputError(_COMPLEX)
    return np.ascontiguousarray(out.real)
