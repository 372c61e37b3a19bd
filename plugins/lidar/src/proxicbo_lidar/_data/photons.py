"""The photons of a scan or of a sequence of them, as readers return them. Times are in ns."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_count, check_memory, check_positive
from proxicbo_standard.labels import align, in_unit

from .arguments import converted, in_ns
from .labels import as_cube


@dataclass(frozen=True, eq=False)
class Scan:
    """What is known about a scan beside its photons.

    Attributes:
        shape: The numbers of rows and columns.
        bin_width: The timer's resolution. Tick or bin k stands for the time ``k * bin_width``.
        period: The time between pulses, if returns wrap around at it.
        window: The first and last time that the instrument could record.
        pulses: The number of pulses fired at each pixel, in each frame.
        frames: The length of a sequence of scans. Their rows are counted on from frame to frame.
        labels: The names and coordinates of the frames, rows and columns.
    """

    _: KW_ONLY
    shape: tuple[int, int]
    bin_width: float | None = None
    period: float | None = None
    window: tuple[float, float] | None = None
    pulses: float | None = None
    frames: int | None = None
    labels: xr.DataArray | None = None

    def __post_init__(self) -> None:
        for name in ("bin_width", "period", "window"):
            object.__setattr__(self, name, in_unit(name, getattr(self, name), "ns"))
        if len(self.shape) != 2 or min(self.shape) < 1:
            raise InputError(f"A scan needs at least one row and one column, not {self.shape}.")
        for name in ("bin_width", "period", "pulses"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if self.frames is not None:
            check_count("frames", self.frames)

    @property
    def height(self) -> int:
        """The number of rows in all the frames."""
        return self.shape[0] * (self.frames or 1)

    def rows(self, start: int, stop: int) -> "Photons":
        """The photons of some rows, in memory."""
        raise NotImplementedError

    def entries_per_pixel(self) -> float:
        """How many numbers reading one pixel takes, on average. It sets the size of a chunk."""
        raise NotImplementedError


class _Timing(TypedDict, total=False):
    period: float | None
    window: tuple[float, float] | None
    pulses: float | None


class _Known(_Timing, total=False):
    bin_width: float | None
    counts: Any
    sent: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class Photons(Scan):
    """The detection times in each pixel of a scan, held in memory.

    Each time counts from the pulse before it. Make one with ``read_photons``, or with
    ``from_cells``, ``from_list`` or ``from_histograms``. Every parameter is also an attribute.

    Parameters
    ----------
    shape : (int, int)
        The numbers of rows and columns.
    bin_width : float, optional
        The timer's resolution in ns. Tick or bin ``k`` stands for the time ``k * bin_width``.
    period : float, optional
        The time between pulses in ns, if returns wrap around at it.
    window : (float, float), optional
        The first and last time that the instrument could record, in ns.
    pulses : float, optional
        The number of pulses fired at each pixel, in each frame.
    frames : int, optional
        The length of a sequence of scans, whose pixels follow one another frame by frame.
    labels : xarray.DataArray, optional
        Any array over the scan's frames, rows and columns, in that order. Labelled maps are
        aligned to it, and the result gets its coordinates.
    times : array
        All times in ns, pixel after pixel along each row, in any order within a pixel. With
        ``bin_width``, integers are ticks, and so is an integer ``sent`` beside them.
    offsets : array of int
        Pixel ``i`` owns ``times[offsets[i]:offsets[i + 1]]``.
    counts : array, optional
        The number of photons at each time, if they were binned.
    sent : array, optional
        When each photon's pulse was fired, in ns. A fit of velocity needs it.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> lidar.Photons(shape=(1, 2), times=[20.1, 19.9, 30.2], offsets=[0, 2, 3])
    <Photons: 3 in 1 x 2 pixels>
    """

    times: Array
    offsets: Array
    counts: Array | None = None
    sent: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("times", "sent"):
            object.__setattr__(self, name, in_ns(name, getattr(self, name)))
        times = as_finite_array("The list of detection times", self.times, ndim=1)
        if self.bin_width and _are_integers(self.times):
            times = times * self.bin_width
            if self.sent is not None and _are_integers(self.sent):
                object.__setattr__(self, "sent", np.multiply(self.sent, float(self.bin_width)))
        offsets = np.asarray(self.offsets, dtype=np.int64)
        ordered = offsets.shape == (self.height * self.shape[1] + 1,) and offsets[0] == 0
        if not ordered or offsets[-1] != len(times) or (np.diff(offsets) < 0).any():
            raise InputError(
                f"offsets must rise from 0 to the {len(times)} times, with one more entry than "
                f"the {self.height} x {self.shape[1]} pixels."
            )
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "offsets", offsets)
        for name in ("counts", "sent"):
            if getattr(self, name) is not None:
                column = as_finite_array(name, getattr(self, name), ndim=1)
                if len(column) != len(times):
                    raise InputError(f"There are {len(times)} times, but {len(column)} {name}.")
                object.__setattr__(self, name, column)
        if self.counts is not None and (self.counts < 0).any():
            raise InputError("Photon counts cannot be negative. Give the raw counts.")

    @classmethod
    @converted()
    def from_cells(
        cls, cells: Sequence[Sequence[Any]] | Array, **known: Unpack[_Known]
    ) -> "Photons":
        """Make a scan from one array of times for each pixel.

        Parameters
        ----------
        cells : nested sequence of arrays
            ``cells[row][col]`` holds that pixel's times in ns, and may be empty. With
            ``bin_width``, integers are ticks.
        **known
            Any of ``bin_width``, ``period``, ``window``, ``pulses``, ``counts`` and ``sent``, as
            for ``Photons``.

        Returns
        -------
        Photons
            The scan.

        Examples
        --------
        >>> import proxicbo_lidar as lidar
        >>> lidar.Photons.from_cells([[[20.1, 19.9], []], [[30.2], [29.8]]])
        <Photons: 4 in 2 x 2 pixels>
        """
        try:
            widths = {len(row) for row in cells}
            flat = [np.ravel(in_ns("A cell", cell)) for row in cells for cell in row]
        except InputError:
            raise
        except (TypeError, ValueError):
            widths, flat = set(), []
        if len(widths) != 1 or not flat:
            raise InputError("A scan must be rows of equal length, with the times of each pixel.")
        offsets = np.concatenate([[0], np.cumsum([len(cell) for cell in flat])])
        shape = (len(cells), widths.pop())
        # An empty cell has no type of its own.
        times = np.concatenate([cell for cell in flat if len(cell)] or flat)
        _check_not_ticks(times, known.get("bin_width"))
        return cls(times=times, offsets=offsets, shape=shape, **known)

    @classmethod
    @converted()
    def from_list(
        cls,
        row: Any,
        col: Any,
        times: Any,
        *,
        shape: tuple[int, int] | None = None,
        **known: Unpack[_Known],
    ) -> "Photons":
        """Make a scan from the row, the column and the time of each photon.

        Parameters
        ----------
        row, col : array of int
            Each photon's pixel, counted from 0.
        times : array
            Each photon's time since its pulse, in ns. With ``bin_width``, integers are ticks.
        shape : (int, int), optional
            The numbers of rows and columns. By default, the fewest that hold every photon.
        **known
            Any of ``bin_width``, ``period``, ``window``, ``pulses``, ``counts`` and ``sent``, as
            for ``Photons``.

        Returns
        -------
        Photons
            The scan.

        Examples
        --------
        >>> import proxicbo_lidar as lidar
        >>> lidar.Photons.from_list([0, 0, 1], [0, 2, 1], [20.1, 19.9, 30.2])
        <Photons: 3 in 2 x 3 pixels>
        """
        row, col = (align("A row or column", own, times) for own in (row, col))
        _check_not_ticks(times := in_ns("times", times), known.get("bin_width"))
        known["sent"] = in_ns("sent", known.get("sent"))
        return from_columns(row, col, times, shape, **known)

    @classmethod
    @converted()
    def from_histograms(
        cls, cube: Any, *, bin_width: float | None = None, **known: Unpack[_Timing]
    ) -> "Photons | StreamedScan":
        """Make a scan from one histogram for each pixel.

        Parameters
        ----------
        cube : array over (row, col, bin) or (frame, row, col, bin)
            The photon counts, as whole numbers. A DataArray may have its dimensions in any order,
            as in a file, and a coordinate of time says where its bins lie.
        bin_width : float, optional
            The width of a bin in ns, unless that coordinate has a unit. Without a coordinate, the
            middle of bin ``k`` is at the time ``k * bin_width``.
        **known
            Any of ``period``, ``window`` and ``pulses``, as for ``Photons``. By default the window
            spans all the bins.

        Returns
        -------
        Photons or StreamedScan
            The scan. Frames are not copied: they stay in ``cube``, which may be a memory map, and
            the ``StreamedScan`` reads them as they are needed.

        Examples
        --------
        >>> import proxicbo_lidar as lidar
        >>> lidar.Photons.from_histograms([[[0, 3, 1], [2, 0, 0]]], bin_width=0.5).times.tolist()
        [0.5, 1.0, 0.0]
        """
        cube, bin_width, first, labels = as_cube(cube, bin_width)
        if cube.ndim not in (3, 4):
            raise InputError(
                "A histogram cube is (row, col, bin) or (frame, row, col, bin), not of shape "
                f"{cube.shape}."
            )
        if bin_width is None:
            raise InputError("Give bin_width, or a time coordinate with a unit.")
        tick, start = check_positive("bin_width", bin_width), first or 0.0
        known.setdefault("window", (start - 0.5 * tick, start + (cube.shape[-1] - 0.5) * tick))
        timing: dict[str, Any] = {"bin_width": tick, **known}
        if cube.ndim == 3:
            return from_counts(cube, start, labels=labels, **timing)
        return replace(HeldFrames.of(cube, start, timing), labels=labels)

    def __repr__(self) -> str:
        frames = f"{self.frames:,} frames of " if self.frames else ""
        return f"<Photons: {int(self.total):,} in {frames}{self.shape[0]} x {self.shape[1]} pixels>"

    @property
    def total(self) -> float:
        """The number of photons."""
        return len(self.times) if self.counts is None else float(self.counts.sum())

    @property
    def pixel(self) -> Array:
        """The number of each time's pixel, counted along the rows."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def select(self, keep: Array) -> "Photons":
        """Keep some of the times.

        Parameters
        ----------
        keep : array of bool
            One value for each entry of ``times``, true for those to keep.

        Returns
        -------
        Photons
            A new scan of the same shape.
        """
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != self.times.shape:
            raise InputError(f"keep must be one boolean for each of the {len(self.times)} times.")
        offsets = np.concatenate([[0], np.cumsum(keep)])[self.offsets]
        return self._subset(keep, offsets=offsets)

    def rows(self, start: int, stop: int) -> "Photons":
        """Return the photons of some rows, in memory.

        Parameters
        ----------
        start, stop : int
            The first row, counted from 0, and the one after the last.

        Returns
        -------
        Photons
            A scan of ``stop - start`` rows.
        """
        offsets = self.offsets[start * self.shape[1] : stop * self.shape[1] + 1]
        shape = (stop - start, self.shape[1])
        return self._subset(
            slice(offsets[0], offsets[-1]),
            offsets=offsets - offsets[0],
            shape=shape,
            frames=None,
            labels=None,
        )

    def entries_per_pixel(self) -> float:
        """Say how many numbers reading one pixel takes, which sets the size of a band of rows.

        Returns
        -------
        float
            The mean number of times in a pixel.
        """
        return len(self.times) / (len(self.offsets) - 1)

    def _subset(self, which: Array | slice, **changes: Any) -> "Photons":
        counts, sent = (None if c is None else c[which] for c in (self.counts, self.sent))
        return replace(self, times=self.times[which], counts=counts, sent=sent, **changes)


