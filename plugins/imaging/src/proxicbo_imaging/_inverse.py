"""The facts of one reconstruction: the data, the forward model, and what pixels may be."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, adapt

from ._forward.flattened import Flattened
from ._shape import Shape, check_shape
from ._tv.operator import TotalVariation, check_bounds

# The range of an unbounded image is taken to turn a periodic model's phases by this many radians.
_UNBOUNDED_RADIANS = 24
_LEVELS = 33


class Inverse:
    """Checks the arguments of ``reconstruct``, and finds an image to start from.

    Attributes:
        forward: The forward model as it was given, whose optional methods help the search.
        fit: The smooth term, on images.
        guess: A rough solution.
        span: The likely range of the pixels.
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
    ) -> None:
        self.shape, self.isotropic = check_shape(shape), isotropic
        self.lower, self.upper = check_bounds(bounds)
        self.forward = _as_forward(forward, self.shape)
        self.data = self.forward.prepare(data) if hasattr(self.forward, "prepare") else data
        if isinstance(likelihood, str):
            likelihood = pc.create(
                "likelihood", likelihood, data=self.data, **(likelihood_options or {})
            )
        self.likelihood, self.data = likelihood, getattr(likelihood, "data", self.data)
        if getattr(likelihood, "name", "") == "poisson" and self.lower == -np.inf:
            self.lower, self.upper = check_bounds((0, self.upper))
        self.fit = pc.DataFit(Flattened(self.forward, self.shape), likelihood)
        self.boxed = math.isfinite(self.upper - self.lower)
        self.guess, self.span = self._linear_guess() if self.fit.convex else self._flat_guess()

    def penalty(self, weight: float, **options: Any) -> TotalVariation:
        return TotalVariation(weight, (self.lower, self.upper), self.isotropic, **options)

    def flat_images(self, levels: Array) -> Array:
        return np.broadcast_to(levels[..., None, None], (*levels.shape, *self.shape)).copy()

    def level_range(self, span: float) -> tuple[float, float]:
        """Where the mean of the image may lie."""
        if self.boxed:
            return self.lower, self.upper
        centre = float(np.clip(0, self.lower, self.upper))
        return max(self.lower, centre - span), min(self.upper, centre + span)

    def _linear_guess(self) -> tuple[Array, float]:
        response = self.fit.forward.apply(np.ones((1, 1, *self.shape))).ravel()
        data = np.ravel(self.data)
        level = response @ data / (response @ response) if response.any() else 0.0
        rough = self.flat_images(np.array(level))
        if hasattr(self.forward, "rough_inverse"):
            rough = self.forward.rough_inverse(self.data)
        size = float(np.ptp(rough)) or abs(level) or 1.0
        # The later ones are for a likelihood that is infinite at the first.
        options = np.stack([rough, (rough + level) / 2, np.full(self.shape, size)])
        options = options.clip(self.lower, self.upper)
        finite = np.isfinite(self.fit.value(options[None])[0])
        return options[finite.argmax()], size

    def _flat_guess(self) -> tuple[Array, float]:
        span = self.upper - self.lower
        if not self.boxed and hasattr(self.forward, "unit"):
            span = _UNBOUNDED_RADIANS * self.forward.unit / math.sqrt(math.prod(self.shape))
        span = span if 0 < span < np.inf else 1.0
        images = self.flat_images(np.linspace(*self.level_range(span), _LEVELS))
        with np.errstate(all="ignore"):
            values = np.nan_to_num(self.fit.fast().value(images[None])[0], nan=np.inf)
        return images[values.argmin()], span


def _as_forward(forward: Any, shape: Shape) -> Any:
    model = adapt("forward", forward)
    if not all(hasattr(model, name) for name in ("apply", "pullback", "shape")):
        raise pc.InputError(
            "forward must be a matrix, a LinearOperator or a model such as "
            f'create("forward", "blur", shape=shape, sigma=1), not {type(forward).__name__}.'
        )
    own = tuple(model.shape)
    if own not in (shape, (math.prod(shape),)):
        raise pc.InputError(
            f"The forward model takes an unknown of shape {own}, but shape is {shape}, "
            f"which has {math.prod(shape)} pixels."
        )
    return model
