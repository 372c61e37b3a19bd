"""The user's model as a forward model of many parameter sets at once."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Index, serial_blas

from .region import Region

_SLICE_NUMBERS = 32_000  # so that a formula's temporaries stay in the cache

# One term of a sum, such as a peak: its amplitudes, and the parameters of its shape.
Part = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class Model:
    """Predicts ``points`` real numbers, or twice as many for complex data.

    Attributes:
        function: Takes x, and each parameter as a number or, if it ``broadcasts``, as a column.
        own_x: Whether ``x`` has a row for each curve.
        region: Turns the points of the search into parameters, if they differ.
        linear_in: The parameters that it is jointly linear in.
        slopes: Its usual change with each of those.
        parts: Its terms that have a shape to fit.
        precision: The relative rounding error of its values.
        whitener: The matrix that makes the noise white, if its covariance is known. ``apply`` and
            the data that are fitted have both been through it.
    """

    function: Callable[..., Any]
    x: Any
    shape: tuple[int]
    points: int
    is_complex: bool
    own_x: bool = False
    region: Region | None = None
    broadcasts: bool = False
    linear_in: tuple[int, ...] = ()
    slopes: tuple[float, ...] = ()
    parts: tuple[Part, ...] = ()
    precision: float = float(np.finfo(np.float64).eps)
    whitener: Array | None = None

    @property
    def individual(self) -> bool:
        """Whether it differs by curve. The first axis of any points must then run over those."""
        return (self.own_x and len(self.x) > 1) or bool(self.region and len(self.region.limits) > 1)

    @property
    def baseline(self) -> list[int]:
        """The linear parameters whose terms have no shape to find."""
        return sorted(set(self.linear_in) - {entry for own, _ in self.parts for entry in own})

    @property
    def like_pairs(self) -> list[tuple[list[int], list[int]]]:
        """The entries of each two terms that might be swapped."""
        return [
            ([*a[0], *a[1]], [*b[0], *b[1]])
            for a, b in itertools.combinations(self.parts, 2)
            if list(map(len, a)) == list(map(len, b))
        ]

    def take(self, index: Index) -> "Model":
        if not self.individual:
            return self
        x = self.x[index] if self.own_x else self.x
        return replace(self, x=x, region=self.region and self.region.take(index))

    def values(self, v: Array) -> Array:
        """The parameters that these points stand for."""
        return v if self.region is None else self.region.place(v)

    def apply(self, v: Array) -> Array:
        return self.whitened(self.predicted(v)).view(np.float64)

    def whitened(self, values: Array) -> Array:
        """The points that the matrix leaves out keep their values, which may be NaN."""
        if self.whitener is None:
            return values
        used = self.whitener.any(axis=0)
        with serial_blas():
            return np.where(used, np.where(used, values, 0) @ self.whitener.T, values)

    def predicted(self, v: Array) -> Array:
        """In the data's own terms."""
        sets = self.values(v).reshape(-1, *self.shape)
        values = np.empty((len(sets), self.points), complex if self.is_complex else float)
        size = max(1, _SLICE_NUMBERS // self.points) if self.broadcasts else 1
        owner = np.arange(len(sets)) * len(self.x) // len(sets) if self.own_x else None
        for start in range(0, len(sets), size):
            some = slice(start, start + size) if self.broadcasts else start
            x = self.x if owner is None else self.x[owner[some]]
            if self.broadcasts:
                values[some] = self.function(x, *sets[some].T[..., None].copy())
                continue
            try:
                values[start] = np.ravel(self.function(x, *sets[start]))
            except (ArithmeticError, ValueError):
                # Where NumPy gives NaN, the math module raises.
                values[start] = np.nan
        return values.reshape(*v.shape[:-1], self.points)

    def looped(self) -> "Model":
        return replace(self, broadcasts=False)

    def agrees_with_loop(self, sets: Array, values: Array) -> bool:
        """Whether ``values`` are what the model gives for these sets one at a time."""
        single = self.looped().apply(sets)
        size = np.nan_to_num(np.abs(single), posinf=0).max(axis=1, keepdims=True)
        close = np.abs(values - single) <= self.precision**0.5 * size
        return bool((close | ~(np.isfinite(values) | np.isfinite(single))).all())


def without_gaps(function: Callable[..., Any], points: int, own_x: bool) -> Callable[..., Any]:
    """The model, not shown the points whose x is NaN: a sum or an integrator would spread that."""

    def call(x: Array, *values: Any) -> Any:
        if own_x and x.ndim > 1:
            return np.where(np.isfinite(x), function(x, *values), np.nan)
        seen = has_x(x)
        output = np.asarray(function(x[..., seen], *values))
        if output.shape[-1:] != (seen.sum(),):
            return output
        filled = np.full((*output.shape[:-1], points), np.nan, np.result_type(output, np.float32))
        filled[..., seen] = output
        return filled

    return call


def has_x(x: Array) -> Array:
    """The points along the last axis at which every row of x has a value."""
    return np.asarray(np.isfinite(x).reshape(-1, x.shape[-1]).all(axis=0))


def warn_of_broadcasting() -> None:
    warnings.warn(
        "The model gives other values for many parameter sets at once than for one at a time, so "
        "it is called once for each, which is slower. Give each sum, mean, max or cumsum in it "
        "axis=-1, and keepdims=True where that exists.",
        stacklevel=4,
    )
