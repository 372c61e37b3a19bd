"""Reads the images of a TIFF."""

import logging
import re
import warnings
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard import files

from .._data.names import DIMS
from . import tiff_labels as labels
from .choice import chosen
from .stored import Picture, Source, check_plane, on_white, upright
from .tiff_gaps import absent_frames, gaps

TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Tag numbers and tag values, as TIFF defines them.
ORIENTATION = 274
WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, YCBCR = 0, 1, 2, 3, 6
_PREMULTIPLIED, _ALPHA = 1, 2
_JPEG = (6, 7)
# These say how the pixels are stored, and nothing about them.
LAYOUT = {256, 257, 258, 259, 266, 273, 277, 278, 279, 284, 292, 293, 317, 322, 323, 324, 325, 339}
LAYOUT |= {347, 512, 513, 514, 529, 530, 531, 532, 50674}
_PLAIN = LAYOUT | {254, 255, 262, 270, ORIENTATION, 282, 283, 296, 305, 320, 330, 338}
_SILENCE = logging.NullHandler()
_NAMES = DIMS | {"E": "wavelength", "H": "lifetime"}
_UNNAMED = "QI"


def open_tiff(path: Path) -> Any:
    """Micro-Manager's files are read by their OME-XML, which describes each position."""
    logging.getLogger("tifffile").addHandler(_SILENCE)
    with tifffile.TiffFile(path) as tiff:
        xml = tiff.ome_metadata
    # If it lists one file, that is itself, under a name that may since have changed.
    own = re.sub(r"(?s)<(\w+:)?UUID .*?UUID>", "", xml) if xml and len(files_in(xml)) == 1 else None
    return tifffile.TiffFile(path, is_mmstack=False, omexml=own)


def files_in(xml: str) -> set[str]:
    return set(re.findall(r'UUID FileName="(.*?)"', xml))


def read_tiff(path: Path, choice: str | None) -> list[Picture] | None:
    """None for the colour models that only Pillow converts."""
    with open_tiff(path) as tiff:
        page = tiff.series[0].keyframe
        if page.photometric > PALETTE and not (
            page.photometric == YCBCR and page.compression in _JPEG
        ):
            return None
        is_ome = tiff.series[0].kind == "ome"
        images: list[Any] = labels.ome_images(tiff) if is_ome else [None] * len(tiff.series)
        whole = [n for n, own in enumerate(tiff.series) if not (n and serves_another(own))]
        names = {n: images[n].get("Name", "") if is_ome else "" for n in whole}
        groups: dict[Any, list[int]] = {}
        for number in chosen(names, choice, path) if choice else whole:
            # Frames that were written one at a time come as a series each.
            own = tiff.series[number]
            groups.setdefault(number if is_ome else (own.shape, own.dtype), []).append(number)
        _check_size([tiff.series[number] for group in groups.values() for number in group])
        lacking = sorted(
            own for own in files_in(tiff.ome_metadata or "") if not (path.parent / own).exists()
        )
        if lacking and any(absent_frames(tiff.series[own[0]]).any() for own in groups.values()):
            raise InputError(f"A part of the image is in {lacking[0]}. Put that file beside it.")
        pictures = [_picture(tiff, path, own, images[own[0]]) for own in groups.values()]
    return _stacked(pictures) if is_ome else pictures


def serves_another(series: Any) -> bool:
    return bool(series.keyframe.is_reduced or series.keyframe.is_mask)


def model_of(tiff: Any, page: Any) -> int:
    """ImageJ and OME tint a measured channel for display, and the measurement is what counts."""
    tinted = page.photometric == PALETTE and (tiff.is_imagej or tiff.is_ome)
    return BLACK_IS_ZERO if tinted and np.ptp(page.colormap, axis=0).any() else page.photometric


def _check_size(series: list[Any]) -> None:
    # A series of OME-TIFF may go on in other files.
    for part in {p.parent.filehandle.path for s in series if s.is_multifile for p in s if p}:
        files.check_file(part)
    for own in series:
        check_plane(own.keyframe.imagelength, own.keyframe.imagewidth)
    files.check_bytes("The image", sum(own.size * own.dtype.itemsize for own in series))


def _picture(tiff: Any, path: Path, parts: list[int], ome: Any) -> Picture:
    series, page = tiff.series[parts[0]], tiff.series[parts[0]].keyframe
    pixels = np.concatenate(
        [_frames(tiff.series[number].asarray().reshape(series.shape), page) for number in parts]
    )
    if page.photometric == RGB and tiff.is_shaped and page.shaped[0] > 1:
        warnings.warn(
            f"{path.name} is marked as the planes of one colour image. If they are frames, "
            "write it with tifffile's photometric='minisblack'.",
            stacklevel=2,
        )
    hidden = gaps(tiff, series, path) if len(parts) == 1 else np.zeros(1, bool)
    picture = _as_shown(pixels, page, model_of(tiff, page), hidden)
    picture = upright(picture, page.tags.valueof(ORIENTATION, 1))
    frames = _frame_sizes(series, len(parts))
    sizes = {**frames, "row": picture.pixels.shape[1], "col": picture.pixels.shape[2]}
    if ome is not None:
        coords = labels.from_ome(ome, sizes)
    elif series.kind == "imagej":
        resolution = page.resolution[:: -1 if picture.orientation > 4 else 1]
        coords = labels.from_imagej(tiff.imagej_metadata, resolution, sizes)
    else:
        coords = labels.from_geotiff(page) if picture.orientation == 1 else {}
    if any(bands := labels.of_bands(page, "description")):
        coords["channel"] = xr.Variable("channel", bands[: picture.pixels.shape[3]])
    unit, *others = set(labels.of_bands(page, "unittype"))
    return replace(
        picture,
        frames=frames,
        coords=coords,
        attrs={"units": unit} if unit and not others else {},
        name="" if ome is None else ome.get("Name", ""),
        source=Source(path, "tiff", tuple(parts), _rest(series)),
    )


