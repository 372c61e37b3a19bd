"""The parameters' names and bounds, and where to look for them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .._data.arrays import as_parameter

# Empirical: the decades over which starts are drawn.
_DECADES_TO_ZERO = 4
_DECADES_OPEN = 1.5
_CLOSE = 0.02  # of a guess; a round figure


@dataclass(frozen=True)
class Parameters:
    """As the search sees them.

    Attributes:
        guess: NaN where none was given.
        extent: The range of x.
        unit: A factor on the usual sizes, for a parameter that has no effect at those.
        local: Whether draws stay close to any guess. Far from it a model may never return.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    guess: Array
    extent: tuple[float, float]
    unit: Array
    local: bool

    @property
    def free(self) -> Array:
        return self.lower < self.upper

    @property
    def boxed(self) -> Array:
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    def size_at(self, points: Array) -> Array:
        """That of each entry; or where that is 0, the width of its bounds, or 1."""
        return np.where(points == 0, np.where(self.boxed, self.upper - self.lower, 1), abs(points))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Points spread evenly within the bounds, or over the decades that they span.

        Bounds are generous, so an answer is often a small part of its range.
        """
        if not self.local:
            return self._anywhere(rng, count)
        offsets = _CLOSE * self.size_at(self.guess) * rng.uniform(-1, 1, (count, len(self.names)))
        outside = (self.guess + offsets < self.lower) | (self.guess + offsets > self.upper)
        close = (self.guess + np.where(outside, -offsets, offsets)).clip(self.lower, self.upper)
        absent = np.isnan(self.guess)
        return np.where(absent, self._anywhere(rng, count), close) if absent.any() else close

    def _anywhere(self, rng: np.random.Generator, count: int) -> Array:
        size = (count, len(self.names))
        near = np.clip(0, self.lower, self.upper)
        low, high = (np.where(self.boxed, bound, 0) for bound in (self.lower, self.upper))
        even = rng.uniform(low, high, size)
        side = np.where(even < 0, low, high)
        with np.errstate(all="ignore"):
            decades = np.where(near == 0, _DECADES_TO_ZERO, np.log10(side / near))
            # Without a lower end to go by, the first decades are the likeliest.
            depth = rng.random(size) ** np.where(near == 0, 2, 1)
            spanned = np.where(self.boxed, side * 10 ** (-decades * depth), 0)
        points = np.where(rng.random(size) < 0.5, even, spanned)

        # Without bounds, a parameter is often a pure number, a width, a rate, or a place along x.
        span = self.extent[1] - self.extent[0]
        reach = rng.choice([1, span / 8, 4 / span], size) * 10 ** rng.normal(
            0, _DECADES_OPEN * rng.choice([0.4, 1], size)
        )
        sign = np.where(
            near == self.lower, 1, np.where(near == self.upper, -1, rng.choice([-1, 1, 1], size))
        )
        along = rng.uniform(*self.extent, size)
        placed = (
            (rng.random(size) < 0.25 * (self.unit == 1))
            & (self.lower < along)
            & (along < self.upper)
        )
        points = np.where(
            self.boxed, points, np.where(placed, along, near + sign * reach * self.unit)
        )

        spread = self.size_at(self.guess)
        close = self.guess + spread * 10 ** rng.uniform(-2, 0.3, (count, 1)) * rng.normal(size=size)
        guided = np.isfinite(self.guess) & (rng.random((count, 1)) < 0.4)
        return np.where(guided, close, points).clip(self.lower, self.upper)


def stated_values(names: tuple[str, ...], bounds: Any, guess: Any, units: list[str]) -> list[Any]:
    """Each parameter's lower bound, then each upper one, then each guess or NaN.

    Each is a float, or else what the user gave for each curve.
    """
    pairs = [_pair(name, pair, units) for name, pair in _by_name("bounds", bounds, names).items()]
    guesses = [
        _value(f"The guess of {name}", value, np.nan, units)
        for name, value in _by_name("guess", guess, names).items()
    ]
    return [*(low for low, _ in pairs), *(high for _, high in pairs), *guesses]


def check_values(names: tuple[str, ...], lower: Array, upper: Array, guess: Array) -> None:
    """Each is over (curve, parameter)."""
    for name, low, high, start in zip(names, lower.T, upper.T, guess.T, strict=True):
        if (bad := ~(low <= high) | (low == np.inf) | (high == -np.inf)).any():
            raise InputError(
                f"The bounds of {name}, {low[bad][0]:g} to {high[bad][0]:g}, hold no value. "
                "Give (lower, upper)."
            )
        if any(np.isinf(side).any() != np.isinf(side).all() for side in (low, high)):
            raise InputError(f"A bound of {name} is open for some curves only. Make it wide there.")
        if (bad := (start < low) | (start > high) | np.isinf(start)).any():
            raise InputError(
                f"The guess of {name}, {start[bad][0]:g}, lies outside its bounds, "
                f"{low[bad][0]:g} to {high[bad][0]:g}. Correct one of them."
            )


def _by_name(what: str, given: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        if unknown := [name for name in given or () if name not in names]:
            raise InputError(
                f"{what} names {', '.join(map(repr, unknown))}, but the model's parameters are "
                f"{', '.join(names)}."
            )
        return {name: (given or {}).get(name) for name in names}
    if what == "guess" and isinstance(given, xr.DataArray) and "parameter" in given.coords:
        return _by_name(what, {k: given.sel(parameter=k) for k in given.parameter.values}, names)
    if isinstance(given, pd.Series) and given.index.inferred_type == "string":
        return _by_name(what, given.to_dict(), names)
    # A list of bounds could be pairs, or curve_fit's lower and upper ends.
    if what == "guess" and np.iterable(given) and len(listed := list(given)) == len(names):
        return dict(zip(names, listed, strict=True))
    example = "(0, 1)" if what == "bounds" else "0.5"
    raise InputError(
        f"Give {what} by name, as in {what}={{{names[0]!r}: {example}}}. The model's parameters "
        f"are {', '.join(names)}."
    )


def _pair(name: str, given: Any, units: list[str]) -> tuple[Any, Any]:
    """Two values are the two ends, unless they come as a DataArray over curves."""
    listed = isinstance(given, list | tuple)
    ends = listed or (np.shape(given) == (2,) and not isinstance(given, xr.DataArray))
    if ends and len(given) != 2:
        raise InputError(
            f"The bounds of {name} must be (lower, upper), or a value to fix it at; not {given!r}."
        )
    low, high = given if ends else (given, given)
    what = f"The bounds of {name}"
    return _value(what, low, -np.inf, units), _value(what, high, np.inf, units)


def _value(what: str, given: Any, default: float, units: list[str]) -> Any:
    if np.ndim(given := as_parameter(what, given, units)):
        return given
    try:
        return default if given is None else float(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be made of numbers, not {given!r}.") from None


def extent_of(x: Any) -> tuple[float, float]:
    known = x[np.isfinite(x)] if isinstance(x, np.ndarray) and x.dtype.kind == "f" else np.zeros(0)
    return (known.min(), known.max()) if known.size and np.ptp(known) else (0, 1)
