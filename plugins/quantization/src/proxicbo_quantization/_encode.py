"""Takes one-bit measurements, of a given signal or of a simulated one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    as_finite_array,
    check_count,
    check_memory,
    check_positive,
    choose_seed,
)

from ._model import OneBit


@dataclass(frozen=True, eq=False)
class Measurement:
    """``bits = sign(sin(omega (matrix @ signal.ravel() + dither)))``, as -1 and +1."""

    bits: Array
    matrix: Any
    dither: Array
    omega: float
    signal: Array


def encode(
    signal: Any,
    *,
    omega: float,
    measurements: int | None = None,
    matrix: Any = None,
    dither: Any = None,
    flip: float = 0.0,
    seed: int | None = None,
) -> Measurement:
    """Quantize a signal, or an image row by row, to one bit a measurement.

    Args:
        signal: An array of ``d`` entries, of any shape.
        omega: Pi over the width of a bin.
        measurements: The number of bits. By default ``4 d``.
        matrix: By default float32, with normal entries of variance ``1 / d``.
        dither: By default uniform over one bin.
        flip: The chance that a bit is flipped.
        seed: Fixes what is drawn.
    """
    values, omega = as_finite_array("signal", signal), check_positive("omega", omega)
    if check_positive("flip", flip, zero=True) > 0.5:
        raise InputError(f"flip is the chance of a wrong bit, from 0 to 0.5, not {flip}.")
    if not values.size:
        raise InputError("The signal is empty.")
    rng = np.random.default_rng(choose_seed(seed))
    if matrix is None:
        rows = (
            4 * values.size if measurements is None else check_count("measurements", measurements)
        )
        check_memory(
            f"A matrix for {rows:,} measurements of {values.size:,} entries",
            4 * rows * values.size,
            "Use a smaller signal or fewer measurements.",
        )
        matrix = rng.standard_normal((rows, values.size), dtype=np.float32)
        matrix /= math.sqrt(values.size)
    elif measurements is not None:
        raise InputError("Give measurements or matrix, not both: the matrix fixes their number.")
    model = OneBit(matrix, 0.0 if dither is None else dither, omega)
    if dither is None:
        model.dither = rng.uniform(-0.5, 0.5, model.matrix.rows) * math.pi / omega
    bits = model.encode(values.ravel())
    bits[rng.random(len(bits)) < flip] *= -1
    return Measurement(bits, matrix, model.dither, omega, values)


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
    """Encode a signal with ``sparsity`` normal entries of standard deviation ``scale``.

    The defaults are the reference setting.
    """
    size, sparsity = check_count("size", size), check_count("sparsity", sparsity)
    if sparsity > size:
        raise InputError(f"A signal of size {size} cannot have {sparsity} non-zero entries.")
    rng = np.random.default_rng(choose_seed(seed))
    signal = np.zeros(size)
    entries = check_positive("scale", scale) * rng.standard_normal(sparsity)
    signal[rng.choice(size, sparsity, replace=False)] = entries
    return encode(signal, omega=omega, measurements=measurements, flip=flip, seed=choose_seed(rng))
