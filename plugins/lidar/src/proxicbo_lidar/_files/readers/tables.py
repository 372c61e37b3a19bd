"""Photons saved as a table: a scan, a point measurement, a histogram or a trace."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard.files import about, check_file, find, listing, split_variable

from ..._data.labels import even_step
from ..._data.names import is_frame, role_of
from ..._data.photons import Photons, StreamedScan, from_columns
from ..._data.trace import Trace
from ..._data.units import SECOND_UNITS
from ..reader_names import ARRAY_SUFFIXES
from . import clock
from .columns import Table, doubt_times, with_unit_of
from .counts_or_times import is_whole
from .cubes import check_counts, read_cube
from .limits import check_pixels
from .options import Options, flag
from .stated import NoUnit, Stated, stated_for, unit_of
from .times import Times, read_times
from .unwritten import without_unwritten
from .variables import Variable, list_variables


def read_table(
    table: Table, variables: list[Variable], options: Options
) -> Photons | StreamedScan | Trace:
    if set(table) == {"counts"}:
        return _histogram(table["counts"], variables, options)
    _check_roles(table, options)
    table = without_unwritten(table)
    if set(table) == {"time"} and not options.columns and options.pulse_file is None:
        doubt_times(table["time"])
    if "counts" in table and "row" not in table and not options.response:
        table = table | {"time": _with_axis_unit(table["time"], variables, options)}
    stated = stated_for(table["time"], variables)
    times = _times(table["time"], variables, stated, options, padded="pulses" in table)
    if not len(times.values):
        raise InputError(f"{table['time'].name!r} is empty: the file holds no detections.")
    rest = {role: _numbers(v) for role, v in table.items() if role in ("row", "col", "counts")}
    if "counts" in rest:
        rest["counts"] = _counts(table["counts"].name, rest["counts"], options, "row" not in rest)

    if options.frames:
        rest["frame"] = _frames(table["time"], variables)

    pulses = []
    if "channel" in table:
        detected, fired = clock.split_channels(_channels(table["channel"]), options)
        if fired is not None:
            pulses.append(times.select(fired))
        times, rest = times.select(detected), {k: column[detected] for k, column in rest.items()}
    if "pulses" in table:
        pulses.append(_times(table["pulses"], variables, stated, options, padded=True))
    if options.pulse_file is not None:
        pulses.append(_read_pulse_file(options))
    if len(pulses) > 1:
        raise InputError("The pulses are given twice. Use one column, channel or file for them.")
    if pulses and rest:
        raise InputError(
            "Pulse times go with one list of detections, without pixels or counts. Save times "
            f"since the pulse, or leave columns out with {flag('columns')}."
        )
    if pulses:
        return clock.make_trace(times, pulses[0], options, stated.duration)
    if "row" in rest:
        return _scan(times, rest, stated, options)
    return _point(times, rest.get("counts"), stated.known(options))


def _histogram(
    counts: Variable, variables: list[Variable], options: Options
) -> Photons | StreamedScan:
    """One point's counts, without their times."""
    values = _counts(counts.name, _numbers(counts), options, one_point=True)
    # The cube's reader finds the bins' times, and takes only whole counts.
    scan = read_cube(counts.holding(np.ceil(values)), variables, replace(options, time_axis=0))
    return replace(scan.rows(0, 1), counts=values[values > 0])


def _with_axis_unit(axis: Variable, variables: list[Variable], options: Options) -> Variable:
    """A histogram's times without a unit, where ``bin_width`` is their step and so no tick."""
    width = options.bin_width
    if not (width and axis.is_vector) or unit_of(axis, variables) or width in SECOND_UNITS.values():
        return axis
    step = even_step(axis.values.ravel())
    if step is None or step == 1 or stated_for(axis, variables).time_unit:
        return axis
    say = flag("columns", "time_ns,counts")
    for name, length in SECOND_UNITS.items():
        if np.isclose(step * length, width, rtol=1e-3, atol=0):
            if not step.is_integer():
                return with_unit_of(axis, f"time_{name}")
            warnings.warn(
                f"{axis.name!r} is read in ticks of {width:g} ns, but rises by {step:g}, as if it "
                f"were in {name}. If it is, say so, as in {say}.",
                stacklevel=2,
            )
    if not step.is_integer():
        raise InputError(
            f"{axis.name!r} rises by {step:g}, so it does not count bins of {width:g} ns. Give its "
            f"unit instead, as in {say}."
        )
    return axis


def _counts(name: str, values: Array, options: Options, one_point: bool) -> Array:
    if options.response:
        return values.clip(0)
    if one_point and values.min(initial=0) >= 0 and not is_whole(values):
        warnings.warn(
            f"The counts in {name!r} are fractional. Error bars and detection assume raw counts.",
            stacklevel=2,
        )
        return values
    return check_counts(name, values)


def _check_roles(table: Table, options: Options) -> None:
    if "time" not in table or ("row" in table) != ("col" in table):
        raise InputError(
            f"The table has {', '.join(table) or 'no columns'}, but needs a time, and both a row "
            f"and a col or neither. Say what each column holds with {flag('columns')}."
        )
    lists = [variable for role, variable in table.items() if role != "pulses"]
    if len({variable.size for variable in lists}) > 1:
        raise InputError(
            f"The lists have mismatched lengths: {listing(lists)}. If some are not part of the "
            f"table, name those that are, as in {flag('columns', 'time=' + table['time'].name)}."
        )
    allowed = ["variable", "columns", "first_index" if "row" in table else "pulse_file"]
    allowed += ["frames"] if "row" in table else []
    allowed += ["channel", "sync_channel"] if "channel" in table else []
    options.allow(f"a table of {', '.join(table)}", *allowed)


