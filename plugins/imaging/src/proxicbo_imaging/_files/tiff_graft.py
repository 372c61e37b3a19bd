"""Lays a TIFF out anew with its own tags, for pixels that take other room than the old ones."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
import tifftools

from proxicbo_core.kit import Array

from .tiff import LAYOUT

# Tag numbers and tag values, as TIFF defines them.
DESCRIPTION, _MODEL, _COLOURS, _RANGES = 270, 262, 320, {280, 281, 340, 341}
_ONE_BY_DEFAULT = 266, 284, 317, 339
_NONE, _DEFLATE = 1, 8
_LOSSLESS = {_NONE, 5, _DEFLATE, 32773, 32946, 34925, 50000}
# The vendors' kinds have tags that point into the file, and so allow no other layout.
_MOVABLE = ("generic", "uniform", "shaped", "imagej", "ome")


class New(NamedTuple):
    """The pixels of a series over (frame, row, col, sample), and their colour model."""

    series: Any
    pixels: Array
    model: int

    @property
    def is_alike(self) -> bool:
        page = self.series.keyframe
        return bool(self.pixels.dtype == page.dtype and self.model == page.photometric)

    def by_page(self) -> Iterator[tuple[Any, Array]]:
        """Each page that the file has, with its pixels as it orders them."""
        page, pixels = self.series.keyframe, self.pixels
        pages = pixels.reshape(-1, page.imagedepth, *pixels.shape[1:])
        pages = np.moveaxis(pages, -1, 1) if page.shaped[0] > 1 else pages
        return ((own, new) for own, new in zip(self.series, pages, strict=False) if own is not None)


def is_movable(new: New) -> bool:
    series = new.series
    return bool(
        series.kind in _MOVABLE and not series.is_truncated and series.keyframe.imagedepth == 1
    )


def graft(file: io.BytesIO, path: Path, new: list[New], order: Any) -> None:
    """Each page keeps its own tags, and takes the layout of a page that is written for it."""
    pages, scratch = [], io.BytesIO()
    with tifffile.TiffWriter(scratch, bigtiff=True, byteorder=order, shaped=False) as writer:
        for own in new:
            for page, pixels in own.by_page():
                writer.write(_squeezed(pixels), **_layout(own))
                pages.append((page, own))
    with path.open("rb") as source:
        container = tifftools.read_tiff(source)
        old = {ifd["offset"]: ifd for ifd in _all_pages(container["ifds"])}
        for (page, own), donor in zip(pages, tifftools.read_tiff(scratch)["ifds"], strict=True):
            tags = _descriptions(page, source) | _merged(
                old[page.offset]["tags"], donor["tags"], own
            )
            old[page.offset] |= {"tags": tags, "path_or_fobj": scratch, "size": donor["size"]}
        # The pixels then follow one another without a gap, as ImageJ expects.
        tifftools.write_tiff(container, file, ifdsFirst=True)


class _Repeated(int):
    """A tag's number, as a key that equals no other."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


def _descriptions(page: Any, source: BinaryIO) -> dict[int, Any]:
    """Micro-Manager and tifffile write two, of which tifftools keeps only the last."""
    earlier = [] if page.is_frame else page.tags.getall(DESCRIPTION, [])[:-1]
    texts = ({"datatype": int(tag.dtype), "data": raw_text(tag, source)} for tag in earlier)
    return {_Repeated(DESCRIPTION): text for text in texts}


def raw_text(tag: Any, file: BinaryIO) -> bytes:
    """As it is stored, in whichever encoding."""
    file.seek(tag.valueoffset)
    return file.read(tag.count).rstrip(b"\0")


def _merged(old: dict[int, Any], donor: dict[int, Any], new: New) -> dict[int, Any]:
    def is_default(code: int) -> bool:
        return all({*tags[code]["data"]} == {1} for tags in (old, donor) if code in tags)

    layout = LAYOUT - {*filter(is_default, _ONE_BY_DEFAULT)}
    stale = layout | (set() if new.is_alike else {_COLOURS, *_RANGES})
    tags = {code: tag for code, tag in old.items() if code not in stale}
    tags |= {code: tag for code, tag in donor.items() if code in layout}
    return tags | {_MODEL: donor[_MODEL] | {"data": [int(new.model)]}}


def _squeezed(page: Array) -> Array:
    """Without an axis for depth, or for a single sample. Rows and columns may be one."""
    planar = page.shape[0] > 1
    return page[:, 0] if planar else page[0, ..., 0] if page.shape[3] == 1 else page[0]


def _layout(new: New) -> dict[str, Any]:
    """That of the old page, as far as it loses nothing."""
    page, dtype = new.series.keyframe, new.pixels.dtype
    options: dict[str, Any] = {
        "photometric": "minisblack",
        "rowsperstrip": page.rowsperstrip or None,
    }
    options["compression"] = page.compression if page.compression in _LOSSLESS else _DEFLATE
    if page.is_tiled:
        options["tile"] = page.tilelength, page.tilewidth
    if new.pixels.shape[3] > 1:
        options["planarconfig"] = "separate" if page.shaped[0] > 1 else "contig"
    if (
        page.predictor != 1
        and options["compression"] != _NONE
        and (dtype.kind == "f" or dtype.itemsize < 8)
    ):
        options["predictor"] = True
    if new.is_alike and dtype.kind == "u" and page.bitspersample % 8:
        options |= {"bitspersample": page.bitspersample, "compression": _NONE, "predictor": None}
    return options


def _all_pages(ifds: list[Any]) -> Iterator[Any]:
    for ifd in ifds:
        yield ifd
        for chain in (chain for tag in ifd["tags"].values() for chain in tag.get("ifds", ())):
            yield from _all_pages(chain)
