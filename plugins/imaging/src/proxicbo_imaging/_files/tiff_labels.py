"""The sizes, names and times that OME, ImageJ and GDAL state in a TIFF."""

import contextlib
import math
from collections.abc import Hashable, Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from proxicbo_core.kit import Array

from .._data.names import DIMS
from .stored import evenly

Coords = dict[Hashable, xr.Variable]
Sizes = Mapping[Hashable, int]
# Tag numbers, as GeoTIFF and GDAL define them.
GDAL_METADATA, NO_DATA = 42112, 42113
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION = 33550, 33922, 34264
_GEOGRAPHIC, _PIXEL_IS_POINT, _METRE = 2, 2, 9001
_STRAIGHT_LINE = 0  # among ImageJ's functions of calibration
OME_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}


def ome_images(tiff: Any) -> list[ElementTree.Element]:
    """That of each series, where it has one. tifffile leaves out those that are in other files."""
    images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
    if len(images) == len(tiff.series):
        return images
    named = {image.get("Name"): image for image in images}
    return [named.get(series.name, ElementTree.Element("Image")) for series in tiff.series]


def from_ome(image: ElementTree.Element, sizes: Sizes) -> Coords:
    coords: Coords = {}
    if (pixels := image.find("{*}Pixels")) is None:
        return coords
    for letter, key in OME_STEPS.items():
        if (step := float(pixels.get(key) or 0)) > 0 and (dim := DIMS[letter]) in sizes:
            unit = pixels.get(f"{key}Unit", "s" if letter == "T" else "\N{MICRO SIGN}m")
            coords[dim] = evenly(dim, sizes[dim], step, unit)
    planes = [own for own in pixels.findall("{*}Plane") if "DeltaT" in own.attrib]
    times = {int(own.attrib["TheT"]): float(own.attrib["DeltaT"]) for own in reversed(planes)}
    if "time" not in coords and len({*times.values()}) == sizes.get("time"):
        unit = planes[0].get("DeltaTUnit", "s")
        coords["time"] = xr.Variable("time", [times[t] for t in sorted(times)], {"units": unit})
    names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    return coords | ({"channel": xr.Variable("channel", names)} if any(names) else {})


def from_imagej(about: Mapping[str, Any], resolution: tuple[float, ...], sizes: Sizes) -> Coords:
    """ImageJ leaves out a spacing of 1, and the units of an image that is not calibrated."""

    def unit(key: str, default: str) -> str:
        return (
            str(about.get(key, default))
            .encode("latin-1", "backslashreplace")
            .decode("unicode_escape")
        )

    steps, length = {"time": (about.get("finterval", 0), unit("tunit", "s"))}, unit("unit", "")
    if length not in ("", "pixel", "pixels") or "spacing" in about:
        steps["col"] = 1 / (resolution[0] or 1), length
        steps["row"] = 1 / (resolution[1] or 1), unit("yunit", length)
        steps["plane"] = abs(about.get("spacing", 1.0)), unit("zunit", length)
    stated = {dim: own for dim, own in steps.items() if dim in sizes and own[0] > 0}
    return {dim: evenly(dim, sizes[dim], *own) for dim, own in stated.items()}


def from_geotiff(page: Any) -> Coords:
    """The middle of each row and column on the map, unless the grid is turned."""
    scale, tie, matrix = map(page.tags.valueof, (_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION))
    if scale is not None and tie is not None and len(tie) == 6:
        steps = scale[0], -scale[1]
        corner = tie[3] - tie[0] * steps[0], tie[4] - tie[1] * steps[1]
    elif matrix is not None and matrix[1] == matrix[4] == 0:
        steps, corner = (matrix[0], matrix[5]), (matrix[3], matrix[7])
    else:
        return {}
    keys = page.geotiff_tags or {}
    unit = "m" if keys.get("ProjLinearUnitsGeoKey") == _METRE else ""
    unit = "degree" if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else unit
    middle = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    axes = zip(("col", "row"), (page.imagewidth, page.imagelength), steps, corner, strict=True)
    return {
        dim: evenly(dim, n, step, unit, at + middle * step) for dim, n, step, at in axes if step
    }


def of_bands(page: Any, role: str, default: str = "") -> list[str]:
    """GDAL's scale, offset, unittype or description of each sample."""
    found = [default] * page.samplesperpixel
    with contextlib.suppress(ElementTree.ParseError):
        for item in ElementTree.fromstring(page.tags.valueof(GDAL_METADATA, "")):
            if item.get("role") == role and (band := int(item.get("sample", 0))) < len(found):
                found[band] = item.text or default
    return found


def scaling(page: Any) -> tuple[Array, Array]:
    """A sample's value is its stored number times the first, plus the second."""
    scale, offset = of_bands(page, "scale", "1"), of_bands(page, "offset", "0")
    if (about := page.parent.imagej_metadata or {}).get("cf") == _STRAIGHT_LINE:
        scale, offset = [about.get("c1", 1)] * len(scale), [about.get("c0", 0)] * len(scale)
    return np.array(scale, float), np.array(offset, float)


def no_data(page: Any) -> float:
    """GDAL writes its mark as a decimal in any spelling. NaN if there is none."""
    return float(str(page.tags.valueof(NO_DATA, "nan")).replace(",", ".").strip() or "nan")


def is_marked(pixels: Array, mark: float) -> Array:
    if pixels.dtype.kind != "f":
        return np.asarray(pixels == mark)
    # The type's own limit is often written with a few digits.
    limit = float(np.finfo(pixels.dtype).max)
    if math.isclose(abs(mark), limit, rel_tol=1e-5):
        return np.asarray(np.abs(pixels) >= (1 - 1e-5) * limit)
    return np.asarray(pixels == pixels.dtype.type(mark))
