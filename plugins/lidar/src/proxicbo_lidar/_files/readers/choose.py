"""Finds the photons among a file's variables."""

from proxicbo_core import InputError
from proxicbo_standard.files import find, listing

from ..._data.labels import even_step
from ..._data.photons import Photons, StreamedScan
from ..._data.trace import Trace
from . import columns
from .cells import declared_role, holds_times, read_cells, read_padded
from .cubes import has_enough_bins, holds_counts, is_cube, read_cube
from .options import Options, flag
from .tables import read_table
from .variables import Variable

Found = Photons | StreamedScan | Trace


def read_variables(variables: list[Variable], options: Options) -> Found:
    """The photons of a file that lists its variables by name."""
    if options.columns and "=" in options.columns:
        return read_table(columns.by_option(variables, options.columns), variables, options)
    main = _named(variables, options) if options.variable else _only(variables, options)
    if main.kind == "cells":
        return read_cells(main, variables, options)
    if is_cube(main, options):
        read = read_padded if declared_role(options) == "time" else read_cube
        return read(main, variables, options)
    if not (main.is_vector or columns.is_matrix(main)):
        raise InputError(
            main.note
            or f"{main} is not a scan or a trace. Photons are a cell array, a histogram cube or a "
            f"table; for a matrix of histograms, give {flag('time_axis')}."
        )
    parts = columns.columns_of(main, options)
    placed = any(other.role for other in columns.companions(main, variables))
    if options.columns:
        table = columns.by_option(parts, options.columns)
    elif main.is_vector and (main.role in ("time", "counts") or (placed and options.variable)):
        table = columns.by_name(main, variables, chosen=bool(options.variable))
    else:
        table = columns.by_position(parts, options)
    return read_table(table, variables, options)


def _named(variables: list[Variable], options: Options) -> Variable:
    """The variable that the option names, or the photons in the group that it names."""
    group = (options.variable or "").strip("/")
    inside = [
        v
        for v in variables
        if v.name.startswith(f"{group}/") or ".".join(v.path).startswith(f"{group}.")
    ]
    return _only(inside, options) if inside else find(variables, options.variable or "")


def _only(variables: list[Variable], options: Options) -> Variable:
    ranks = {variable: _rank(variable, variables, options) for variable in variables}
    best = max(ranks.values(), default=0)
    if not best:
        raise InputError(
            "The file is not a scan or a trace: it has no cell array, histogram cube or list of "
            f"times. It holds {listing(variables)}. For a matrix of histograms, give "
            f"{flag('time_axis')}."
        )
    found = [variable for variable in variables if ranks[variable] == best]
    if len(found) > 1:
        found = [v for v in found if not is_cube(v, options) or holds_counts(v)] or found
    if len(found) > 1:
        raise InputError(
            f"Several variables could be the photons: {listing(found)}. "
            f"Choose one with {flag('variable')}."
        )
    return found[0]


def _rank(variable: Variable, variables: list[Variable], options: Options) -> int:
    """How surely it is photons. Any vector might be, so one counts only without a scan."""
    if variable.kind == "cells":
        if not variable.size:
            return 0
        return (5 if variable.size > 1 else 2) if holds_times(variable) else 1
    if is_cube(variable, options):
        return (5 if len(variable.shape) > 2 else 3) if has_enough_bins(variable, options) else 2
    if variable.is_vector and variable.role in ("time", "counts"):
        beside = {
            v.role for v in columns.companions(variable, variables) if v.size == variable.size
        }
        if variable.size <= 1 or (variable.role == "counts" and "time" in beside):
            return 1
        if variable.role == "counts":
            return 2
        if {"row", "col"} <= beside and not _is_axis(variable, variables):
            return 5
        return 0 if "counts" not in beside and _is_axis(variable, variables) else 4
    listed = variable.is_vector and variable.size > 1 and variable.role is None
    return 2 if listed or columns.is_matrix(variable) else 0


def _is_axis(times: Variable, variables: list[Variable]) -> bool:
    """Whether these are the times of another array's bins, and not of photons."""
    arrays = [v for v in variables if v.kind == "numbers" and not v.is_vector]
    fits = any(times.size in array.shape for array in arrays)
    return fits and even_step(times.values.ravel()) is not None
