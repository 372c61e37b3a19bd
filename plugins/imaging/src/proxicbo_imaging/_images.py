"""Test images, and image files."""

import os
from pathlib import Path

import numpy as np
import skimage

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_count

NAMES = ("phantom", "camera")


def load_image(
    source: str | os.PathLike[str], size: int | None = None, *, rescale: bool = True
) -> Array:
    """A grey image: "phantom", "camera", or a file. ``rescale`` maps integer pixels to 0 to 1.

    ``size`` is the length of the longer side. The phantom is resized by nearest neighbour, which
    keeps its edges sharp, and any other image with anti-aliasing.
    """
    if source == "phantom":
        image = skimage.data.shepp_logan_phantom()
    else:
        image = _grey(skimage.data.camera() if source == "camera" else _read(Path(source)), rescale)
    if size is None:
        return image
    ratio = check_count("size", size) / max(image.shape)
    shape = [max(1, round(ratio * side)) for side in image.shape]
    sharp = source == "phantom"
    return skimage.transform.resize(
        image, shape, order=0 if sharp else 1, anti_aliasing=not sharp and ratio < 1
    )


def _read(path: Path) -> Array:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give an image file, or one of {NAMES}.")
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False).astype(np.float64)
        return skimage.io.imread(path)
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is not an image that can be read: {cause}") from error


def _grey(pixels: Array, rescale: bool) -> Array:
    image = as_finite_array("The image", skimage.util.img_as_float64(pixels) if rescale else pixels)
    if image.ndim == 3 and image.shape[2] in (3, 4):
        return skimage.color.rgb2gray(image[..., :3])
    if image.ndim == 3 and image.shape[2] <= 2:
        return image[..., 0]
    if image.ndim != 2:
        raise InputError(f"The file holds an array of shape {image.shape}. Give a single image.")
    return image
