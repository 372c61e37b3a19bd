"""The prox operator "tv"."""

import copy
import warnings
from typing import Any, Self

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    Device,
    check_count,
    check_positive,
    for_slices,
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
from . import formulas
from .kernels import denoise, variation

# The work of one thread. A round figure.
_PIXELS_PER_SLICE = 16_384
# Relative duality gaps. Empirical; that of float32 must stay well above its epsilon of 1.2e-7.
_DEFAULT_TOLERANCE = {32: 2e-5, 64: 1e-7}


class TotalVariation:
    """``g(v) = weight TV(v)`` within ``bounds``, else infinite, on the last ``ndim`` axes.

    TV sums the length of each pixel's forward differences, which are zero at the border. One length
    covers all channels, so that their edges line up. The prox of a grey image or a signal is the
    dual method of Beck and Teboulle, "Fast gradient-based algorithms for constrained total
    variation image denoising and deblurring problems" (2009); any other is the primal-dual method.

    Args:
        weight: The factor on TV.
        bounds: ``(lower, upper)`` for every pixel. Either may be None.
        isotropic: The length is Euclidean; otherwise each axis has a length of its own.
        tolerance: The duality gap at which an image stops, as a share of the prox's objective.
            By default 1e-7, or 2e-5 for float32 images.
        max_iterations: The most iterations for one image.
        warm_iterations: The same inside a solve, where each call goes on from the last.
        ndim: The number of axes of one image, with that of its channels. By default 2 in space.
        channel_axis: Which of those holds the channels, if any.
        spacing: The distance between pixels along each axis in space. Each difference is divided
            by its own over the finest, so only the ratios matter.
    """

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
        self._grey_plane = self.ndim <= 2 and channel_axis is None and self.spacing is None
        self.weight = check_positive("The TV weight", weight, zero=True)
        self.lower, self.upper = check_bounds(bounds)
        self.isotropic = bool(isotropic)
        if tolerance is not None:
            tolerance = check_positive("tolerance", tolerance, zero=True)
        if max_iterations is not None:
            max_iterations = check_count("max_iterations", max_iterations)
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.warm_iterations = check_count("warm_iterations", warm_iterations)
        self._duals: Array | None = None
        self._runs: dict[int, Iteration] = {}

    def warm(self) -> Self:
        """A copy that starts each prox from the dual of the last."""
        copied: Self = copy.copy(self)
        copied._duals, copied.max_iterations = np.empty(0), self.warm_iterations
        copied._runs = {}
        return copied

    def placed(self, device: Device) -> Self:
        """This term, which computes wherever its images are."""
        return self

    def as_penalty(self, layout: Layout) -> Penalty:
        """This term at the weight 1, for the primal-dual method."""
        return Penalty(Differences(layout, self.isotropic, self.spacing), (self.lower, self.upper))

    def value(self, v: Any) -> Any:
        images, batch = _as_stack(v, self.ndim)
        xp, total = namespace(images), self.weight * self._variation(images)
        if np.isfinite(self.lower) or np.isfinite(self.upper):
            outside = (images < self.lower) | (images > self.upper)
            total = xp.where(xp.any(outside, axis=tuple(range(1, images.ndim))), xp.inf, total)
        return xp.reshape(total, batch) if batch else total[0]

    def _variation(self, images: Array) -> Array:
        xp, total = namespace(images), np.empty(images.shape[0])
        if self._grey_plane and xp is not np:
            return formulas.variation(_as_planes(images), self.isotropic)
        if self._grey_plane:
            planes = _as_planes(images)

            def run(start: int, stop: int) -> None:
                variation(planes[start:stop], self.isotropic, total[start:stop])

            for_slices(run, len(planes), 16 * _slice_size(planes))
            return total
        layout = Layout(images.shape[1:], self.channel_axis)
        differences = Differences(layout, self.isotropic, self.spacing)
        padded = xp.zeros(layout.size + differences.margin, dtype=xp.float64, device=images.device)
        for number in range(len(total)):
            padded[: layout.size] = flat(layout.to_planar(images[number, ...]))
            total[number] = steps_for(padded).variation(padded, None, differences)[0]
        return like(total, padded)

    def project(self, v: Array) -> Array:
        return namespace(v).clip(v, self.lower, self.upper)

    def prox(self, v: Any, step: Any) -> Array:
        """The denoised images. ``step`` is one number, or one for each image."""
        images, batch = _as_stack(v, self.ndim)
        xp = namespace(images)
        if self._duals is None and not xp.all(xp.isfinite(images)):
            raise InputError("The images hold NaN or infinite values. Remove or replace them.")
        weights = self.weight * _step_of_each(step, batch, self.ndim)
        usual = _DEFAULT_TOLERANCE[xp.finfo(images.dtype).bits]
        tolerance = usual if self.tolerance is None else self.tolerance
        iterations = self.max_iterations or max(20_000, 100 * max(images.shape[1:]))
        method = self._by_dual if self._grey_plane else self._by_primal_dual
        out, gaps = method(images, weights, tolerance, iterations)
        if self.max_iterations is None and (gaps > max(100 * tolerance, 1e-4)).any():
            warnings.warn(
                f"The TV prox stopped at a relative duality gap of {gaps.max():.1e}. "
                "Use float64 images, or set max_iterations.",
                stacklevel=2,
            )
        return xp.reshape(out, (*batch, *images.shape[1:]))

    def _by_dual(
        self, images: Array, weights: Array, tolerance: float, iterations: int
    ) -> tuple[Array, Array]:
        planes = _as_planes(images)
        shared = (self.lower, self.upper), self.isotropic, tolerance, iterations
        if namespace(planes) is not np:
            last = self._duals if _continues(self._duals, (2, *planes.shape), planes) else None
            out, gaps, duals = formulas.denoise(planes, weights, *shared, last)
            self._duals = None if self._duals is None else duals
            return out, gaps
        duals, out, gaps = (
            self._starting_duals(planes),
            np.empty_like(planes),
            np.empty(len(planes)),
        )

        def run(start: int, stop: int) -> None:
            part = slice(start, stop)
            denoise(planes[part], weights[part], *shared, duals[part], out[part], gaps[part])

        for_slices(run, len(planes), _slice_size(planes))
        return out, gaps

    def _by_primal_dual(
        self, images: Array, weights: Array, tolerance: float, iterations: int
    ) -> tuple[Array, Array]:
        layout = Layout(images.shape[1:], self.channel_axis)
        penalty, out, gaps = self.as_penalty(layout), self.project(images), np.zeros(len(weights))
        xp = namespace(images)
        for number, weight in enumerate(weights.tolist()):
            if not weight or not xp.all(xp.isfinite(image := images[number, ...])):
                continue
            data = xp.asarray(flat(layout.to_planar(image)), copy=True)
            term, run = DataTerm(layout, GAUSSIAN, data, np.ones(1)), self._runs.get(number)
            if run is None or not _continues(run.image, layout.shape, data):
                run = Iteration(term, penalty, weight, image)
            run.restart(term, weight)
            run.settle(tolerance, iterations)
            out[number, ...], gaps[number] = xp.astype(run.image, out.dtype), run.gap
            if self._duals is not None:
                self._runs[number] = run
        return out, gaps

    def _starting_duals(self, images: Array) -> Array:
        shape = (len(images), 2, images.shape[1] * images.shape[2])
        if self._duals is None:
            return np.zeros((0, *shape[1:]), dtype=images.dtype)
        if not _continues(self._duals, shape, images):
            self._duals = np.zeros(shape, dtype=images.dtype)
        return self._duals


