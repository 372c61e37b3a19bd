"""``restore``."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import (
    Array,
    Budget,
    Solver,
    as_finite_array,
    check_positive,
    choose_device,
    choose_seed,
    to_host,
)

from .._files.measured_pixels import as_labelled, read_kernel, read_mask, read_measured
from .._forward.psf import cleaned
from .._reconstruct.reconstruct import ImageOptions
from .auto_blur import find_widths
from .axes import Axes, find_axes, find_spacing
from .camera import CAMERA, calibrate, choose_likelihood
from .lazy import restore_lazily
from .recipe import Recipe, best_sample
from .series import restore_each

# The weight is known to a tenth or so, so a closer solve changes nothing that matters.
_TOLERANCE = 1e-4
# Pixels on which a blur is estimated, by the number of axes in space. Round figures.
_SAMPLE_FOR_BLUR = {1: 4096, 2: 128**2, 3: 40**3}
_BLUR_CUT_SHORT = "The search for the blur was cut short, so its widths may be wrong."


def restore(
    image: Any,
    *,
    blur: float | Sequence[float] | str | None = None,
    kernel: Any = None,
    boundary: str | None = None,
    mask: Any = None,
    axes: str | None = None,
    spacing: Sequence[float] | Mapping[str, float] | None = None,
    sigma: float | None = None,
    poisson: bool = False,
    outliers: float | None = None,
    camera: bool = False,
    gain: float | None = None,
    offset: float | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    likelihood: str | None = None,
    likelihood_options: Mapping[str, Any] | None = None,
    prox: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    weight: float | Sequence[float] | str | None = None,
    least_noise: float | None = None,
    solver: Solver | str | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[ImageOptions],
) -> xr.Dataset:
    r"""Denoise an image or a stack, undo its blur, and fill in its missing pixels.

    The data are taken to be a scene that was blurred and then measured with noise. The result is
    the scene :math:`x` that minimises

    .. math:: L(k * x) + w \, \mathrm{TV}(x),

    where :math:`k` is the blur, :math:`L` the negative log-likelihood of the measured pixels, and
    TV the total variation, which is the sum of the lengths of the image's gradients. The noise is
    Gaussian unless you describe another, and the weight :math:`w` is chosen from the data. Time
    points are restored separately, and channels are never blurred together. All values stay in the
    image's own units.

    ``sigma``, ``poisson``, ``outliers`` and ``camera`` each set the kind of noise, so give only one
    of them.

    Parameters
    ----------
    image : array_like, tensor, xarray.DataArray or path
        A real signal, image, volume or series of them. Pixels that are NaN or masked are filled in.
        A Dask array gives a lazy result.
    blur : float, sequence of float or "auto", optional
        The standard deviation of a Gaussian blur in pixels, for each axis in space. One number is
        for the finest axis, and the others follow the spacing. ``"auto"`` estimates the widths,
        which may be zero. Without ``blur`` or ``kernel``, nothing is deblurred.
    kernel : array_like or path, optional
        A measured blur with the image's voxel size, in place of ``blur``. It is scaled to a sum of
        1. If it stands on a level background, as the picture of a bead does, that is removed and
        the peak is centred; the message says what was done. One plane serves each plane of a
        volume.
    boundary : {"unknown", "reflect", "nearest", "wrap", "zero"}, optional
        What lies outside a blurred image. The default, ``"unknown"``, estimates that too. For a
        wide kernel in three dimensions, ``"reflect"`` is several times quicker.
    mask : array_like or path, optional
        True, or not black, at the measured pixels.
    axes : str, optional
        One letter for each axis, as in ``"TZCYX"``: time, depth, channel, rows and columns. By
        default they follow from the names of the dimensions, the file or the shape.
    spacing : sequence of float or dict, optional
        The distance between pixels along each axis in space, in any one unit. By default it comes
        from the coordinates or the file. TV and the blur follow it.
    sigma : float, optional
        The standard deviation of Gaussian noise, in the image's units. If given, it is used in
        place of an estimate.
    poisson : bool, default False
        Whether the pixels are photon counts.
    outliers : float, optional
        Errors beyond this size, in the image's units, count as outliers, such as hot pixels. Take
        about twice the other noise.
    camera : bool, default False
        Whether the pixels are a camera's digital numbers, as in the likelihood
        ``"poisson_gaussian"``. Any of the next four implies it. A gain, offset or read noise that
        you leave out is estimated for each channel from the most structured of five frames.
    gain : float, optional
        The camera's digital numbers per detected photon.
    offset : float, optional
        The camera's reading without light, in digital numbers.
    read_noise : float, optional
        The standard deviation of the camera's read-out noise, in digital numbers.
    saturation : float, optional
        The reading at which the camera saturates, in digital numbers.
    likelihood : str, optional
        Any registered likelihood, in place of the descriptions of the noise above.
    likelihood_options : dict, optional
        The options of that likelihood.
    prox : str or object, optional
        A penalty in place of TV, as for :func:`reconstruct`.
    bounds : tuple of (float or None), optional
        The lower and upper bound of every pixel, in the image's units.
    weight : float, sequence of float or "auto", optional
        The factor on the penalty, or one for each channel, as for :func:`reconstruct`.
    least_noise : float, optional
        The least standard deviation of the noise that the choice of the weight assumes, in the
        image's units. By default it is zero, or for a JPEG file the noise of its compression.
    solver : str or Solver, optional
        A solver in place of the one that suits the problem.
    seed : int, optional
        Fixes the random numbers of the solver.
    device : str or torch.device, optional
        A PyTorch device, such as ``"cuda"``, for the solves and the choice of the weight.
    **settings
        The settings of :func:`proxicbo_core.solve`, such as ``max_seconds``, and ``tolerance`` as
        for :func:`reconstruct`.

    Returns
    -------
    xarray.Dataset
        ``solution`` is the restored image, and ``residual`` the data less their prediction. Both
        have the image's dimensions, coordinates and units. ``status``, ``converged``, ``misfit``
        and ``weight`` have one entry for each time point, and ``attrs["message"]`` explains them.
        ``blur``, over ``axis``, holds the widths of a Gaussian blur in pixels. A camera adds
        ``gain``, ``offset`` and ``read_noise``. A time point that could not be restored, or that
        Ctrl-C or the limit left no time for, is NaN, and its ``status`` says which.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_imaging import restore
    >>> square = np.pad(np.ones((12, 12)), 6)
    >>> noisy = np.random.default_rng(0).normal(square, 0.2)
    >>> result = restore(noisy, sigma=0.2, seed=0)
    >>> result.solution.shape
    (24, 24)
    >>> bool(np.std(result.solution.values - square) < 0.1)
    True
    """
    options: dict[str, Any] = {"solver": solver, "seed": choose_seed(seed), **settings}
    budget, options["device"] = Budget(options.get("max_seconds")), choose_device(device)
    image, mask, blur, weight, spacing = map(to_host, (image, mask, blur, weight, spacing))
    stated = dict(zip(CAMERA, (gain, offset, read_noise, saturation), strict=True))
    options |= choose_likelihood(
        likelihood, likelihood_options, sigma, poisson, outliers, camera, stated
    )
    if blur is not None and kernel is not None:
        raise pc.InputError("Give blur or kernel, not both.")
    if boundary is not None and blur is None and kernel is None:
        raise pc.InputError("boundary belongs to a blur. Give blur or kernel.")
    image, rounding = _labelled(image, axes)
    image, roles = find_axes(image, axes)
    options |= {"prox": prox, "bounds": bounds, "weight": weight}
    options["least_noise"] = rounding if least_noise is None else least_noise
    options["spacing"] = find_spacing(image, roles, spacing)
    if (
        solver is None
        and settings.keys() <= {"max_seconds", "max_evals", "progress"}
        and likelihood is None
    ):
        options["tolerance"] = _TOLERANCE
    data = _masked(image, roles, mask).transpose(*roles.order).data
    recipe, found, notes = calibrate(data, roles, Recipe(bool(roles.channel), None, options))
    if kernel is not None:
        taps, said = _checked_kernel(kernel, roles)
        recipe, notes = (
            replace(recipe, blur={"kernel": taps, "boundary": boundary or "unknown"}),
            notes + said,
        )
    elif blur is not None:
        for_blur = budget.share(0.5)
        with options["device"].explained("Give the blur's width."):
            widths = _widths(blur, data, roles, recipe, for_blur)
        found |= {"blur": ("axis", widths, {"units": "pixels"}), "axis": [*map(str, roles.space)]}
        if isinstance(blur, str):
            recipe = replace(recipe, halted=for_blur.halted)
            notes.append(
                _BLUR_CUT_SHORT
                if recipe.halted
                else f"The blur was found to be {widths.tolist()} pixels."
            )
        if widths.any():
            recipe = replace(recipe, blur={"sigma": widths, "boundary": boundary or "unknown"})
    lazy = image.chunks is not None
    result = (
        restore_lazily(data, roles, recipe) if lazy else restore_each(data, roles, recipe, budget)
    )
    for name in {"solution", "residual"} & set(result):
        result[name] = result[name].transpose(*image.dims).assign_attrs(image.attrs)
    result.attrs["message"] = " ".join([result.attrs["message"], *notes])
    coords = {
        k: v.variable
        for k, v in image.coords.items()
        if k not in {*result, *found, "path"} or k in image.dims
    }
    return result.assign(found).assign_coords(coords)


def _labelled(image: Any, axes: str | None) -> tuple[xr.DataArray, float]:
    """And the noise that its file's compression adds."""
    if isinstance(image, str | os.PathLike):
        picture = read_measured(Path(image), axes)
        return as_labelled(picture), picture.rounding
    if isinstance(image, xr.Dataset):
        raise pc.InputError(
            f"Give one variable of this Dataset, such as {next(iter(image), '')!r}."
        )
    image = (
        image
        if isinstance(image, xr.DataArray)
        else xr.DataArray(image if hasattr(image, "shape") else np.asarray(image))
    )
    if image.dtype.kind not in "biuf" or not image.size or not image.ndim:
        raise pc.InputError(
            f"An image is an array of real numbers, not {image.dtype} of shape {image.shape}. "
            "For a complex one, use reconstruct with dtype=complex."
        )
    return image, 0.0


