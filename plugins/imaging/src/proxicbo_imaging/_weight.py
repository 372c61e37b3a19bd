"""Chooses the weight of TV, as a multiple of the noise in the gradient of the data term.

TV can cancel a gradient of about its weight in each pixel, so that multiple holds for any forward
model, likelihood and scale.
"""

from collections.abc import Callable

import numpy as np

from proxicbo_core.kit import Array

from ._inverse import Inverse

# Of the noise at the solution, and of the larger noise at a flat image that explains nothing.
_OF_RESIDUAL = 0.7
_OF_FLAT = 0.35
_PROBES = 4
_ROUNDS = 10
_SETTLED = 0.93
# Noiseless data would drive the weight to zero, and the solver's steps without bound.
_LEAST_SHARE = 1e-3


def gradient_noise(inverse: Inverse, image: Array) -> float:
    """The size of each pixel's gradient if the residuals at ``image`` had random signs."""
    model, at = inverse.fit.forward, image[None, None]
    _, slopes = inverse.likelihood.value_and_grad(model.apply(at))
    if getattr(inverse.likelihood, "name", "") == "poisson":
        # An empty pixel pulls towards zero however well it is fitted. That is not noise.
        slopes = slopes * (inverse.data > 0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, _PROBES, *slopes.shape[2:]))
    gradients = model.pullback(np.repeat(at, _PROBES, axis=1), signs * slopes)
    noise = float(np.sqrt(np.square(gradients).mean()))
    return noise if 0 < noise < np.inf else 0.0


def weight_from_flat(inverse: Inverse) -> float:
    """For a problem that is too hard to solve more than once."""
    return _OF_FLAT * gradient_noise(inverse, inverse.guess)


def weight_from_residuals(
    inverse: Inverse, improve: Callable[[float, Array], Array]
) -> tuple[float, Array]:
    """Lower the weight until it matches the residuals that it leaves, as the scaled lasso does.

    ``improve(weight, image)`` solves roughly. Returns the weight and the last image.
    """
    image = inverse.guess
    first = weight = _OF_FLAT * gradient_noise(inverse, np.full(inverse.shape, image.mean()))
    for _ in range(_ROUNDS):
        image = improve(weight, image)
        last = weight
        weight = max(_OF_RESIDUAL * gradient_noise(inverse, image), _LEAST_SHARE * first)
        if _SETTLED * last <= weight <= last / _SETTLED:
            break
    return weight, image
