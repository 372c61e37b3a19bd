"""Test images, and image files as grey levels."""

import os
from pathlib import Path

import numpy as np
import skimage

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_count

from .image_files import only, read_pictures
from .stored import Picture

NAMES = ("phantom", "camera")


def load_image(
    source: str | os.PathLike[str], size: int | None = None, *, rescale: bool = True
) -> Array:
    """Load a test image or an image file as grey levels.

    A file gives the picture that a viewer shows, with any colours converted to grey. To keep a
    file's channels and coordinates, pass its path to :func:`restore` instead.

    Parameters
    ----------
    source : str or path
        ``"phantom"`` for the Shepp-Logan phantom, ``"camera"`` for scikit-image's photograph of a
        man with a camera, or a file.
    size : int, optional
        The length of the longer side, in pixels. The phantom is resized by nearest neighbour, which
        keeps its edges sharp. Any other image is interpolated, with anti-aliasing if it shrinks.
    rescale : bool, default True
        Whether to divide the pixels by the value of white, which maps integer pixels to 0 to 1.

    Returns
    -------
    numpy.ndarray
        Floats over ``(row, col)``. A file of several frames, or of channels that are not colours,
        gives ``(frame, row, col)``.

    Examples
    --------
    >>> from proxicbo_imaging import load_image
    >>> image = load_image("phantom", 64)
    >>> image.shape, float(image.min()), float(image.max())
    ((64, 64), 0.0, 1.0)
    """
    if source == "phantom":
        image = skimage.data.shepp_logan_phantom()
    elif source == "camera":
        image = _grey(Picture(skimage.data.camera()[None, ..., None], 255), rescale)
    elif "." in str(source) or Path(source).exists():
        image = _grey(only(read_pictures(Path(source))), rescale)
    else:
        raise InputError(f"There is no file {source}. Give an image file, or one of {NAMES}.")
    if size is None:
        return image
    ratio = check_count("size", size) / max(image.shape[-2:])
    shape = [*image.shape[:-2], *(max(1, round(ratio * side)) for side in image.shape[-2:])]
    sharp = source == "phantom"
    return skimage.transform.resize(
        image, shape, order=0 if sharp else 1, anti_aliasing=not sharp and ratio < 1
    )


def _grey(picture: Picture, rescale: bool) -> Array:
    pixels = as_finite_array("The image", picture.pixels)
    if rescale and picture.white != 1:
        pixels = pixels * (1 / picture.white)
    if picture.rgb and pixels.shape[3] == 3:
        grey = skimage.color.rgb2gray(pixels)
    else:
        grey = np.moveaxis(pixels, 3, 1).reshape(-1, *pixels.shape[1:3])
    # A viewer shows the first row of a FITS file at the bottom.
    grey = grey[:, ::-1] if picture.source.kind == "fits" else grey
    return grey[0] if len(grey) == 1 else grey
