"""netCDF's conventions for packed and missing values, which many HDF5 files follow too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array

ATTRIBUTES = {"_Unsigned", "scale_factor", "add_offset", "_FillValue", "missing_value"} | {
    f"valid_{part}" for part in ("min", "max", "range")
}
_PLAIN = {"scale_factor": 1, "add_offset": 0}
# What netCDF leaves where nothing was written. Its guide counts every byte as data.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def default_fill(dtype: np.dtype) -> dict[str, Any]:
    """The attribute that a netCDF variable has by default."""
    fill = _DEFAULT_FILL.get(dtype.str[1:])
    return {} if fill is None else {"_FillValue": dtype.type(fill)}


@dataclass(frozen=True)
class Packing:
    """How stored numbers become values.

    Attributes:
        line: The scale and the offset, by the names of their attributes.
        marks: The stored numbers that stand for a missing value.
        low, high: The valid range, if stated.
    """

    unsigned: bool = False
    line: Mapping[str, Any] = field(default_factory=dict)
    marks: tuple[Any, ...] = ()
    low: Any = None
    high: Any = None

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "Packing":
        def numbers(name: str, *default: Any) -> list[Any]:
            stated = np.ravel(attrs.get(name, ()))
            try:
                stated = stated if stated.dtype.kind in "biuf" else stated.astype(float)
            except (TypeError, ValueError):
                raise InputError(f"The attribute {name} must be a number. Correct it.") from None
            return list(stated) or list(default)

        valid = numbers("valid_range", None)
        return cls(
            str(attrs.get("_Unsigned")).casefold() == "true",
            {k: own for k, plain in _PLAIN.items() if (own := numbers(k, plain)[0]) != plain},
            (*numbers("_FillValue"), *numbers("missing_value")),
            numbers("valid_min", valid[0])[0],
            numbers("valid_max", valid[-1])[0],
        )

    def unpack(self, stored: Array) -> Array:
        """The values; a masked array if any are missing."""
        stored = np.asarray(stored)
        signed = self.unsigned and stored.dtype.kind == "i"
        numbers = stored.view(stored.dtype.str.replace("i", "u")) if signed else stored
        values = _scaled(numbers, self.line) if self.line else numbers
        missing = np.False_
        for mark in self.marks:
            missing = missing | _marked(stored, numbers, mark)
        for bound, beyond in ((self.low, np.less), (self.high, np.greater)):
            if bound is not None:
                # A range is of the stored numbers, unless its type shows that it is not.
                unpacked = bound.dtype.kind == "f" and stored.dtype.kind != "f"
                missing = missing | beyond(values if unpacked else numbers, _like(bound, numbers))
        return np.ma.MaskedArray(values, missing) if missing.any() else values


def _scaled(numbers: Array, line: Mapping[str, Any]) -> Array:
    """Missing values are not left to xarray, which would turn every count and tick into a float."""
    attrs = {name: own if own.dtype.kind == "f" else float(own) for name, own in line.items()}
    flat = xr.Dataset({"values": ("entry", numbers.ravel(), attrs)})
    return xr.decode_cf(flat)["values"].values.reshape(numbers.shape)


def _marked(stored: Array, numbers: Array, mark: Any) -> Any:
    if np.isnan(mark):
        return np.isnan(stored)
    # Most files hold none, and the extremes show that without an array of booleans.
    mark = _like(mark, numbers)
    if numbers.dtype.kind != "f" and numbers.size:
        absent = mark > numbers.max() if mark > 0 else mark < numbers.min()
        if absent:
            return np.False_
    return numbers == mark


def _like(attribute: Any, numbers: Array) -> Any:
    """An attribute as it would be stored: rounded to the data's floats, or without its sign."""
    if numbers.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.dtype.type(attribute)
    signed_twin = attribute.dtype.kind == "i" and attribute.itemsize == numbers.itemsize
    return attribute.astype(numbers.dtype) if signed_twin else attribute
