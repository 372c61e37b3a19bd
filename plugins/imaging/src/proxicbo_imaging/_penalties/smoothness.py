"""What the penalties on an image's differences share, and the prox operator "hessian"."""

import copy
import warnings
from typing import Any, ClassVar, Self

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    Device,
    check_count,
    check_positive,
    like,
    namespace,
    to_host,
)

from .._data.shape import Layout, check_channel_axis, check_spacing
from .._primal_dual.data_term import DataTerm
from .._primal_dual.differences import Differences
from .._primal_dual.iteration import Iteration, Penalty, steps_for
from .._primal_dual.kernels import GAUSSIAN
from .._primal_dual.model import flat

# A relative duality gap that stays well above the epsilon of 1.2e-7.
_IN_FLOAT32 = 2e-5


class Smoothness:
    """``g(v) = weight sum |D v|`` within ``bounds``, else infinite, on the last ``ndim`` axes.

    ``D v`` holds each pixel's differences of some ``order``, which are zero where they would cross
    the border. One length covers all channels, so that their edges line up.

    Args:
        weight: The factor on the penalty.
        bounds: ``(lower, upper)`` for every pixel. Either may be None.
        isotropic: The length is Euclidean; otherwise each difference has a length of its own.
        tolerance: The duality gap at which an image stops, as a share of the prox's objective.
            By default 1e-7 for TV and 5e-9 for the Hessian, or 2e-5 for float32 images.
        max_iterations: The most iterations for one image.
        warm_iterations: The same inside a solve, where each call goes on from the last.
        ndim: The number of axes of one image, with that of its channels. By default 2 in space.
        channel_axis: Which of those holds the channels, if any.
        spacing: The distance between pixels along each axis in space. Each difference is divided
            by its own over the finest, so only the ratios matter.

    Attributes:
        emphasis: A factor on the length at each place in space, or None.
    """

    convex = True

    order: ClassVar[int]
    usual_tolerance: ClassVar[float]

    def __init__(
        self,
        weight: float = 1.0,
        bounds: Any = None,
        isotropic: bool = True,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        warm_iterations: int = 50,
        ndim: int | None = None,
        channel_axis: int | None = None,
        spacing: Any = None,
    ) -> None:
        self.ndim = 2 + (channel_axis is not None) if ndim is None else check_count("ndim", ndim)
        self.channel_axis = check_channel_axis(channel_axis, self.ndim)
        self.spacing = check_spacing(spacing, self.ndim - (channel_axis is not None))
        self.emphasis: Array | None = None
        self.weight = check_positive("The penalty's weight", weight, zero=True)
        self.lower, self.upper = check_bounds(bounds)
        self.isotropic = bool(isotropic)
        if tolerance is not None:
            tolerance = check_positive("tolerance", tolerance, zero=True)
        if max_iterations is not None:
            max_iterations = check_count("max_iterations", max_iterations)
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.warm_iterations = check_count("warm_iterations", warm_iterations)
        self._runs: dict[int, Iteration] | None = None

    def warm(self) -> Self:
        """A copy that starts each prox from the dual of the last."""
        copied: Self = copy.copy(self)
        copied._runs, copied.max_iterations = {}, self.warm_iterations
        return copied

    def placed(self, device: Device) -> Self:
        """This term, which computes wherever its images are."""
        return self

    def as_penalty(self, layout: Layout) -> Penalty:
        """This term at the weight 1, for the primal-dual method."""
        differences = Differences(layout, self.order, self.isotropic, self.spacing, self.emphasis)
        return Penalty(differences, (self.lower, self.upper))

    def value(self, v: Any) -> Any:
        images, batch = _as_stack(v, self.ndim)
        xp, total = namespace(images), self.weight * self._variation(images)
        if np.isfinite(self.lower) or np.isfinite(self.upper):
            outside = (images < self.lower) | (images > self.upper)
            total = xp.where(xp.any(outside, axis=tuple(range(1, images.ndim))), xp.inf, total)
        return xp.reshape(total, batch) if batch else total[0]

    def _variation(self, images: Array) -> Array:
        xp, total = namespace(images), np.empty(images.shape[0])
        layout = Layout(images.shape[1:], self.channel_axis)
        own = Differences(layout, self.order, self.isotropic, self.spacing, self.emphasis)
        padded = xp.zeros(own.size + 2 * own.margin, dtype=xp.float64, device=images.device)
        for number in range(len(total)):
            padded[own.margin : own.margin + own.size] = flat(layout.to_planar(images[number, ...]))
            total[number] = steps_for(padded).variation(padded, None, own)[0]
        return like(total, padded)

    def project(self, v: Array) -> Array:
        return namespace(v).clip(v, self.lower, self.upper)

    def prox(self, v: Any, step: Any) -> Array:
        """The denoised images. ``step`` is one number, or one for each image."""
        images, batch = _as_stack(v, self.ndim)
        xp = namespace(images)
        if self._runs is None and not xp.all(xp.isfinite(images)):
            raise InputError("The images hold NaN or infinite values. Remove or replace them.")
        weights = self.weight * _step_of_each(step, batch, self.ndim)
        usual = _IN_FLOAT32 if images.dtype == xp.float32 else self.usual_tolerance
        tolerance = usual if self.tolerance is None else self.tolerance
        iterations = self.max_iterations or max(20_000, 100 * max(images.shape[1:]))
        out, gaps = self._denoise(images, weights, tolerance, iterations)
        if self.max_iterations is None and (gaps > max(100 * tolerance, 1e-4)).any():
            warnings.warn(
                f"The prox stopped at a relative duality gap of {gaps.max():.1e}. "
                "Use float64 images, or set max_iterations.",
                stacklevel=2,
            )
        return xp.reshape(out, (*batch, *images.shape[1:]))

    def _denoise(
        self, images: Array, weights: Array, tolerance: float, iterations: int
    ) -> tuple[Array, Array]:
        layout = Layout(images.shape[1:], self.channel_axis)
        penalty, out, gaps = self.as_penalty(layout), self.project(images), np.zeros(len(weights))
        xp = namespace(images)
        for number, weight in enumerate(weights.tolist()):
            if not weight or not xp.all(xp.isfinite(image := images[number, ...])):
                continue
            data = xp.asarray(flat(layout.to_planar(image)), copy=True)
            term, run = DataTerm(layout, GAUSSIAN, data, np.ones(1)), (self._runs or {}).get(number)
            if run is None or not continues(run.image, layout.shape, data):
                run = Iteration(term, penalty, weight, image)
            run.restart(term, weight)
            run.settle(tolerance, iterations)
            out[number, ...], gaps[number] = xp.astype(run.image, out.dtype), run.gap
            if self._runs is not None:
                self._runs[number] = run
        return out, gaps


