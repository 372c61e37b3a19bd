"""The forward model "one_bit"."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    FullLikelihood,
    Resident,
    as_finite_array,
    check_positive,
    choose_seed,
    namespace,
    to_host,
)

from .._beam.proposals import propose
from .._data.measurement import Measurement, as_signs, as_vector
from .._evidence.verdict import Sketch, Verdict, judge
from .._files.measurements import write_measurement
from .._model.cost import RelaxedCost
from .._model.matrix import Matrix


class OneBit:
    """Universal scalar quantization, ``sign(sin(omega (matrix @ x + dither)))``.

    ``apply`` is the relaxation without the sign. With a Gaussian likelihood it gives the cost
    ``|bits - sin(omega (A x + u))|^2 / 2``, on a fused path. ``prepare``, ``restrict``, ``propose``
    and ``judge`` let other plugins search and test without knowing this model.
    """

    def __init__(self, matrix: Any, dither: Any, omega: float) -> None:
        self.omega = check_positive("omega", omega)
        self.matrix, self.on_host = Matrix(matrix), getattr(matrix, "on_host", False)
        if np.ndim(dither := to_host(dither)) == 0:
            dither = np.full(self.matrix.rows, as_finite_array("dither", dither))
        self.dither = as_vector("dither", dither, self.matrix.rows)
        self.shape, self._on = (self.matrix.columns,), Resident()

    @property
    def unit(self) -> float:
        """The change in one entry that turns the phases by one radian, root mean square."""
        return 1 / (self.omega * self.matrix.typical_entry)

    def as_rows(self, v: Any) -> Array:
        xp = namespace(v)
        v = np.asarray(v) if xp is np else v
        if v.shape[-1:] != self.shape:
            raise InputError(
                f"The matrix has {self.shape[0]} columns, but the signal has shape {v.shape}."
            )
        return xp.reshape(v, (-1, *self.shape))

    def _phases(self, v: Array) -> Array:
        xp = namespace(v)
        products = self.matrix.multiply(xp.astype(self.as_rows(v), xp.float64))
        phases = self.omega * (products + self._on(self.dither, products))
        return xp.reshape(phases, (*np.shape(v)[:-1], -1))

    def apply(self, v: Array) -> Array:
        return namespace(v).sin(self._phases(v))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        xp = namespace(v)
        slopes = self.omega * xp.cos(self._phases(v)) * cotangent
        gradients = self.matrix.multiply_transposed(xp.reshape(slopes, (-1, self.matrix.rows)))
        return xp.reshape(gradients, (*slopes.shape[:-1], -1))

    def encode(self, v: Array, flip: float = 0.0, seed: int | None = None) -> Array:
        """The bits of each signal, as -1 and +1. Each is wrong with the chance ``flip``."""
        if check_positive("flip", flip, zero=True) > 0.5:
            raise InputError(f"flip is the chance of a wrong bit, from 0 to 0.5, not {flip}.")
        bits = np.where(self.apply(to_host(v)) >= 0, 1, -1).astype(np.int8)
        if flip:
            bits[np.random.default_rng(choose_seed(seed)).random(bits.shape) < flip] *= -1
        return bits

    def save(self, path: str | os.PathLike[str], bits: Array, signal: Array) -> None:
        """Write this model, some bits and their signal as a measurement file."""
        matrix = self.matrix.source
        write_measurement(
            Measurement(bits, matrix, self.dither, self.omega, signal, signal.shape), path
        )

    def fuse(self, likelihood: Any) -> RelaxedCost | None:
        """The fused path serves any likelihood that is one multiple of the squared residuals."""
        data = np.asarray(FullLikelihood.of(likelihood).data)
        if data.shape != self.dither.shape:
            return None
        # Predictions lie between -1 and 1.
        probes = np.linspace(-0.99, 0.99, 4)[None, :, None] + 0 * data
        with np.errstate(all="ignore"):
            value, slope = likelihood.value_and_grad(probes)
            weights = np.append(slope / (probes - data), 2 * value / ((probes - data) ** 2).sum(-1))
        if not (weights[0] > 0 and np.allclose(weights, weights[0], 1e-9, 0)):
            return None
        if np.array_equal(np.unique(data), [0, 1]):
            raise InputError("The likelihood needs the bits as -1 and +1. Give it 2 * bits - 1.")
        return RelaxedCost(self, data, weights[0] ** -0.5)

    def prepare(self, data: Any) -> Array:
        """Bits in any of their forms, as the -1 and +1 that ``apply`` predicts."""
        return as_signs(to_host(data), self.matrix.rows)

    def restrict(self, basis: Any, origin: Array | None = None) -> "OneBit":
        """The model of ``c``, where the signal is ``origin + c @ basis``."""
        dither = self.dither if origin is None else self._phases(origin) / self.omega
        if scipy.sparse.issparse(basis):
            return OneBit(self.matrix.combine_columns(basis), dither, self.omega)
        return OneBit(self.matrix.multiply(basis.astype(np.float32)).T, dither, self.omega)

    def propose(
        self,
        data: Array,
        count: int,
        effort: int,
        rng: np.random.Generator,
        *,
        spreads: Array | None = None,
        check: Callable[[], object] = lambda: None,
    ) -> tuple[Array, bool]:
        """``count`` starting points by beam search, and whether one is surely near the signal.

        The signal is taken to be sparse. If it is not, ``spreads`` gives the range of the first
        entry and the typical size of each other. ``check`` is called often, and may raise.
        """
        angles = self.omega * self.dither - data * (math.pi / 2)
        return propose(self.matrix, angles, self.omega, count, effort, rng, spreads, check)

    def judge(self, data: Array, point: Array, sketches: Sequence[Sketch]) -> Verdict:
        """Whether ``point`` is the signal. Each sketch is a coarse copy of it, with the whole
        numbers from which that copy can be rebuilt."""

        def turn(signals: Array) -> Array:
            return self.omega * self.matrix.multiply(signals)

        return judge(turn, self.omega * self.dither, data, point, sketches)
