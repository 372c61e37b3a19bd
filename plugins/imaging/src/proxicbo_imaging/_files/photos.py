"""Reads the formats of Pillow, and writes PNG."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, ImageSequence, UnidentifiedImageError

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard import files

from .pixel_types import as_stored
from .stored import Picture, Source, check_plane, on_white, turned_back, upright
from .tiff import ORIENTATION

_NAMES = {"exif": "Exif", "icc_profile": "the colour profile", "dpi": "the resolution"}
_NAMES |= {"xmp": "XMP", "comment": "the comment"}
# PNG's chunks that belong to one way of storing the pixels.
_OF_PIXELS = b"IHDR PLTE IDAT IEND tRNS bKGD sBIT hIST acTL fcTL fdAT iDOT".split()
_AFTER_HEADER = 33  # bytes


def read_photo(path: Path, data: bytes) -> Picture:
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
            # Pillow keeps only 8 bits of a colour.
            pixels = imagecodecs.png_decode(data)[None]
        else:
            frames = zip(range(count), ImageSequence.Iterator(image), strict=False)
            pixels = np.stack([_as_array(frame) for _, frame in frames])
        texts = getattr(image, "text", {})
        rest = (
            *(name for key, name in _NAMES.items() if key in image.info),
            *["its texts"] * bool(texts),
        )
        source = Source(path, str(image.format).lower(), rest=rest)
        if image.format == "TIFF":
            source = Source(path, "photo", rest=("its colour model and tags",))
            orientation = 1  # Pillow has turned it already.
    white = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    colours = 3 if pixels.shape[3] >= 3 else 1
    rounding = steps[:3, :3].mean() / math.sqrt(12)
    picture = Picture(pixels[..., :colours], white, colours == 3, rounding=rounding, source=source)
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


def write_png(file: BinaryIO, picture: Picture, values: Array, name: str) -> list[str]:
    """With the chunks of a PNG, or what a photo says of itself. Returns the names of those."""
    pixels = as_stored(values, picture, picture.pixels.dtype, name, floats=False)
    donor, carried = b"", []
    if picture.source.kind == "png":
        pixels = turned_back(pixels, picture)
        donor, carried = picture.source.path.read_bytes(), [*picture.source.rest]
    elif picture.source.kind in ("jpeg", "mpo", "webp"):
        with Image.open(picture.source.path) as photo:
            about: Any = {
                key: photo.info[key] for key in ("icc_profile", "dpi") if key in photo.info
            }
            if "dpi" in about and picture.orientation > 4:
                about["dpi"] = about["dpi"][::-1]
            if photo.mode == "CMYK":
                about.pop("icc_profile", None)
            if exif := photo.getexif():
                exif.pop(ORIENTATION, None)
                about["exif"] = exif
            Image.new("L", (1, 1)).save(empty := io.BytesIO(), "PNG", **about)
        donor, carried = empty.getvalue(), [_NAMES[key] for key in about]
    plain = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels[0])))
    file.writelines([plain[:_AFTER_HEADER], *_own_chunks(donor), plain[_AFTER_HEADER:]])
    return carried


def _own_chunks(png: bytes) -> Iterator[bytes]:
    """Each has four bytes of length, four of type, its data and four of a check sum."""
    start = _AFTER_HEADER
    while start < len(png) and (kind := png[start + 4 : start + 8]) != b"IEND":
        end = start + 12 + int.from_bytes(png[start : start + 4])
        if kind not in _OF_PIXELS:
            yield png[start:end]
        start = end
