"""Reads an image file of any format."""

import contextlib
import io
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
from PIL import Image, ImageSequence, UnidentifiedImageError

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard import files, read_array

from .fits import read_fits
from .netpbm import read_netpbm
from .stored import Picture, check_plane, on_white, upright
from .tiff import ORIENTATION, TIFF_STARTS, read_tiff

_LABELLED_SUFFIXES = {".h5", ".hdf", ".hdf5", ".nc", ".nc4", ".cdf"}
_ARRAY_SUFFIXES = {".npy", ".npz", ".mat", ".csv", ".dat", ".tsv", ".txt"} | _LABELLED_SUFFIXES
# Red, green, blue and alpha.
_MOST_COLOURS = 4


def holds_numbers(path: Path) -> bool:
    return files.split_variable(path)[0].suffix.lower() in _ARRAY_SUFFIXES


def read_picture(path: Path) -> Picture:
    """Transparent parts are shown on white. An array of numbers may hold NaN."""
    if holds_numbers(path):
        return _from_numbers(path, read_array(path, prefer=["image"], finite=False))
    file = files.check_file(path)
    with file.open("rb") as opened:
        start = opened.read(8)
    with files.about(path), files.parsing("an image"):
        if start == b"SIMPLE  " or file.name.lower().endswith(".fits.gz"):
            return read_fits(file)
        if picture := read_tiff(file) if start[:4] in TIFF_STARTS else None:
            return picture
        files.check_bytes("The file", file.stat().st_size)
        return read_netpbm(data := file.read_bytes()) or _read_with_pillow(data)


def _from_numbers(path: Path, array: Array) -> Picture:
    if array.ndim < 2:
        raise InputError(f"{path} holds an array of shape {array.shape}, which is not an image.")
    file, name = files.split_variable(path)
    if file.suffix.lower() == ".mat" and _is_of_floats(file, array.shape):
        array = array.astype(np.result_type(array.dtype, np.float32))
    names = (
        _dimensions(file, name, array.shape) if file.suffix.lower() in _LABELLED_SUFFIXES else ()
    )
    has_channels = array.ndim > 2 and array.shape[-1] <= _MOST_COLOURS and not names
    *leading, rows, cols, channels = array.shape if has_channels else (*array.shape, 1)
    check_plane(rows, cols)
    pixels = array.reshape(-1, rows, cols, channels)
    frames = {f"dim_{n}" if len(leading) > 1 else "plane": size for n, size in enumerate(leading)}
    sizes = dict(zip(names, array.shape, strict=True)) if names else None
    picture = Picture(pixels, 1, rgb=channels > 2, frames=frames, sizes=sizes)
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


def _dimensions(file: Path, name: str | None, shape: tuple[int, ...]) -> tuple[str, ...]:
    listed = files.list_variables(files.check_file(file))
    alike = [files.find(listed, name)] if name else [own for own in listed if own.shape == shape]
    names = {tuple(own.dims) for own in alike}.pop()
    whole = len(set(filter(None, names))) == len(shape)
    return names if whole and not any(own.startswith("phony") for own in names) else ()


def _read_with_pillow(data: bytes) -> Picture:
    try:
        # From a path, Pillow maps an uncompressed TIFF into memory, and then turns it wrongly.
        image = Image.open(io.BytesIO(data))
    except UnidentifiedImageError:
        raise ValueError("its format is unknown") from None
    with image:
        if image.format == "EPS":
            raise InputError("PostScript is a program, and is never run. Save a PNG or a TIFF.")
        # The further frames of a photo are previews or depth maps.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        check_plane(image.height, image.width)
        files.check_bytes("The image", 4 * count * math.prod(image.size))
        orientation = image.getexif().get(ORIENTATION, 1)
        has_alpha = image.has_transparency_data
        steps = np.reshape(getattr(image, "quantization", {}).get(0, np.zeros(64)), (8, 8))
        if image.format == "PNG" and count == 1 and data[24] == 16 and data[25]:
            import imagecodecs

            # Pillow keeps only 8 bits of a colour.
            pixels = imagecodecs.png_decode(data)[None]
        else:
            frames = zip(range(count), ImageSequence.Iterator(image), strict=False)
            pixels = np.stack([_as_array(frame) for _, frame in frames])
        if image.format == "TIFF":
            orientation = 1  # Pillow has turned it already.
    white = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    colours = 3 if pixels.shape[3] >= 3 else 1
    rounding = steps[:3, :3].mean() / math.sqrt(12)
    picture = Picture(pixels[..., :colours], white, colours == 3, rounding=rounding)
    if pixels.shape[3] > colours:
        picture = on_white(picture, pixels[..., colours:] / white, premultiplied=False)
        picture = replace(picture, with_alpha=pixels if has_alpha else None)
    return upright(picture, orientation)


def _as_array(frame: Image.Image) -> Array:
    """Over (row, col, sample): grey or RGB, and then alpha."""
    if frame.mode == "F":
        return np.asarray(frame)[..., None]
    if frame.mode.startswith("I"):
        pixels = np.asarray(frame)[..., None]
        return pixels.astype(np.uint16) if 0 <= pixels.min() <= pixels.max() < 2**16 else pixels
    if frame.mode == "LAB":
        frame = frame.convert("RGB")
    return np.asarray(frame.convert("LA" if frame.mode in ("1", "L", "LA", "La") else "RGBA"))