def _numbers(variable: Variable, *, padded: bool = False) -> Array:
    if not variable.is_vector:
        raise InputError(variable.note or f"{variable} is not a list of numbers.")
    values = variable.values.ravel()
    if padded and np.ma.is_masked(variable.masked):
        values = np.ma.compressed(variable.masked)
    elif padded and values.dtype.kind == "f":
        # Detections and pulses differ in number, so their columns have gaps.
        values = values[~np.isnan(values)] if variable.digits else _without_tail(values)
    variable.check_finite(values)
    return values


def _without_tail(values: Array) -> Array:
    return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]


def _times(
    variable: Variable, variables: list[Variable], stated: Stated, options: Options, padded: bool
) -> Times:
    values = _numbers(variable, padded=padded)
    unit = options.bin_width and unit_of(variable, variables)
    step = even_step(values) if unit else None
    # For a histogram whose times have a unit, the option may state the step between them.
    if unit and step and np.isclose(step * unit, options.bin_width or 0, rtol=1e-3, atol=0):
        options = replace(options, bin_width=None)
    try:
        return read_times(variable, values, variables, stated, options)
    except NoUnit as error:
        error.step = even_step(values)
        raise


def _channels(variable: Variable) -> Array:
    if variable.kind == "text":
        stored, which = np.unique(variable.values.ravel(), return_inverse=True)
        labels = np.array([Variable.of(variable.path, label).text for label in stored])
        fired = np.array([role_of(label) == "pulses" for label in labels])
        if len({label.casefold() for label in labels[~fired]}) > 1:
            raise InputError(f"{variable.name!r} names several detectors. Number its channels.")
        return np.where(fired, clock.SYNC, 0)[which]
    channels = _numbers(variable)
    if not is_whole(channels):
        raise InputError(f"The channels in {variable.name!r} must be whole numbers.")
    return channels.astype(np.int64)


def _frames(times: Variable, variables: list[Variable]) -> Array:
    """The number of each photon's frame, counted from the first."""
    named = [v for v in variables if is_frame(v.label) and v.size == times.size]
    frame = _numbers(named[0]) if len(named) == 1 else None
    if frame is None or not is_whole(frame):
        raise InputError(
            f"With {flag('frames', True)}, a table needs one column named frame, with a whole "
            "number for each photon."
        )
    return frame.astype(np.int64) - int(frame.min())


def _read_pulse_file(options: Options) -> Times:
    file, name = split_variable(options.pulse_file or "")
    path = check_file(file)
    with about(file):
        if path.suffix.lower() not in ARRAY_SUFFIXES:
            raise InputError("Pulse times must be in a text, NumPy, MATLAB, HDF5 or netCDF file.")
        variables = list_variables(path)
        lists = [v for v in variables if v.is_vector and v.size > 1 and v.role != "skip"]
        lists = [v for v in lists if v.role == "pulses"] or lists
        lists = [find(variables, name)] if name else lists
        if not lists and (notes := [variable.note for variable in variables if variable.note]):
            raise InputError(notes[0])
        if len(lists) != 1:
            raise InputError(
                "A file of pulse times must hold one list, or one named pulses. "
                f"This one holds {listing(variables)}."
            )
        return _times(lists[0], variables, stated_for(lists[0], variables), options, padded=True)


def _scan(times: Times, rest: dict[str, Array], stated: Stated, options: Options) -> Photons:
    row, col = rest["row"], rest["col"]
    if not (is_whole(row) and is_whole(col)) or min(row.min(), col.min()) < 0:
        raise InputError("Rows and columns must be whole numbers from 0 or 1, not positions.")
    lowest, first = int(min(row.min(), col.min())), options.first_index
    if first is None and lowest > 0:
        raise InputError(
            "No photon is in row or column 0, so it is not clear whether they count from 0 or "
            f"from 1. Say which with {flag('first_index')}."
        )
    first = first or 0
    if lowest < first:
        raise InputError(f"There is a row or column 0, so {flag('first_index')} cannot be 1.")
    rows, cols = stated.shape or (int(row.max()) + 1 - first, int(col.max()) + 1 - first)
    frames = int(rest["frame"].max()) + 1 if "frame" in rest else None
    check_pixels(rows * (frames or 1), cols)
    if frames and row.max() - first >= rows:
        raise InputError(f"The photons span more rows than the stated {rows}.")
    known = stated.known(options)
    if clock.is_running(times, known["period"]):
        times, _ = clock.wrap(times, known["period"])
    photons = from_columns(
        row.astype(np.int64) - first + rows * rest.get("frame", 0),
        col.astype(np.int64) - first,
        times.ns,
        (rows * (frames or 1), cols),
        counts=rest.get("counts"),
        bin_width=times.bin_width,
        **known,
    )
    return replace(photons, shape=(rows, cols), frames=frames)


def _point(times: Times, counts: Array | None, known: dict[str, Any]) -> Photons | Trace:
    running = clock.is_running(times, known["period"])
    if counts is None:
        if running:
            return clock.periodic_trace(times, known["period"])
        return clock.point(times.ns, bin_width=times.bin_width, **known)
    width = times.bin_width
    if step := even_step(np.sort(times.values)):
        width = float(f"{step * times.unit:.12g}")
        known.setdefault("window", (times.ns.min() - width / 2, times.ns.max() + width / 2))
    return clock.point(times.ns[counts > 0], counts=counts[counts > 0], bin_width=width, **known)
