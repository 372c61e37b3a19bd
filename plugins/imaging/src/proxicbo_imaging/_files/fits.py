"""FITS, through astropy."""

from pathlib import Path
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, require
from proxicbo_standard import files

from .stored import Picture, check_plane

FITS_SUFFIXES = (".fits", ".fit", ".fts")
# These describe the stored numbers, which a restoration replaces.
_STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")


def astropy_fits() -> Any:
    return require("astropy.io.fits", "A FITS file", "proxicbo-imaging[fits]")


def read_fits(path: Path) -> Picture:
    """The first image in the file, in its physical values, with its rows as they are stored."""
    with astropy_fits().open(path, memmap=False, uint=False) as units:
        unit = next((own for own in units if own.is_image and len(own.shape) > 1), None)
        if unit is None:
            raise InputError("The file holds no image of two or more axes.")
        *leading, rows, cols = unit.shape
        check_plane(rows, cols)
        files.check_bytes("The image", 4 * np.prod(unit.shape, dtype=float))
        header, data = unit.header.copy(), np.asarray(unit.data)
        if unit is not units[0]:
            header.extend(units[0].header, unique=True)
    # Further axes are wavelengths, polarisations or times, which are restored apart.
    frames = {f"axis_{len(leading) + 2 - place}": size for place, size in enumerate(leading)}
    pixels = data.astype(np.result_type(data.dtype, np.float32)).reshape(-1, rows, cols, 1)
    attrs = {"units": str(header["BUNIT"])} if header.get("BUNIT") else {}
    return Picture(pixels, 1, frames=frames, attrs=attrs, form={"fits": header})


def write_fits(path: Path, values: Array, like: Picture) -> None:
    """``values`` are over (frame, row, col, channel). FITS has its channels as planes."""
    fits, (count, *plane, channels) = astropy_fits(), values.shape
    header = like.form.get("fits", fits.Header()).copy(strip=True)
    for key in _STALE:
        header.remove(key, ignore_missing=True)
    frames = (like.frames or ({"plane": count} if count > 1 else {})).values()
    colours = [channels] if channels > 1 else []
    planes = np.moveaxis(values, 3, 1).reshape(*frames, *colours, *plane)
    with path.open("wb") as file:
        fits.PrimaryHDU(planes, header).writeto(file, output_verify="silentfix+ignore")
