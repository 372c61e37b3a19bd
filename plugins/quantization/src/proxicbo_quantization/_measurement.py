"""Bits, with all that is needed to recover their signal."""

from dataclasses import dataclass
from typing import Any

from proxicbo_core.kit import Array


@dataclass(frozen=True, eq=False)
class Measurement:
    """``bits = sign(sin(omega (matrix @ signal.ravel() + dither)))``.

    Attributes:
        signal: The true signal, where it is known.
        shape: Its shape, if it is not a vector.
    """

    bits: Array
    matrix: Any
    dither: Array
    omega: float
    signal: Any = None
    shape: tuple[int, ...] | None = None
