"""Works out which column of a table holds what."""

import warnings
from dataclasses import replace

import numpy as np

from proxicbo_core import InputError
from proxicbo_standard.files import check_bytes, find, listing

from ..._data.labels import even_step
from ..._data.names import ROLES, parse_name, role_of
from .counts_or_times import could_be_counts, is_whole, looks_like_counts
from .options import Options, flag
from .variables import Variable

Table = dict[str, Variable]
# In columns. An empirical limit, above which a matrix is not taken for a table.
_WIDEST_TABLE = 6
_HOW = (
    f"Say what each column holds with {flag('columns')}, as in row,col,time. "
    f"The roles are {', '.join(ROLES)}."
)
_WHICH = f"Say what it holds with {flag('columns', 'counts')} or {flag('columns', 'time')}."


def is_matrix(variable: Variable) -> bool:
    """Whether it could be a table without names."""
    narrow = len(variable.shape) == 2 and 1 < min(variable.shape) <= _WIDEST_TABLE
    return variable.kind == "numbers" and narrow


def columns_of(variable: Variable, options: Options) -> list[Variable]:
    """A matrix's columns; or its rows, if it is wide."""
    if not is_matrix(variable):
        return [variable]
    wanted = len(options.columns.split(",")) if options.columns else 3
    rows, cols = variable.shape
    check_bytes(repr(variable.name), variable.size * variable.itemsize)
    stored = variable.load()
    wide = cols != wanted and (rows == wanted or rows < cols)
    return [
        replace(Variable.of((*variable.path, f"column {number}"), column), attrs=variable.attrs)
        for number, column in enumerate(stored if wide else stored.T, 1)
    ]


def by_option(columns: list[Variable], option: str) -> Table:
    """The table that an option such as "row,col,time_ps" or "time=tof" describes."""
    entries = [entry.partition("=") for entry in option.split(",")]
    by_name = all(name for _, _, name in entries)
    if not by_name and (len(entries) != len(columns) or any(name for _, _, name in entries)):
        raise InputError(
            f"{flag('columns')} must give one role for each of the {len(columns)} column(s), with "
            "skip for those to leave out; or else only pairs such as time=NAME."
        )
    table: Table = {}
    for position, (label, _, name) in enumerate(entries):
        role = role_of(label)
        if role is None or role in table:
            raise InputError(f"The role {label.strip()!r} is unknown or comes twice. {_HOW}")
        if role != "skip":
            column = find(columns, name.strip()) if by_name else columns[position]
            table[role] = with_unit_of(column, label)
    return table


def with_unit_of(column: Variable, role: str) -> Variable:
    """The column in the unit that a role such as "time_ps" carries, if any."""
    if not (unit := parse_name(role).unit):
        return column
    if "units" in column.attrs:
        raise InputError(f"{column.name!r} states its unit. Leave it out of {flag('columns')}.")
    return replace(column, attrs={**column.attrs, "units": f"{unit!r} ns"})


def by_position(columns: list[Variable], options: Options) -> Table:
    """The table for columns without names, where their number and values leave no doubt."""
    if len(columns) == 1:
        values, name = columns[0].values.ravel(), columns[0].name
        if options.response and looks_like_counts(values, shortest=5):
            return {"counts": columns[0]}
        if looks_like_counts(values):
            raise InputError(f"{name!r} looks like a histogram. {_WHICH}")
        return {"time": columns[0]}
    if len(columns) == 2:
        for column in columns:
            column.check_finite(column.values)
        times, counts = (column.values.ravel() for column in columns)
        # An even axis beside erratic numbers is a list of photons with their numbers.
        if even_step(times) and (could_be_counts(counts) or options.response):
            return {"time": columns[0], "counts": columns[1]}
    if len(columns) == 3:
        # Missing values are reported later, with their place.
        row, col, time = (np.nan_to_num(column.values) for column in columns)
        above = time.max() > max(row.max(), col.max())
        if is_whole(row) and is_whole(col) and (above or not is_whole(time)):
            return dict(zip(("row", "col", "time"), columns, strict=True))
    raise InputError(f"The table's {len(columns)} columns have no names. {_HOW}")


def doubt_times(column: Variable) -> None:
    """Warn if a lone list that is read as times, without the user's word, could be a histogram."""
    if could_be_counts(column.values.ravel()):
        warnings.warn(
            f"{column.name!r} is read as detection times, but could be a histogram. {_WHICH}",
            stacklevel=2,
        )


def companions(main: Variable, variables: list[Variable]) -> list[Variable]:
    """The other lists in its group, without the axes of arrays."""
    axes = {dim for variable in variables if len(variable.shape) > 1 for dim in variable.dims}
    return [
        v
        for v in variables
        if v.group == main.group
        and v is not main
        and (v.is_vector or (v.role == "channel" and v.shape == main.shape))
        and (v.size > 1 or v.size == main.size or (v.role == "pulses" and v.digits))
        and not (v.dims == (v.label,) and v.label in axes)
    ]


def by_name(main: Variable, variables: list[Variable], chosen: bool) -> Table:
    """The table around ``main``. If the user has ``chosen`` it, unknown columns do not matter."""
    table = {"counts" if main.role == "counts" else "time": main}
    others = companions(main, variables)
    for role in ("row", "col", "time", "counts", "channel", "pulses"):
        found = [variable for variable in others if variable.role == role]
        # Beside a list of photons, counts of another length are something else: a response, say.
        if len(found) > 1 or role in ("counts", "time"):
            found = [v for v in found if v.size == main.size or role == "pulses"]
        if role in table or not found:
            continue
        if len(found) > 1:
            raise InputError(f"Each of {listing(found)} could be the {role}. {_HOW}")
        table[role] = found[0]
    # A row and a column under other names would otherwise be lost, and the scan with them.
    unknown = [v for v in others if v.role is None and v.size == main.size]
    if unknown and "row" not in table and not chosen:
        raise InputError(
            f"It is not clear what {listing(unknown)} beside {main.name!r} hold(s). {_HOW} "
            f"Or leave them out with {flag('variable', main.name)}."
        )
    return table


def unnamed(columns: list[Variable]) -> InputError:
    return InputError(f"None of the columns {listing(columns)} is named like a time. {_HOW}")
