"""The numbers of a file that are to be restored."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skimage
import xarray as xr

from proxicbo_core.kit import Array
from proxicbo_standard.files import read_labelled
from proxicbo_standard.labels import is_named

from .image_files import holds_numbers, only, read_pictures
from .stored import Picture


def read_measured(path: Path, axes: str | None) -> list[Picture]:
    return [_with_measured_alpha(picture, path, axes) for picture in read_pictures(path)]


def _with_measured_alpha(picture: Picture, path: Path, axes: str | None) -> Picture:
    """Programs mark a fourth channel as alpha unasked. One that is nowhere opaque is measured, and
    so is one that ``axes`` calls a channel."""
    if picture.with_alpha is None:
        return picture
    alpha = picture.with_alpha[..., -1]
    doubtful = picture.source.kind == "tiff" and (alpha.max() != picture.white)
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
    if not holds_numbers(path):
        return as_labelled(only(read_pictures(path)), grey=True)
    kernel = read_labelled(path, prefer=["kernel", "psf"])
    return kernel if is_named(kernel) else np.atleast_2d(kernel)


def read_mask(path: Path) -> Array | xr.DataArray:
    """With its labels, if it is an array's or lies on a map. A picture has no place of its own."""
    if holds_numbers(path):
        return read_labelled(path, prefer=["mask", "image"], finite=False)
    levels = as_labelled(only(read_pictures(path)), grey=True)
    # JPEG leaves ripples in the black.
    seen = levels > (levels.max() / 2 if path.suffix.lower() in (".jpg", ".jpeg") else 0)
    return seen if "row" in seen.coords and seen.row[0] else seen.values
