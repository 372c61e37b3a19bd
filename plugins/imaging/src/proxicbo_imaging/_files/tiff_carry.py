"""Puts new pixels into a copy of their TIFF, which keeps all else that it holds."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import tifffile
from PIL import Image

from proxicbo_core.kit import Array

from . import tiff_labels as labels
from .pixel_types import as_stored
from .stored import Picture, turned_back
from .tiff import (
    BLACK_IS_ZERO,
    PALETTE,
    RGB,
    WHITE_IS_ZERO,
    YCBCR,
    files_in,
    model_of,
    open_tiff,
    serves_another,
)
from .tiff_gaps import absent_frames
from .tiff_graft import DESCRIPTION, New, graft, is_movable, raw_text

_STATISTICS = re.compile(rb'\s*<Item name="STATISTICS_[^>]*>[^<]*</Item>')


def carry_tiff(file: io.BytesIO, restored: Sequence[tuple[Picture, Array]], name: str) -> bool:
    """Returns whether the pictures' file could take these values. ``name`` is the new file's."""
    path = restored[0][0].source.path
    with open_tiff(path) as tiff:
        if not all(_can_hold(tiff, picture) for picture, _ in restored):
            return False
        new = [own for pair in restored for own in _with_levels(tiff, *pair, name)]
        if all(own.is_alike and _lies_plainly(own.series) for own in new):
            _overwrite(file, path, new, tiff.byteorder)
        elif all(map(is_movable, new)):
            graft(file, path, new, tiff.byteorder)
            if tiff.is_micromanager:
                warnings.warn(f"{name} does not carry Micro-Manager's header.", stacklevel=2)
        else:
            return False
        retyped = {}
        if tiff.series[0].kind == "ome":
            images = dict(zip(map(id, tiff.series), labels.ome_images(tiff), strict=True))
            changed = [own for own in new if not own.is_alike and id(own.series) in images]
            retyped = {images[id(own.series)].get("ID"): own.pixels.dtype for own in changed}
    _amend(file, name, retyped)
    return True


def _can_hold(tiff: Any, picture: Picture) -> bool:
    series = [tiff.series[number] for number in picture.source.parts]
    samples = picture.pixels.shape[3] + (picture.with_alpha is not None)
    # The others state their shape a second time, or list files that would still be the raw ones.
    free = series[0].kind in ("generic", "uniform") and not series[0].keyframe.extrasamples
    xml = tiff.ome_metadata or ""
    elsewhere = files_in(xml) or "BinaryOnly" in xml or any(own.is_multifile for own in series)
    return not elsewhere and (free or samples == series[0].keyframe.samplesperpixel)


def _with_levels(tiff: Any, picture: Picture, values: Array, name: str) -> Iterator[New]:
    """Each series of the picture, and its overviews."""
    parts = picture.source.parts
    page = tiff.series[parts[0]].keyframe
    # A plane that the file lacks is not written, and so needs no NaN.
    absent = np.concatenate([absent_frames(tiff.series[number]) for number in parts])
    values = np.where(absent[:, None, None, None], 0, values) if absent.any() else values
    pixels, model = _as_in(page, model_of(tiff, page), picture, values, name, tiff.is_imagej)
    for number, own in zip(parts, np.split(turned_back(pixels, picture), len(parts)), strict=True):
        yield New(series := tiff.series[number], own, model)
        after = itertools.takewhile(serves_another, tiff.series[number + 1 :])
        for level in [*series.levels[1:], *(level for other in after for level in other.levels)]:
            small = level.keyframe
            alike = (small.dtype, small.samplesperpixel) == (page.dtype, page.samplesperpixel)
            if alike and not small.is_mask and len(level) == len(series):
                yield New(level, _shrunk(own, small, labels.no_data(page)), model)


def _as_in(
    page: Any, model: int, picture: Picture, values: Array, name: str, imagej: bool
) -> tuple[Array, int]:
    """The numbers to store, and their colour model."""
    if model == PALETTE or page.dtype == bool:
        dtype = page.dtype if model != PALETTE else np.min_scalar_type(int(picture.white))
        return as_stored(values, picture, dtype, name), RGB if picture.rgb else BLACK_IS_ZERO
    if model == WHITE_IS_ZERO:
        values = picture.white - values
    else:
        scale, offset = (own[: values.shape[3]] for own in labels.scaling(page))
        values = (values - offset) / scale
    # ImageJ has no colours in floating point.
    pixels = as_stored(values, picture, page.dtype, name, floats=not (imagej and picture.rgb))
    mark, measured = labels.no_data(page), pixels[..., : values.shape[3]]
    if pixels.dtype.kind in "iu" and not np.isnan(mark):
        # A measured pixel must not come to read as a missing one.
        measured[measured == mark] = mark + (1 if mark < np.iinfo(pixels.dtype).max else -1)
    limits: Any = (np.finfo if pixels.dtype.kind == "f" else np.iinfo)(pixels.dtype)
    if pixels.dtype.kind == "f" or not np.isnan(mark):
        measured[picture.margin] = np.clip(mark, float(limits.min), float(limits.max))
    kept = page.photometric if pixels.dtype == page.dtype else model
    return pixels, RGB if kept == YCBCR else kept


def _shrunk(pixels: Array, page: Any, mark: float) -> Array:
    """The means of areas; or the nearest pixels, since a mark of missing ones has no mean."""
    rows, cols = page.imagelength, page.imagewidth
    if labels.is_marked(pixels, mark).any():
        sides = zip(pixels.shape[1:3], (rows, cols), strict=True)
        row, col = ((2 * np.arange(new) + 1) * old // (2 * new) for old, new in sides)
        return pixels[:, row[:, None], col]
    planes = np.moveaxis(pixels, 3, 1).reshape(-1, *pixels.shape[1:3]).astype(np.float32)
    means: Any = [Image.fromarray(own).resize((cols, rows), Image.Resampling.BOX) for own in planes]
    small = np.moveaxis(np.reshape(means, (len(pixels), -1, rows, cols)), 1, 3)
    return (small if pixels.dtype.kind == "f" else np.rint(small)).astype(pixels.dtype)


def _lies_plainly(series: Any) -> bool:
    """Whether each page is one run of bytes, as in memory."""
    pages = [page for page in series if page is not None]
    runs = (np.array_equal(np.diff(p.dataoffsets), p.databytecounts[:-1]) for p in pages)
    return bool(series.keyframe.is_final and all(runs))


def _overwrite(file: io.BytesIO, path: Path, new: list[New], order: Any) -> None:
    file.write(path.read_bytes())
    for own in new:
        for page, pixels in own.by_page():
            # ImageJ's large stacks describe only their first page, and the others follow it.
            pixels = own.pixels if own.series.is_truncated else pixels
            file.seek(page.dataoffsets[0])
            file.write(pixels.astype(pixels.dtype.newbyteorder(order)).tobytes())


def _amend(file: io.BytesIO, name: str, retyped: dict[Any, np.dtype]) -> None:
    """What the new pixels have made untrue. ``retyped`` is by the ID of an image in OME."""
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        tags = tiff.pages.first.tags
        for code in {labels.GDAL_METADATA, *[DESCRIPTION] * tiff.is_ome} & {*tags.keys()}:
            text = raw_text(tags[code], file)
            amended = (
                _ome(text, name, retyped) if code == DESCRIPTION else _STATISTICS.sub(b"", text)
            )
            if amended != text:
                tags[code].overwrite(amended)


def _ome(xml: bytes, name: str, retyped: dict[Any, np.dtype]) -> bytes:
    # Readers would open the raw file, if the XML still named that.
    own = b"FileName=" + quoteattr(name).encode("ascii", "xmlcharrefreplace")
    xml = re.sub(rb"(?<=UUID )FileName=(\".*?\"|'.*?')", lambda _: own, xml)
    for image, dtype in retyped.items():
        kind = {"float32": b"float", "float64": b"double"}.get(dtype.name, dtype.name.encode())
        found = re.search(
            rb'(?s)Image\s[^>]*ID="%b".*?Pixels\s([^>]*)' % re.escape(image.encode()), xml
        )
        if found:
            about = re.sub(rb'\b(Pixel)?Type=".*?"', rb'\1Type="%b"' % kind, found[1])
            about = re.sub(rb'\s*SignificantBits=".*?"', b"", b" " + about)
            xml = xml[: found.start(1) - 1] + about + xml[found.end(1) :]
    return xml
