"""Reads photons from the files that labs have.

The standard plugin lists a file's variables. ``choose`` finds the photons among them, and
``cells``, ``cubes`` or ``tables`` builds the result, so every format follows the same rules.
"""

import os
from typing import Any

import proxicbo_core as pc
from proxicbo_core import InputError
from proxicbo_standard.files import about, check_file, split_variable

from ..._data.arguments import converted
from ..._data.photons import Photons, StreamedScan
from ..._data.trace import Trace
from .clock import fold

_FOR_PHCONVERT = (".pt3", ".ht3", ".spc", ".t3r")


@converted()
def read_photons(
    path: str | os.PathLike[str],
    *,
    bin_width: float | None = None,
    variable: str | None = None,
    columns: str | None = None,
    first_index: int | None = None,
    time_axis: int | None = None,
    period: float | None = None,
    channel: int | None = None,
    sync_channel: int | None = None,
    pulse_file: str | os.PathLike[str] | None = None,
    stream: bool | None = None,
    frames: bool = False,
) -> Photons | StreamedScan:
    """Read a scan: the detection times since the pulse, for each pixel.

    The suffix chooses the format: MATLAB, NumPy, HDF5, Photon-HDF5, netCDF, text, PicoQuant PTU
    or PHU, or Becker & Hickl SDT. A point measurement comes back as a scan of one pixel.

    Parameters
    ----------
    path : str or path
        The file.
    bin_width : float, optional
        The length of one tick or histogram bin in ns, if the file does not state it.
    variable : str, optional
        The variable or column that holds the photons, if several could.
    columns : str, optional
        What a table's columns hold, in order (``"row,col,time"``) or by name
        (``"row=iy,col=ix,time=tof"``). For a cube or a cell array, ``"time"`` or ``"counts"``.
    first_index : {0, 1}, optional
        The number of the first row and column in a list of photons.
    time_axis : int, optional
        The axis of a histogram cube that is time. By default it is the one named so, or else the
        last, unless the counts clearly peak along a longer one.
    period : float, optional
        The time between pulses in ns. Times on a running clock are folded at it.
    channel : int, optional
        The detector's channel, if there are several.
    sync_channel : int, optional
        The channel that records the pulses.
    pulse_file : str or path, optional
        A second file, with the times of the pulses on the detections' clock.
    stream : bool, optional
        Whether to leave a histogram cube on disk. By default, large ones stay there.
    frames : bool
        Whether the file is a sequence of scans. A cube's frames lie along the axis named so, or
        else along the first that is not time. A table names each photon's frame in a column.

    Returns
    -------
    Photons or StreamedScan
        The scan, with times in ns. It is a ``StreamedScan`` if the cube stays on disk.

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_lidar as lidar
    >>> cube = np.zeros((2, 3, 64), dtype=int)
    >>> cube[:, :, 20:23] = [1, 3, 1]
    >>> np.save("scan.npy", cube)
    >>> lidar.read_photons("scan.npy", bin_width=0.05)
    <Photons: 30 in 2 x 3 pixels>
    """
    found = _read(
        path,
        bin_width=bin_width,
        variable=variable,
        columns=columns,
        first_index=first_index,
        time_axis=time_axis,
        period=period,
        channel=channel,
        sync_channel=sync_channel,
        pulse_file=pulse_file,
        stream=stream,
        frames=frames or None,
    )
    with about(path):
        return fold(found) if isinstance(found, Trace) else found


@converted()
def read_trace(
    path: str | os.PathLike[str],
    *,
    bin_width: float | None = None,
    variable: str | None = None,
    columns: str | None = None,
    time_axis: int | None = None,
    period: float | None = None,
    channel: int | None = None,
    sync_channel: int | None = None,
    pulse_file: str | os.PathLike[str] | None = None,
) -> Trace | Photons:
    """Read a point measurement.

    The formats are those of ``read_photons``. A scan of more than one pixel is refused.

    Parameters
    ----------
    path : str or path
        The file.
    bin_width : float, optional
        The length of one tick or histogram bin in ns, if the file does not state it.
    variable : str, optional
        The variable or column that holds the photons, if several could.
    columns : str, optional
        What a table's columns hold, in order (``"row,col,time"``) or by name
        (``"row=iy,col=ix,time=tof"``). For a cube or a cell array, ``"time"`` or ``"counts"``.
    time_axis : int, optional
        The axis of a histogram cube that is time. By default it is the one named so, or else the
        last, unless the counts clearly peak along a longer one.
    period : float, optional
        The time between pulses in ns.
    channel : int, optional
        The detector's channel, if there are several.
    sync_channel : int, optional
        The channel that records the pulses.
    pulse_file : str or path, optional
        A second file, with the times of the pulses on the detections' clock.

    Returns
    -------
    Trace or Photons
        Detections and pulses on one clock give a ``Trace``, whose time 0 is the start of the run.
        Times since the pulse give ``Photons`` of one pixel.

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_lidar as lidar
    >>> np.savez("histogram.npz", counts=[0] * 20 + [2, 9, 3] + [0] * 41)
    >>> lidar.read_trace("histogram.npz", bin_width=0.05)
    <Photons: 14 in 1 x 1 pixels>
    """
    found = _read(
        path,
        bin_width=bin_width,
        variable=variable,
        columns=columns,
        time_axis=time_axis,
        period=period,
        channel=channel,
        sync_channel=sync_channel,
        pulse_file=pulse_file,
    )
    if isinstance(found, Trace):
        return found
    if found.shape != (1, 1):
        raise InputError(
            f"{path} is a scan of {found.shape[0]} x {found.shape[1]} pixels, not one trace. "
            "Use read_photons (proxicbo lidar scene)."
        )
    return found.rows(0, 1)


def _read(path: str | os.PathLike[str], **options: Any) -> Photons | StreamedScan | Trace:
    path, variable = split_variable(path)
    file, options["variable"] = check_file(path), options["variable"] or variable
    name = f"photons{file.suffix.lower()}"
    known = [reader for reader in pc.available("reader") if reader.startswith("photons.")]
    if name not in known and file.suffix.lower() in _FOR_PHCONVERT:
        raise InputError(
            f"{path}: {file.suffix} files are not read directly. The package phconvert makes "
            "Photon-HDF5 of them, which is."
        )
    if name not in known:
        suffixes = ", ".join(reader.removeprefix("photons") for reader in known)
        raise InputError(
            f"{path}: No reader knows the suffix {file.suffix!r}. The known ones are {suffixes}."
        )
    # Another plugin's reader needs to accept only the options that its users give.
    given = {option: value for option, value in options.items() if value is not None}
    with about(path):
        found = pc.create("reader", name, path=file, **given)
    if not isinstance(found, Photons | StreamedScan | Trace):
        raise pc.PluginError(
            f"The reader {name!r} returned a {type(found).__name__}. "
            "It must return Photons, a StreamedScan or a Trace."
        )
    return found