def from_columns(
    row: Any, col: Any, times: Any, shape: tuple[int, int] | None, **known: Unpack[_Known]
) -> Photons:
    """``Photons.from_list``, for times that are known to be ns or ticks."""
    columns = {"row": row, "col": col, "times": times}
    rest: dict[str, Any] = dict(known)
    columns |= {k: rest.pop(k) for k in ("counts", "sent") if rest.get(k) is not None}
    ticks = {k: np.asarray(own) for k, own in columns.items() if _are_integers(own)}
    columns = {k: as_finite_array(k, own, ndim=1) for k, own in columns.items()} | ticks
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{k} {len(column)}" for k, column in columns.items())
        raise InputError(f"The lists have mismatched lengths: {lengths}.")
    place = np.stack([columns.pop("row"), columns.pop("col")])
    if (place < 0).any() or (place != np.floor(place)).any():
        raise InputError("Rows and columns must be whole numbers from 0.")
    rows, cols = (int(last) + 1 for last in place.max(axis=1, initial=0))
    if shape is not None and (rows > shape[0] or cols > shape[1]):
        raise InputError(f"The photons span {rows} x {cols} pixels, more than {shape}.")
    rows, cols = shape or (rows, cols)
    check_memory(f"A scan of {rows} x {cols} pixels", 200 * rows * cols, "Check its indices.")
    pixel = place[0].astype(np.int64) * cols + place[1].astype(np.int64)
    # NumPy sorts small integers by radix, which is much faster.
    order = np.argsort(pixel.astype(np.min_scalar_type(rows * cols)), kind="stable")
    offsets = np.concatenate([[0], np.cumsum(np.bincount(pixel, minlength=rows * cols))])
    rest |= {k: column[order] for k, column in columns.items()}
    return Photons(offsets=offsets, shape=(rows, cols), **rest)


