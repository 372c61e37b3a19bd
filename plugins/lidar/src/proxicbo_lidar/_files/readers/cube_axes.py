"""Which axes of a cube are row, column and time, and where its bins lie."""

import warnings

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard.files import check_bytes

from ..._data.labels import even_step, is_turned
from ..._data.names import is_frame, role_of
from .counts_or_times import concentration, sample_index
from .options import Options, flag
from .stated import unit_of
from .variables import Variable

# A shorter last axis is more likely colours, or the columns of a cube that has time first. This and
# the sizes of the samples are empirical.
FEWEST_BINS = 8
_FEW_LINES, _MANY_LINES = 12, 48  # over each other axis, in a sample
_ASK = f"Say which axis is time with {flag('time_axis')}."
_OR_TIMES = f"If it lists each pixel's detection times, give {flag('columns', 'time')}."


def find_time_axis(
    cube: Variable, variables: list[Variable], options: Options, on_disk: bool
) -> tuple[int, Variable | None]:
    """The axis that is time, and the variable with its bins' times if there is one."""
    ndim = len(cube.shape)
    coordinates = [_coordinate(cube, axis, variables) for axis in range(ndim)]
    named = [axis for axis, dim in enumerate(cube.dims) if role_of(dim) == "time"]
    if len(named) > 1:
        # Beside "bin" or "tof", a dimension "time" of length 1 counts frames.
        named = [axis for axis in named if cube.shape[axis] > 1]
    if options.frames and ndim > 1:
        # In a sequence, "time" may count the frames at any length, and so may its coordinate.
        frame = next((a for a, dim in enumerate(cube.dims) if is_frame(dim)), None)
        if frame is None and (len(named) > 1 or named == [0]):
            frame = next((a for a in named if cube.dims[a].casefold() in ("time", "t")), None)
        frame = 0 if frame is None and coordinates[-1] else frame
        named = [axis for axis in named if axis != frame]
        coordinates = [None if axis == frame else own for axis, own in enumerate(coordinates)]
    marked = named or [axis for axis in range(ndim) if coordinates[axis]]
    if options.time_axis is not None:
        if not -ndim <= options.time_axis < ndim:
            raise InputError(f"{cube} has no axis {options.time_axis}. Axes count from 0.")
        axis = options.time_axis % ndim
    elif len(marked) == 1:
        axis = marked[0]
    else:
        misnamed = cube.dims and role_of(cube.dims[-1]) in ("row", "col")
        if len(named) > 1 or misnamed or cube.shape[-1] < FEWEST_BINS:
            raise InputError(f"The last axis of {cube} does not look like time. {_ASK} {_OR_TIMES}")
        # A sequence may well have more frames than bins.
        axis = ndim - 1 if options.frames else _axis_by_counts(cube, on_disk)
    return axis, coordinates[axis]


def _axis_by_counts(cube: Variable, on_disk: bool) -> int:
    """Time is usually the last axis and the longest, and photons crowd together along it."""
    shape, last = cube.shape, len(cube.shape) - 1
    longest = int(np.argmax(shape)) if shape.count(max(shape)) == 1 else last
    # On disk, a look along an axis may mean reading everything, so it needs a reason.
    others = {longest} if on_disk else {a for a, side in enumerate(shape) if side >= FEWEST_BINS}
    if not others - {last}:
        return last
    if on_disk:
        check_bytes(f"A sample of {cube.name!r}", _MANY_LINES**2 * shape[longest] * cube.itemsize)
    for across in (_MANY_LINES,) if on_disk else (_FEW_LINES, _MANY_LINES):
        bounds = {a: concentration(sample_lines(cube, a, on_disk, across)) for a in others | {last}}
        if all(bounds[last][0] > bounds[axis][1] for axis in others - {last}):
            return last
    best = max(bounds, key=lambda axis: bounds[axis][0])
    lead = bounds[best][0] / bounds[last][1] if bounds[last][1] > 0 else 0
    # A bright band crowds photons along a side too, so the shape must also support it.
    sides = [side for axis, side in enumerate(shape) if axis != longest and side > 1]
    stands_out = len(set(sides)) == 1 or shape[longest] > 2 * max(sides, default=0)
    if best == longest != last and lead > 1.5 and stands_out:
        warnings.warn(
            f"{cube} is read with time on axis {best}, which is its longest and has its peaks. "
            f"{_ASK}",
            stacklevel=2,
        )
        return best
    square = len(shape) == 3 and shape[0] != shape[1] == shape[2] and 0 in bounds
    candidate = best if lead > 3 else 0 if square else longest
    place = f"on axis {candidate}" if candidate else "first"
    if candidate != last and bounds[last][0] <= bounds[candidate][1]:
        warnings.warn(
            f"{cube} is read with time last, but may have it {place}. {_ASK}", stacklevel=2
        )
    return last


