"""An image as its file holds it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array

# A round limit on one plane, which bounds the memory that a file can claim.
_MOST_PIXELS = 8192 * 8192
_WIDE = 7  # pixels, which is more than a run of dead columns. A round figure.


@dataclass(frozen=True)
class Source:
    """Where a picture is kept. What the solve does not need stays there, to be carried over.

    Attributes:
        kind: The format, such as "tiff", "fits" or "png".
        parts: The numbers of its series or extensions.
        rest: Names what the file holds beyond the picture's labels, which another format loses.
    """

    path: Path = Path()
    kind: str = ""
    parts: tuple[int, ...] = (0,)
    rest: tuple[str, ...] = ()


@dataclass(frozen=True)
class Picture:
    """Upright pixels in the file's own units.

    Attributes:
        pixels: Over (frame, row, col, channel).
        white: The value of full brightness; 1 for floats, and for arrays of numbers.
        rgb: Whether the first three channels are colours.
        with_alpha: The colours before they were shown on white, and then alpha; if there is one.
        rounding: The standard deviation that JPEG's rounding of the coarse cosines adds; or 0.
        frames: The names and sizes of the axes that make up the frames. By default, "plane".
        plane: The names of the rows and the columns.
        coords, attrs, name: For the labelled array.
        orientation: The turn that made it upright, as TIFF and Exif number them.
    """

    pixels: Array
    white: float
    rgb: bool = False
    with_alpha: Array | None = None
    rounding: float = 0.0
    frames: Mapping[Hashable, int] | None = None
    plane: tuple[Hashable, ...] = ("row", "col")
    coords: Mapping[Hashable, xr.Variable] = field(default_factory=dict)
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    name: str = ""
    orientation: int = 1
    source: Source = Source()

    @property
    def margin(self) -> Array:
        """Marks the wide gaps that reach an edge. They lie outside the scene, and are no holes."""
        missing = np.isnan(self.pixels)
        if not missing.any():
            return missing
        wide = scipy.ndimage.binary_erosion(missing, np.ones((1, _WIDE, _WIDE, 1)), border_value=1)
        wide[:, 1:-1, 1:-1] = False
        return np.asarray(scipy.ndimage.binary_propagation(wide, np.ones((1, 3, 3, 1)), missing))

    def label(self, values: Array) -> xr.DataArray:
        """Values over this picture's frames, rows and columns, with any number of channels."""
        count, *plane, channels = values.shape
        frames = self.frames or ({"plane": count} if count > 1 else {})
        sizes = {**frames, **dict(zip(self.plane, plane, strict=True))}
        if channels > 1:
            sizes["colour" if "channel" in frames else "channel"] = channels
        coords = {k: own for k, own in self.coords.items() if own.sizes.items() <= sizes.items()}
        shaped = values.reshape(*sizes.values())
        return xr.DataArray(shaped, coords, list(sizes), self.name or None, self.attrs)


def evenly(dim: Hashable, size: int, step: float, unit: str, start: float = 0.0) -> xr.Variable:
    return xr.Variable([dim], start + step * np.arange(size), {"units": unit} if unit else {})


def check_plane(rows: int, cols: int) -> None:
    if rows * cols > _MOST_PIXELS:
        raise InputError(
            f"The image has {rows} x {cols} pixels, past the limit of 8192 x 8192. Crop it, or "
            "give it to restore as a Dask array."
        )


def on_white(picture: Picture, alpha: Array, premultiplied: bool) -> Picture:
    if (alpha >= 1).all():
        return picture
    shown = picture.pixels * (1 if premultiplied else alpha) + picture.white * (1 - alpha)
    if picture.pixels.dtype.kind != "f":
        shown = np.rint(shown).clip(max=picture.white)
    return replace(picture, pixels=shown.astype(picture.pixels.dtype))


def upright(picture: Picture, orientation: int) -> Picture:
    stored = None if picture.with_alpha is None else _turned(picture.with_alpha, orientation)
    pixels = _turned(picture.pixels, orientation)
    return replace(picture, pixels=pixels, with_alpha=stored, orientation=orientation)


def turned_back(pixels: Array, picture: Picture) -> Array:
    """Each turn undoes itself, but for the two quarter turns."""
    return _turned(pixels, {6: 8, 8: 6}.get(picture.orientation, picture.orientation))


def _turned(pixels: Array, orientation: int) -> Array:
    """In TIFF and Exif, 5 to 8 swap the axes, and then any may mirror."""
    pixels = pixels.swapaxes(1, 2) if orientation in (5, 6, 7, 8) else pixels
    if orientation in (3, 4, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, :, ::-1]
    return np.ascontiguousarray(pixels)
