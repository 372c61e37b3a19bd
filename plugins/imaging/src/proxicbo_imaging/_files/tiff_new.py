"""A TIFF for an image of another format: with OME-XML if it has labels that this can hold."""

import contextlib
from collections.abc import Hashable, Sequence
from typing import Any, BinaryIO

import numpy as np
import tifffile
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import unit_of
from proxicbo_standard.labels import in_unit

from .._data.names import letter_of
from .conversion import even_axis, left_behind, plane_of
from .pixel_types import as_stored
from .stored import Picture
from .tiff_labels import OME_STEPS


def new_tiff(
    file: BinaryIO, restored: Sequence[tuple[Picture, xr.DataArray]], name: str, ome: bool
) -> list[str]:
    """``ome`` asks for OME-XML in any case. Returns what is not carried."""
    images = [(picture, own) for picture, image in restored for own in _positions(image)]
    described = [_described(picture, image) for picture, image in images]
    ome = ome or any(set(carried) - {"name"} for _, carried in described)
    ome = ome and not any(_misfits(picture, image) for picture, image in images)
    lost, size = [], sum(image.nbytes for _, image in images)
    with tifffile.TiffWriter(file, ome=ome, bigtiff=size > 4e9) as tiff:
        for (picture, image), (about, carried) in zip(images, described, strict=True):
            pixels, axes = _pages(picture, image, ome, name)
            options: dict[str, Any] = {"photometric": "rgb" if picture.rgb else "minisblack"}
            if "S" in axes:
                options["planarconfig"] = "contig"
            if picture.with_alpha is not None:
                options["extrasamples"] = ["unassalpha"]
            tiff.write(pixels, metadata={"axes": axes, **(about if ome else {})}, **options)
            lost += left_behind(picture, image, carried if ome else ())
    return lost


def check_ome(picture: Picture, image: xr.DataArray) -> None:
    if _misfits(picture, _positions(image)[0]):
        raise InputError(
            f"OME-TIFF has one axis each for time, depth and channels, but the image has "
            f"{image.dims}. Give --axes, or write a .tif or .nc."
        )


def _positions(image: xr.DataArray) -> list[xr.DataArray]:
    """Those of an OME-TIFF, which are restored as one series."""
    if "image" not in image.dims[:-2]:
        return [image]
    each = [
        image.isel(image=n, drop=True).rename(str(own)) for n, own in enumerate(image.image.values)
    ]
    return [own.rename(image_time="time") if "image_time" in own.coords else own for own in each]


def _letters(picture: Picture, image: xr.DataArray, ome: bool) -> dict[Hashable, str]:
    """In the order of the file. S is for the samples of a pixel, and Q for an unknown axis."""
    plane, last = plane_of(image), image.dims[-1]
    samples = picture.pixels.shape[3] > 1 and (
        picture.rgb or picture.with_alpha is not None or not ome
    )
    others = [dim for dim in image.dims if dim not in plane and not (samples and dim == last)]
    letters = {dim: letter_of(dim) or "Q" for dim in others} | dict(zip(plane, "YX", strict=True))
    return letters | ({last: "S"} if samples else {})


def _misfits(picture: Picture, image: xr.DataArray) -> bool:
    letters = _letters(picture, image, True)
    return (
        len({*letters.values()}) < len(letters)
        or len(letters.keys()) - ("S" in letters.values()) > 5
    )


def _pages(picture: Picture, image: xr.DataArray, ome: bool, name: str) -> tuple[Any, str]:
    letters = _letters(picture, image, ome)
    values = image.transpose(*letters).values
    values = values if "S" in letters.values() else values[..., None]
    frames = values.reshape(-1, *values.shape[-3:])
    # OME has no 64-bit integers.
    wide = ome and picture.pixels.dtype.itemsize == 8
    pixels = as_stored(frames, picture, np.dtype(float) if wide else picture.pixels.dtype, name)
    pixels, axes = pixels.reshape(*values.shape[:-1], -1), "".join(letters.values()).rstrip("S")
    return (pixels[..., 0], axes) if pixels.shape[-1] == 1 else (pixels, f"{axes}S")


def _described(picture: Picture, image: xr.DataArray) -> tuple[dict[str, Any], list[Hashable]]:
    """What OME can say of the image, and which labels that carries."""
    about: dict[str, Any] = {"Name": str(image.name)} if image.name else {}
    carried: list[Hashable] = ["name"]
    letters = _letters(picture, image, True)
    for dim, letter in letters.items():
        if dim not in image.coords:
            continue
        if letter == "C":
            about["Channel"] = {"Name": [*map(str, image[dim].values)]}
            carried.append(dim)
        elif letter == "T" and (times := _seconds(image[dim])) is not None:
            pages = [own for own in letters if letters[own] not in "YXS"]
            each = times.set_dims({own: image.sizes[own] for own in pages}).values.ravel()
            about["Plane"] = {"DeltaT": each.tolist()}
            if even := even_axis(image.assign_coords({dim: times}), dim):
                about["TimeIncrement"] = abs(even.step)
            if image[dim].dtype.kind == "M":
                about["AcquisitionDate"] = str(image[dim].values[0].astype("M8[ms]"))
            carried.append(dim)
        elif letter in "ZYX" and (even := even_axis(image, dim)) and even.unit:
            with contextlib.suppress(InputError):
                step = xr.DataArray(abs(even.step), attrs={"units": even.unit})
                about[OME_STEPS[letter]] = float(in_unit("", step, "\N{MICRO SIGN}m"))
                # The size goes over, but no origin or direction.
                carried += [dim] if even.start == 0 < even.step else [f"size of {dim}"]
    return about, carried


def _seconds(time: xr.DataArray) -> xr.Variable | None:
    if time.dtype.kind in "mM":
        since = time.values - time.values[0] if time.dtype.kind == "M" else time.values
        return xr.Variable(time.dims, since / np.timedelta64(1, "s"))
    with contextlib.suppress(InputError):
        return in_unit("", time, "s").variable.to_base_variable() if unit_of(time) else None
    return None
