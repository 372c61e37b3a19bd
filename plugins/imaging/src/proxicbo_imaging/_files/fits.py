"""FITS, through astropy."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, require, unit_of
from proxicbo_standard import files

from .._data.names import letter_of
from .choice import chosen, how_to_choose
from .conversion import even_axis, left_behind, plane_of
from .stored import Picture, Source, check_plane, evenly

# The observatories' names for what describes an image, and is no measurement of its own.
_BESIDE = re.compile(
    r"(.*[_ ])?(ERR(OR)?S?|DQ|QUAL(ITY)?|I?VAR(IANCE)?|STAT|SIGMA|UNCERT(AINTY)?|W[GH]T|WEIGHTS?"
    r"|MASK|BPM|FLAGS?|CTX|CON|SAMP|TIME|AREA|PSF|WCSDVARR|D2IMARR)([_ ].*|\d*)",
    re.IGNORECASE,
)
_PACKING = ("BSCALE", "BZERO", "BLANK")


def astropy_fits() -> Any:
    return require("astropy.io.fits", "A FITS file", "proxicbo-imaging[fits]")


def read_fits(path: Path, choice: str | None) -> list[Picture]:
    """In their physical values, with their rows as they are stored."""
    with astropy_fits().open(path, memmap=False, uint=False) as units:
        names = {n: own.name for n, own in enumerate(units) if own.is_image and len(own.shape) > 1}
        if not names:
            raise InputError("The file holds no image of two or more axes.")
        numbers = chosen(names, choice, path) if choice else _measured(names, path)
        files.check_bytes(
            "The image", sum(4.0 * np.prod(units[n].shape, dtype=float) for n in numbers)
        )
        rest = ("the FITS header", *["the other extensions"] * (len(units) > 1 + bool(numbers[0])))
        return [
            _picture(units[n], units[0].header, Source(path, "fits", (n,), rest)) for n in numbers
        ]


def _measured(names: dict[int, str], path: Path) -> list[int]:
    """The chips or exposures, whose names differ at most by a number."""
    found = [number for number, name in names.items() if name.upper() == "SCI"]
    found = found or [n for n, name in names.items() if not _BESIDE.fullmatch(name)] or [*names]
    if len({re.sub(r"\d+|^PRIMARY$", "", names[number]) for number in found}) > 1:
        raise InputError(f"{how_to_choose(names, path)} {path.name}:* takes them all.")
    return found


def _picture(unit: Any, primary: Any, source: Source) -> Picture:
    check_plane(*unit.shape[-2:])
    header, data = unit.header.copy(), np.asarray(unit.data)
    frames: dict[Hashable, int] = {}
    for axis in range(data.ndim, 2, -1):
        # Further axes are wavelengths, polarisations or times, unless they have our own names.
        kind = str(header.get(f"CTYPE{axis}"))
        ours = kind.islower() and letter_of(kind) in ("T", "C", "Z") and kind not in frames
        frames[kind if ours else f"axis_{axis}"] = data.shape[-axis]
    pixels = data.astype(np.result_type(data.dtype, np.float32)).reshape(-1, *data.shape[-2:], 1)
    dims = enumerate(reversed([*frames, "row", "col"]), 1)
    coords = {dim: own for axis, dim in dims if (own := _linear(header, axis, dim)) is not None}
    stated = header.get("BUNIT", primary.get("BUNIT"))
    attrs: dict[Hashable, Any] = {"units": str(stated)} if stated else {}
    name = "" if unit.name == "PRIMARY" else unit.name
    return Picture(pixels, 1, frames=frames, coords=coords, attrs=attrs, name=name, source=source)


def _linear(header: Any, axis: int, dim: Hashable) -> xr.Variable | None:
    """The axis's coordinate, if it has a unit and is neither projected nor turned."""
    unit, kind = (str(header.get(f"{key}{axis}", "")).strip() for key in ("CUNIT", "CTYPE"))
    others = (own for own in range(1, header["NAXIS"] + 1) if own != axis)
    turned = any(header.get(f"{key}{axis}_{own}") for own in others for key in ("CD", "PC"))
    cards = {"CDELT": 1, "PC": 1, "CRVAL": 0, "CRPIX": 0}
    keys = (f"{key}{axis}_{axis}" if key == "PC" else f"{key}{axis}" for key in cards)
    stated = [*map(header.get, keys, cards.values())]
    if (
        not unit
        or turned
        or "-" in kind[4:5]
        or not all(isinstance(own, int | float) for own in stated)
    ):
        return None
    scale, factor, value, pixel = stated
    step = header.get(f"CD{axis}_{axis}", scale * factor)
    return (
        evenly(dim, header[f"NAXIS{axis}"], step, unit, value + step * (1 - pixel))
        if step
        else None
    )


