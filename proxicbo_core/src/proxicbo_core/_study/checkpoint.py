"""The finished units of a study, kept in one netCDF file that is only ever replaced whole."""

import dataclasses
import functools
import hashlib
import json
import os
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._base.errors import InputError
from .._base.outputs import check_writable
from .._base.storage import FORMAT_VERSION, load, write_netcdf
from .unit import Record, Unit

CHECKPOINT_VERSION = 1
_DIMS = {0: (), 1: ("trial",), 3: ("solver", "particles", "trial")}
# Writing takes at most this share of the run, however short the units are. A round figure.
_WRITING_SHARE = 0.05


def describe(value: Any) -> Any:
    """``value`` as JSON types that are the same in every process. Functions go by their names."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return f"array{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if isinstance(value, Mapping):
        return {str(key): describe(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [describe(part) for part in value]
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, value.keywords])
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return describe({"class": type(value), **fields})
    return getattr(value, "__qualname__", type(value).__qualname__)


class Checkpoint:
    """``design`` is all that fixes what a unit measures. Without a path nothing is written.

    ``earlier`` lists the releases, other than ``versions``, that made some of the records.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        design: Mapping[str, Any],
        versions: Mapping[str, str],
    ) -> None:
        self.path = None if path is None else check_writable(path)
        self.design, self.versions, self.earlier = design, versions, list[str]()
        self.records: dict[Unit, Record] = {}
        if self.path is not None and self.path.exists():
            self._read(self.path)
        self._written, self._next_write = len(self.records), 0.0

    def add(self, unit: Unit, record: Record) -> None:
        first = next(iter(self.records.values()), record)
        if set(first) != set(record):
            raise InputError(
                f"Only some trials give the variables {sorted(set(first) ^ set(record))}. "
                "A study must measure the same in all. If it has changed, delete its checkpoint."
            )
        self.records[unit] = record
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        if self.path is None or len(self.records) == self._written:
            return
        began, records = time.monotonic(), list(self.records.values())
        variables = {
            name: (("unit", *_DIMS[values.ndim]), np.stack([record[name] for record in records]))
            for name, values in records[0].items()
        }
        settings, numbers = np.array(list(self.records)).T
        attrs = {
            "format_version": FORMAT_VERSION,
            "checkpoint_version": CHECKPOINT_VERSION,
            "design": json.dumps({**self.design, **self.versions}),
            "earlier_releases": json.dumps(self.earlier),
        }
        coords = {"unit_setting": ("unit", settings), "unit_number": ("unit", numbers)}
        write_netcdf(xr.Dataset(variables, coords, attrs), self.path)
        self._written = len(records)
        self._next_write = began + (time.monotonic() - began) / _WRITING_SHARE

    def _read(self, path: Path) -> None:
        advice = "Delete it to start afresh, or write to another file."
        try:
            stored = load(path)
        except InputError as error:
            raise InputError(f"The checkpoint cannot be read. {error} {advice}") from error
        if stored.attrs.get("checkpoint_version") != CHECKPOINT_VERSION:
            raise InputError(
                f"{path} is not a study's checkpoint of version {CHECKPOINT_VERSION}. {advice}"
            )
        design = json.loads(stored.attrs["design"])
        changes = [
            f"{name} was {design[name]!r:.200} and is now {value!r:.200}"
            for name, value in self.design.items()
            if name in design and json.dumps(design[name]) != json.dumps(value)
        ]
        if changes:
            raise InputError(
                f"The checkpoint {path} was made with other settings: {'; '.join(changes[:3])}. "
                + advice
            )
        changed = [name for name, now in self.versions.items() if design.get(name, now) != now]
        self.earlier = json.loads(stored.attrs.get("earlier_releases", "[]"))
        self.earlier += [f"{name} {design[name]}" for name in changed]
        if self.earlier:
            warnings.warn(
                f"Some trials in {path} were made by {', '.join(self.earlier)}, whose solvers may "
                "differ. They are kept. To measure this release and device alone, use another "
                "checkpoint.",
                stacklevel=4,
            )
        arrays = {str(name): variable.values for name, variable in stored.data_vars.items()}
        units = map(Unit, stored.unit_setting.values.tolist(), stored.unit_number.values.tolist())
        for row, unit in enumerate(units):
            self.records[unit] = {name: values[row] for name, values in arrays.items()}
