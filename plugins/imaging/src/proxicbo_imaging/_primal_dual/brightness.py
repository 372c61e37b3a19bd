"""Steps that follow the brightness, for photon counts.

The curvature of Poisson's likelihood is the inverse of the rate, so no one step suits both a star
and the sky. Each pixel's step is in proportion to its brightness, as in the Richardson-Lucy method.
For a model without negative entries, the duals' steps then follow as in Pock and Chambolle,
"Diagonal preconditioning for first order primal-dual algorithms in convex optimization" (2011).
"""

import math
from dataclasses import dataclass
from typing import Any

from proxicbo_core.kit import Array, namespace

from .data_term import DataTerm
from .kernels import POISSON
from .model import flat

# The brightness of a black pixel, as a share of the mean. Empirical.
_FLOOR = 0.03


@dataclass(frozen=True)
class Brightness:
    """A pixel's step is multiplied by its entry here, and a dual's is divided by its own.

    Attributes:
        pixels: Flat and planar.
        edges: For each place in space, the most of any pixel in its differences.
        rates: For each datum.
    """

    pixels: Array
    edges: Array
    rates: Array

    @classmethod
    def of(cls, term: DataTerm, x: Array) -> "Brightness":
        xp, model = namespace(x), term.model
        planar = xp.clip(xp.reshape(x, term.layout.planar), 0, None)
        # A neighbour's brightness counts, so that a spot can move.
        pixels = _spread(planar) + (_FLOOR * float(xp.mean(planar)) or 1.0)
        pixels /= xp.mean(pixels)
        rates = model.predict(flat(pixels)) / model.row_sum
        pixels /= xp.reshape(
            xp.clip(model.column_sums / model.usual_column_sum, 1, None), pixels.shape
        )
        return cls(flat(pixels), flat(xp.max(_spread(pixels), axis=0)), xp.clip(rates, 1e-12, None))


def _spread(planar: Array) -> Array:
    """The most among each pixel and its neighbours in space."""
    xp = namespace(planar)
    for axis in range(1, planar.ndim):
        if planar.shape[axis] > 1:
            before: Any = (slice(None),) * axis
            lower, upper = (*before, slice(None, -1), ...), (*before, slice(1, None), ...)
            pairs, planar = xp.maximum(planar[lower], planar[upper]), xp.empty_like(planar)
            planar[lower] = pairs
            planar[(*before, -1, ...)] = pairs[(*before, -1, ...)]
            planar[upper] = xp.maximum(planar[upper], pairs)
    return planar


def norm_by_brightness(term: DataTerm) -> float | None:
    """A bound on the model's norm under any such steps; None if they do not suit the term."""
    if term.kind != POISSON or term.model is None or term.model.has_negative_entries:
        return None
    sums = term.model.row_sum * term.model.usual_column_sum
    return math.sqrt(sums) if sums > 0 else None
