"""A table of text as one vector or matrix, where each number's place matters."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from proxicbo_core import InputError

from .text import Body
from .text_names import PLAIN_NAMES, is_axis, is_counter
from .variables import Variable, find

WHOLE = "all"  # after a file's name, it says that every line and column of numbers is data


def candidates(
    path: Path, ndim: int | None, prefer: Sequence[str], name: str | None, *, finite: bool
) -> list[Variable]:
    """The column that is named, or those to choose from, or the whole table as one variable."""
    whole, named = name == WHOLE, name not in (None, WHOLE)
    body = Body.of(path, PLAIN_NAMES, nan=not finite, ordered=True, whole=whole)
    if ndim == 1 and not named:
        body = body.upright()
    columns, header = body.columns(every=True), body.layout.header
    if named or any(column.label == name for column in columns):
        return [find(columns, str(name))]
    if whole:
        return [_joined(columns, flat=ndim == 1)]
    if len(columns) > 1 and header and _numbers_the_lines(columns[0]):
        columns = columns[1:]
    wanted = [column for column in columns if column.label.casefold() in map(str.casefold, prefer)]
    if len(wanted) == 1 and (ndim == 1 or len(columns) <= 2):
        return wanted
    listed = len(columns) > 2 and all(is_axis(column.label) for column in columns[:2])
    if prefer and ndim != 1 and (wanted or listed):
        raise InputError(
            "The table has other columns beside the values. Save the array alone as a grid, or "
            f"take one column, as in {path.name}:{(wanted or columns)[-1].name}."
        )
    commas = body.layout.delimiter == "," and b"." not in body.data
    if ndim == 1 and len(columns) == 2 and commas and not header:
        raise InputError(
            "The lines could be two columns, or one with decimal commas. Give the column a header, "
            f"write decimal points, or choose a column, as in '{path.name}:column 2'."
        )
    columns = _without_axis(path.name, columns, ndim, bool(prefer))
    # Labels beside a vector do no harm, but a column must not be chosen for another's fault.
    _check_numbers([c for c in columns if not (ndim == 1 and header and c.kind == "text")])
    if len(columns) == 1 or (ndim == 1 and header):
        return columns
    if ndim == 1 and columns[0].size > 1:
        raise InputError(
            f"The table has {len(columns)} columns. Give one row or column, as in "
            f"'{path.name}:{columns[-1].name}'; or join its lines, by {path.name}:{WHOLE}."
        )
    return [_joined(columns, flat=False)]


def _check_numbers(columns: list[Variable]) -> None:
    if note := next((column.note for column in columns if column.note), None):
        raise InputError(note)


def _joined(columns: list[Variable], flat: bool) -> Variable:
    _check_numbers(columns)
    table = np.column_stack([column.values for column in columns])
    if flat:
        table = table.ravel()[: np.flatnonzero(~np.isnan(table.ravel()))[-1] + 1]
    locate = functools.partial(_locate, columns[0], len(columns))
    return replace(Variable.of(("table",), table), locate=locate)


def _without_axis(
    file: str, columns: list[Variable], ndim: int | None, sought: bool
) -> list[Variable]:
    """Leaves out a column of positions, or refuses one that could be data.

    ``sought`` is whether the caller looks for values of a certain name, such as a kernel's.
    """
    axes = list(filter(_is_like_an_axis, columns[:2]))
    named = [column for column in axes if is_axis(column.label)]
    # Without a name, an even rise may be a ramp, or chance in a smooth image.
    if not named and (len(columns) == 1 or len(axes) != 1 or axes[0] is not columns[0]):
        return columns
    axis = (named or axes)[0]
    rest = [column for column in columns if column is not axis]
    if rest and (ndim == 1 or (named and sought)):
        return rest
    raise InputError(
        f"{axis.name!r} looks like an axis. Name the column of the values, as in "
        f"'{file}:{(rest or columns)[0].name}'; or, if all columns are data, give {file}:{WHOLE}."
    )


def _is_like_an_axis(column: Variable) -> bool:
    if column.kind != "numbers" or column.size < 3:
        return False
    steps = np.diff(column.values)
    even = np.ptp(steps) < 0.1 * abs(steps.mean())
    return bool(even or (is_axis(column.label) and (all(steps > 0) or all(steps < 0))))


def _numbers_the_lines(column: Variable) -> bool:
    if not is_counter(column.label):
        return False
    return column.kind == "text" or (column.kind == "numbers" and all(np.diff(column.values) == 1))


def _locate(first: Variable, width: int, index: int) -> str:
    return f"{first.locate(index // width)}, column {index % width + 1}"
