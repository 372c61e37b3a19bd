"""The facts of one reconstruction: the data, the forward model, and what pixels may be."""

import contextlib
import copy
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, FullForward, FullLikelihood, place

from .._data.amended import Amended
from .._data.measured import Measured
from .._data.shape import Layout, check_spacing
from .._forward.given import Flattened, Rates, RealPairs, form_of
from .._forward.mask import Mask
from .._penalties.smoothness import check_bounds
from .._primal_dual.closed_forms import closed_form
from .._primal_dual.kernels import ABSENT, GAUSSIAN, POISSON
from .guess import flat_guess, level_range, linear_guess
from .penalties import Penalties
from .posed import Posed, check_size


class Inverse:
    """A ``Posed`` that is ``checked``, as the terms of its objective and an image to start from.

    Attributes:
        device: Where the model, the likelihood and the penalty compute, whoever calls them.
        layout: That of the unknown, which a blur with an unknown outside makes larger.
        window: The part of the unknown that was asked for.
        forward: The forward model. ``view`` is the same if the data are a picture, and else None.
        aids: Its optional members, which help the search.
        kind: That of the likelihood, as the kernels number it.
        importance: Of each datum in a score, where the likelihood says that its noise varies.
        background: What the likelihood adds to each prediction.
        on_pixels, blurs: Whether the data are the image's own pixels; or their blur.
        left_out, saturated: Mark the flat data that are flawed, and that say only "at least".
        splits: Whether the primal-dual method suits it.
        fit: The smooth term, on images.
        guess: A rough solution.
        span: The likely range of the pixels.
        rugged: Whether it needs a search, being neither convex nor near its guess.
    """

    def __init__(self, posed: Posed) -> None:
        self.posed, self.device, asked = posed, posed.device, posed.layout
        self.lower, self.upper = check_bounds(posed.bounds)
        spacing = check_spacing(posed.spacing, len(asked.space))
        self.forward, self.view = posed.forward, posed.view
        self.on_pixels = self.view is not None and self.view.kernel is None
        self.blurs = self.view is not None and not self.on_pixels
        self.window: tuple[slice, ...] = ()
        self.layout = asked
        if self.view and self.view.data_shape == asked.shape:
            self.layout, self.window = Layout(self.view.shape, asked.channel_axis), self.view.window
            check_size(self.layout)
        self.shape, self.measured = self.layout.shape, _measure(posed)
        if self.measured.seen is not None:
            self.forward = self.view = Mask(self.measured.seen)
        self.aids, likelihood = FullForward(self.forward), self.measured.likelihood
        self.kind, parameter = ABSENT, np.ones(1)
        if self.aids.linear:
            self.kind, parameter = closed_form(likelihood, self.device)
        self.importance = (parameter.mean() / parameter).ravel() if self.kind == GAUSSIAN else 1.0
        self.counts = self.kind == POISSON or bool(np.isfinite(likelihood.lowest).all())
        self.background = parameter.ravel() if self.kind == POISSON else 0.0
        self.fit = pc.DataFit(place(self._on_images(), self.device), self._amended(likelihood))
        if not isinstance(posed.likelihood, str) and "data" not in likelihood.own:
            self._check_fit_of_object(posed.data)
        self.fit.convex |= self.kind != ABSENT
        if self.counts and self.lower == -np.inf and self._is_light():
            self.lower, self.upper = check_bounds((self.darkest, self.upper))
        box = self.lower, self.upper
        self.penalties = Penalties(posed.prox, box, posed.isotropic, spacing, self.device)
        self.boxed = math.isfinite(self.upper - self.lower)
        if self.aids.linear:
            facts = self.fit, self.measured, self.layout, box, self.view, self.aids
            self.guess, self.span = linear_guess(
                *facts, robust=self.kind not in (GAUSSIAN, POISSON)
            )
        else:
            self.guess, self.span = flat_guess(self.fit, self.measured, self.layout, box, self.aids)
        # With the default conjugate prox, the primal-dual method is slower than the polish.
        self.splits = self.kind != ABSENT or (
            self.fit.convex and "conjugate_prox" in likelihood.own
        )
        self.rugged = not (self.fit.convex or (self.aids.linear and self.aids.rough_inverse))

    def changed(self, **changes: Any) -> "Inverse":
        """With other arguments, and the same penalty."""
        posed = replace(self.posed, **changes)
        other = Inverse(posed.checked() if "forward" in changes else posed)
        emphasis = self.penalties.emphasis
        if emphasis is not None and other.shape != self.shape:
            emphasis = other.widened(emphasis)
        return other.under(emphasis=emphasis)

    def widened(self, by_place: Array) -> Array:
        """One number for each place in the picture, carried on to the rest of the unknown."""
        grown = np.subtract(self.layout.space, by_place.shape)
        return np.pad(by_place, np.transpose([grown // 2, grown - grown // 2]), "edge")

    def under(self, **changes: Any) -> "Inverse":
        """With other ``Penalties``."""
        other = copy.copy(self)
        other.penalties = replace(self.penalties, **changes)
        other.posed = replace(self.posed, prox=other.penalties.prox)
        return other

    @functools.cached_property
    def on_scale(self) -> bool:
        """Whether a prediction is on the scale of its datum, as the log-odds of a bit are not."""
        return self.kind != ABSENT or (not self.aids.judge and self.measured.censored is not None)

    @functools.cached_property
    def saturated(self) -> Array:
        own = self.measured.censored if self.kind == ABSENT and self.on_scale else None
        return self._flat(self.posed.saturated) | (False if own is None else own)

    @property
    def left_out(self) -> Array:
        return self._flat(self.posed.left_out)

    @property
    def target(self) -> Array:
        """The flat data, with NaN for those that are left out or say only "at least"."""
        return np.where(self.saturated | self.left_out, np.nan, self.measured.with_gaps)

    def _flat(self, marks: Array | None) -> Array:
        if marks is None or self.view is None:
            return np.zeros(np.size(self.measured.values), bool)
        return (
            self.view.from_picture(marks) if marks.shape == self.view.data_shape else marks.ravel()
        )

    def _amended(self, likelihood: FullLikelihood) -> Any:
        """With the flaws that the likelihood does not know of."""
        shape, named = np.shape(self.measured.values), isinstance(self.posed.likelihood, str)
        hidden = self.left_out & (not named)
        # Without a blur, nothing says how far beyond its limit a pixel lies.
        at_least = self._flat(self.posed.saturated if self.blurs else None)
        if at_least.any() and self.kind == ABSENT and np.any(self.measured.censored):
            at_least[:] = False
        if not (hidden.any() or at_least.any()):
            return likelihood.part if "data" in likelihood.own else likelihood
        best = np.maximum(
            np.nan_to_num(self.measured.with_gaps) - self.background, np.max(likelihood.lowest)
        )
        arrays = best, np.where(hidden, np.nan, 0), at_least
        return Amended(likelihood, *(own.reshape(shape) for own in arrays[: 2 + at_least.any()]))

    def expected(self, image: Array) -> Array:
        """The flat data that an image predicts."""
        return self.fit.forward.apply(image[None, None]).ravel() + self.background

    @property
    def darkest(self) -> float:
        """The level of no light. Without an offset in the data, that is 0."""
        lowest = float(np.max(self.measured.likelihood.lowest))
        if self.kind == POISSON or not self.aids.linear or not lowest:
            return 0.0
        response = self.fit.forward.apply(np.ones((1, 1, *self.shape)))
        return lowest / response.mean() if np.ptp(response) < 1e-6 * response.mean() else 0.0

    def _is_light(self) -> bool:
        """Whether a negative image predicts negative counts. A phase or an absorbance does not."""
        with np.errstate(all="ignore"):
            return self.aids.linear or not np.all(self.expected(-np.ones(self.shape)) >= 0)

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
        if self.counts and isinstance(model, RealPairs):
            raise pc.InputError("Poisson counts need a forward model that predicts real rates.")
        if self.view is None or model.shape != self.shape:
            model = Flattened(model, self.shape)
        exact = self.view is not None and self.view.nonnegative
        return Rates(model) if model.linear and self.counts and not exact else model

    def penalty(self, weight: float, **tv_options: Any) -> Any:
        return self.penalties.at(weight, self.layout, **tv_options)

    def level_range(self) -> tuple[float, float]:
        """Where the mean of the image may lie."""
        centre = 0.0 if self.aids.unit else float(self.guess.mean())
        return level_range(centre, self.span, (self.lower, self.upper))


def _measure(posed: Posed) -> Measured:
    data, form = posed.data, None
    if isinstance(posed.likelihood, str):
        form = form_of(posed.forward)
        if posed.left_out is not None and posed.left_out.any():
            data = np.ma.masked_where(posed.left_out, data)
    terms = posed.likelihood, posed.likelihood_options, posed.least_noise, posed.device
    return Measured(data, form, *terms)
