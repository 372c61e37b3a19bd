"""TIFF, with the axes and the voxel size that ImageJ and OME add to it."""

import logging
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard import files

from .stored import Picture, check_plane, on_white, upright

TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Tag numbers and tag values, as TIFF, GeoTIFF and GDAL define them.
ORIENTATION, _NO_DATA = 274, 42113
_GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737)
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_PREMULTIPLIED, _ALPHA = 1, 2
_JPEG = (6, 7)
_SILENCE = logging.NullHandler()
_NAMES = {"T": "time", "Z": "plane", "C": "channel", "E": "wavelength", "H": "lifetime"}
_UNNAMED = "QI"
# tifffile works these out anew.
_IMAGEJ_SIZES = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack"}


def read_tiff(path: Path) -> Picture | None:
    """None for the colour models that only Pillow converts."""
    logging.getLogger("tifffile").addHandler(_SILENCE)
    with tifffile.TiffFile(path) as tiff:
        page: Any = tiff.series[0].keyframe
        model = page.photometric
        if model > _PALETTE and not (model == _YCBCR and page.compression in _JPEG):
            return None
        alike = _series_to_read(tiff, path)
        check_plane(page.imagelength, page.imagewidth)
        pixels = np.concatenate([_frames(s.asarray(), s.keyframe) for s in alike])
        if model == _PALETTE and tiff.is_imagej and np.ptp(page.colormap, axis=0).any():
            # ImageJ tints a measured channel for display, and the measurement is what counts.
            model = _BLACK_IS_ZERO
        if model == _RGB and tiff.is_shaped and page.shaped[0] > 1:
            warnings.warn(
                f"{path.name} is marked as the planes of one colour image. If they are frames, "
                "write it with tifffile's photometric='minisblack'.",
                stacklevel=2,
            )
        picture = replace(_as_shown(pixels, page, model), **_described(tiff, len(alike)))
        return upright(picture, page.tags.valueof(ORIENTATION, 1))


def _series_to_read(tiff: Any, path: Path) -> list[Any]:
    # Frames that were written one at a time come as a series each.
    first = tiff.series[0]
    alike = [s for s in tiff.series if (s.shape, s.dtype) == (first.shape, first.dtype)]
    if any(s not in alike and not s.keyframe.is_reduced for s in tiff.series):
        warnings.warn(
            f"{path.name} holds images of several sizes. The first is read.", stacklevel=2
        )
    # A series of OME-TIFF may go on in other files.
    for part in {p.parent.filehandle.path for s in alike if s.is_multifile for p in s if p}:
        files.check_file(part)
    files.check_bytes("The image", sum(s.size * s.dtype.itemsize for s in alike))
    return alike


def _as_shown(pixels: Array, page: Any, model: int) -> Picture:
    if pixels.dtype.kind == "c":
        raise InputError("The image is complex. Save its magnitude or its real part.")
    bits, extra = int(np.max(page.bitspersample)), page.extrasamples
    white = 1 if pixels.dtype.kind == "f" else 2 ** (bits - (pixels.dtype.kind == "i")) - 1
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    has_alpha = len(extra) == 1 and extra[0] in (_PREMULTIPLIED, _ALPHA)
    count = pixels.shape[3] - has_alpha
    picture = Picture(pixels[..., :count], white, rgb=model in (_RGB, _YCBCR))
    if model == _PALETTE:
        picture = _look_up(pixels[..., 0], page.colormap)
    elif model == _WHITE_IS_ZERO:
        picture = replace(picture, pixels=(white - picture.pixels).astype(pixels.dtype))
    if (missing := _marked_as_missing(pixels[..., :count], page, picture.rgb)).any():
        picture = replace(picture, pixels=np.where(missing, np.nan, picture.pixels))
    if has_alpha:
        stored = np.concatenate([picture.pixels, pixels[..., count:]], axis=-1)
        picture = on_white(picture, pixels[..., count:] / white, extra[0] == _PREMULTIPLIED)
        if extra[0] == _ALPHA and model != _PALETTE:
            picture = replace(picture, with_alpha=stored)
    return picture


def _marked_as_missing(pixels: Array, page: Any, rgb: bool) -> Array:
    """GDAL writes its mark as a decimal in any spelling, so compare it in the pixels' type."""
    mark = float(str(page.tags.valueof(_NO_DATA, "nan")).replace(",", ".").strip() or "nan")
    if pixels.dtype.kind == "f":
        limit = float(np.finfo(pixels.dtype).max)
        # The type's own limit is often written with a few digits.
        extreme = math.isclose(abs(mark), limit, rel_tol=1e-5)
        found = (
            np.abs(pixels) >= (1 - 1e-5) * limit if extreme else pixels == pixels.dtype.type(mark)
        )
    else:
        found = pixels == mark
    return np.asarray(found.all(axis=3, keepdims=True) if rgb else found)


