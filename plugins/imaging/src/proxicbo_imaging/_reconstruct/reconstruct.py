"""``reconstruct``."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Budget,
    Options,
    Solver,
    check_positive,
    choose_device,
    choose_seed,
    make_result,
    to_host,
)

from .._model.inverse import Inverse
from .._noise.grid import Grid
from .._noise.reading import Noise, read_noise
from . import complex_images
from .parts import as_one
from .posed import Posed
from .problem import judge_image
from .residuals import as_given, judge_residuals
from .stages import search, solve_locally

# Channels whose noise differs by more lose more from one weight than they gain from shared edges.
# The factor is empirical.
_UNLIKE = 2.5

_WEIGHT_CUT_SHORT = "The time ran out before the weight was chosen, which a given weight spares."
ADVICE = {
    "rejected": "Recovery failed. Check the forward model, the shape, the bounds and the weight. "
    "If they are right, the image has too much contrast for these measurements: raise restarts, "
    "or take more or coarser measurements.",
    "budget": "The run was cut short by its limit. Raise max_seconds or max_evals.",
    "misfit": "The model does not describe these data, so the image is not to be trusted.",
}
_TOO_LARGE = "Use fewer particles; or give the image to restore as a Dask array, for tiles."
_APART = "Each channel was solved apart, with its own weight."
_UNPROVEN = "The problem is not convex and its model has no test, so this minimum may be local."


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

    Parameters
    ----------
    data : array_like
        The measurements, real or complex. Those that are NaN or masked are left out.
    forward : forward model, matrix or LinearOperator
        The model that made the data. One that takes vectors is given the pixels row by row.
    shape : sequence of int
        ``(samples,)``, ``(rows, cols)`` or ``(planes, rows, cols)``, with one more axis for any
        channels.
    channel_axis : int, optional
        The axis of the channels. TV couples them, so that their edges line up. Under a blur or a
        mask, channels whose noise differs by over a factor of 2.5 are solved separately when the
        weight is chosen.
    prox : str or object, optional
        A penalty in place of TV: a registered name, such as ``"l1"`` for stars, or an object.
    weight : float, sequence of float or "auto", optional
        The factor :math:`w` on the penalty. By default it is chosen from the data, except that a
        ``prox`` object is taken as it is. With one for each channel, they are solved separately.
    bounds : tuple of (float or None), optional
        The lower and upper bound of every pixel, in the image's units. Counts have the level of no
        light as their default lower bound.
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
    options: dict[str, Any] = {"solver": solver, "particles": particles, **settings}
    budget = Budget(options.pop("max_seconds", None))
    options["seed"] = choose_seed(seed)
    if weight is None and not (prox is None or isinstance(prox, str)):
        weight = 1.0
    given = {name: to_host(value) for name, value in (likelihood_options or {}).items()}
    terms = likelihood, given, isotropic, channel_axis, prox, least_noise, spacing
    posed = Posed(to_host(data), to_host(forward), shape, bounds, *terms, choose_device(device))
    with posed.device.explained(_TOO_LARGE):
        return _reconstruct(
            posed, complex_images.is_complex(dtype), to_host(weight), budget, options
        )


def _reconstruct(
    posed: Posed, is_complex: bool, weight: Any, budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    if is_complex:
        inverse = complex_images.in_parts(posed).check()
        return complex_images.joined(_solve(inverse, _given(weight, inverse), budget, options))
    inverse = posed.check()
    if (weights := np.asarray(weight)).ndim:
        return _solve_apart(posed, inverse, weights.ravel().tolist(), budget, options)
    given = _given(weight, inverse)
    joint = not _unlike(inverse, given) or {"start", "history"} & options.keys()
    if joint or not (channels := posed.channels(inverse)):
        return _solve(inverse, given, budget, options)
    return _solve_apart(posed, inverse, [None] * len(channels), budget, options)


def _given(weight: Any, inverse: Inverse) -> float | Noise:
    """The weight, or else the noise for which it is to be chosen."""
    if weight is None or (isinstance(weight, str) and weight == "auto"):
        return read_noise(inverse)
    return check_positive("weight", weight, zero=True)


def _unlike(inverse: Inverse, noise: float | Noise) -> bool:
    if not isinstance(noise, Noise) or noise.draw is None or not (grid := Grid.of(inverse)):
        return False
    squares = np.square(grid.spread(noise.draw + 0 * noise.target)).reshape(
        grid.layout.planar[0], -1
    )
    levels = np.sqrt(np.nansum(squares, axis=1) / (squares >= 0).sum(axis=1).clip(1))
    return bool((squares >= 0).any(axis=1).all() and levels.max() > _UNLIKE * levels.min())


def _solve_apart(
    posed: Posed, inverse: Inverse, weights: list[Any], budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    channels, results = posed.channels(inverse), list[xr.Dataset]()
    if len(channels) != len(weights):
        raise InputError(
            "weight must be one number. One for each channel needs channel_axis, a blur or a "
            "mask, data in the image's shape, and a likelihood and a prox that are given by name."
        )
    for channel, weight in zip(channels, weights, strict=True):
        own, share = channel.check(), budget.share(1 / (len(channels) - len(results)))
        results.append(_solve(own, _given(weight, own), share, options))
    used, whole = np.array([result.weight for result in results]), as_one(results)
    for name in {"solution", "residual"} & set(results[0]):
        parts = np.stack(
            [result[name] for result in results], axis=inverse.layout.channel_axis or 0
        )
        whole[name] = inverse.layout.dims, parts
    for name in ("message", "remarks"):
        whole.attrs[name] = f"{whole.attrs[name]} {_APART}".strip()
    return whole.assign(weight=np.median(used), channel_weight=("channel", used))


def _solve(
    inverse: Inverse, given: float | Noise, budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    method = search if inverse.rugged else solve_locally
    result, used, choice = method(inverse, given, budget, options)
    result["weight"], result["misfit"], advice, notes = used, False, dict(ADVICE), list[str]()
    image = result.solution.values
    if choice is not None:
        result["path_weight"] = "path", choice.weights
        result["path_score"] = "path", choice.scores, {"method": choice.method}
        if not choice.finished and result.status != "interrupted":
            result["status"], result.attrs["limit_reached"] = "budget", 1
            notes.append(_WEIGHT_CUT_SHORT)
        elif result.converged and isinstance(given, Noise) and inverse.on_scale:
            with budget.guard() as judging:
                result["misfit"], notes = judge_residuals(inverse, image, given, choice.overruled)
            result["status"] = judging.halted or ("misfit" if result.misfit else "converged")
    if not inverse.fit.convex and inverse.aids.judge:
        result["consistency"] = result["evidence"] = np.nan
        if np.isfinite(image).all():
            verdict = judge_image(inverse, image)
            result["consistency"], result["evidence"] = verdict.consistency, verdict.evidence
            notes.append(str(verdict))
            if getattr(verdict, "doubt", ""):
                advice["rejected"] = "Recovery failed."
            else:
                result["misfit"] = not verdict.recovered
    elif not inverse.fit.convex:
        notes.append(_UNPROVEN)
    result.attrs["remarks"] = " ".join(notes)
    result = make_result(result, result.attrs, advice=advice, after=notes)
    result = result.isel(dict(zip(inverse.layout.dims, inverse.window, strict=True)))
    return result.assign(residual=as_given(inverse, image)) if inverse.on_scale else result