def _frame_sizes(series: Any, count: int) -> dict[Hashable, int]:
    leading = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS"]
    leading = [("I", count), *leading] if count > 1 else leading
    if len(leading) == 1 and leading[0][0] in _UNNAMED:
        return {"plane": leading[0][1]}
    return {
        f"dim_{place}" if letter in _UNNAMED else _NAMES.get(letter, f"axis_{letter}"): size
        for place, (letter, size) in enumerate(leading)
    }


def _rest(series: Any) -> tuple[str, ...]:
    page = series.keyframe
    found = {"ome": ["the rest of the OME-XML"], "imagej": ["the rest of ImageJ's metadata"]}
    plain = _PLAIN - ({270} if series.kind in ("generic", "uniform") else set())
    plain -= {282} if series.kind not in found and page.resolution != (1, 1) else set()
    tags = dict.fromkeys(tag.name for tag in page.tags.values() if tag.code not in plain)
    return *found.get(series.kind, ()), *([f"the TIFF tags {', '.join(tags)}"] if tags else ())


def _stacked(pictures: list[Picture]) -> list[Picture]:
    """Positions that differ only in their names and times are one series."""

    def kind(own: Picture) -> Any:
        coords = {k: (v.values.tolist(), v.attrs) for k, v in own.coords.items() if k != "time"}
        time = own.coords["time"].attrs if "time" in own.coords else None
        return own.pixels.shape, own.pixels.dtype, own.frames, own.rgb, coords, time

    first, *others = pictures
    if not others or any(
        own.with_alpha is not None or kind(own) != kind(first) for own in pictures
    ):
        return pictures
    coords = {**first.coords, "image": xr.Variable("image", [own.name for own in pictures])}
    if "time" in coords and not all(own.coords["time"].equals(coords["time"]) for own in others):
        times = [own.coords["time"].values for own in pictures]
        coords["image_time"] = xr.Variable(("image", "time"), times, coords.pop("time").attrs)
    parts = tuple(number for own in pictures for number in own.source.parts)
    whole = replace(
        first,
        pixels=np.concatenate([own.pixels for own in pictures]),
        frames={"image": len(pictures), **(first.frames or {})},
        coords=coords,
        name="",
        source=replace(first.source, parts=parts),
    )
    return [whole]


def _as_shown(pixels: Array, page: Any, model: int, hidden: Any) -> Picture:
    if pixels.dtype.kind == "c":
        raise InputError("The image is complex. Save its magnitude or its real part.")
    bits, extra = int(np.max(page.bitspersample)), page.extrasamples
    white = 1 if pixels.dtype.kind == "f" else 2 ** (bits - (pixels.dtype.kind == "i")) - 1
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    has_alpha = len(extra) == 1 and extra[0] in (_PREMULTIPLIED, _ALPHA)
    count = pixels.shape[3] - has_alpha
    picture = Picture(pixels[..., :count], white, rgb=model in (RGB, YCBCR))
    scale, offset = (own[:count] for own in labels.scaling(page))
    if model == PALETTE:
        picture = _look_up(pixels[..., 0], page.colormap)
    elif model == WHITE_IS_ZERO:
        picture = replace(picture, pixels=(white - picture.pixels).astype(pixels.dtype))
    elif (scale != 1).any() or offset.any():
        picture = replace(picture, pixels=picture.pixels * scale + offset, white=1)
    hidden = hidden[..., :count]
    marked = labels.is_marked(pixels[..., :count], labels.no_data(page))
    if (missing := (marked.all(axis=3, keepdims=True) if picture.rgb else marked) | hidden).any():
        picture = replace(picture, pixels=np.where(missing, np.nan, picture.pixels))
    if has_alpha:
        stored = np.concatenate([picture.pixels, pixels[..., count:]], axis=-1)
        picture = on_white(picture, pixels[..., count:] / white, extra[0] == _PREMULTIPLIED)
        if extra[0] == _ALPHA and model != PALETTE:
            picture = replace(picture, with_alpha=stored)
    return picture


def _frames(stored: Array, page: Any) -> Array:
    """A series over (frame, row, col, sample), however its samples are laid out."""
    planes, _, rows, cols, samples = page.shaped
    if planes > 1:
        return np.moveaxis(stored.reshape(-1, planes, page.shaped[1], rows, cols), 1, -1).reshape(
            -1, rows, cols, planes
        )
    return stored.reshape(-1, rows, cols, samples)


def _look_up(index: Array, colours: Array) -> Picture:
    # The table should have 16 bits, but most programs fill it from 8.
    if colours.max() > 255 and ((colours % 257 == 0) | (colours % 256 == 0)).all():
        colours = colours // 256
    white = 255 if colours.max() <= 255 else 65535
    table = colours.T.astype(np.min_scalar_type(white))
    grey = (table == table[:, :1]).all()
    return Picture((table[:, :1] if grey else table)[index], white, rgb=not grey)
