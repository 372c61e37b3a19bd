"""Checks of arguments, with errors that name the argument and the fix."""

import math
import numbers
import os
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError
from .kinds import namespace, to_host


def unit_of(value: Any) -> str | None:
    """Give the unit of a quantity of pint or astropy, or that in an array's ``units`` attribute.

    Parameters
    ----------
    value : object
        Anything. A DataArray may hold a quantity.

    Returns
    -------
    str or None
        The unit as its library writes it, which for a pure number is ``"dimensionless"``. None if
        no unit is stated.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_core import kit
    >>> kit.unit_of(xr.DataArray([1.0], attrs={"units": "mV"})), kit.unit_of([1.0])
    ('mV', None)
    """
    stated = getattr(value, "attrs", {}).get("units")
    return _unit_of_quantity(value) or (None if stated is None else str(stated).strip() or None)


def _unit_of_quantity(value: Any) -> str | None:
    if hasattr(value, "coords"):
        value = getattr(value, "data", None)
    if hasattr(type(value), "magnitude"):
        return f"{value.units:D}"
    if hasattr(getattr(value, "unit", None), "to_string"):
        return value.unit.to_string() or "dimensionless"
    return None


def refuse_quantity(name: str, value: Any) -> None:
    """NumPy would strip its unit."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(first, list | tuple) and first is not value:
        refuse_quantity(name, first)
    elif (unit := _unit_of_quantity(first)) not in (None, "dimensionless"):
        raise InputError(
            f"{name} is in {unit}, but there is no unit here to convert it to. Give plain numbers, "
            "in the unit that the other arguments have."
        )


def check_positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Check that an argument is a finite, positive number.

    Parameters
    ----------
    name : str
        What the error message calls the argument.
    value : object
        Anything that ``float`` accepts.
    zero : bool, default False
        Whether zero is allowed too.

    Returns
    -------
    float
        The value.

    Raises
    ------
    InputError
        If the value is not a number, not finite, or too small.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.check_positive("weight", 0, zero=True)
    0.0
    """
    refuse_quantity(name, value)
    try:
        if str(getattr(value, "dtype", "")).startswith("timedelta"):
            raise TypeError
        number = float(to_host(value))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        wanted = "zero or positive" if zero else "positive"
        raise InputError(f"{name} must be {wanted} and finite, not {value}.")
    return number


def check_count(name: str, value: Any, *, least: int = 1) -> int:
    """Check that an argument is a whole number, and not too small.

    A float without a fractional part, such as ``1e4``, is accepted. A bool is not.

    Parameters
    ----------
    name : str
        What the error message calls the argument.
    value : object
        The number to check.
    least : int, default 1
        The smallest value allowed.

    Returns
    -------
    int
        The value.

    Raises
    ------
    InputError
        If the value is not a whole number of at least ``least``.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.check_count("photons", 1e4)
    10000
    """
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_finite_array(name: str, value: Any, *, ndim: int | None = None) -> Array:
    """Convert an argument to a real array, and check that every entry is finite.

    Parameters
    ----------
    name : str
        What the error message calls the argument.
    value : array_like
        The numbers, in any shape and on any device. Complex numbers, dates, time spans and
        quantities with a unit are refused.
    ndim : int, optional
        The number of dimensions that the array must have. By default any will do.

    Returns
    -------
    numpy.ndarray
        A float64 array of the same shape. It is not a copy if ``value`` already is one.

    Raises
    ------
    InputError
        If the value is not real, has another number of dimensions, or holds NaN or infinity.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.as_finite_array("times", [1, 2, 3], ndim=1).tolist()
    [1.0, 2.0, 3.0]
    """
    refuse_quantity(name, value)
    try:
        if isinstance(value, list | tuple) and value and namespace(value[0]) is not np:
            value = [to_host(entry) for entry in value]
        raw = np.asarray(to_host(value))
        if raw.dtype.kind in "cmM":
            raise TypeError(f"its type is {raw.dtype}")
        array = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    bad = array.size - np.count_nonzero(np.isfinite(array))
    if bad:
        raise InputError(f"{name} holds {bad} NaN or infinite value(s). Remove or replace them.")
    return array


def check_memory(what: str, size: float, fix: str) -> None:
    """Refuse a job that needs more memory than this machine has.

    The limit is the physical memory, or the container's limit (cgroup v2) if that is lower. It is
    not the memory that is free at the moment. Where the system has no ``os.sysconf``, as on
    Windows, nothing is refused.

    Parameters
    ----------
    what : str
        The job, as the subject of the error message.
    size : float
        The memory that it needs, in bytes.
    fix : str
        A sentence of advice, which ends the message.

    Raises
    ------
    InputError
        If ``size`` exceeds the limit.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.check_memory("A 100 x 100 matrix", 8 * 100 * 100, "Use fewer rows.")
    """
    limit = _memory_limit()
    if size > limit:
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, "
            f"but this machine has {limit / 1e9:.1f} GB. {fix}"
        )


def _memory_limit() -> float:
    if not hasattr(os, "sysconf"):
        return math.inf
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
