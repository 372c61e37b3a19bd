"""Writes restored pictures: into a copy of their own file, or in the format that a name says."""

import gzip
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, atomic_file, check_netcdf

from . import fits
from .conversion import left_behind
from .photos import write_png
from .stored import Picture, Source
from .tiff import open_tiff
from .tiff_carry import carry_tiff
from .tiff_new import check_ome, new_tiff

Restored = Sequence[tuple[Picture, xr.DataArray]]
_FORMATS = {
    "png": r"\.png",
    "tiff": r"\.(tiff?|btf)",
    "fits": r"\.(fits?|fts)(\.gz|\.fz)?",
    "npy": r"\.npy",
}


def format_of(path: Path) -> str | None:
    """None for the whole result in netCDF."""
    for kind, suffix in _FORMATS.items():
        if re.search(f"{suffix}$", path.name, re.IGNORECASE):
            return kind
    try:
        check_netcdf(path)
    except InputError:
        raise InputError(
            f"{path.name} cannot be written. Use .png or .tif, .fits or .npy for the image, or .nc "
            "for the whole result."
        ) from None
    return None


def check_holds(path: Path, picture: Picture, image: xr.DataArray) -> None:
    """``image`` has the dimensions that the result will have."""
    pixels, kind = picture.pixels, format_of(path)
    if kind == "fits":
        fits.astropy_fits()
        if path.suffix.lower() == ".fz" and not (
            picture.source.kind == kind and fits.is_compressed(picture)
        ):
            raise InputError("Only a file of compressed tiles is written as one. Use .fits.gz.")
    elif kind == "tiff" and _says_ome(path) and not _is_ome(picture):
        check_ome(picture, image)
    elif kind == "png" and (len(pixels) > 1 or pixels.dtype.char not in "BH"):
        raise InputError(
            f"A PNG holds one frame of 8 or 16 bits, but the input has {len(pixels)} of "
            f"{pixels.dtype}. Write a .tif."
        )
    elif kind == "png" and pixels.shape[3] != (3 if picture.rgb else 1):
        raise InputError(f"A PNG cannot hold {pixels.shape[3]} measured channels. Write a .tif.")


def write_restored(path: Path, restored: Restored) -> None:
    with atomic_file(path) as file:
        lost = _write(file, path, restored)
        if path.suffix.lower() == ".gz":
            packed = gzip.compress(file.getvalue(), mtime=0)
            file.seek(0)
            file.truncate(file.write(packed))
    say_lost(path, lost + _files_beside(restored[0][0].source))


def _files_beside(source: Source) -> list[str]:
    """GDAL keeps a projection, a mask or overviews in files of their own."""
    if source.kind != "tiff":
        return []
    added = (source.path.with_name(source.path.name + own) for own in (".aux.xml", ".msk", ".ovr"))
    others = (*added, *map(source.path.with_suffix, (".tfw", ".prj")))
    return [f"the file {own.name}" for own in others if own.exists()]


def say_lost(path: Path, lost: Sequence[str]) -> None:
    if lost:
        warnings.warn(f"{path.name} does not carry {'; '.join(dict.fromkeys(lost))}.", stacklevel=2)


def _write(file: io.BytesIO, path: Path, restored: Restored) -> list[str]:
    """Returns what is not carried."""
    kind, (picture, image) = format_of(path), restored[0]
    frames = [(own, _frames(own, values)) for own, values in restored]
    if kind == "npy":
        np.save(file, image.values.astype(np.result_type(picture.pixels.dtype, np.float32)))
        return left_behind(picture, image, ())
    if kind == "png":
        carried = write_png(file, *frames[0], path.name)
        return [own for own in left_behind(picture, image, ()) if own not in carried]
    if kind == "fits" == picture.source.kind:
        fits.carry_fits(file, frames)
        return []
    if kind == "fits":
        return fits.new_fits(file, restored)
    own_format = picture.source.kind == kind and (_is_ome(picture) or not _says_ome(path))
    if own_format and carry_tiff(file, frames, path.name):
        return []
    return new_tiff(file, restored, path.name, _says_ome(path))


def _frames(picture: Picture, image: xr.DataArray) -> Array:
    return image.values.reshape(picture.pixels.shape)


def _says_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")


def _is_ome(picture: Picture) -> bool:
    if picture.source.kind != "tiff":
        return False
    with open_tiff(picture.source.path) as tiff:
        return bool(tiff.is_ome)
