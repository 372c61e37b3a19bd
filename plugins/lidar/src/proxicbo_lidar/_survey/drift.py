"""Finds how far the timing has drifted between a capture and the scan."""

from dataclasses import replace

import numpy as np

from .._data.shape import Shape
from .._fit.mixture import Mixture
from .profile import broad_light
from .sample import Sample

# Round figures: the work, and the largest drift in widths of the pulse or in the capture's cells.
_ENTRIES, _FURTHEST = 10_000, 1.5


def find_drift(sample: Sample, core: float) -> float:
    """How much later the photons show the capture, if that clearly suits them better; or 0."""
    sample = sample.some(_ENTRIES)
    capture = sample.capture
    if capture is None or not len(sample.lags.lag):
        return 0.0
    reach = _FURTHEST * max(core, capture.step, sample.lags.tick)
    f = sample.likelihood(Shape.gaussian(core or reach))

    # Fog's slope would pull the capture's peaks along.
    fog = sample.curves(broad_light(sample, f.pulse.core))[1:]

    def cost(drift: float) -> float:
        mixture = Mixture.of(f, [replace(capture, late=capture.late + drift), *fog])
        lags = mixture.likelihood(mixture.photons()).lags
        return float(lags.weight @ np.log(lags.contrast) + lags.photons @ np.log(lags.exposure))

    # Any shift by a part of a cell smooths the capture's noise, so a drift must beat its opposite.
    if abs(cost(reach / 4) - cost(-reach / 4)) < sample.material:
        return 0.0
    from scipy.optimize import minimize_scalar  # It is slow to import.

    best = minimize_scalar(cost, bounds=(-reach, reach), options={"xatol": reach / 100})
    return float(best.x) if best.fun < min(cost(0), cost(-best.x)) - 2 * sample.material else 0.0