class Hessian(Smoothness):
    """The sum of the Frobenius norms of each pixel's second differences.

    It is zero on a ramp, so it leaves no steps where TV would. See Lefkimmiatis, Bourquard and
    Unser, "Hessian-based norm regularization for image restoration with biomedical applications".
    """

    order, usual_tolerance = 2, 5e-9


def continues(last: Array | None, shape: tuple[int, ...], images: Array) -> bool:
    """Whether the state of the last call suits these images."""
    alike = last is not None and namespace(last) is namespace(images)
    return alike and last is not None and (last.shape, last.dtype) == (shape, images.dtype)


def check_bounds(bounds: Any) -> tuple[float, float]:
    """``bounds`` as two floats, infinite where there is no bound."""
    try:
        lower, upper = (None, None) if bounds is None else to_host(bounds)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair (lower, upper), not {bounds!r}.") from None
    box = Coordinatewise(lower=lower, upper=upper)
    if box.shape:
        raise InputError("bounds must be two numbers, which hold for every pixel.")
    return float(box.lower), float(box.upper)


def _as_stack(v: Any, ndim: int) -> tuple[Array, tuple[int, ...]]:
    """Contiguous images along one axis, and the leading shape that they came in."""
    xp = namespace(v)
    array = np.asarray(v) if xp is np else v
    real = (
        array.dtype.kind in "biuf" if xp is np else not xp.isdtype(array.dtype, "complex floating")
    )
    if array.ndim < ndim or 0 in array.shape[-ndim:] or not real:
        axes = ("axis", "two axes", "three axes", "four axes")[ndim - 1]
        raise InputError(
            f"This penalty acts on real images in the last {axes}, not on {array.dtype} of shape "
            f"{array.shape}. For a signal give ndim=1."
        )
    dtype = xp.float32 if array.dtype == xp.float32 else xp.float64
    array = np.ascontiguousarray(array, dtype) if xp is np else xp.astype(array, dtype, copy=False)
    return xp.reshape(array, (-1, *array.shape[-ndim:])), tuple(array.shape[:-ndim])


def _step_of_each(step: Any, batch: tuple[int, ...], ndim: int) -> Array:
    each = batch + (1,) * ndim
    steps = np.asarray(to_host(step), dtype=np.float64)
    try:
        spread = np.broadcast_to(steps.reshape(each) if steps.shape == batch else steps, each)
    except ValueError:
        raise InputError(
            f"The prox takes one step, or one for each image, of shape {each}; not {steps.shape}."
        ) from None
    if not (spread >= 0).all():
        raise InputError(f"The step must be zero or positive, not {spread.min():g}.")
    return spread.ravel()
