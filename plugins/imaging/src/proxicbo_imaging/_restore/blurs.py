"""The blur of each channel, from the keywords ``blur`` and ``kernel``."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, as_finite_array, check_positive, unit_of
from proxicbo_standard.labels import align, in_unit, is_named, magnitude

from .._data.names import letter_of
from .._files.image_files import holds_numbers
from .._files.measured_pixels import read_kernel
from .._forward.blur import gaussian_taps
from .._forward.psf import cleaned, rescaled
from .auto_blur import find_widths
from .axes import PIXELS, Axes, by_axis, named_alike, pixel_size
from .layout import Upright, falls
from .recipe import Recipe, best_sample

# Pixels on which a blur is estimated, by the number of axes in space. Round figures.
_SAMPLE = {1: 4096, 2: 128**2, 3: 40**3}
_SAME_SIZE = 0.01  # of a pixel's
_CONTRADICTS = 1.5  # times the roughness that a blur lets through. Empirical.


def each_channel(name: str, given: Any, image: xr.DataArray, axes: Axes) -> list[Any]:
    """One for each of the image's channels, if ``given`` has their dimension; or else itself."""
    if not is_named(given):
        return [given]
    dim = next((d for d in given.dims if d in axes.channel or letter_of(d) == "C"), None)
    if dim is None:
        return [given]
    if not axes.channel and given.sizes[dim] > 1:
        raise pc.InputError(f"{name} has {given.sizes[dim]} channels, but the image has 1.")
    if axes.channel:
        (own,) = axes.channel
        channels = image.isel({d: 0 for d in image.dims if d != own}, drop=True)
        given, dim = align(name, given.rename({dim: own}), channels, further=True), own
    if dim not in given.dims:
        return [given]
    return [given.isel({dim: number}, drop=True) for number in range(given.sizes[dim])]


def kernels_of(kernel: Any, layout: Upright) -> tuple[list[Array], list[str]]:
    """And sentences on what was done to them."""
    image, axes, is_picture = layout.image, layout.given, False
    if isinstance(kernel, str | os.PathLike):
        kernel, is_picture = read_kernel(Path(kernel)), not holds_numbers(Path(kernel))
    kernel, rising = magnitude(kernel), set()
    if is_named(kernel) and layout.named:
        kernel = named_alike(kernel, axes)
    if is_named(kernel) and not is_picture:
        # Where both have a coordinate, the kernel's says which way it points.
        rising = {dim for dim in axes.space if dim in kernel.indexes and dim in image.indexes}
        kernel = kernel.isel({dim: slice(None, None, -1) for dim in rising if falls(kernel, dim)})
    each = [_checked(own, image, axes) for own in each_channel("kernel", kernel, image, axes)]
    notes = dict.fromkeys(note for _, own in each for note in own)
    return [layout.taps(taps, rising) for taps, _ in each], list(notes)


