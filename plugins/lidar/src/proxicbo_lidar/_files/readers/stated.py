"""What a file states beside its photons: the bin width, the period and so on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxicbo_core import InputError

from ..._data.names import parse_name
from ..._data.units import parse_time, unit_in_ns
from .options import Options, flag
from .variables import Variable

_NAMES = {
    "bin_width": (
        "binwidth binsize binlength timebinwidth tick ticklength tickwidth ticksize dt resolution "
        "timeresolution tcspcresolution tcspcunit"
    ),
    "time_unit": "timeunit timeunits",
    "period": "period pulseperiod laserperiod repperiod repetitionperiod syncperiod",
    "rate": "reprate repetitionrate laserrepetitionrate pulserate syncrate",
    "pulses": "pulses npulses numpulses numberofpulses pulsecount pulsesperpixel",
    "duration": "duration acquisitiontime",
    "window": "window gate rangegate timewindow",
    "shape": "shape scanshape imageshape imagesize",
}
_FACT_OF = {word: fact for fact, words in _NAMES.items() for word in words.split()}
_NO_UNIT = {"", "1", "tick", "ticks", "bin", "bins", "count", "counts", "index", "none"}


class NoUnit(InputError):
    """The times have no unit. ``step`` is their spacing, if they are the axis of a histogram."""

    step: float | None = None


@dataclass(frozen=True)
class Stated:
    """Times are in ns. ``unitless`` names a bin width that came without a unit, and is unused."""

    bin_width: float | None = None
    time_unit: float | None = None
    period: float | None = None
    pulses: float | None = None
    duration: float | None = None
    window: tuple[float, float] | None = None
    shape: tuple[int, int] | None = None
    unitless: str | None = None

    def known(self, options: Options) -> dict[str, Any]:
        """The keywords that every kind of scan takes."""
        known = {"period": options.settle("period", self.period), "pulses": self.pulses}
        return known | ({"window": self.window} if self.window else {})

    def no_unit(self, name: str, what: str) -> NoUnit:
        hint = f" It has {self.unitless!r}, but not the unit of that." if self.unitless else ""
        return NoUnit(
            f"The file does not state the unit of {name!r}.{hint} Give the length of {what} with "
            f"{flag('bin_width')}: for 8 ps, bin_width=0.008 or --bin-width 8ps."
        )


def stated_for(photons: Variable, variables: list[Variable]) -> Stated:
    """The facts that concern ``photons``. A statement nearer to it overrides a farther one."""
    found: dict[str, Any] = {}
    for scope in _scopes(photons, variables):
        here: dict[str, Any] = {}
        for variable in scope:
            for fact, value in _facts_in(variable, scope):
                first = here.setdefault(fact, value)
                if fact not in (*found, "unitless") and not np.allclose(first, value, 1e-3, 0):
                    raise InputError(
                        f"The file states {fact} twice, as {first} and, in {variable.name!r}, as "
                        f"{value}. Remove the wrong one."
                    )
        found = here | found
    return Stated(**found)


def unit_of(variable: Variable, variables: list[Variable]) -> float | None:
    """The length in ns of one unit of a variable of times, if its name or attributes say so."""
    named, text = parse_name(variable.label).unit, _unit_text(variable, variables)
    if text.casefold() in _NO_UNIT:
        return named
    unit = _length_of(text)
    if unit is None:
        raise InputError(f"{variable.name!r} is in {text!r}, which is not a unit of time.")
    if named and not math.isclose(named, unit):
        raise InputError(f"The name {variable.name!r} contradicts its unit {text!r}. Correct one.")
    return unit


def _scopes(photons: Variable, variables: list[Variable]) -> Iterator[list[Variable]]:
    yield [Variable.of((*photons.path, name), value) for name, value in photons.attrs.items()]
    # A group with arrays of its own is another measurement, whose settings may differ.
    others = {v.group for v in variables if v.size > 16 and v.kind != "text"}
    small = [v for v in variables if v.size <= 2 and v is not photons]
    for depth in range(len(photons.group), -1, -1):
        group = photons.group[:depth]
        yield [v for v in small if v.group == group]
        yield [
            v
            for v in small
            if v.group[:depth] == group != v.group
            and v.group[: depth + 1] != photons.group[: depth + 1]
            and not any(v.group[:end] in others for end in range(depth + 1, len(v.path)))
        ]


def _facts_in(variable: Variable, scope: list[Variable]) -> Iterator[tuple[str, Any]]:
    name = parse_name(variable.label)
    fact = _FACT_OF.get(name.stem)
    if fact is None or variable.kind not in ("numbers", "text"):
        return
    unit_text = _unit_text(variable, scope)
    if variable.kind == "text":
        text = variable.text
        if fact == "time_unit" and (unit := _length_of(text)):
            yield fact, unit
        number, unit_text = _split_quantity(text, unit_text)
        numbers = [number]
    else:
        # Through text, so that a float32 0.008 stays 0.008.
        numbers = [float(str(number + 0)) for number in variable.values.ravel()]
    unit = name.unit or _length_of(unit_text)
    if len(numbers) != (2 if fact in ("window", "shape") else 1) or not np.isfinite(numbers).all():
        return
    if fact == "window":
        if unit and numbers[0] < numbers[1]:
            yield fact, (numbers[0] * unit, numbers[1] * unit)
    elif min(numbers) <= 0:
        return
    elif fact == "shape":
        yield fact, (int(numbers[0]), int(numbers[1]))
    elif fact == "pulses":
        if not unit:
            yield fact, numbers[0]
    elif fact == "rate":
        if hertz := name.hertz or parse_name(f"rate {unit_text}").hertz:
            yield "period", 1e9 / (numbers[0] * hertz)
    elif unit:
        yield fact, float(f"{numbers[0] * unit:.15g}")
    elif fact == "bin_width":
        yield "unitless", variable.name


def _split_quantity(text: str, unit: str) -> tuple[float, str]:
    for end in range(min(len(text), 40), 0, -1):
        try:
            return float(text[:end]), text[end:].strip() or unit
        except ValueError:
            continue
    return math.nan, unit


def _unit_text(variable: Variable, variables: list[Variable]) -> str:
    """The attribute "units", or in formats without attributes a string called NAME_units."""
    for name, value in variable.attrs.items():
        if name.casefold() in ("unit", "units"):
            return value if isinstance(value, str) else ""
    stem = parse_name(variable.label).stem
    for other in variables:
        beside = other.kind == "text" and other.group == variable.group and other.size == 1
        if beside and parse_name(other.label).stem in (f"{stem}unit", f"{stem}units"):
            return other.text
    return ""


def _length_of(unit: str) -> float | None:
    """Of units such as "ps", "8 ps" or "seconds since 2024-01-01"."""
    unit = unit.partition(" since ")[0]
    try:
        length = unit_in_ns(unit) or parse_time(unit)
    except InputError:
        return None
    return length if length > 0 else None