def sample_lines(cube: Variable, axis: int, on_disk: bool, across: int = _FEW_LINES) -> Array:
    """Some of the cube's lines along ``axis``, as rows, with 0 for what is missing."""
    index = sample_index(cube.shape, axis, across)
    part = cube.packing.unpack(cube.slab(index)) if on_disk and cube.slab else cube.masked[index]
    lines = np.moveaxis(np.nan_to_num(np.ma.filled(part, 0), posinf=0, neginf=0), axis, -1)
    return lines.reshape(-1, cube.shape[axis])


def _coordinate(cube: Variable, axis: int, variables: list[Variable]) -> Variable | None:
    dim = cube.dims[axis] if cube.dims else None
    fitting = [
        v
        for v in variables
        if v.is_vector
        and v.size == cube.shape[axis] > 1
        and v.group == cube.group[: len(v.group)]
        and v is not cube
    ]
    for variable in sorted(fitting, key=lambda v: (v.label != dim, -len(v.group))):
        if variable.label == dim and (variable.role == "time" or _is_timed(variable, variables)):
            return variable
        # Without a dimension's name to tie it to the cube, it must at least look like an axis.
        on_axis = not (dim and variable.dims) or variable.dims == (dim,)
        if variable.role == "time" and on_axis and even_step(variable.values.ravel()):
            return variable
    return None


def _is_timed(variable: Variable, variables: list[Variable]) -> bool:
    try:
        return unit_of(variable, variables) is not None
    except InputError:
        return False


def bin_grid(coordinate: Variable, variables: list[Variable]) -> tuple[float, float | None]:
    """How many bins lie before the first, and their width in ns if the axis has a unit."""
    values = coordinate.values.ravel()
    step = even_step(values)
    if step is None:
        raise InputError(
            f"The time axis {coordinate.name!r} does not rise in even steps. Sort or rebin the "
            "cube, or save a list of row, col, time and counts."
        )
    unit = unit_of(coordinate, variables)
    return round(float(values[0]) / step, 6), unit and float(f"{step * unit:.12g}")


def frame_axis(cube: Variable, time_axis: int) -> int:
    """The axis that is named for frames, or else the first that is not time."""
    others = [axis for axis in range(len(cube.shape)) if axis != time_axis]
    if not others:
        raise InputError(f"{cube} has no axis for frames. Leave out {flag('frames', True)}.")
    names = {axis: cube.dims[axis] for axis in others if cube.dims}
    named = [axis for axis, dim in names.items() if is_frame(dim) or role_of(dim) == "time"]
    free = [axis for axis in others if role_of(names.get(axis, "")) not in ("row", "col")]
    if not free:
        raise InputError(f"{cube} has only rows and columns. Leave out {flag('frames', True)}.")
    return (named or free)[0]


def pixel_axes(
    cube: Variable, time_axis: int, frame: int | None = None
) -> tuple[int | None, int | None]:
    axes: list[int | None] = [
        axis for axis in range(len(cube.shape)) if axis not in (time_axis, frame)
    ]
    if len(axes) > 2:
        axes = [axis for axis in axes if cube.shape[axis or 0] > 1]
    if len(axes) > 2:
        raise InputError(
            f"{cube} has more axes than row, column and time. If one counts frames, give "
            f"{flag('frames', True)}; choose or sum over any others."
        )
    row, col = [None, None, *axes][-2:]
    names = [cube.dims[a] if cube.dims and a is not None else "" for a in (row, col)]
    return (col, row) if is_turned(*names) else (row, col)
