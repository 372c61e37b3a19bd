"""Scans saved as a histogram for each pixel."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_memory
from proxicbo_standard.files import check_bytes, labels_of
from proxicbo_standard.labels import is_named

from ..._data.names import role_of
from ..._data.photons import Photons, StreamedScan, from_counts
from ..._data.pieces import stack
from .counts_or_times import are_padded_times, could_be_times, is_whole
from .cube_axes import FEWEST_BINS, bin_grid, find_time_axis, frame_axis, pixel_axes, sample_lines
from .limits import MAX_CUBE_BINS, check_pixels
from .options import Options, flag
from .stated import stated_for
from .variables import Variable

# A round figure: 400 MB as doubles.
STREAM_ABOVE_BINS = 50_000_000


@dataclass(frozen=True)
class CubeRows:
    """Reads some rows of a cube.

    Attributes:
        slab, unpack: Read a part as it is stored, and turn that into values.
        axes: The cube's axes for row, column and time. All others have length 1.
        frame: But for this axis of a sequence, along which the rows are counted on.
        start: The time of bin 0.
    """

    name: str
    slab: Callable[[tuple[slice, ...]], Array]
    unpack: Callable[[Array], Array]
    shape: tuple[int, ...]
    axes: tuple[int | None, int | None, int]
    start: float
    known: Mapping[str, Any]
    frame: int | None = None

    def __call__(self, start: int, stop: int) -> Photons:
        rows = 1 if self.axes[0] is None else self.shape[self.axes[0]]
        # The end of one frame, whole frames and the start of another are each read at once.
        whole = -(-start // rows) * rows, stop // rows * rows
        cuts = sorted({start, stop, *(own for own in whole if start < own < stop)})
        return stack([self._read(*span, rows) for span in itertools.pairwise(cuts)])

    def _read(self, start: int, stop: int, rows: int) -> Photons:
        index = [slice(None)] * len(self.shape)
        if self.frame is not None:
            index[self.frame] = slice(start // rows, -(-stop // rows))
        if self.axes[0] is not None:
            index[self.axes[0]] = slice(start % rows, (stop - 1) % rows + 1)
        block = arrange(self.unpack(self.slab(tuple(index))), (self.frame, *self.axes))
        block = _without_missing(self.name, block.reshape(-1, *block.shape[2:]))
        filled = int(np.count_nonzero(block))
        check_memory(f"{self.name!r}", 48 * filled, f"Leave it on disk with {flag('stream')}.")
        return from_counts(check_counts(self.name, block), self.start, **self.known)


def arrange(block: Array, axes: tuple[int | None, ...]) -> Array:
    """The block over these axes, with the length 1 for None."""
    order = [axis for axis in axes if axis is not None]
    sides = [1 if axis is None else block.shape[axis] for axis in axes]
    return block.transpose(order + [a for a in range(block.ndim) if a not in order]).reshape(sides)


def _without_missing(name: str, block: Array) -> Array:
    counts, missing = np.ma.getdata(block), np.ma.getmask(block)
    # netCDF has no default mark for bytes, but fills an unwritten histogram with 255 all the same.
    if (
        counts.dtype == np.uint8
        and counts.shape[2] >= FEWEST_BINS
        and (counts[..., 0] == 255).any()
    ):
        missing = missing | ((counts == 255) & (counts == 255).all(axis=2, keepdims=True))
    if not missing.any() or not counts[missing].any():
        return counts
    warnings.warn(
        f"Parts of {name!r} were never written, or are marked as missing. They are read as "
        "holding no photons.",
        stacklevel=2,
    )
    return np.where(missing, 0, counts)


def are_counts(values: Array) -> bool:
    if values.dtype.kind in "bu":
        return True
    return bool(values.min(initial=0) >= 0 and values.max(initial=0) < np.inf and is_whole(values))


def check_counts(name: str, values: Array) -> Array:
    if not are_counts(values):
        raise InputError(
            f"{name!r} holds negative, fractional or NaN values, so it is not photon counts. Give "
            f"the raw counts; or, if these are detection times, {flag('columns', 'time')}."
        )
    return values


def holds_counts(variable: Variable) -> bool:
    """Whether a part of it could be counts."""
    middle = tuple(slice(max(side // 2 - 32, 0), side // 2 + 32) for side in variable.shape)
    try:
        part = variable.packing.unpack(variable.slab(middle)) if variable.slab else variable.masked
    except InputError:
        # One that cannot be looked at stays a candidate, for the user to rule out.
        return True
    return are_counts(np.ma.filled(part, 0))


def is_cube(variable: Variable, options: Options) -> bool:
    if variable.kind != "numbers" or not variable.size:
        return False
    if len(variable.shape) >= 3:
        return True
    # With fewer axes, only a name or the option tells histograms from a table.
    timed = any(role_of(dim) == "time" for dim in variable.dims) and len(variable.shape) == 2
    asked = options.time_axis is not None or (
        options.frames and len(variable.shape) == 2 and variable.shape[-1] >= FEWEST_BINS
    )
    return timed or bool(asked and variable.size >= FEWEST_BINS)


def has_enough_bins(variable: Variable, options: Options) -> bool:
    """False for the likes of a colour photograph."""
    named = any(role_of(dim) == "time" for dim in variable.dims)
    long = sorted(variable.shape)[-1] >= FEWEST_BINS
    axis = options.time_axis
    if axis is not None and axis < len(variable.shape):
        return variable.shape[axis % len(variable.shape)] >= FEWEST_BINS
    return named or (long and variable.shape[-1] >= FEWEST_BINS)


def read_cube(
    variable: Variable, variables: list[Variable], options: Options
) -> Photons | StreamedScan:
    options.allow("a histogram cube", "variable", "time_axis", "stream", "columns", "frames")
    stream = _streams(variable, options)
    time_axis, coordinate = find_time_axis(variable, variables, options, stream)
    frame = frame_axis(variable, time_axis) if options.frames else None
    frames = None if frame is None else variable.shape[frame]
    axes = (*pixel_axes(variable, time_axis, frame), time_axis)
    rows, cols, bins = (1 if axis is None else variable.shape[axis] for axis in axes)
    check_pixels(rows * (frames or 1), cols)
    if stream:
        check_bytes(f"One row of {variable.name!r}", cols * bins * variable.itemsize)
    if not (options.columns or options.response or coordinate):
        _check_not_times(variable, (axes[0] if frame is None else frame, None, time_axis), stream)

    stated = stated_for(variable, variables)
    first_bin, width = bin_grid(coordinate, variables) if coordinate else (0.0, None)
    if width and stated.bin_width and not math.isclose(width, stated.bin_width, rel_tol=1e-3):
        raise InputError(
            f"The time axis has steps of {width:g} ns, but the file states a bin width of "
            f"{stated.bin_width:g} ns. Correct one of them."
        )
    width = options.settle("bin_width", stated.bin_width or width)
    if width is None:
        raise stated.no_unit(variable.name, "one histogram bin")
    low, high = (first_bin - 0.5) * width, (first_bin + bins - 0.5) * width
    if stated.window and stated.window[0] < high and stated.window[1] > low:
        low, high = max(low, stated.window[0]), min(high, stated.window[1])
    known = stated.known(options)
    known.update(bin_width=width, window=(low, high))

    unpack: Callable[[Array], Array]
    if stream and variable.slab:
        slab, unpack = variable.slab, variable.packing.unpack
    else:
        slab, unpack = variable.masked.__getitem__, np.asanyarray
    read = CubeRows(
        variable.name, slab, unpack, variable.shape, axes, first_bin * width, known, frame
    )
    whole: dict[str, Any] = {"shape": (rows, cols), "frames": frames}
    whole["labels"] = _labels(variable, variables, (frame, *axes[:2]))
    if not stream:
        return replace(read(0, rows * (frames or 1)), **whole)
    # A cube of something else is refused now, and not after the work has begun.
    read(0, 1)
    return StreamedScan(bins=bins, read=read, **whole, **known)


def _labels(
    cube: Variable, variables: list[Variable], axes: tuple[int | None, ...]
) -> xr.DataArray | None:
    """``axes`` are those of the frames, rows and columns."""
    labels = labels_of(cube, variables)
    if None in axes[1:] or not is_named(labels):
        return None
    dims = [labels.dims[axis] for axis in axes if axis is not None]
    return labels.isel({d: 0 for d in labels.dims if d not in dims}, drop=True).transpose(*dims)


def _check_not_times(
    cube: Variable, axes: tuple[int | None, int | None, int], on_disk: bool
) -> None:
    if on_disk and cube.slab and axes[0] is not None:
        middle = cube.shape[axes[0]] // 2
        index = tuple(
            slice(middle, middle + 1) if a == axes[0] else slice(None)
            for a in range(len(cube.shape))
        )
        cube = Variable.of(cube.path, np.ma.filled(cube.packing.unpack(cube.slab(index)), 0))
    lines = sample_lines(cube, axes[2], on_disk=False)
    if not are_counts(lines) or lines.max() <= 8:
        return
    ask = f"Say what it holds with {flag('columns', 'time')} or {flag('columns', 'counts')}."
    if are_padded_times(lines) or are_padded_times(lines[:, ::-1]):
        raise InputError(f"{cube.name!r} looks like padded lists of times, not histograms. {ask}")
    if could_be_times(lines):
        warnings.warn(
            f"{cube.name!r} is read as a histogram, but could be detection times. {ask}",
            stacklevel=2,
        )


def _streams(variable: Variable, options: Options) -> bool:
    if variable.size > MAX_CUBE_BINS:
        raise InputError(f"{variable} is past the limit of {MAX_CUBE_BINS:.0e} bins. Split it.")
    if options.stream and variable.slab is None:
        raise InputError(
            f"This format must be loaded whole. Leave out {flag('stream')}, or save the cube as "
            ".npy, HDF5, netCDF or MATLAB v7.3."
        )
    large = variable.slab is not None and variable.size > STREAM_ABOVE_BINS
    return large if options.stream is None else bool(options.stream)
