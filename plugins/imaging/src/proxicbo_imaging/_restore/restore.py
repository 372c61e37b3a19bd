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
    choose_device,
    choose_seed,
    to_host,
    unit_of,
)
from proxicbo_standard.labels import check_noise, in_unit, is_named

from .._files.image_files import only
from .._files.measured_pixels import read_mask, read_measured
from .._model.penalties import AUTO
from .._reconstruct.channels import is_chosen
from .._reconstruct.reconstruct import ImageOptions
from .axes import find_spacing, pixel_sizes
from .blurs import each_channel, estimated_widths, kernels_of, planes_are_sharp, stated_widths
from .camera import CAMERA, calibrate, choose_likelihood
from .layout import Upright, layout_of, layout_of_array
from .lazy import restore_lazily
from .recipe import Recipe
from .series import restore_each

# Closer solves change nothing that matters; all the less if the weight is known to a tenth or so.
_TOLERANCE, _IF_CHOSEN = 1e-4, 1e-3
_SHARP_PLANES = (
    "The planes differ more sharply than that blur allows, so it was not undone across them. If "
    "they are frames, give axes='TYX'."
)
_BLUR_CUT_SHORT = "The search for the blur was cut short, so its widths may be wrong."


def restore(
    image: Any,
    *,
    blur: float | Sequence[float] | xr.DataArray | str | None = None,
    kernel: Any = None,
    boundary: str | None = None,
    mask: Any = None,
    axes: str | None = None,
    spacing: Sequence[float] | Mapping[str, float] | None = None,
    sigma: Any = None,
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
    exclude: bool = True,
    solver: Solver | str | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[ImageOptions],
) -> xr.Dataset:
    r"""Denoise an image or a stack, undo its blur, and fill in its missing pixels.

    The data are taken to be a scene that was blurred and then measured with noise. The result is
    the scene :math:`x` that minimises

    .. math:: L(k * x) + w \, g(x),

    where :math:`k` is the blur, :math:`L` the negative log-likelihood of the measured pixels, and
    :math:`g` a penalty on the image's first or second differences. The noise is Gaussian unless you
    describe another. By default the penalty and its weight :math:`w` are chosen from the data; the
    weight then follows the noise from place to place, and counts keep their light. Time points are
    restored separately, and channels are never blurred together. All values stay in the image's
    own units. Any argument with named dimensions is aligned to the image by its coordinates, and
    any with a unit is converted.

    ``sigma``, ``poisson``, ``outliers`` and ``camera`` each set the kind of noise, so give only one
    of them.

    Parameters
    ----------
    image : array_like, tensor, xarray.DataArray or path
        A real signal, image, volume or series of them. Pixels that are NaN or masked are filled in.
        A Dask array gives a lazy result. ``"file.fits:2"`` chooses one of a file's images.
    blur : float, sequence of float, xarray.DataArray or "auto", optional
        The standard deviation of a Gaussian blur in pixels, for each axis in space. One number is
        for the finest axis, and the others follow the spacing. ``"auto"`` estimates the widths,
        which may be zero. A length is converted by the image's pixel size. A DataArray with the
        dimension ``channel`` gives each channel its own. Without ``blur`` or ``kernel``, nothing is
        deblurred.
    kernel : array_like or path, optional
        A measured blur, in place of ``blur``. It is scaled to a sum of 1, and resampled if it
        states another pixel size than the image. It may have the dimension ``channel``. If it
        stands on a level background, as the picture of a bead does, that is removed and the peak is
        centred; the message says what was done. One plane serves each plane of a volume.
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
        from the coordinates or the file. The penalty and the blur follow it.
    sigma : float or array_like, optional
        The standard deviation of Gaussian noise, in the image's units, or a map of it. If given, it
        is used in place of an estimate.
    poisson : bool, default False
        Whether the pixels are photon counts.
    outliers : float, optional
        Errors beyond this size, in the image's units, count as outliers. Take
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
        The penalty, as for :func:`reconstruct`. By default ``"auto"``, or ``"tv"`` if you give a
        weight.
    bounds : tuple of (float or None), optional
        The lower and upper bound of every pixel, in the image's units.
    weight : float, sequence of float or "auto", optional
        The factor on the penalty, or one for each channel, as for :func:`reconstruct`.
    least_noise : float, optional
        The least standard deviation of the noise that the choice of the weight assumes, in the
        image's units. By default it is zero, or for a JPEG file the noise of its compression.
    exclude : bool, default True
        Whether hot pixels and dead lines are left out, and saturated pixels taken as lower limits.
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
        have the image's dimensions, coordinates and units. ``excluded`` marks the pixels that were
        missing, flawed or saturated, and ``attrs["prox"]`` names the penalty. ``status``,
        ``converged``, ``misfit`` and ``weight`` have one entry for each time point, and
        ``attrs["message"]`` explains them. ``blur``, over ``axis``, holds the widths of a Gaussian
        blur in pixels, and ``narrowed`` the factor on the stated width that was used; for channels
        that were solved apart, the least of ``channel_narrowed``. A camera adds ``gain``,
        ``offset`` and ``read_noise``; the last two are NaN if the data do not determine them. A
        time point that could not be restored, or that Ctrl-C or the limit left no time for, is NaN,
        and its ``status`` says which.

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
    if isinstance(image, str | os.PathLike):
        picture = only(read_measured(Path(image), axes))
        layout, rounding = layout_of(picture, axes), picture.rounding
    else:
        layout, rounding = layout_of_array(image, axes), 0.0
    image, given, unit = layout.image, layout.given, unit_of(layout.image)
    weight = in_unit("weight", weight, None)
    if is_named(weight) and weight.ndim:
        weight = [*map(float, each_channel("weight", weight, image, given))]
    prox = AUTO if prox is None and is_chosen(weight, prox) else prox
    bounds = in_unit("bounds", bounds, unit)
    options |= {"prox": prox, "bounds": bounds, "weight": weight, "exclude": exclude}
    least_noise = in_unit("least_noise", least_noise, unit, difference=True)
    options["least_noise"] = rounding if least_noise is None else least_noise
    steps = find_spacing(image, given, spacing)
    options["spacing"] = None if steps is None else steps[layout.places]
    noise = {name: layout.option(name, own) for name, own in options["likelihood_options"].items()}
    options["likelihood_options"] = noise
    if (
        solver is None
        and settings.keys() <= {"max_seconds", "max_evals", "progress"}
        and likelihood is None
    ):
        options["tolerance"] = _IF_CHOSEN if is_chosen(weight, prox) else _TOLERANCE
    data = layout.data(read_mask(Path(mask)) if isinstance(mask, str | os.PathLike) else mask)
    lazy = image.chunks is not None
    for name in () if lazy else noise.keys() & {"sigma", "read_noise"}:
        check_noise(name, noise[name], data)
    own, edge = layout.axes_of_result, {"boundary": boundary or "unknown"}
    recipe, found, notes = calibrate(data, own, Recipe(bool(given.channel), (), options))
    if kernel is not None:
        kernels, said = kernels_of(kernel, layout)
        recipe = replace(recipe, blurs=[edge | {"kernel": taps} for taps in kernels])
    elif isinstance(blur, str) and blur == "auto":
        widths, recipe, said = _found_blur(data, layout, recipe, budget.share(0.5))
    elif blur is not None:
        widths, said = _stated_blur(blur, data, layout, spacing, steps, axes is None)
    else:
        said = []
    if blur is not None and widths.any():
        recipe = replace(recipe, blurs=[edge | {"sigma": sigmas} for sigmas in widths])
    result = restore_lazily(data, own, recipe) if lazy else restore_each(data, own, recipe, budget)
    if blur is not None:
        if not (lazy or own.apart):
            factors = np.ravel(result.get("channel_narrowed", result.get("narrowed", 1.0)))
            widths = widths * factors[: None if np.ptp(factors) else 1, None]
        dims, used = (own.channel, widths) if len(widths) > 1 else ([], widths[0])
        found["blur"] = [*dims, "axis"], layout.as_given(used), {"units": "pixels"}
        found["axis"] = [*map(str, given.space)]
    result, renamed = layout.labelled(result.assign(found))
    result.attrs["message"] = " ".join([result.attrs["message"], *notes, *said, *renamed])
    return result


def _found_blur(
    data: Any, layout: Upright, recipe: Recipe, budget: Budget
) -> tuple[Array, Recipe, list[str]]:
    with recipe.options["device"].explained("Give the blur's width."):
        widths = estimated_widths(data, layout.axes, recipe, budget)
    said = f"The blur was found to be {layout.as_given(widths).tolist()} pixels."
    recipe = replace(recipe, halted=budget.halted)
    return widths[None], recipe, [_BLUR_CUT_SHORT if recipe.halted else said]


def _stated_blur(
    blur: Any, data: Any, layout: Upright, spacing: Any, steps: Array | None, inferred: bool
) -> tuple[Array, list[str]]:
    """Over (channel, axis). ``inferred`` is whether the user left the axes' roles to us."""
    image, given, space = layout.image, layout.given, layout.axes.space
    each, pixels = each_channel("blur", blur, image, given), pixel_sizes(image, given, spacing)
    widths = np.array([stated_widths(own, given, steps, pixels) for own in each])[:, layout.places]
    guessed = inferred and steps is None and space[0] == "plane" and len(space) == 3
    if guessed and not np.ndim(each[0]) and planes_are_sharp(data, layout.axes, widths[:, 0].min()):
        widths[:, 0] = 0
        return widths, [_SHARP_PLANES]
    return widths, []