def _described(tiff: Any, count: int) -> dict[str, Any]:
    series, page = tiff.series[0], tiff.series[0].keyframe
    leading = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS"]
    if count > 1:
        leading.insert(0, ("R" if tiff.is_ome else "I", count))
    frames = {
        f"dim_{place}" if letter in _UNNAMED else _NAMES.get(letter, f"axis_{letter}"): size
        for place, (letter, size) in enumerate(leading)
    }
    options: dict[str, Any] = {
        "extratags": [page.tags[c].astuple() for c in _GEOTIFF if c in page.tags]
    }
    steps: dict[str, Any] = {}
    if "XResolution" in page.tags and min(page.resolution) > 0:
        turned = page.tags.valueof(ORIENTATION, 1) > 4
        options["resolution"] = page.resolution[:: -1 if turned else 1]
        options["resolutionunit"] = page.resolutionunit
    axes = {"axes": "".join(letter for letter, _ in leading) + "YX"}
    if tiff.is_ome:
        steps, about = _from_ome(tiff.ome_metadata)
        options |= {"ome": True, "metadata": about | axes}
    elif tiff.is_imagej and series.kind == "imagej":
        about = {k: v for k, v in tiff.imagej_metadata.items() if k not in _IMAGEJ_SIZES}
        options |= {"imagej": True, "metadata": about | axes}
        steps = _from_imagej(about, options.get("resolution", (1, 1)))
    elif not set(axes["axes"]) & set(_UNNAMED):
        options["metadata"] = axes
    if set(frames) == {"dim_0"}:
        frames = {"plane": frames["dim_0"]}
    form = {"tiff": options, "planar": page.shaped[0] > 1, "bilevel": page.dtype == bool}
    return {"frames": frames, "steps": steps, "form": form}


def _from_imagej(about: dict[str, Any], resolution: tuple[float, float]) -> dict[str, Any]:
    """ImageJ leaves out a spacing of 1, and the units of an image that is not calibrated."""
    unit, steps = str(about.get("unit", "")).replace("\\u00B5", "µ"), dict[str, Any]()
    if "finterval" in about:
        steps["time"] = about["finterval"], about.get("tunit", "s")
    if unit not in ("", "pixel", "pixels") or "spacing" in about:
        steps["col"], steps["row"] = (
            (1 / resolution[0], unit),
            (1 / resolution[1], about.get("yunit", unit)),
        )
        steps["plane"] = abs(about.get("spacing", 1.0)), about.get("zunit", unit)
    return steps


def _from_ome(xml: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The steps, and what the first image says of its pixels and channels."""

    def listed(value: Any) -> list[Any]:
        if isinstance(value, list):
            return value
        return [value] if value else []

    image = listed(tifffile.xml2dict(xml)["OME"].get("Image"))
    pixels = image[0].get("Pixels", {}) if image else {}
    about = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    about |= {
        k: image[0][k]
        for k in ("Name", "AcquisitionDate", "Description")
        if image and k in image[0]
    }
    channels = listed(pixels.get("Channel"))
    shared = (
        set.intersection(*map(set, channels)) - {"ID", "SamplesPerPixel"} if channels else set()
    )
    about["Channel"] = {
        key: [own[key] for own in channels]
        for key in shared
        if isinstance(channels[0][key], str | float | int)
    }
    keys = {
        "col": "PhysicalSizeX",
        "row": "PhysicalSizeY",
        "plane": "PhysicalSizeZ",
        "time": "TimeIncrement",
    }
    steps = {
        name: (float(about[key]), about.get(f"{key}Unit", "s" if name == "time" else "µm"))
        for name, key in keys.items()
        if key in about
    }
    return steps, about


def write_tiff(path: Path, pixels: Array, like: Picture) -> None:
    """``pixels`` are over (frame, row, col, channel), with any alpha last."""
    options, (count, *plane, channels) = dict(like.form.get("tiff", {})), pixels.shape
    frames = list((like.frames or ({"plane": count} if count > 1 else {})).values())
    pixels, samples = pixels.reshape(*frames, *plane, channels), "YXS"
    options["photometric"] = "rgb" if like.rgb else "minisblack"
    if like.with_alpha is not None:
        options["extrasamples"] = ["unassalpha"]
    if channels == 1:
        pixels, samples = pixels[..., 0], "YX"
    elif like.form.get("planar") and not like.rgb:
        pixels, samples, options["planarconfig"] = np.moveaxis(pixels, -1, -3), "SYX", "separate"
    else:
        options["planarconfig"] = "contig"
    if "metadata" in options:
        about = options["metadata"] = dict(options["metadata"])
        about["axes"] = about["axes"].replace("YX", samples)
        if options.get("ome") and about["axes"].startswith("R"):
            about["axes"] = about["axes"][1:]
            with tifffile.TiffWriter(path, ome=options.pop("ome")) as tiff:
                for series in pixels:
                    tiff.write(series, **options)
            return
        if options.get("imagej") and (
            pixels.dtype.char not in "BHhf" or (like.rgb and pixels.dtype != np.uint8)
        ):
            options |= {"imagej": False, "metadata": {"axes": about["axes"]}}
    tifffile.imwrite(path, pixels, **options)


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
