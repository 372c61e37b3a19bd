"""Labels that netCDF has no type for. A file holds them as text, beside an exact description."""

import datetime
import decimal
import json
import pathlib
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

EXACT = "proxicbo_labels"
_FIRST, _LAST = np.datetime64("1678"), np.datetime64("2262")
# What can be made again from its text. A type stands before the one that it derives from.
_FROM_TEXT: dict[type, Callable[[str], Any]] = {
    pd.Timestamp: pd.Timestamp,
    pd.Timedelta: pd.Timedelta,
    datetime.datetime: datetime.datetime.fromisoformat,
    datetime.date: datetime.date.fromisoformat,
    datetime.time: datetime.time.fromisoformat,
    decimal.Decimal: decimal.Decimal,
    pathlib.PurePath: pathlib.Path,
    uuid.UUID: uuid.UUID,
    complex: complex,
}


def is_foreign(labels: xr.Variable) -> bool:
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "M":
        # xarray reads dates as nanoseconds, which span only these years.
        return bool(((labels.values < _FIRST) | (labels.values > _LAST)).any())
    if isinstance(labels.dtype, np.dtype) and labels.dtype != object:
        return False
    # xarray stores text, and the dates of other calendars.
    plain = (isinstance(own, str) or hasattr(own, "calendar") for own in labels.values.flat)
    return not (labels.dtype == object and all(plain))


def as_stored(labels: xr.Variable) -> xr.Variable:
    flat = labels.to_index() if labels.ndim == 1 else pd.Index(labels.values.ravel(), object)
    zoned = isinstance(flat.dtype, pd.DatetimeTZDtype)
    shown = flat.tz_convert(None).to_numpy() if zoned else np.array([*map(str, flat)], str)
    attrs = labels.attrs | {EXACT: json.dumps(_described(flat))}
    return xr.Variable(labels.dims, shown.reshape(labels.shape), attrs)


def as_given(stored: xr.Variable) -> xr.Variable:
    attrs = dict(stored.attrs)
    flat = _rebuilt(json.loads(attrs.pop(EXACT)))
    values = flat if stored.ndim == 1 else flat.to_numpy().reshape(stored.shape)
    return xr.Variable(stored.dims, values, attrs)


def _described(labels: Any) -> dict[str, Any]:
    if isinstance(labels, pd.CategoricalIndex):
        parts = {"categories": _described(labels.categories), "codes": labels.codes.tolist()}
        return parts | {"ordered": bool(labels.ordered)}
    if isinstance(labels, pd.IntervalIndex):
        return {"ends": [*map(_described, (labels.left, labels.right))], "closed": labels.closed}
    return {"dtype": str(labels.dtype), "items": [*map(_item, labels)]}


def _rebuilt(about: dict[str, Any]) -> Any:
    if "categories" in about:
        categories = _rebuilt(about["categories"])
        return pd.Index(pd.Categorical.from_codes(about["codes"], categories, about["ordered"]))
    if "ends" in about:
        return pd.IntervalIndex.from_arrays(*map(_rebuilt, about["ends"]), about["closed"])
    items = [*map(_from_item, about["items"])]
    try:
        dtype = pd.api.types.pandas_dtype(about["dtype"])
    except TypeError:
        # A zone without a name in the time zone database. The instants are the same in UTC.
        return pd.to_datetime(items, utc=True)
    return pd.Index(items, dtype, tupleize_cols=False)


def _item(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if isinstance(label, str | int | float | None):
        return label
    if label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, tuple):
        return [*map(_item, label)]
    if isinstance(label, pd.Interval):
        return {"Interval": _item((label.left, label.right, label.closed))}
    if isinstance(label, pd.Period):
        return {"Period": [str(label), label.freqstr]}
    kind = next((own for own in _FROM_TEXT if isinstance(label, own)), None)
    return str(label) if kind is None else {kind.__name__: [str(label)]}


def _from_item(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(map(_from_item, item))
    if not isinstance(item, dict):
        return item
    ((name, parts),) = item.items()
    makers: dict[str, Any] = {kind.__name__: make for kind, make in _FROM_TEXT.items()}
    return (makers | {"Interval": pd.Interval, "Period": pd.Period})[name](*_from_item(parts))
