"""Writes a restored picture in the form in which it came."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, atomic_path

from .fits import FITS_SUFFIXES, astropy_fits, write_fits
from .stored import Picture
from .tiff import write_tiff

_WRITTEN = (".png", ".tif", ".tiff", *FITS_SUFFIXES)
_NOT_WRITTEN = (".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
# A round figure.
_FLUX = 0.01  # the share of the light that rounding and clipping may add or take


def names_image(path: Path) -> bool:
    if path.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{path.name} cannot be written. Use .png or .tif, or .nc for the result.")
    return path.suffix.lower() in _WRITTEN


def check_holds(path: Path, like: Picture) -> None:
    pixels, suffix = like.pixels, path.suffix.lower()
    if suffix in FITS_SUFFIXES:
        astropy_fits()
    elif suffix == ".png" and (len(pixels) > 1 or pixels.dtype.char not in "BH"):
        raise InputError(
            f"A PNG holds one frame of 8 or 16 bits, but the input has {len(pixels)} of "
            f"{pixels.dtype}. Write a .tif."
        )
    elif suffix == ".png" and pixels.shape[3] != (3 if like.rgb else 1):
        raise InputError(f"A PNG cannot hold {pixels.shape[3]} measured channels. Write a .tif.")


def write_like(path: Path, values: Array, like: Picture) -> None:
    """Write values over (frame, row, col, channel), in the picture's type and with its alpha."""
    values, suffix = np.broadcast_to(values, like.pixels.shape), path.suffix.lower()
    pixels = values.astype(np.result_type(like.pixels.dtype, np.float32).newbyteorder("="))
    if suffix not in FITS_SUFFIXES:
        if np.isnan(values).any():
            if suffix == ".png":
                raise InputError("A part of the image is missing, which a PNG cannot show.")
            warnings.warn(
                f"{path.name} holds floats, with NaN where it is unfinished.", stacklevel=2
            )
        elif like.form.get("bilevel"):
            pixels = np.rint(255 * values).clip(0, 255).astype(np.uint8)
        elif like.pixels.dtype.kind in "iu":
            pixels = _as_integers(pixels, like, path.name, must=suffix == ".png")
        if like.with_alpha is not None:
            pixels = np.concatenate([pixels, like.with_alpha[..., -1:].astype(pixels.dtype)], -1)
    with atomic_path(path) as scratch:
        if suffix == ".png":
            plane = pixels[0, ..., 0] if pixels.shape[3] == 1 else pixels[0]
            scratch.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(plane)))
        else:
            (write_fits if suffix in FITS_SUFFIXES else write_tiff)(scratch, pixels, like)


def _as_integers(values: Array, like: Picture, name: str, must: bool) -> Array:
    """The picture's own type, unless that changes the flux and the file can hold floats."""
    dtype = like.pixels.dtype.newbyteorder("=")
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max if like.white == 1 else like.white
    whole = np.rint(values).clip(low, high)
    excess = values - values.clip(low, high)
    # Rounding errors cancel, but what is clipped at one end does not make up for the other.
    change = np.abs(excess).sum(dtype=float) + abs(np.sum(values - excess - whole, dtype=float))
    share = change / (np.abs(values).sum(dtype=float) or 1)
    if share > _FLUX and not must and like.with_alpha is None:
        cause = f"In {dtype}, rounding and clipping would change {share:.1%} of the flux"
        warnings.warn(f"{cause}, so {name} holds floats.", stacklevel=2)
        return values
    if (clipped := np.count_nonzero(np.abs(excess) > 1)) or share > _FLUX:
        warnings.warn(
            f"In {name}, {clipped:,} values are clipped to the range of {dtype}; with rounding, "
            f"that changes {share:.2%} of the flux. A .fits or .nc file keeps it all.",
            stacklevel=2,
        )
    return whole.astype(dtype)
