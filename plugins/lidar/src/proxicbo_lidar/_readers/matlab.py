"""MATLAB files up to v7. ``matlab73`` lists those saved with -v7.3."""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from proxicbo_core.kit import Array

from . import matlab73
from .choose import Found, read_variables
from .limits import check_bytes, damaged, parsing
from .options import Options
from .variables import Variable, held

_KIND = "a MATLAB file"
_COMPRESSED = 15
# What a cell takes in memory, even an empty one.
_CELL_BYTES = 128


def read(path: Path, **options: Any) -> Found:
    settings = Options(**options)
    return read_variables(list_variables(path, settings), settings)


def list_variables(path: Path, options: Options) -> list[Variable]:
    with parsing(_KIND):
        if h5py.is_hdf5(path):
            return matlab73.list_variables(path)
        entries = _entries(path)
    found: list[Variable] = []
    for (name, shape, kind), size in entries:
        if name.startswith("__"):
            continue
        load = functools.partial(_load, path, name, size)
        count = math.prod(shape)
        if kind == "struct" or (kind == "cell" and count == 1):
            check_bytes(repr(name), count * _CELL_BYTES)
            found += _unwrap((name,), load())
        elif kind == "cell":
            found.append(Variable((name,), shape, "cells", load, _CELL_BYTES))
        elif kind == "char":
            found.append(Variable((name,), shape, "text", load, 4))
        elif kind in matlab73.NUMERIC:
            found.append(Variable((name,), shape, "numbers", load, itemsize=1))
        else:
            found.append(Variable((name,), shape, "other", load, note=matlab73.unreadable(kind)))
    return found


def _entries(path: Path) -> list[tuple[tuple[str, tuple[int, ...], str], int]]:
    """Each variable's name, shape and class, and the bytes that it unpacks to."""
    sizes = list(_unpacked_sizes(path))
    try:
        return list(zip(scipy.io.whosmat(path, appendmat=False), sizes, strict=True))
    except TypeError:
        # SciPy cannot list a file that holds a table, a string or another object, but can load it.
        check_bytes("The file", sum(sizes))
        loaded = scipy.io.loadmat(path, appendmat=False)
        return [((name, np.shape(value), _class_of(value)), 0) for name, value in loaded.items()]


def _class_of(value: Any) -> str:
    if type(value) is not np.ndarray:
        return "object"
    return {"V": "struct", "O": "cell", "U": "char"}.get(value.dtype.kind, "double")


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """Walk the file's headers. SciPy would notice truncation or a bomb only while it loads."""
    total = path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        if order is None:
            raise damaged(_KIND, "it has no header of version 5 or later")
        while tag := file.read(8):
            kind, stored = struct.unpack(f"{order}II", tag)
            end = file.tell() + stored
            if end > total:
                raise damaged(_KIND, f"it needs {end:,} bytes, but has {total:,}")
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(stored, 4096)), 8)
                stored = struct.unpack(f"{order}II", inner)[1]
            yield stored
            file.seek(end)


def _load(path: Path, name: str, size: int) -> Array:
    check_bytes(repr(name), size)
    with parsing(_KIND):
        value = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    if value.dtype.kind == "c":
        raise damaged("photon data", f"{name!r} is complex")
    return value


def _unwrap(path: tuple[str, ...], value: Any) -> Iterator[Variable]:
    """The variables in a struct, or in a cell that merely wraps one."""
    if type(value) is not np.ndarray:
        note = matlab73.unreadable("object or sparse matrix")
        yield Variable(path, (), "other", lambda: value, note=note)
    elif value.dtype.names:
        # A field of a struct array is laid out like a cell array.
        for name in value.dtype.names:
            yield from _unwrap((*path, name), value[name])
    elif value.dtype.kind != "O":
        yield held(path, value)
    elif value.size == 1:
        yield from _unwrap(path, value.item())
    else:
        yield Variable(path, value.shape, "cells", lambda: value)