def _checked(kernel: Any, image: xr.DataArray, axes: Axes) -> tuple[Array, list[str]]:
    count = len(axes.space)
    if not isinstance(kernel, xr.DataArray):
        kernel = xr.DataArray(as_finite_array("kernel", kernel))
    elif set(kernel.dims) <= set(axes.space):
        kernel = kernel.expand_dims([d for d in axes.space if d not in kernel.dims])
        kernel = kernel.transpose(*axes.space)
    kernel = kernel.squeeze() if kernel.ndim > count else kernel
    taps = as_finite_array("kernel", kernel)
    if not min(count, 2) <= taps.ndim <= count:
        raise pc.InputError(
            f"The kernel has shape {taps.shape}, but the image has {count} dimension(s) in space: "
            f"{axes.space}. Give a kernel over those, or say by axes which they are."
        )
    if not taps.sum() > 1e-6 * np.abs(taps).sum():
        raise pc.InputError("The kernel must have a positive sum, as a blur has.")
    (taps, notes), dims = cleaned(taps), axes.space[-taps.ndim :]
    sizes = [pixel_size(kernel, own) for own in kernel.dims], [pixel_size(image, d) for d in dims]
    factors = np.ones(taps.ndim)
    for axis, (own, pixel) in enumerate(zip(*sizes, strict=True)):
        if own is not None and pixel is not None:
            factors[axis] = in_unit("The kernel's pixel", own, pixel.units) / pixel
    if (np.abs(factors - 1) > _SAME_SIZE).any():
        said = f"The kernel's pixels are {factors.round(3).tolist()} times the image's"
        reach = np.ceil((np.array(taps.shape) // 2 + 0.5) * factors - 0.5).astype(int)
        if (reach > [image.sizes[dim] for dim in dims]).any():
            raise pc.InputError(f"{said}, which makes it far too wide. Check both pixel sizes.")
        taps = rescaled(taps, factors.tolist(), (2 * reach + 1).tolist())
        notes.append(f"{said}, so it was resampled.")
    return taps.reshape((1,) * (count - taps.ndim) + taps.shape) / taps.sum(), notes


def stated_widths(blur: Any, axes: Axes, spacing: Array | None, pixels: list[Any]) -> Array:
    """In pixels, whose size along each axis in space is in ``pixels`` where it is known."""
    blur, count = by_axis("blur", blur, axes), len(axes.space)
    listed = isinstance(blur, list | tuple)
    if isinstance(blur, str) or ((len(blur),) if listed else np.shape(blur)) not in ((), (count,)):
        raise pc.InputError(
            f"blur must be 'auto', a width, or one for each of {axes.space}; not {blur!r}. For one "
            "for each channel, give a DataArray with the dimension 'channel'."
        )
    if listed or np.ndim(blur):
        return np.array([*map(_in_pixels, blur, pixels)])
    widths = np.array([_in_pixels(blur, pixel) for pixel in pixels])
    return widths * _shares(axes, spacing) if unit_of(blur) in (None, *PIXELS) else widths


def _in_pixels(width: Any, pixel: xr.DataArray | None) -> float:
    if unit_of(width) in (None, *PIXELS):
        return check_positive("blur", magnitude(width), zero=True)
    if pixel is None:
        raise pc.InputError(
            f"blur is in {unit_of(width)}, but the size of a pixel is not known. Give spacing with "
            "its unit, or the blur in pixels."
        )
    return check_positive("blur", in_unit("blur", width, pixel.units), zero=True) / pixel.item()


def estimated_widths(data: Any, axes: Axes, recipe: Recipe, budget: Budget) -> Array:
    """From the strongest channel."""
    sample = best_sample(data, axes, _SAMPLE[len(axes.space)]).astype(np.float64)
    options = recipe.options
    if axes.channel:
        channel = int(np.nan_to_num(sample).reshape(-1, sample.shape[-1]).std(axis=0).argmax())
        own = {
            k: v[channel] if np.ndim(v) == 1 else v
            for k, v in options["likelihood_options"].items()
        }
        sample, options = sample[..., channel], {**options, "likelihood_options": own}
    return find_widths(
        sample, replace(recipe, options=options), _shares(axes, options["spacing"]), budget
    )


def _shares(axes: Axes, spacing: Array | None) -> Array:
    return np.ones(len(axes.space)) if spacing is None else spacing.min() / spacing


def planes_are_sharp(data: Any, axes: Axes, width: float) -> bool:
    """Whether a volume's planes differ more roughly than they could behind a blur of this width.

    The middle sizes of detail within a plane have little noise, and change most if things move.
    Across the planes no scene is rougher than white noise, which gives the most that second
    differences can be of first ones.
    """
    sample = best_sample(data, axes, 8 * _SAMPLE[3]).astype(np.float64)
    sample = sample.mean(axis=-1) if axes.channel else sample
    if len(sample) < 3 or not width:
        return False
    sample = np.nan_to_num(sample, nan=float(np.nanmean(sample)))
    point = np.pad([[[1.0]]], [(0, 0), (8, 8), (8, 8)])
    coarse, spread = (
        np.subtract(*(scipy.ndimage.gaussian_filter(own, (0, n, n)) for n in (1, 2)))
        for own in (sample, point)
    )
    finest = np.diff(np.diff(np.diff(sample, axis=0), axis=1), axis=2)
    noise = np.mean(finest**2) / 8 * np.sum(spread**2)
    first, second = (
        np.mean(np.diff(coarse, n, axis=0) ** 2) - gain * noise for n, gain in ((1, 2), (2, 6))
    )
    allowed = np.divide(*(np.sum(np.diff(np.pad(gaussian_taps(width), 2), n) ** 2) for n in (2, 1)))
    return bool(second > _CONTRADICTS * allowed * first + 18 * noise)
