"""Reads an image file of any format."""

import contextlib
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
import xarray as xr

from proxicbo_core import InputError
from proxicbo_standard import files
from proxicbo_standard.labels import is_named

from .._data.names import MOST_COLOURS
from .choice import how_to_choose
from .fits import read_fits
from .netpbm import read_netpbm
from .photos import read_photo
from .stored import Picture, Source, check_plane
from .tiff import TIFF_STARTS, read_tiff

_ARRAY_SUFFIXES = {".npy", ".npz", ".mat", ".csv", ".dat", ".tsv", ".txt"}
_ARRAY_SUFFIXES |= {".h5", ".hdf", ".hdf5", ".nc", ".nc4", ".cdf"}


def holds_numbers(path: Path) -> bool:
    return files.split_variable(path)[0].suffix.lower() in _ARRAY_SUFFIXES


def read_pictures(path: Path) -> list[Picture]:
    """All the file's images, or those that are chosen after a colon.

    Transparent parts are shown on white. An array of numbers may hold NaN.
    """
    if holds_numbers(path):
        return [_from_numbers(path, files.read_labelled(path, prefer=["image"], finite=False))]
    path, choice = files.split_variable(path)
    file = files.check_file(path)
    with file.open("rb") as opened:
        start = opened.read(8)
    with files.about(path), files.parsing("an image"):
        if start == b"SIMPLE  " or file.name.lower().endswith((".fits.gz", ".fit.gz", ".fts.gz")):
            return read_fits(file, choice)
        if pictures := read_tiff(file, choice) if start[:4] in TIFF_STARTS else None:
            return pictures
        if choice:
            raise InputError(f"The file is one image. Leave out ':{choice}'.")
        files.check_bytes("The file", file.stat().st_size)
        return [read_netpbm(data := file.read_bytes()) or read_photo(file, data)]


def only(pictures: list[Picture], advice: str = "") -> Picture:
    if len(pictures) > 1:
        names, path = {own.source.parts[0]: own.name for own in pictures}, pictures[0].source.path
        raise InputError(f"{how_to_choose(names, path)} {advice}".strip())
    return pictures[0]


def _from_numbers(path: Path, array: xr.DataArray) -> Picture:
    if array.ndim < 2:
        raise InputError(f"{path} holds an array of shape {array.shape}, which is not an image.")
    file, named = files.check_file(files.split_variable(path)[0]), is_named(array)
    if file.suffix.lower() == ".mat" and _is_of_floats(file, array.shape):
        array = array.astype(np.result_type(array.dtype, np.float32))
    has_channels = array.ndim > 2 and array.shape[-1] <= MOST_COLOURS and not named
    *leading, rows, cols, channels = array.shape if has_channels else (*array.shape, 1)
    check_plane(rows, cols)
    pixels = array.values.reshape(-1, rows, cols, channels)
    dims: list[Hashable] = [*array.dims] if named or len(leading) > 1 else ["plane"]
    picture = Picture(
        pixels, 1, channels > 2, frames=dict(zip(dims, leading, strict=False)), attrs=array.attrs
    )
    if named:
        others = {own.label for own in files.list_variables(file)} - {array.name, *array.coords}
        rest = ("the file's other variables and attributes",) if others else ()
        picture = replace(picture, plane=array.dims[-2:], coords=array.coords.variables)
        return replace(picture, name=str(array.name), source=Source(file, "array", rest=rest))
    opaque = np.iinfo(array.dtype).max if array.dtype.kind in "iu" else 1
    if channels % 2 == 0 and (pixels[..., -1] == opaque).all():
        return replace(picture, pixels=pixels[..., :-1], with_alpha=pixels)
    return picture


def _is_of_floats(file: Path, shape: tuple[int, ...]) -> bool:
    """MATLAB stores small whole numbers as bytes, whatever their class."""
    with contextlib.suppress(Exception):
        listed = scipy.io.whosmat(file.expanduser(), appendmat=False)
        return any(own == shape and kind in ("double", "single") for _, own, kind in listed)
    return False
