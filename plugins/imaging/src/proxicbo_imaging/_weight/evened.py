"""The problem that is solved when the weight is chosen: one that treats all places alike.

A penalty on differences only moves light between neighbours. Least squares count that light the
same wherever it is, so they keep its sum, around each spot as well as in all. A likelihood of
counts does not, and pays for a smooth image with light. So counts are fitted by least squares, and
it is the penalty that follows their noise.
"""

import numpy as np

from proxicbo_core.kit import Array

from .._model.inverse import Inverse
from .._noise.grid import Grid, local_mean
from .._noise.reading import Noise

# The variance in the dark, as a share of the mean. Empirical.
_FLOOR = 0.05


def evened(inverse: Inverse, noise: Noise, usual: float) -> Inverse:
    """``usual`` is the variance at which the weight holds as it is."""
    grid, likelihood = Grid.of(inverse), inverse.measured.likelihood
    suits = inverse.view and inverse.penalties.given is None and likelihood.fisher
    if not (suits and grid and noise.variance is not None and np.size(inverse.importance) == 1):
        return inverse
    if inverse.counts:
        shape = np.shape(inverse.measured.values)
        inverse = inverse.changed(
            data=(inverse.measured.with_gaps - inverse.background).reshape(shape),
            forward=inverse.view,
            likelihood="gaussian",
            likelihood_options={"sigma": usual**0.5},
            bounds=(inverse.lower, inverse.upper),
            left_out=None,
            saturated=inverse.saturated.reshape(shape),
        )
    variance = grid.spread(noise.variance).mean(axis=0)
    if not np.nanmax(variance) > 1.01 * np.nanmin(variance):
        return inverse
    variance = np.where(np.isnan(variance), local_mean(variance), variance)
    emphasis = np.sqrt((variance / usual + _FLOOR) / (1 + _FLOOR))
    return inverse.under(emphasis=inverse.widened(emphasis))


def with_its_light(inverse: Inverse, image: Array) -> Array:
    """Scaled so that it predicts as many counts as there are."""
    dark = np.full(inverse.shape, inverse.darkest)
    scored, none = ~np.isnan(inverse.target), inverse.expected(dark)
    found, wanted = (
        (own - none)[scored].sum() for own in (inverse.expected(image), inverse.target)
    )
    if not min(found, wanted) > 0:
        return image
    return np.clip(dark + (image - dark) * (wanted / found), inverse.lower, inverse.upper)
