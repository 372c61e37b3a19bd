"""The facts of one reconstruction: the data, the forward model, and what pixels may be."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.ndimage

import proxicbo_core as pc
from proxicbo_core.kit import Array, FullForward, check_memory, choose_device, place

from .._data.measured import Measured
from .._data.probes import probe_rng
from .._data.shape import Layout, check_spacing
from .._forward.blur import Blur
from .._forward.given import Flattened, Rates, RealPairs, as_forward, check_adjoint, form_of
from .._forward.mask import Mask
from .._primal_dual.closed_forms import closed_form
from .._primal_dual.kernels import ABSENT, GAUSSIAN, POISSON
from .._tv.operator import check_bounds
from .penalties import Penalties

# The range of an unbounded image is taken to turn a periodic model's phases by this many radians.
# Empirical.
_UNBOUNDED_RADIANS = 24
# Flat images that are tried: the ends of 32 equal intervals, a round figure.
_LEVELS = 33
# In interquartile ranges. A round figure, far beyond Tukey's 1.5, so that only gross outliers are
# affected.
_FENCE = 10
# A spacing so large that no channel is the nearest neighbour of another. Any such value will do.
_FAR = 1e9
# A rough allowance for the arrays of a solve: 25 of float64.
_BYTES_PER_PIXEL = 200


class Inverse:
    """Checks the arguments of ``reconstruct``, and finds an image to start from.

    Attributes:
        device: Where the model, the likelihood and the penalty compute, whoever calls them.
        with_model: Makes the same reconstruction under another forward model.
        layout: That of the unknown, which a blur with an unknown outside makes larger.
        window: The part of the unknown that was asked for.
        forward: The forward model as it was given.
        aids: Its optional members, which help the search.
        kind: That of the likelihood, as the kernels number it.
        importance: Of each datum in a score, where the likelihood says that its noise varies.
        background: What the likelihood adds to each prediction.
        on_pixels, pictured: Whether the data are the image's own pixels; or those or their blur.
        splits: Whether the primal-dual method suits it.
        fit: The smooth term, on images.
        guess: A rough solution.
        span: The likely range of the pixels.
        rugged: Whether it needs a search, being neither convex nor near its guess.
    """

    def __init__(
        self,
        data: Any,
        forward: Any,
        shape: Any,
        bounds: Any = None,
        likelihood: Any = "gaussian",
        likelihood_options: Mapping[str, Any] | None = None,
        isotropic: bool = True,
        channel_axis: int | None = None,
        prox: Any = None,
        least_noise: float = 0.0,
        spacing: Any = None,
        device: Any = None,
    ) -> None:
        self.device = device = choose_device(device)
        terms = likelihood, likelihood_options, isotropic, channel_axis, prox, least_noise, spacing
        self.with_model = lambda model: Inverse(data, model, shape, bounds, *terms, device)
        asked = Layout(shape, channel_axis)
        _check_size(asked)
        self.lower, self.upper = check_bounds(bounds)
        spacing = check_spacing(spacing, len(asked.space))
        self.forward = as_forward(forward, asked, device)
        self.layout, self.window = asked, (slice(None),) * len(asked.shape)
        if isinstance(self.forward, Blur) and self.forward.data_shape == asked.shape:
            self.layout, self.window = Layout(self.forward.shape, channel_axis), self.forward.window
            _check_size(self.layout)
        self.shape, dims = self.layout.shape, getattr(forward, "dimsd", None)
        form = form_of(self.forward, dims) if isinstance(likelihood, str) else None
        self.measured = Measured(data, form, likelihood, likelihood_options, least_noise, device)
        if self.measured.seen is not None:
            self.forward = Mask(self.measured.seen)
        self.aids, likelihood = FullForward(self.forward), self.measured.likelihood
        self.kind, parameter = ABSENT, np.ones(1)
        if self.aids.linear:
            self.kind, parameter = closed_form(likelihood, device)
        self.importance = (parameter.mean() / parameter).ravel() if self.kind == GAUSSIAN else 1.0
        self.counts = self.kind == POISSON or bool(np.isfinite(likelihood.lowest).all())
        self.background = parameter.ravel() if self.kind == POISSON else 0.0
        given = likelihood.part if "data" in likelihood.own else likelihood
        self.fit = pc.DataFit(place(self._on_images(), device), given)
        if form is None and "data" not in likelihood.own:
            self._check_fit_of_object(data)
        self.fit.convex |= self.kind != ABSENT
        if self.counts and self.lower == -np.inf:
            self.lower, self.upper = check_bounds((self._darkest(), self.upper))
        self.penalties = Penalties(prox, (self.lower, self.upper), isotropic, spacing).placed(
            device
        )
        self.boxed = math.isfinite(self.upper - self.lower)
        self.guess, self.span = self._linear_guess() if self.aids.linear else self._flat_guess()
        self.on_pixels = isinstance(self.forward, Mask)
        self.pictured = isinstance(self.forward, Blur | Mask)
        # With the default conjugate prox, the primal-dual method is slower than the polish.
        self.splits = self.kind != ABSENT or (
            self.fit.convex and "conjugate_prox" in likelihood.own
        )
        inverted = self.on_pixels or self.aids.rough_inverse
        self.rugged = not (self.fit.convex or (self.aids.linear and inverted))

    @functools.cached_property
    def on_scale(self) -> bool:
        """Whether a prediction is on the scale of its datum, as the log-odds of a bit are not."""
        return self.kind != ABSENT or (not self.aids.judge and self.measured.censored is not None)

    @property
    def target(self) -> Array:
        """The flat data, with NaN for those that are left out or say only "at least"."""
        censored = self.measured.censored if self.kind == ABSENT else None
        return np.where(False if censored is None else censored, np.nan, self.measured.with_gaps)

    def expected(self, image: Array) -> Array:
        """The flat data that an image predicts."""
        return self.fit.forward.apply(image[None, None]).ravel() + self.background

    def _darkest(self) -> float:
        """The level of no light. Without an offset in the data, that is 0."""
        lowest = float(np.max(self.measured.likelihood.lowest))
        if self.kind == POISSON or not self.aids.linear or not lowest:
            return 0.0
        response = self.fit.forward.apply(np.ones((1, 1, *self.shape)))
        return lowest / response.mean() if np.ptp(response) < 1e-6 * response.mean() else 0.0

    def _check_fit_of_object(self, data: Any) -> None:
        predicted = self.fit.forward.apply(np.ones((1, 1, *self.shape)))
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            fits = np.size(self.measured.likelihood.value(predicted)) == 1
            if fits and (np.shape(data) == predicted.shape[2:] or not self.aids.linear):
                return
        raise pc.InputError(
            f"A likelihood object and the data must both suit predictions of shape "
            f"{predicted.shape[2:]}, and give one cost for each. Register the likelihood and pass "
            "its name, and the data are shaped for it."
        )

    def _on_images(self) -> Any:
        model = self.forward
        if isinstance(model, Blur | Mask) and model.shape == self.shape:
            return model
        if self.counts and isinstance(model, RealPairs):
            raise pc.InputError("Poisson counts need a forward model that predicts real rates.")
        model = Flattened(model, self.shape)
        if model.linear:
            check_adjoint(model)
        return Rates(model) if model.linear and self.counts else model

    def penalty(self, weight: float, **tv_options: Any) -> Any:
        return self.penalties.at(weight, self.layout, **tv_options)

    def flat_images(self, levels: Array) -> Array:
        return np.multiply.outer(levels, np.ones(self.shape))

    def level_range(self, span: float) -> tuple[float, float]:
        """Where the mean of the image may lie."""
        if self.boxed:
            return self.lower, self.upper
        centre = float(
            np.clip(self.guess.mean() if self.aids.linear else 0, self.lower, self.upper)
        )
        return max(self.lower, centre - span), min(self.upper, centre + span)

    def _linear_guess(self) -> tuple[Array, float]:
        data, gaps = self.measured.values, self.measured.likelihood.mask
        response = self.fit.forward.apply(np.ones((1, 1, *self.shape)))[0, 0]
        response = response if gaps is None else np.where(gaps, 0, response)
        level = np.vdot(response, data) / np.vdot(response, response) if response.any() else 0.0
        # A model that takes differences sees a flat image only by rounding.
        level = level if self._sees(response) else 0.0
        data = data if gaps is None else np.where(gaps, np.nan, data)
        if self.kind not in (GAUSSIAN, POISSON):
            # A pixel that starts at a wild outlier comes back only by small steps.
            data = fenced(data, _FENCE)
        if isinstance(self.forward, Mask):
            image = self.forward.scatter(data, np.nan).reshape(self.shape)
            rough = _fill_gaps(image, self.layout.channel_axis)
        elif self.aids.rough_inverse:
            rough = self.aids.rough_inverse(_fill_gaps(data, self.layout.channel_axis))
        else:
            rough = self.flat_images(np.array(level))
        if not self.fit.convex:
            # A cost that levels off would leave a pixel that starts at an outlier there.
            sides = [
                1 if axis == self.layout.channel_axis else 3 for axis in range(len(self.shape))
            ]
            rough = scipy.ndimage.median_filter(rough.reshape(self.shape), sides)
        size = float(np.ptp(rough)) or abs(level) or 1.0
        # The later ones are for a likelihood that is infinite at the first.
        for share, flat in ((1, 0), (0.5, level / 2), (0, size)):
            guess = np.clip(share * rough.reshape(self.shape) + flat, self.lower, self.upper)
            if np.isfinite(self.fit.value(guess[None, None])):
                break
        return guess, size

    def _sees(self, response: Array) -> bool:
        if isinstance(self.forward, Mask):
            return True
        noise = probe_rng().standard_normal((1, 1, *self.shape))
        return bool(np.abs(response).max() > 1e-5 * np.abs(self.fit.forward.apply(noise)).max())

    def _flat_guess(self) -> tuple[Array, float]:
        span = self.upper - self.lower
        if not self.boxed and self.aids.unit:
            span = _UNBOUNDED_RADIANS * self.aids.unit / math.sqrt(self.layout.size)
        span = span if 0 < span < np.inf else 1.0
        images = self.flat_images(np.linspace(*self.level_range(span), _LEVELS))
        with np.errstate(all="ignore"):
            values = np.nan_to_num(self.fit.fast().value(images[None])[0], nan=np.inf)
        return images[values.argmin()], span


def fenced(data: Array, ranges: float) -> Array:
    """The data, held within so many interquartile ranges of their middle half, if it has one."""
    low, high = np.nanquantile(data, [0.25, 0.75])
    reach = ranges * (high - low) or np.inf
    return data.clip(low - reach, high + reach)


def _fill_gaps(image: Array, channel_axis: int | None) -> Array:
    """Each NaN takes the value of the nearest pixel that has one, in its own channel if it can."""
    gaps = np.isnan(image)
    if not gaps.any():
        return image
    spacing = [_FAR if axis == channel_axis else 1 for axis in range(image.ndim)]
    nearest = scipy.ndimage.distance_transform_edt(gaps, spacing, False, True)
    return image[tuple(nearest)]


def _check_size(unknown: Layout) -> None:
    size = _BYTES_PER_PIXEL * unknown.size
    check_memory(f"An image of shape {unknown.shape}", size, "Give it to restore as a Dask array.")
