"""A list of times in the file's own unit. Whole ticks stay integers."""

import math
import warnings
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_positive

from .counts_or_times import is_whole
from .options import Options, flag
from .stated import Stated, unit_of
from .variables import Variable

# In ns.
PICOSECOND = 0.001
# Beyond this, the difference of two ticks could overflow a signed 64-bit integer.
_LARGEST_TICK = 2**62


@dataclass(frozen=True)
class Times:
    """``values`` are int64 ticks or float64 numbers, each ``unit`` ns long."""

    values: Array
    unit: float

    @property
    def ns(self) -> Array:
        return self.values * self.unit

    @property
    def bin_width(self) -> float | None:
        return self.unit if self.values.dtype.kind == "i" else None

    @property
    def span(self) -> float:
        return float(np.ptp(self.values)) * self.unit if len(self.values) else 0.0

    def select(self, which: Array) -> "Times":
        return replace(self, values=self.values[which])


def header_tick(seconds: float, options: Options) -> float:
    """The tick in ns that a vendor's header states."""
    # The header has been through float32: 8 ps comes as 7.99999997e-12.
    stated = check_positive("The header's resolution", f"{seconds * 1e9:.7g}")
    options.settle("bin_width", stated)
    return stated


def read_times(
    variable: Variable, values: Array, variables: list[Variable], stated: Stated, options: Options
) -> Times:
    """The ``values`` of ``variable``, with the unit that the file or the options give them."""
    variable.check_finite(values)
    whole = is_whole(values)
    unit = _unit(variable, whole, variables, stated, options)
    largest = max(abs(values.min(initial=0).item()), abs(values.max(initial=0).item()))
    if values.dtype.kind == "f" and largest:
        step = float(np.spacing(values.dtype.type(largest)))
        if step > 1 if whole else step * unit > PICOSECOND / 10:
            if variable.digits:
                return _from_digits(variable, variable.digits(), unit)
            if step * unit > 10 * PICOSECOND:
                warnings.warn(
                    f"{variable.name!r} is stored as {values.dtype}, which resolves only "
                    f"{step * unit:.2g} ns at its largest time. Save integer ticks instead.",
                    stacklevel=2,
                )
    if not whole:
        return Times(values.astype(np.float64), unit)
    _check_range(variable, largest)
    return Times(values.astype(np.int64), unit)


def _unit(
    variable: Variable, whole: bool, variables: list[Variable], stated: Stated, options: Options
) -> float:
    if own := unit_of(variable, variables):
        # The option may repeat the timer's resolution, where the file states that too.
        options.settle("bin_width", own if not _close(stated.bin_width, options) else None)
        return own
    # Fractions are hardly ticks, so a stated bin width says nothing about their unit.
    tick = stated.bin_width if whole else None
    if tick and stated.time_unit and not math.isclose(tick, stated.time_unit):
        if options.bin_width and (_close(tick, options) or _close(stated.time_unit, options)):
            return options.bin_width
        raise InputError(
            f"{variable.name!r} could count the file's bin width of {tick:g} ns or its time unit "
            f"of {stated.time_unit:g} ns. Say which with {flag('bin_width')}."
        )
    # Beside a bare bin width, a time unit may be meant for that and not for the ticks.
    general = None if stated.unitless and whole else stated.time_unit
    unit = options.settle("bin_width", tick or general)
    if unit is None:
        raise stated.no_unit(variable.name, "one tick")
    return unit


def _close(length: float | None, options: Options) -> bool:
    given = options.bin_width
    return bool(length and given and math.isclose(length, given, rel_tol=1e-6))


def _from_digits(variable: Variable, digits: list[str], unit: float) -> Times:
    """Text with more digits than a float holds, as whole ticks or else as whole picoseconds."""
    numbers = [Decimal(text) for text in digits]
    if any(number % 1 for number in numbers if abs(number) < _LARGEST_TICK):
        scale = Decimal(repr(unit)) / Decimal(repr(PICOSECOND))
        numbers, unit = [number * scale for number in numbers], PICOSECOND
    _check_range(variable, float(max(map(abs, numbers))))
    return Times(np.array([round(number) for number in numbers], dtype=np.int64), unit)


def _check_range(variable: Variable, largest: float) -> None:
    if largest >= _LARGEST_TICK:
        raise InputError(
            f"{variable.name!r} reaches {largest:.3g} ticks, past the limit of "
            f"{_LARGEST_TICK:.3g}. Subtract the start of the run."
        )