def is_compressed(picture: Picture) -> bool:
    fits = astropy_fits()
    with fits.open(picture.source.path) as units:
        return isinstance(units[picture.source.parts[0]], fits.CompImageHDU)


def carry_fits(file: BinaryIO, restored: Sequence[tuple[Picture, Array]]) -> None:
    """The pictures' own file, with these values as floats in their places."""
    fits, path = astropy_fits(), restored[0][0].source.path
    as_stored = {"memmap": False, "do_not_scale_image_data": True}
    with (
        fits.open(path, disable_image_compression=True, **as_stored) as units,
        fits.open(path, **as_stored) as images,
    ):
        for picture, values in restored:
            (number,) = picture.source.parts
            unit, summed = images[number], "CHECKSUM" in units[number].header
            pixels = (
                np.where(picture.margin, np.nan, values)
                .astype(picture.pixels.dtype)
                .reshape(unit.shape)
            )
            for key in _PACKING:
                unit.header.remove(key, ignore_missing=True)
            if isinstance(unit, fits.CompImageHDU):
                # Rice's compression would round floats to a fraction of their noise.
                exact = {"compression_type": "GZIP_2", "quantize_level": 0}
                unit = fits.CompImageHDU(pixels, unit.header, tile_shape=unit.tile_shape, **exact)
            else:
                unit.data = pixels
            seen = pixels[~np.isnan(pixels)]
            for key, end in (("DATAMIN", np.min), ("DATAMAX", np.max)):
                if key in unit.header and seen.size:
                    unit.header[key] = float(end(seen))
            for key in ("CHECKSUM", "DATASUM"):
                if key in unit.header and not (summed and type(unit) is not fits.CompImageHDU):
                    del unit.header[key]
            if "CHECKSUM" in unit.header:
                unit.add_checksum()
            units[number] = unit
        units.writeto(file, output_verify="ignore")


def new_fits(file: BinaryIO, restored: Sequence[tuple[Picture, xr.DataArray]]) -> list[str]:
    """An extension for each picture, with its channels as planes. Returns what is not carried."""
    fits, lost = astropy_fits(), []
    units = fits.HDUList()
    for picture, image in restored:
        image = image.transpose(..., *plane_of(image))
        header, carried = fits.Header(), []
        for axis, dim in enumerate(reversed(image.dims), 1):
            if (even := even_axis(image, dim)) and (
                unit := _ascii(re.sub(r"^degrees?(_(north|east))?$", "deg", even.unit))
            ) is not None:
                cards = {"CRPIX": 1.0, "CRVAL": even.start, "CDELT": even.step, "CUNIT": unit}
                header.update({f"{key}{axis}": value for key, value in cards.items()})
                carried.append(dim)
            header[f"CTYPE{axis}"] = _ascii(str(dim)) or ""
        for key, label, text in (
            ("OBJECT", "name", picture.name),
            ("BUNIT", "units", unit_of(image)),
        ):
            if text and _ascii(text):
                header[key] = _ascii(text)
                carried.append(label)
        pixels = image.values.astype(np.result_type(picture.pixels.dtype, np.float32))
        units.append(
            fits.ImageHDU(pixels, header) if len(units) else fits.PrimaryHDU(pixels, header)
        )
        lost += left_behind(picture, image, carried) + ["alpha"] * (picture.with_alpha is not None)
    units.writeto(file)
    return lost


def _ascii(text: str) -> str | None:
    """A header holds nothing else."""
    plain = re.sub("^[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}](?=[ms]$)", "u", text)
    return plain if plain.isascii() and plain.isprintable() else None
