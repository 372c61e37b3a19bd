"""Brings the arguments of a public call to this package's units."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from proxicbo_core.kit import unit_of
from proxicbo_standard.labels import in_unit

_TIMES = "bin_width dead_time delay delay_offset duration gate max_delay min_delay period "
_TIMES += "pulse_width t tail width window"
_UNITS = dict.fromkeys(_TIMES.split(), "ns") | {
    "distance_offset": "m",
    "field_of_view": "degree",
    "max_seconds": "s",
    "max_speed": "m / s",
    "velocity": "m / s",
}
TICKS = ("tick", "ticks", "bin", "bins", "1")

P = ParamSpec("P")
R = TypeVar("R")


def converted(*times: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Converts each argument that has a unit by its name. ``times`` names further ones in ns."""
    units = _UNITS | dict.fromkeys(times, "ns")

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        names = list(inspect.signature(function).parameters)

        def own(name: str, value: Any) -> Any:
            return _plain(in_unit(name, with_unit(value), units[name])) if name in units else value

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            given: Any = [*map(own, names, args), *args[len(names) :]]
            return function(*given, **{name: own(name, value) for name, value in kwargs.items()})

        return call

    return decorate


def with_unit(value: Any) -> Any:
    """NumPy's durations as a DataArray in ns."""
    if isinstance(value, tuple):
        return tuple(map(with_unit, value))
    if not str(getattr(value, "dtype", "")).startswith("timedelta"):
        return value
    return xr.DataArray(value / np.timedelta64(1, "ns")).assign_attrs(units="ns")


def _plain(value: Any) -> Any:
    """A single number needs no labels, and results record it."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, xr.DataArray) and not value.ndim else value


def in_ticks(name: str, times: Any, tick: float | None) -> Any:
    """In ticks of this many ns, if they state a unit."""
    in_them = tick and unit_of(times) in TICKS
    return times if in_them else in_unit(name, times, f"{float(tick or 1)!r} ns")


def in_ns(name: str, times: Any) -> Any:
    """As floats if they state a unit of time, since integers would pass for ticks."""
    if unit_of(times) in (None, *TICKS):
        return in_unit(name, times, "ns") if isinstance(times, list | tuple) else times
    return np.asarray(in_unit(name, times, "ns"), np.float64)
