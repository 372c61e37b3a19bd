"""Converts quantities and ``units`` attributes by pint, which loads only if two units differ."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import unit_of

# Names of astropy, FITS and the CF conventions that pint lacks.
_DEFINITIONS = (
    "jansky = 1e-26 * watt / meter ** 2 / hertz = Jy",
    *(f"{name} = [{name}] = _ = {name.upper()}" for name in ("adu", "beam", "dn", "photon")),
    "electron = [electron] = _ = ELECTRON = ELECTRONS",
    "mag = [mag]",
    "tick = 1 = _ = bin",
    "@alias angstrom = Angstrom",
    "@alias pixel = pix",
    "@alias degree_Celsius = deg_C = degree_C = degrees_C = Celsius",
    "@alias degree = degree_north = degrees_north = degree_east = degrees_east",
)
_SCALED = re.compile(r"(?:(\d[-+.\deE]*) +(?=[^\W\d]|\())?(.*)", re.DOTALL)
# astropy and CF write m s-2 for m s**-2; and astropy ct for a count, which to pint is a carat.
_POWER = re.compile(r"(?<=[A-Za-z])(-?\d+)\b")
_PURE = ("dimensionless", "1")
_MANY = 20  # values, whose noise alone would span more than its deviation


def in_unit(name: str, value: Any, unit: str | None, *, difference: bool = False) -> Any:
    """Give an argument as plain numbers in a unit, or refuse it.

    Parameters
    ----------
    name : str
        What an error message calls the argument.
    value : object
        A quantity of pint or astropy, a DataArray that holds one or has a ``units`` attribute, or a
        list, tuple or dict of these. What states no unit is taken to be in ``unit`` already.
    unit : str or None
        The unit that is wanted, such as ``"mV / m"`` or ``"m s-1"``. With None, only a pure number
        will do.
    difference : bool, default False
        Whether it is a difference, as a standard deviation is. Then 1 K is 1 degC.

    Returns
    -------
    object
        The same kind of container, without its unit.

    Raises
    ------
    InputError
        If either unit is unknown, or they measure unlike things. Angles and counts are unlike pure
        numbers, so Hz is never taken for rad/s.

    Examples
    --------
    >>> import xarray as xr
    >>> from proxicbo_standard.labels import in_unit
    >>> in_unit("sigma", xr.DataArray([250.0], attrs={"units": "mV"}), "V").values.tolist()
    [0.25]
    """
    if isinstance(value, Mapping):
        return {k: in_unit(name, own, unit, difference=difference) for k, own in value.items()}
    if isinstance(value, list | tuple) and _holds_units(value):
        each = [in_unit(name, own, unit, difference=difference) for own in value]
        return tuple(each) if isinstance(value, tuple) else each
    if (own := unit_of(value)) is None:
        return value
    if (line := _conversion(own, unit or "dimensionless", _inner(value))) is None:
        wanted = f"cannot be converted to {unit}" if unit else "the data state no unit"
        raise InputError(
            f"{name} is in {own}, but {wanted}. Correct or state the units, or give plain numbers."
        )
    factor, shift = line[0], 0 if difference else line[1]
    numbers = magnitude(value)
    converted = numbers if (factor, shift) == (1, 0) else numbers * factor + shift
    if isinstance(numbers, xr.DataArray):
        converted = converted.copy(deep=False)
        converted.attrs = {k: v for k, v in numbers.attrs.items() if k != "units"}
    elif hasattr(numbers, "iloc"):
        converted = converted.copy()
        converted.attrs = {}
    return converted


def magnitude(value: Any) -> Any:
    """Take the numbers out of a quantity, whose unit the caller keeps.

    Parameters
    ----------
    value : object
        A quantity of pint or astropy, a DataArray that holds one, or anything else.

    Returns
    -------
    object
        Its numbers, with a mask of astropy's as NumPy's. A DataArray gets the unit as its ``units``
        attribute. Anything else as it is.

    Examples
    --------
    >>> import pint
    >>> from proxicbo_standard.labels import magnitude
    >>> magnitude(pint.Quantity(2.5, "mV"))
    2.5
    """
    inner = numbers = _inner(value)
    if (unit := None if hasattr(inner, "iloc") else unit_of(inner)) is not None:
        numbers = (
            inner.magnitude
            if hasattr(type(inner), "magnitude")
            else getattr(inner, "value", inner.data)
        )
    if type(inner).__module__.startswith("astropy") and getattr(inner, "mask", None) is not None:
        numbers = np.ma.array(np.asarray(getattr(numbers, "unmasked", numbers)), mask=inner.mask)
    if numbers is inner or not isinstance(value, xr.DataArray):
        return value if numbers is inner else numbers
    return value.copy(deep=False, data=numbers).assign_attrs({"units": unit} if unit else {})


def check_noise(name: str, sigma: Any, data: Any) -> None:
    """Refuse a noise that exceeds the whole range of the data, since it is on another scale.

    Parameters
    ----------
    name : str
        What the error message calls the noise.
    sigma : float or array_like
        Its standard deviation. Of several, the least counts.
    data : numpy.ndarray
        The data, with NaN where they are missing. Fewer than 20, or all alike, always pass.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import InputError
    >>> from proxicbo_standard.labels import check_noise
    >>> try:
    ...     check_noise("sigma", 25, np.linspace(0, 1, 100))
    ... except InputError as error:
    ...     print(str(error).split(". ")[0])
    sigma is 25, but the data only run from 0 to 1
    """
    stated, values = np.asarray(sigma), np.asarray(data)
    if stated.dtype.kind not in "iuf" or values.dtype.kind not in "iufc":
        return
    values = values[np.isfinite(values)]
    if values.size < _MANY or not (stated := stated[np.isfinite(stated)]).size:
        return
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    ranges = [(float(own.min()), float(own.max())) for own in parts]
    low, high = max(ranges, key=lambda own: own[1] - own[0])
    if 0 < high - low < stated.min():
        raise InputError(
            f"{name} is {'at least ' * (stated.size > 1)}{stated.min():g}, but the data only run "
            f"from {low:.3g} to {high:.3g}. Give it on that scale."
        )


def _inner(value: Any) -> Any:
    return value.data if isinstance(value, xr.DataArray) else value


def _holds_units(values: Any) -> bool:
    kinds = set(map(type, values)) - {float, int, np.float64, np.ndarray}
    return bool(kinds) and any(
        _holds_units(own) if isinstance(own, list | tuple) else unit_of(own) for own in values
    )


def _conversion(own: str, wanted: str, source: Any) -> tuple[float, float] | None:
    """The factor and the shift. A quantity of pint brings its user's own definitions."""
    if own == wanted or {own, wanted} <= {*_PURE}:
        return 1, 0
    kinds: list[Any] = [type(source)] if hasattr(type(source), "magnitude") else []
    lines = (_line(own, wanted, kind) for kind in [*kinds, None])
    return next(filter(None, lines), None)


@functools.cache
def _line(own: str, wanted: str, kind: Any) -> tuple[float, float] | None:
    quantity = kind or _registry().Quantity
    try:
        (scale, text), (goal_scale, goal) = (
            (float(number or 1), _POWER.sub(r"**\1", re.sub(r"\bct\b", "count", rest)))
            for number, rest in (_SCALED.findall(unit)[0] for unit in (own, wanted))
        )
        if len({quantity(1.0, unit).to_root_units().units for unit in (text, goal)}) > 1:
            return None
        with np.errstate(all="ignore"):
            at = [quantity(scale * n, text).m_as(goal) / goal_scale for n in (0.0, 1.0, 2.0)]
    except Exception:  # pint's parser raises many kinds, on text that is no unit.
        return None
    # Decibels are on no line. The rounding makes a thousand exactly that.
    if not math.isclose(at[2] - at[1], at[1] - at[0], rel_tol=1e-9):
        return None
    return float(f"{at[1] - at[0]:.{12 if at[0] else 15}g}"), float(at[0])


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for line in _DEFINITIONS:
        registry.define(line)
    return registry