def _continues(last: Array | None, shape: tuple[int, ...], images: Array) -> bool:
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
            f"TV acts on real images in the last {axes}, not on {array.dtype} of shape "
            f"{array.shape}. For a signal give ndim=1."
        )
    dtype = xp.float32 if array.dtype == xp.float32 else xp.float64
    array = np.ascontiguousarray(array, dtype) if xp is np else xp.astype(array, dtype, copy=False)
    return xp.reshape(array, (-1, *array.shape[-ndim:])), tuple(array.shape[:-ndim])


def _as_planes(images: Array) -> Array:
    return images[:, None, :] if images.ndim == 2 else images


def _step_of_each(step: Any, batch: tuple[int, ...], ndim: int) -> Array:
    each = batch + (1,) * ndim
    steps = np.asarray(to_host(step), dtype=np.float64)
    try:
        spread = np.broadcast_to(steps.reshape(each) if steps.shape == batch else steps, each)
    except ValueError:
        raise InputError(
            f"TV takes one step, or one for each image, of shape {each}; not {steps.shape}."
        ) from None
    if not (spread >= 0).all():
        raise InputError(f"The step must be zero or positive, not {spread.min():g}.")
    return spread.ravel()


def _slice_size(images: Array) -> int:
    return max(1, _PIXELS_PER_SLICE // (images.shape[1] * images.shape[2]))
