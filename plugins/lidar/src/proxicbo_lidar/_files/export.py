"""Writes a reconstructed scene for other programs: float TIFF, and PLY or LAS point clouds."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, atomic_file, check_writable, require

from .._data.arguments import converted

FieldOfView = float | Sequence[float] | None

_CLOUDS = (".ply", ".las")
_SUFFIXES = (".nc", ".tif", ".tiff", *_CLOUDS)
# In m. LAS stores 32-bit multiples of a step, so the finest that spans the cloud is used.
_LAS_STEPS = (1e-5, 1e-4, 5e-4)


class _Cloud(NamedTuple):
    """``numbers`` is each point's place among its pixel's returns, from 1, and their count."""

    points: Array
    signal: Array
    numbers: Array
    layered: bool


def check_export(path: str | os.PathLike[str], field_of_view: FieldOfView = None) -> None:
    """Refuse what ``export`` would refuse, before the work that would be lost is done."""
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"Cannot write {path}. End its name in one of {', '.join(_SUFFIXES)}.")
    if suffix in _CLOUDS or field_of_view is not None:
        _angles(field_of_view)
    if suffix == ".las":
        require("laspy", "Writing LAS", "proxicbo-lidar[las]")
    check_writable(path)


@converted()
def export(
    result: xr.Dataset, path: str | os.PathLike[str], *, field_of_view: FieldOfView = None
) -> None:
    """Write a reconstructed scene as netCDF, TIFF or a point cloud.

    A point cloud has one point for each detected return, placed as a pinhole camera would see it.
    Its coordinates are in m, with x to the right, y down and z along the central line of sight.

    Parameters
    ----------
    result : xarray.Dataset
        A result of ``reconstruct``, with maps over ``(row, col)`` or ``(frame, row, col)``.
    path : str or path
        The file, whose suffix names the format. ``.nc`` keeps everything. ``.tif`` or ``.tiff``
        has a float32 page for each map and surface, distance first. ``.ply`` and ``.las`` are
        point clouds, and the latter needs the package ``laspy``. For a sequence, each map of a TIFF
        is a stack of frames, and each frame gets a point cloud: ``cloud_0000.ply`` and so on.
    field_of_view : float or (float, float), optional
        The scan's extent from edge to edge in degrees, which a point cloud needs. One number is
        the horizontal extent with square pixels; two are the horizontal and the vertical one.

    Examples
    --------
    >>> from pathlib import Path
    >>> import proxicbo_lidar as lidar
    >>> delay = [[20.0, 20.0], [30.0, 30.0]]
    >>> photons = lidar.simulate_scan(delay, 30, 2, window=(0, 50), pulse_width=0.2, seed=0)
    >>> result = lidar.reconstruct(photons, pulse_width=0.2, seed=0)
    >>> lidar.export(result, "cloud.ply", field_of_view=20)
    >>> b"element vertex 4" in Path("cloud.ply").read_bytes()
    True
    """
    check_export(path, field_of_view)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"export takes the result of reconstruct, not a {type(result).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix == ".nc":
        pc.save(result, path)
        return
    maps = _maps(result)
    if suffix not in _CLOUDS:
        with atomic_file(path) as opened:
            _write_tiff(opened, maps)
        return
    write, frames = _write_ply if suffix == ".ply" else _write_las, result.sizes.get("frame")
    for frame, file in enumerate(files_of(path, frames)):
        own = {name: values[frame] for name, values in maps.items()} if frames else maps
        with atomic_file(file) as opened:
            write(opened, _cloud(own, field_of_view))


def files_of(path: str | os.PathLike[str], frames: int | None) -> list[Path]:
    """Those that ``export`` writes for a scan, or for so many frames."""
    path = Path(path)
    if not frames or path.suffix.lower() not in _CLOUDS:
        return [path]
    digits = max(len(str(frames - 1)), 4)
    return [path.with_stem(f"{path.stem}_{frame:0{digits}}") for frame in range(frames)]


def _angles(field_of_view: FieldOfView) -> Array:
    if field_of_view is None:
        raise InputError(
            "A point cloud needs the field of view in degrees. "
            "Give field_of_view= (--field-of-view)."
        )
    angles = as_finite_array("field_of_view", field_of_view).ravel()
    if len(angles) not in (1, 2) or (angles <= 0).any() or (angles >= 180).any():
        raise InputError(
            "field_of_view must be one angle, or a horizontal and a vertical one, each above 0 "
            f"and below 180 degrees, not {field_of_view}."
        )
    return np.radians(angles)


def _maps(result: xr.Dataset) -> dict[str, xr.DataArray]:
    dims = [*(["frame"] if "frame" in result.dims else []), "row", "col"]
    maps = {
        str(name): values.transpose(*dims, ...)
        for name, values in result.data_vars.items()
        if set(values.dims) - {"surface"} == set(dims) and values.dtype.kind in "biuf"
    }
    if "distance" not in maps:
        raise InputError(
            'The result has no distance over ("row", "col"), so it is not a scene. Write it as .nc.'
        )
    return {"distance": maps["distance"]} | maps


def _cloud(maps: dict[str, xr.DataArray], field_of_view: FieldOfView) -> _Cloud:
    """The points of all returns, for a pinhole camera."""
    distance = np.atleast_3d(maps["distance"].values)
    keep = np.isfinite(distance)
    if "detected" in maps:
        keep &= np.atleast_3d(maps["detected"].values) == 1
    row, col, _ = np.nonzero(keep)
    rows, cols, surfaces = distance.shape
    half = np.tan(_angles(field_of_view) / 2)
    across = 2 * half[0] / cols
    down = 2 * half[1] / rows if len(half) == 2 else across
    rays = np.column_stack(
        [(col - (cols - 1) / 2) * across, (row - (rows - 1) / 2) * down, np.ones(len(row))]
    )
    points = rays * (distance[keep] / np.linalg.norm(rays, axis=1))[:, None]
    signal = np.atleast_3d(maps["signal"].values)[keep] if "signal" in maps else np.zeros(len(row))
    numbers = np.column_stack([keep.cumsum(axis=2)[keep], keep.sum(axis=2)[row, col]])
    return _Cloud(points, np.where(np.isfinite(signal), signal, 0.0), numbers, surfaces > 1)


def _pages(maps: dict[str, xr.DataArray]) -> Iterator[tuple[str, xr.DataArray]]:
    for name, values in maps.items():
        if "surface" in values.dims:
            yield from ((f"{name}_{k}", values.isel(surface=k)) for k in range(values.shape[-1]))
        else:
            yield name, values


def _write_tiff(file: BinaryIO, maps: dict[str, xr.DataArray]) -> None:
    import tifffile

    page_name = 285
    size = 4 * sum(values.size for values in maps.values())
    with tifffile.TiffWriter(file, bigtiff=size > 4 * 10**9) as tiff:
        for name, values in _pages(maps):
            tiff.write(
                values.values.astype(np.float32),
                photometric="minisblack",
                metadata={"name": name, "units": str(values.attrs.get("units", ""))},
                extratags=[(page_name, "s", 0, name, True)],
            )


def _write_ply(file: BinaryIO, cloud: _Cloud) -> None:
    points = cloud.points
    numbering = ["return_number", "number_of_returns"] if cloud.layered else []
    # Doubles, since float32 is coarser than a millimetre from 16 km on.
    fields: list[Any] = [("point", "<f8", 3), ("intensity", "<f4")]
    vertices = np.empty(len(points), dtype=fields + [(name, "u1") for name in numbering])
    vertices["point"], vertices["intensity"] = points, cloud.signal
    for name, column in zip(numbering, cloud.numbers.T, strict=False):
        vertices[name] = column
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment metres: x right, y down, z along the line of sight",
        f"element vertex {len(points)}",
        *(f"property double {axis}" for axis in "xyz"),
        "property float intensity",
        *(f"property uchar {name}" for name in numbering),
        "end_header\n",
    ]
    file.write("\n".join(header).encode())
    file.write(vertices.data)


def _write_las(file: BinaryIO, returns: _Cloud) -> None:
    import laspy

    points, signal = returns.points, returns.signal
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.global_encoding.wkt = True
    header.add_extra_dim(laspy.ExtraBytesParams("signal", np.float32))
    # laspy would state a range for it that it gets wrong.
    described = header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs[0]
    described.options &= ~(described.MIN_BIT_MASK | described.MAX_BIT_MASK)
    middle = np.round((points.min(axis=0) + points.max(axis=0)) / 2) if len(points) else np.zeros(3)
    reach = np.abs(points - middle).max(initial=0)
    steps = [step for step in _LAS_STEPS if reach / step < 2**31 - 1]
    if not steps:
        raise InputError(f"LAS cannot hold {2 * reach / 1e3:,.0f} km to a millimetre. Use .ply.")
    header.offsets, header.scales = middle, np.full(3, steps[0])
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(points), header=header))
    if len(points):
        cloud.x, cloud.y, cloud.z = points.T
        cloud.signal = signal
        cloud.intensity = np.round(65535 * signal.clip(0) / (signal.max(initial=0) or 1))
        cloud.return_number, cloud.number_of_returns = returns.numbers.T.astype(np.uint8)
    cloud.write(file)
