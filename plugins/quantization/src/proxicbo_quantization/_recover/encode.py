"""Takes one-bit measurements, of a given signal or of a simulated one."""

import math
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import (
    as_finite_array,
    check_count,
    check_memory,
    check_positive,
    choose_seed,
    unit_of,
)
from proxicbo_standard.labels import magnitude

from .._data.labels import by_columns, by_rows, in_one_unit, plain_matrix
from .._data.measurement import Measurement
from .._data.structured import StructuredMatrix
from .one_bit import OneBit

# A larger random matrix is structured by default. This one takes 4.3 GB. A round figure.
_MOST_DENSE_ENTRIES = 1 << 30


def encode(
    signal: Any,
    *,
    omega: float,
    measurements: int | None = None,
    matrix: Any = None,
    dither: Any = None,
    structured: bool | None = None,
    flip: float = 0.0,
    seed: int | None = None,
) -> Measurement:
    r"""Take one-bit measurements of a signal or an image.

    The bits are :math:`y = \operatorname{sign} \sin(\omega (A x + u))`. Each says whether one
    entry of :math:`A x + u` lies in an even or an odd bin of width :math:`\pi / \omega`. The matrix
    :math:`A` and the dither :math:`u` are drawn at random unless you give them.

    Parameters
    ----------
    signal : array_like
        The ``d`` entries of :math:`x`, in any shape. An image is read row by row.
    omega : float
        Pi over the width of a bin, in radians per unit of ``matrix @ x``.
    measurements : int, optional
        The number of rows of a random matrix, and so of bits. By default it is ``4 d``.
    matrix : array_like, sparse matrix or LinearOperator, optional
        A matrix with ``d`` columns. By default it has normal entries of variance ``1 / d``, in
        float32.
    dither : float or array_like, optional
        The offset of each measurement, or one for all, in the units of ``matrix @ x``. By default
        it is uniform over one bin.
    structured : bool, optional
        Whether to draw a matrix that is applied by fast transforms and never written out. That is
        the default where a dense one would take over 4.3 GB.
    flip : float, default 0
        The probability that a bit is flipped.
    seed : int, optional
        Fixes the matrix, the dither and the flips.

    Returns
    -------
    Measurement
        The bits as a vector of -1 and +1, with the matrix, the dither, ``omega`` and the signal.

    Examples
    --------
    With bins of width 1, the bit changes at each whole number.

    >>> import numpy as np
    >>> from proxicbo_quantization import encode
    >>> measured = encode([0.5, 1.5, 2.5], omega=np.pi, matrix=np.eye(3), dither=0)
    >>> measured.bits.astype(int).tolist()
    [1, -1, 1]
    """
    _, matrix, dither = by_rows(None, by_columns("matrix", matrix, signal), dither)
    (matrix, gain), unit = plain_matrix(matrix), unit_of(signal)
    dither, omega = in_one_unit(dither, omega, f"({unit}) * ({gain})" if unit and gain else unit)
    values, omega = as_finite_array("signal", magnitude(signal)), check_positive("omega", omega)
    if not values.size:
        raise InputError("The signal is empty.")
    rng = np.random.default_rng(choose_seed(seed))
    if matrix is None:
        matrix = _random_matrix(values.size, measurements, structured, rng)
    elif measurements is not None or structured:
        raise InputError("measurements and structured describe a random matrix. Leave out matrix.")
    model = _dithered(matrix, omega, rng) if dither is None else OneBit(matrix, dither, omega)
    bits = model.encode(values.ravel(), flip, choose_seed(rng))
    shape = values.shape if values.ndim > 1 else None
    return Measurement(bits, matrix, model.dither, omega, values, shape)


def simulate(
    *,
    size: int = 200,
    sparsity: int = 10,
    scale: float = 1.0,
    omega: float = 14.0,
    measurements: int | None = None,
    flip: float = 0.0,
    seed: int | None = None,
) -> Measurement:
    """Draw a random sparse signal, and take one-bit measurements of it.

    The signal has normal entries at random places and is zero elsewhere. It is measured as by
    :func:`encode`, with a dense random matrix and a random dither. The defaults are the reference
    setting of the studies.

    Parameters
    ----------
    size : int, default 200
        The number of entries of the signal.
    sparsity : int, default 10
        How many of them are not zero.
    scale : float, default 1
        The standard deviation of those entries.
    omega : float, default 14
        Pi over the width of a bin, in radians per unit of ``matrix @ signal``.
    measurements : int, optional
        The number of bits. By default it is ``4 * size``.
    flip : float, default 0
        The probability that a bit is flipped.
    seed : int, optional
        Fixes the signal, the matrix, the dither and the flips.

    Returns
    -------
    Measurement
        ``bits`` and ``dither`` have the shape ``(measurements,)``, ``matrix`` has
        ``(measurements, size)``, and the true ``signal`` has ``(size,)``.

    Examples
    --------
    >>> from proxicbo_quantization import simulate
    >>> measured = simulate(size=50, sparsity=3, seed=0)
    >>> measured.matrix.shape, int((measured.signal != 0).sum())
    ((200, 50), 3)
    """
    size, sparsity = check_count("size", size), check_count("sparsity", sparsity)
    if sparsity > size:
        raise InputError(f"A signal of size {size} cannot have {sparsity} non-zero entries.")
    rng = np.random.default_rng(choose_seed(seed))
    signal = np.zeros(size)
    entries = check_positive("scale", scale) * rng.standard_normal(sparsity)
    signal[rng.choice(size, sparsity, replace=False)] = entries
    options: dict[str, Any] = {"measurements": measurements, "flip": flip, "structured": False}
    return encode(signal, omega=omega, seed=choose_seed(rng), **options)


def random_model(
    size: int,
    omega: float,
    measurements: int | None = None,
    seed: int | None = None,
    structured: bool | None = None,
) -> OneBit:
    """The model that ``encode`` draws for a signal of ``size`` entries, given the same seed."""
    omega, rng = check_positive("omega", omega), np.random.default_rng(choose_seed(seed))
    matrix = _random_matrix(check_count("size", size), measurements, structured, rng)
    return _dithered(matrix, omega, rng)


def _random_matrix(
    size: int, measurements: int | None, structured: bool | None, rng: np.random.Generator
) -> Any:
    rows = 4 * size if measurements is None else check_count("measurements", measurements)
    if rows * size > _MOST_DENSE_ENTRIES if structured is None else structured:
        check_memory(f"Taking {rows:,} measurements", 64 * (rows + size), "Take fewer.")
        return StructuredMatrix.draw(rows, size, rng)
    check_memory(
        f"A matrix for {rows:,} measurements of {size:,} entries",
        4 * rows * size,
        "Use a smaller signal, fewer measurements or a structured matrix.",
    )
    matrix = rng.standard_normal((rows, size), dtype=np.float32)
    matrix /= math.sqrt(size)
    return matrix


def _dithered(matrix: Any, omega: float, rng: np.random.Generator) -> OneBit:
    model = OneBit(matrix, 0.0, omega)
    model.dither = rng.uniform(-0.5, 0.5, model.matrix.rows) * math.pi / omega
    return model
