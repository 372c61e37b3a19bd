"""The scale of the weight: a penalty can cancel a gradient of about its weight in each pixel."""

import numpy as np

from proxicbo_core.kit import Array

from .._data.probes import probe_rng
from .._model.inverse import Inverse
from .._model.penalties import OnImage
from .._noise.reading import Noise

# Of the noise in the gradient at a flat image, which explains nothing. Empirical: at the paper's
# setting it gives about the paper's best weight.
_OF_FLAT = 0.35
# Of the weight that cancels the noise in the gradient. Empirical.
_OF_NOISE = 0.9  # where the walk starts
# Round figures: the random probes of the gradient, and a step at which a prox only projects.
_PROBES = 4
_TINY_STEP = 1e-30


def weight_from_flat(inverse: Inverse) -> float:
    """For a search, and for a problem that is too hard to solve more than once."""
    model, at = inverse.fit.forward, np.full((1, 1, *inverse.shape), inverse.guess.mean())
    _, slopes = inverse.measured.likelihood.value_and_grad(model.apply(at))
    signs = probe_rng().choice([-1.0, 1.0], (1, _PROBES, *slopes.shape[2:]))
    gradients = model.pullback(np.repeat(at, _PROBES, axis=1), signs * slopes)
    return _OF_FLAT * _weight_to_cancel(inverse, gradients)


def weight_for_noise(inverse: Inverse, noise: Noise) -> float:
    """The weight that cancels the gradient which a draw of the noise makes."""
    target, draw = noise.target, noise.draw
    assert draw is not None
    likelihood, data = inverse.measured.likelihood, inverse.measured.values[None, None]
    if inverse.counts:
        # The slope of a count of zero is 1 whatever the noise, so take the mean curvature.
        usual = np.full(data.shape, np.nanmean(target - inverse.background))
        slopes = draw * likelihood.curvature(usual).mean()
    else:
        slopes = likelihood.value_and_grad(data + draw.reshape(data.shape))[1]
    gradient = inverse.fit.forward.pullback(inverse.guess[None, None], slopes.reshape(data.shape))
    return _OF_NOISE * _weight_to_cancel(inverse, gradient)


def _weight_to_cancel(inverse: Inverse, gradient: Array) -> float:
    """The weight at which the penalty pulls on a pixel as hard as this gradient typically does."""
    noise = float(np.sqrt(np.square(gradient).mean()))
    return noise / pull_of_penalty(inverse) if 0 < noise < np.inf else 0.0


def pull_of_penalty(inverse: Inverse) -> float:
    """The penalty's typical slope in one pixel, at the weight 1."""
    if inverse.penalties.given is None:
        return 1.0
    g = OnImage(inverse.penalty(1.0))
    probe = inverse.span * probe_rng().random(inverse.shape)
    probe = g.prox(probe, _TINY_STEP).reshape(inverse.shape)
    pull = g.value(probe) / (float(np.abs(probe).sum()) or 1.0)
    return pull if 0 < pull < np.inf else 1.0
