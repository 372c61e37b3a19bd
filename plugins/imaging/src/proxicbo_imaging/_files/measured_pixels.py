"""The numbers of a file that are to be restored."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skimage
import xarray as xr

from proxicbo_core.kit import Array
from proxicbo_standard import read_array

from .image_files import holds_numbers, read_picture
from .stored import Picture


def read_measured(path: Path, axes: str | None) -> Picture:
    """Programs mark a fourth channel as alpha unasked. One that is nowhere opaque is measured, and
    so is one that ``axes`` calls a channel."""
    picture = read_picture(path)
    if picture.with_alpha is None:
        return picture
    alpha = picture.with_alpha[..., -1]
    doubtful = "tiff" in picture.form and (alpha.max() != picture.white)
    if doubtful or (axes or "").upper().endswith("C"):
        return replace(picture, pixels=picture.with_alpha, with_alpha=None)
    if np.ptp(alpha):
        warnings.warn(
            f"The last channel of {path.name} is marked as alpha, so it is kept as it is, and "
            "pixels where it is 0 are filled in. If it was measured, give the axes, as in YXC.",
            stacklevel=2,
        )
    return picture


def as_labelled(picture: Picture, *, grey: bool = False) -> xr.DataArray:
    """In the file's units, with NaN where nothing was measured."""
    values, colour = picture.pixels, picture.rgb and picture.pixels.shape[3] == 3
    if picture.with_alpha is not None and not grey:
        values = np.where(picture.with_alpha[..., -1:] > 0, picture.with_alpha[..., :-1], np.nan)
    if colour and grey:
        values = skimage.color.rgb2gray(values.astype(np.float64))[..., None]
    # Grey that is stored as colour has one noise, not three.
    elif colour and not np.nanmax(np.ptp(values, axis=3), initial=0):
        values = values[..., :1]
    return picture.label(values)


def read_kernel(path: Path) -> Array | xr.DataArray:
    if holds_numbers(path):
        return np.atleast_2d(read_array(path, prefer=["kernel", "psf"]))
    return as_labelled(read_picture(path), grey=True)


def read_mask(path: Path) -> Array:
    levels = as_labelled(read_picture(path), grey=True).values
    # JPEG leaves ripples in the black.
    return levels > (levels.max() / 2 if path.suffix.lower() in (".jpg", ".jpeg") else 0)
