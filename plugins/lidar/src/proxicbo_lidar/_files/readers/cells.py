"""Scans saved as a list of times for each pixel: cells, variable-length rows, or a padded array."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from ..._data.names import role_of
from ..._data.photons import Photons, StreamedScan
from .clock import is_running, wrap
from .columns import with_unit_of
from .counts_or_times import are_padded_times, looks_like_counts
from .cube_axes import pixel_axes
from .cubes import arrange, read_cube
from .limits import check_pixels
from .options import Options, flag
from .stated import stated_for
from .times import read_times
from .variables import Variable


def holds_times(variable: Variable) -> bool:
    """Whether most of its filled cells are lists of numbers, as opposed to labels or images."""
    cells = variable.values.ravel()
    sample = [cell for cell in cells[:: 1 + len(cells) // 1000] if not _is_empty(cell)]
    if not sample:
        return not all(map(_is_empty, cells))
    return 2 * sum(map(_is_list, sample)) > len(sample)


def read_cells(
    variable: Variable, variables: list[Variable], options: Options
) -> Photons | StreamedScan:
    options.allow("a cell array", "variable", "columns")
    cells = _grid(variable)
    values, lengths = _flatten(variable.name, cells)
    role = declared_role(options)
    even = lengths.min() == lengths.max()
    if role == "counts":
        if not even:
            raise InputError(f"The cells of {variable.name!r} differ in length: no histograms.")
        cube = Variable.of(variable.path, values.reshape(*cells.shape, -1))
        as_cube = replace(options, time_axis=2)
        return read_cube(replace(cube, attrs=variable.attrs), variables, as_cube)
    if not role and even and lengths[0] >= 32 and _look_like_histograms(values, lengths[0]):
        raise InputError(
            f"The cells of {variable.name!r} look like histograms. Say what they hold with "
            f"{flag('columns', 'counts')} or {flag('columns', 'time')}."
        )
    values = variable.packing.unpack(values)
    if (
        even
        and lengths[0] > 1
        and are_padded_times(np.ma.filled(values, 0).reshape(cells.size, -1))
    ):
        values = np.ma.masked_less_equal(values, 0)
    return _scan(variable, values, lengths.reshape(cells.shape), variables, options)


def declared_role(options: Options) -> str | None:
    """What the user says that a cube or the cells hold."""
    role = role_of(options.columns) if options.columns else None
    if options.columns and role not in ("time", "counts"):
        raise InputError(f"For a cube or a cell array, {flag('columns')} is either time or counts.")
    return role


def read_padded(variable: Variable, variables: list[Variable], options: Options) -> Photons:
    """Times over (row, col, photon). Zero, negative, NaN and missing entries are padding."""
    options.allow("an array of times", "variable", "columns", "time_axis")
    axis = -1 if options.time_axis is None else options.time_axis
    if not -len(variable.shape) <= axis < len(variable.shape):
        raise InputError(f"{variable} has no axis {axis}. Axes count from 0.")
    axis %= len(variable.shape)
    block = arrange(variable.masked, (*pixel_axes(variable, axis), axis))
    check_pixels(*block.shape[:2])
    filled = np.ma.filled(block, 0) > 0
    if not filled.any():
        raise InputError(f"{variable.name!r} is all padding: the file holds no detections.")
    return _scan(variable, np.ma.getdata(block)[filled], filled.sum(axis=2), variables, options)


def _scan(
    variable: Variable, values: Array, lengths: Array, variables: list[Variable], options: Options
) -> Photons:
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    if np.ma.is_masked(values):
        offsets = np.concatenate([[0], np.cumsum(~np.ma.getmask(values))])[offsets]
        values = np.ma.compressed(values)
    if options.columns:
        variable = with_unit_of(variable, options.columns)

    def locate(index: int) -> str:
        return _place(int(np.searchsorted(offsets, index, side="right")) - 1, lengths)

    stated = stated_for(variable, variables)
    times = read_times(
        replace(variable, locate=locate), np.asarray(values), variables, stated, options
    )
    known = stated.known(options)
    if is_running(times, known["period"]):
        times, _ = wrap(times, known["period"])
    return Photons(
        times=times.ns, offsets=offsets, shape=lengths.shape, bin_width=times.bin_width, **known
    )


def _grid(variable: Variable) -> Array:
    sides = [side for side in variable.shape if side != 1]
    if len(sides) > 2 or variable.size == 0:
        raise InputError(f"{variable} is not a scan, which has cells over rows and columns.")
    rows, cols = variable.shape if len(variable.shape) == 2 else [1, 1, *sides][-2:]
    check_pixels(rows, cols)
    cells = variable.values.reshape(rows, cols)
    return cells.T if [role_of(dim) for dim in variable.dims] == ["col", "row"] else cells


def _flatten(name: str, cells: Array) -> tuple[Array, Array]:
    lengths = np.zeros(cells.size, dtype=np.int64)
    filled = []
    for pixel, cell in enumerate(cells.flat):
        if _is_empty(cell):
            continue
        if not _is_list(cell):
            raise InputError(
                f"In {name!r}, {_place(pixel, cells)} is not a list of real numbers. Each cell "
                "must be empty, or a row or a column of detection times."
            )
        lengths[pixel] = cell.size
        filled.append(cell.ravel())
    if not filled:
        raise InputError(f"Every cell of {name!r} is empty: the file holds no detections.")
    # NumPy would join signed and unsigned 64-bit integers as floats.
    kinds = {cell.dtype.kind for cell in filled}
    return np.concatenate(filled, dtype=np.int64 if kinds == {"i", "u"} else None), lengths


def _look_like_histograms(values: Array, bins: int) -> bool:
    return looks_like_counts(values.reshape(-1, bins).sum(axis=0)) or (values == 0).mean() > 0.25


def _is_empty(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.size == 0


def _is_list(cell: Any) -> bool:
    numbers = isinstance(cell, np.ndarray) and cell.dtype.kind in "iuf"
    return numbers and (cell.size == 1 or cell.size in cell.shape)


def _place(pixel: int, cells: Array) -> str:
    return "row {}, column {} (counted from 0)".format(*divmod(pixel, cells.shape[1]))
