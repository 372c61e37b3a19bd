"""Where a command may write: never over a file that it reads, and never by halves."""

import contextlib
import contextvars
import io
import itertools
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from .errors import InputError

FilePath = str | os.PathLike[str]
_NETCDF = ("", ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf", ".hdf5")
# What the running command reads and what it writes. Outside a command, nothing is remembered.
claimed: contextvars.ContextVar[tuple[set[FilePath], set[Path]]] = contextvars.ContextVar("claimed")


def claim_files(
    *outputs: FilePath | None, plot: FilePath | None = None, inputs: Iterable[FilePath | None] = ()
) -> None:
    """Refuse outputs that cannot be written, or would replace an input or each other.

    Call it before the work begins. It writes nothing, and recognises links to one file as that
    file. Under the ``proxicbo`` command, the files of earlier calls count too. Readers claim what
    they open, so no flag has to be declared an input.

    Parameters
    ----------
    *outputs : str or os.PathLike or None
        The files that will be written. None is skipped.
    plot : str or os.PathLike, optional
        A picture that will be written: ``.png``, ``.svg``, ``.pdf``, ``.jpg`` or ``.jpeg``.
    inputs : iterable of str or os.PathLike or None, optional
        The files that are read. None is skipped.

    Raises
    ------
    InputError
        If an output is a folder or a device, lies in a missing or read-only folder, or is also an
        input or another output; or if ``plot`` has another suffix.

    Examples
    --------
    >>> from proxicbo_core import InputError, kit
    >>> kit.claim_files("fit.nc", plot="fit.png", inputs=["data.nc"])
    >>> try:
    ...     kit.claim_files("data.nc", inputs=["data.nc"])
    ... except InputError as error:
    ...     print(error)
    data.nc is also an input or another output. Choose another -o or --plot.
    """
    if plot is not None and Path(plot).suffix.lower() not in (
        ".png",
        ".svg",
        ".pdf",
        ".jpg",
        ".jpeg",
    ):
        raise InputError(f"{Path(plot).name} names no picture format. Use .png, .svg or .pdf.")
    targets = [Path(path) for path in (*outputs, plot) if path is not None]
    for target in targets:
        folder = Path(os.path.realpath(target)).parent if target.is_symlink() else target.parent
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is a folder or a device. Give the name of a file to write.")
        if not folder.is_dir():
            raise InputError(f"The folder {folder} does not exist. Create it first.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"The folder {folder} is not writable. Choose another.")
    read, written = claimed.get((set(), set()))
    read.update(filter(None, inputs))
    written.update(targets)
    for target, other in [*itertools.product(written, read), *itertools.combinations(targets, 2)]:
        if _identity(target) == _identity(other):
            raise InputError(
                f"{target} is also an input or another output. Choose another -o or --plot."
            )


def _identity(path: FilePath) -> object:
    """The same for all names of one file, even before it exists."""
    real = os.path.realpath(path)
    return (os.stat(real).st_ino or real, os.stat(real).st_dev) if os.path.exists(real) else real


def check_writable(path: FilePath) -> Path:
    """Check one output path, before the work that would be lost is done.

    The checks are those of ``claim_files``. The file is not created.

    Parameters
    ----------
    path : str or os.PathLike
        The file that will be written.

    Returns
    -------
    pathlib.Path
        The same path.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.check_writable("fit.nc").name
    'fit.nc'
    """
    claim_files(path)
    return Path(path)


def check_netcdf(path: FilePath | None) -> None:
    """Refuse a name for a result that says another format than netCDF.

    Parameters
    ----------
    path : str or os.PathLike or None
        The file that ``save`` will write. It may end in ``.nc``, ``.nc4``, ``.cdf``, ``.netcdf``,
        ``.h5``, ``.hdf`` or ``.hdf5``, or have no suffix. None is skipped.

    Examples
    --------
    >>> from proxicbo_core import InputError, kit
    >>> try:
    ...     kit.check_netcdf("fit.csv")
    ... except InputError as error:
    ...     print(error)
    fit.csv cannot be written: a result is a netCDF file. End its name in .nc.
    """
    if path is not None and Path(path).suffix.lower() not in _NETCDF:
        raise InputError(
            f"{Path(path).name} cannot be written: a result is a netCDF file. End its name in .nc."
        )


def check_outputs(output: Path, plot: Path | None, *inputs: Path | None) -> Path:
    """Check a command's output and its picture, and give the picture's path.

    The checks are those of ``claim_files``. No file is created.

    Parameters
    ----------
    output : pathlib.Path
        The file that the result will be written to.
    plot : pathlib.Path or None
        The picture's file. None stands for ``output`` with the suffix ``.png``.
    *inputs : pathlib.Path or None
        The files that the command reads. None is skipped.

    Returns
    -------
    pathlib.Path
        The picture's path.

    Examples
    --------
    >>> from pathlib import Path
    >>> from proxicbo_core import kit
    >>> kit.check_outputs(Path("fit.nc"), None, Path("data.csv")).name
    'fit.png'
    """
    picture = plot or check_writable(output).with_suffix(".png")
    claim_files(output, plot=picture, inputs=inputs)
    return picture


@contextlib.contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Write a file wholly or not at all.

    This context manager lends a scratch path, whose file replaces ``path`` when the ``with`` block
    ends without an error. Otherwise any earlier file is unchanged. A replaced file keeps its mode.
    Of a symbolic link, the target is replaced. For a library that can write to an open file,
    prefer ``atomic_file``.

    Parameters
    ----------
    path : str or os.PathLike
        The file to write. It is checked by ``check_writable``.

    Yields
    ------
    pathlib.Path
        A path with the same file name in a temporary folder. The block must create this file.

    Examples
    --------
    >>> from pathlib import Path
    >>> from proxicbo_core import kit
    >>> with kit.atomic_path("notes.txt") as scratch:
    ...     _ = scratch.write_text("complete")
    >>> Path("notes.txt").read_text()
    'complete'
    """
    target = Path(os.path.realpath(check_writable(path)))
    try:
        # The folder is private, so no one can read the file before it has its mode.
        with tempfile.TemporaryDirectory(prefix=".proxicbo-", dir=target.parent) as folder:
            yield (scratch := Path(folder, Path(path).name))
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                # The mode means the same only with the same group.
                with contextlib.suppress(OSError, AttributeError):
                    os.chown(scratch, -1, target.stat().st_gid)
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        error.add_note(f"{path} was not written. Any earlier file of that name is unchanged.")
        raise


@contextlib.contextmanager
def atomic_file(path: FilePath) -> Iterator[io.BytesIO]:
    """Lend a file in memory, and then write it as ``atomic_path`` does.

    NumPy and Pillow do not notice a disk that fills at their last bytes, and HDF5 crashes after a
    write that fails. From memory, every byte is checked.

    Parameters
    ----------
    path : str or os.PathLike
        The file to write.

    Yields
    ------
    io.BytesIO
        An empty file, which the block must leave open.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> with kit.atomic_file("counts.npy") as file:
    ...     np.save(file, [3, 1, 4])
    >>> np.load("counts.npy").tolist()
    [3, 1, 4]
    """
    with atomic_path(path) as scratch:
        yield (file := io.BytesIO())
        scratch.write_bytes(file.getbuffer())


def save_figure(figure: Any, path: FilePath | None) -> Any:
    """Write a figure wholly or not at all, in the format that its suffix names.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure.
    path : str or os.PathLike or None
        Its file. With None, nothing is written.

    Returns
    -------
    matplotlib.figure.Figure
        The same figure.

    Examples
    --------
    >>> from pathlib import Path
    >>> from matplotlib.figure import Figure
    >>> from proxicbo_core import kit
    >>> _ = kit.save_figure(Figure(), "empty.pdf")
    >>> Path("empty.pdf").read_bytes()[:4]
    b'%PDF'
    """
    if path is not None:
        kind = Path(path).suffix.lower()[1:]
        if kind not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{Path(path).name} names no picture format. Use .png, .svg or .pdf.")
        with atomic_file(path) as file:
            figure.savefig(file, format=kind, dpi=120)
    return figure


def write_outputs(result: Any, *outputs: tuple[Path | None, Callable[[Any, Path], object]]) -> None:
    """End a command by writing its files, and print their names.

    Ctrl-C is held back until the files are written. A result with the status "interrupted" never
    replaces a file: where ``fit.nc`` exists, it goes to ``fit.interrupted-1.nc`` or the next free
    number.

    Parameters
    ----------
    result : xarray.Dataset
        What the command computed.
    *outputs : tuple of (pathlib.Path or None, callable)
        Pairs ``(path, write)``. For each that has a path, ``write(result, path)`` is called.

    Raises
    ------
    SystemExit
        With the code 130, after writing, if the result was interrupted or Ctrl-C was pressed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import xarray as xr
    >>> from proxicbo_core import kit
    >>> def write_status(result, path):
    ...     path.write_text(result.status.item())
    >>> result = xr.Dataset({"status": "converged"})
    >>> kit.write_outputs(result, (Path("status.txt"), write_status), (None, write_status))
    Wrote status.txt
    """
    unfinished = "status" in result and bool((result.status == "interrupted").any())
    pressed: list[object] = []
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # Ctrl-C would now lose all the work, so it waits for the files.
            handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
            stack.callback(signal.signal, signal.SIGINT, handler)
        for path, write in outputs:
            if path is not None:
                target = _unused_name(path) if unfinished else path
                try:
                    write(result, target)
                    print(f"Wrote {target}")
                except InputError as error:
                    # A result that was cut short may hold nothing that this format can show.
                    if not unfinished:
                        raise
                    print(f"warning: {error}", file=sys.stderr)
    if unfinished or pressed:
        sys.exit(130)


def _unused_name(path: Path) -> Path:
    # A format may have two suffixes, as .ome.tif and .fits.gz do.
    stem, suffix = re.findall(r"(?is)(.+?)((?:\.ome|\.fits?|\.fts)?\.[^.]*)?$", path.name)[0]
    siblings = (path.with_name(f"{stem}.interrupted-{n}{suffix}") for n in itertools.count(1))
    return next(name for name in itertools.chain([path], siblings) if not os.path.lexists(name))