def from_counts(cube: Array, start: float = 0.0, **known: Any) -> Photons:
    """The photons of a cube over (row, col, bin), whose first bin is at the time ``start``."""
    flat, bins = cube.ravel(), max(cube.shape[2], 1)
    filled = np.flatnonzero(flat != 0)
    counts = as_finite_array("The histograms", flat[filled])
    if flat.dtype.kind not in "biu" and (counts != np.rint(counts)).any():
        raise InputError(
            "The histograms hold fractions, so they are not photon counts. Give the raw counts: "
            "not normalised, averaged, corrected or less a background."
        )
    return Photons(
        times=(filled - filled // bins * bins) * float(known["bin_width"]) + start,
        offsets=filled.searchsorted(bins * np.arange(cube.shape[0] * cube.shape[1] + 1)),
        counts=counts,
        shape=(cube.shape[0], cube.shape[1]),
        **known,
    )


def _are_integers(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "iu"


def _check_not_ticks(times: Any, tick: float | None) -> None:
    """Times in ns would fall on every tick of the timer, not on whole numbers alone."""
    if tick is None or _are_integers(times):
        return
    values = as_finite_array("The list of detection times", times)
    if values.size > 1 and not (values % 1).any() and (tick < 1 or (values % tick).any()):
        raise InputError(
            f"These times are whole numbers in floating point, so they could be ticks of {tick:g} "
            "ns, or ns. Give ticks as integers; or, if they are ns, leave out bin_width."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedScan(Scan):
    """A histogram cube that stays where it is, such as on disk, and is read a few rows at a time.

    ``read_photons`` returns one for a large cube, and ``reconstruct`` takes it as it takes
    ``Photons``. Every parameter is also an attribute.

    Parameters
    ----------
    shape : (int, int)
        The numbers of rows and columns.
    bin_width : float, optional
        The timer's resolution in ns. Tick or bin ``k`` stands for the time ``k * bin_width``.
    period : float, optional
        The time between pulses in ns, if returns wrap around at it.
    window : (float, float), optional
        The first and last time that the instrument could record, in ns.
    pulses : float, optional
        The number of pulses fired at each pixel, in each frame.
    frames : int, optional
        The length of a sequence of scans. Their rows are counted on from frame to frame.
    labels : xarray.DataArray, optional
        Any array over the scan's frames, rows and columns, in that order. Labelled maps are
        aligned to it, and the result gets its coordinates.
    bins : int
        The length of each histogram.
    read : callable
        ``read(start, stop)`` returns the ``Photons`` of those rows. For a worker process to call
        it, it must pickle, and so hold a path and no open file.

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_lidar as lidar
    >>> np.save("cube.npy", np.ones((4, 3, 16), dtype=int))
    >>> def read(start, stop):
    ...     cube = np.load("cube.npy", mmap_mode="r")
    ...     return lidar.Photons.from_histograms(cube[start:stop], bin_width=0.1)
    >>> scan = lidar.StreamedScan(shape=(4, 3), bin_width=0.1, bins=16, read=read)
    >>> scan.rows(0, 2)
    <Photons: 96 in 2 x 3 pixels>
    """

    bins: int
    read: Callable[[int, int], Photons]

    def rows(self, start: int, stop: int) -> Photons:
        """Return the photons of some rows, in memory.

        Parameters
        ----------
        start, stop : int
            The first row, counted from 0, and the one after the last.

        Returns
        -------
        Photons
            A scan of ``stop - start`` rows.
        """
        return self.read(start, stop)

    def entries_per_pixel(self) -> float:
        """Say how many numbers reading one pixel takes, which sets the size of a band of rows.

        Returns
        -------
        float
            The number of bins.
        """
        return self.bins


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldFrames(StreamedScan):
    """Frames in an array over (frame, row, col, bin). A part of them pickles without the rest."""

    cube: Array
    start: float

    @classmethod
    def of(cls, cube: Array, start: float, timing: dict[str, Any]) -> "HeldFrames":
        frames, rows, cols, bins = cube.shape
        read = functools.partial(_rows_of_frames, cube, start, timing)
        scan = cls(
            shape=(rows, cols),
            frames=frames,
            bins=bins,
            read=read,
            cube=cube,
            start=start,
            **timing,
        )
        # A cube of something else is refused now, and not after the work has begun.
        scan.rows(0, rows)
        return scan

    def __repr__(self) -> str:
        return f"<StreamedScan: {self.frames:,} frames of {self.shape[0]} x {self.shape[1]} pixels>"


def excerpt(scan: Scan, start: int, stop: int) -> tuple[Scan, int]:
    """What another process needs to read these rows, and the first one's number in that."""
    if isinstance(scan, Photons):
        return scan.rows(start, stop), 0
    if not isinstance(scan, HeldFrames):
        return scan, start
    rows = scan.shape[0]
    part = scan.cube[start // rows : -(-stop // rows)]
    timing = {name: getattr(scan, name) for name in ("bin_width", "period", "window", "pulses")}
    read = functools.partial(_rows_of_frames, part, scan.start, timing)
    return replace(scan, frames=len(part), read=read, cube=part, labels=None), start % rows


def _rows_of_frames(
    cube: Array, first: float, timing: dict[str, Any], start: int, stop: int
) -> Photons:
    frame, row = np.divmod(np.arange(start, stop), cube.shape[1])
    return from_counts(cube[frame, row], first, **timing)
