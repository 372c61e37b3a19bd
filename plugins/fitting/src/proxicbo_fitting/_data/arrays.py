"""Plain numbers from any kind of array, with its mask as NaN and its unit accounted for."""

import contextlib
import itertools
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, unit_of
from proxicbo_standard.labels import in_unit, magnitude, unmarked


def unit_in(value: Any) -> str | None:
    """The unit of an array, or of the first entry of a list."""
    listed = isinstance(value, list | tuple) and len(value)
    return unit_in(value[0]) if listed else unit_of(value)


def numbers(name: str, value: Any) -> Array:
    value = magnitude(value)
    if hasattr(value, "compute"):
        value = value.compute()
    try:
        masked = isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value))
        array = np.ma.asarray(value) if masked else np.asanyarray(value)
        if array.dtype.kind == "O":
            nullable = hasattr(value, "isna")
            array = value.to_numpy(float, na_value=np.nan) if nullable else array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array of numbers. Pad shorter rows with NaN. ({error})"
        ) from None
    if array.dtype.kind in "SU":
        raise InputError(f"{name} must be an array of numbers, not of text.")
    return _filled(array) if np.ma.is_masked(array) else np.asarray(array)


def _filled(array: Array) -> Array:
    return np.where(np.ma.getmask(array), np.nan, np.ma.getdata(array))


def plain(labelled: xr.DataArray) -> xr.DataArray:
    """The same for a DataArray, which stays lazy if it is. A unit goes to its ``attrs``."""
    labelled = unmarked(magnitude(labelled))
    inner = labelled.data
    if labelled.chunks and np.ma.isMaskedArray(getattr(inner, "_meta", None)):
        inner = inner.map_blocks(_filled, meta=np.empty(0, np.result_type(inner.dtype, np.nan)))
    return labelled if inner is labelled.data else labelled.copy(deep=False, data=inner)


def parameter_units(x: str | None, data: str | None) -> list[str]:
    """Those that a parameter may have, given the units of x and of the data."""
    both = [f"({data}) / ({x})", f"({data}) * ({x})"] if x and data else []
    both += [f"radian / ({x})"] if x else []
    return [form.format(own) for own in (x, data) if own for form in ("{}", "1 / ({})")] + both


def as_parameter(name: str, value: Any, units: list[str]) -> Any:
    """As the plain number that the model sees, if all the units that suit it agree on that."""
    if (own := unit_of(value)) is None:
        return value
    readings = {}
    for unit, difference in itertools.product([*units, "dimensionless"], (False, True)):
        with contextlib.suppress(InputError):
            readings[unit, difference] = in_unit(name, value, unit, difference=difference)
    each = list(readings.values())
    if each and all(np.allclose(each[0], other, 1e-9, 0, True) for other in each):
        return each[0]
    fitting = list(dict.fromkeys(unit for unit, _ in readings))
    doubt = "does not follow from the units of x and the data"
    if fitting:
        doubt = f"the model could take in {' or in '.join(fitting)}"
        doubt += ", as a level or as a difference" * (len(fitting) == 1)
    raise InputError(
        f"{name} is in {own}, which {doubt}. The model sees plain numbers, so give this as the "
        "plain number that it expects."
    )
