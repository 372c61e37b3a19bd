"""``reconstruct``."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import xarray as xr
from numpy.typing import DTypeLike

from proxicbo_core.kit import Options, Solver, choose_device, own_jax_caches, to_host, unit_of
from proxicbo_standard.labels import check_noise, in_unit, magnitude, option_for

from .._forward.view import View
from .._model.posed import Posed
from . import complex_images
from .channels import is_chosen, solve_image
from .labels import as_labelled, with_labels


class ImageOptions(Options, total=False):
    tolerance: float


def reconstruct(
    data: Any,
    forward: Any,
    *,
    shape: Sequence[int],
    channel_axis: int | None = None,
    prox: Any = None,
    weight: float | Sequence[float] | str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    likelihood: Any = "gaussian",
    likelihood_options: Mapping[str, Any] | None = None,
    isotropic: bool = True,
    least_noise: float = 0.0,
    exclude: bool | None = None,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike = float,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[ImageOptions],
) -> xr.Dataset:
    r"""Reconstruct a signal, an image or a volume from the data of any forward model.

    The result is the image :math:`x` within ``bounds`` that minimises

    .. math:: L(F(x)) + w \, \mathrm{TV}(x),

    where the forward model :math:`F` predicts the data, :math:`L` is their negative log-likelihood,
    and TV is the total variation, which is the sum of the lengths of the image's gradients. A
    convex problem, a blur or a mask gets one descent. Any other is searched from coarse to fine.
    If the weight is chosen for a picture, it follows the noise, and counts keep their light.

    Parameters
    ----------
    data : array_like
        The measurements, real or complex. Those that are NaN or masked are left out.
    forward : forward model, matrix, LinearOperator or function
        The model that made the data. One that takes vectors is given the pixels row by row. A
        function takes one image, and is written in PyTorch or ``jax.numpy``.
    shape : sequence of int
        ``(samples,)``, ``(rows, cols)`` or ``(planes, rows, cols)``, with one more axis for any
        channels.
    channel_axis : int, optional
        The axis of the channels. TV couples them, so that their edges line up. Under a blur or a
        mask, channels whose noise differs by over a factor of 2.5 are solved separately when the
        weight is chosen.
    prox : str or object, optional
        A penalty in place of TV: a registered name, such as ``"hessian"`` for smooth scenes or
        ``"l1"`` for stars, or an object. ``"auto"`` chooses between TV and the Hessian.
    weight : float, sequence of float or "auto", optional
        The factor :math:`w` on the penalty. By default it is chosen from the data, except that a
        ``prox`` object is taken as it is. With one for each channel, they are solved separately.
    bounds : tuple of (float or None), optional
        The lower and upper bound of every pixel, in the image's units. An image of light that is
        counted has the level of no light as its default lower bound.
    likelihood : str or object, default "gaussian"
        A registered name, or an object that holds the data in the shape that the model predicts,
        which for a mask is a vector. A convex one with a kink needs ``convex = True``. For outliers
        take ``"huber"``, with a ``delta`` of about twice the other noise.
    likelihood_options : dict, optional
        Such as ``{"sigma": 0.1}`` or ``{"background": 2}``, in the units of the data. An array has
        the shape of the data.
    isotropic : bool, default True
        Whether TV takes the Euclidean length of each gradient. Otherwise it sums over the axes.
    least_noise : float, default 0
        The least standard deviation of the noise that the choice of the weight assumes, in the
        units of the data. Give it if the result is still noisy, as it may be when the noise is
        correlated over more than a pixel.
    exclude : bool, optional
        Whether, under a blur or a mask, hot pixels and dead lines are left out, and saturated
        pixels taken as lower limits. By default they are if the weight is chosen.
    spacing : sequence of float, optional
        The distance between pixels along each axis in space, in any one unit. TV divides each
        difference by its spacing over the finest.
    dtype : {float, complex}, default float
        ``complex`` is for an image with a phase, which can have no bounds or channels.
    solver : str or Solver, optional
        A solver in place of the one that suits the problem.
    particles : int, optional
        The number of candidate images in the swarm.
    seed : int, optional
        Fixes the random numbers of the solver.
    device : str or torch.device, optional
        A PyTorch device, such as ``"cuda"``, for the solves and the choice of the weight. Your own
        model, likelihood or prox is then given tensors.
    **settings
        The settings of :func:`proxicbo_core.solve`. ``max_seconds`` covers the choice of the weight
        too. ``tolerance`` is the relative duality gap at which the primal-dual solver stops.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`proxicbo_core.solve`, and these:

        ``solution``
            The image, over ``sample``, or ``row`` and ``col`` after any ``plane``; and ``channel``.
        ``residual``
            The data less their prediction, in the data's shape. Under a blur or a mask it has the
            image's dimensions. Bits have none.
        ``excluded``
            Under a blur or a mask, the pixels that were missing, flawed or saturated.
        ``narrowed``
            Under a blur, the factor on its width that was used. Below 1, it is a misfit.
        ``misfit``
            Whether the residuals refute the model, in which case ``status`` is ``"misfit"`` too.
            They are not tested if you give the weight.
        ``weight``
            The weight that was used. If channels were solved separately, it is the median of
            ``channel_weight``, which is over ``channel``.
        ``path_weight``, ``path_score``
            If the weight was chosen, the weights that were tried and their scores, over ``path``.
        ``consistency``, ``evidence``
            For one-bit data, the share of the bits that the image reproduces, and by how many bits
            it beats the best explanation that does without it.

    Examples
    --------
    Recover a step of 40 samples from 20 random sums of them.

    >>> import numpy as np
    >>> from proxicbo_imaging import reconstruct
    >>> step = np.repeat([1.0, 3.0], 20)
    >>> matrix = np.random.default_rng(0).normal(size=(20, 40))
    >>> result = reconstruct(matrix @ step, matrix, shape=(40,), weight=0.1, seed=0)
    >>> result.solution.values[18:22].round(1).tolist()
    [1.0, 1.0, 3.0, 3.0]
    """
    unit, labelled = unit_of(data), as_labelled(to_host(data))
    data = labelled.values if isinstance(data, xr.DataArray) else magnitude(to_host(data))
    given = {
        k: option_for(k, to_host(own), labelled) for k, own in (likelihood_options or {}).items()
    }
    for name in given.keys() & {"sigma", "read_noise"}:
        check_noise(name, given[name], data)
    least_noise = in_unit("least_noise", least_noise, unit, difference=True)
    # Only a picture is in the unit of the image.
    bounds = in_unit("bounds", bounds, unit if isinstance(forward, View) else None)
    forward = forward.aligned(labelled) if isinstance(forward, View) else forward
    terms = likelihood, given, isotropic, channel_axis, prox, least_noise, spacing
    posed = Posed(data, to_host(forward), shape, bounds, *terms, choose_device(device))
    options: dict[str, Any] = {"solver": solver, "particles": particles, "seed": seed, **settings}
    exclude = is_chosen(weight, prox) if exclude is None else exclude
    with own_jax_caches() if callable(forward) else contextlib.nullcontext():
        if not complex_images.is_complex(dtype):
            result = solve_image(posed, weight, options, exclude=exclude).result
            return with_labels(result, labelled)
        parts = solve_image(complex_images.in_parts(posed), weight, options, exclude=False)
        return with_labels(complex_images.joined(parts.result), labelled)