def _masked(image: xr.DataArray, axes: Axes, mask: Any) -> xr.DataArray:
    if mask is None:
        return image
    seen = read_mask(Path(mask)) if isinstance(mask, str | os.PathLike) else mask
    choices = [axes.space, axes.space[-2:], list(image.dims)]
    if isinstance(seen, xr.DataArray) and set(seen.dims) <= set(image.dims):
        choices = [list(seen.dims)]
    dims = next(
        (own for own in choices if np.shape(seen) == tuple(image.sizes[d] for d in own)), None
    )
    if dims is None:
        raise pc.InputError(f"The mask has shape {np.shape(seen)}, but the image {image.shape}.")
    if not np.any(seen):
        raise pc.InputError("The mask is all black or false, so no pixel is measured.")
    return image.where(xr.Variable(dims, np.asarray(seen) != 0))


def _checked_kernel(kernel: Any, axes: Axes) -> tuple[Array, list[str]]:
    if isinstance(kernel, xr.DataArray) and set(kernel.dims) <= set(axes.space):
        kernel = kernel.expand_dims([d for d in axes.space if d not in kernel.dims]).transpose(
            *axes.space
        )
    taps = as_finite_array(
        "kernel", read_kernel(Path(kernel)) if isinstance(kernel, str | os.PathLike) else kernel
    )
    count = len(axes.space)
    taps = taps.squeeze() if taps.ndim > count else taps
    if not min(count, 2) <= taps.ndim <= count:
        raise pc.InputError(
            f"The kernel has shape {taps.shape}, but the image has {count} dimension(s) in space: "
            f"{axes.space}. Give a kernel over those, or say by axes which they are."
        )
    if not taps.sum() > 1e-6 * np.abs(taps).sum():
        raise pc.InputError("The kernel must have a positive sum, as a blur has.")
    taps, notes = cleaned(taps)
    return taps.reshape((1,) * (count - taps.ndim) + taps.shape), notes


def _widths(blur: Any, data: Any, axes: Axes, recipe: Recipe, budget: Budget) -> Array:
    spacing, count = recipe.options["spacing"], len(axes.space)
    shares = np.ones(count) if spacing is None else spacing.min() / spacing
    if isinstance(blur, str) and blur == "auto":
        sample = best_sample(data, axes, _SAMPLE_FOR_BLUR[count]).astype(np.float64)
        options = recipe.options
        if axes.channel:
            channel = int(np.nan_to_num(sample).reshape(-1, sample.shape[-1]).std(axis=0).argmax())
            own = {
                k: v[channel] if np.ndim(v) == 1 else v
                for k, v in options["likelihood_options"].items()
            }
            sample, options = sample[..., channel], {**options, "likelihood_options": own}
        return find_widths(sample, replace(recipe, options=options), shares, budget)
    if isinstance(blur, str) or np.shape(blur) not in ((), (count,)):
        raise pc.InputError(
            f"blur must be 'auto', a width, or one for each of {axes.space}; not {blur!r}."
        )
    widths = np.array([check_positive("blur", each, zero=True) for each in np.ravel(blur).tolist()])
    return widths if np.ndim(blur) else widths * shares
