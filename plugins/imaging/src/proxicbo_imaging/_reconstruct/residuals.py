"""What a fit leaves of the data, and whether that refutes the model.

No real model is exact, so a flaw counts as a misfit only if it is large enough to matter.
"""

import math
from typing import Any

import numpy as np

from proxicbo_core.kit import Array

from .._data.probes import probe_rng
from .._forward.given import OfParts, RealPairs
from .._model.inverse import Inverse
from .._noise.grid import Grid
from .._noise.reading import Noise, stated_variance
from .._weight.path import Choice

# The thresholds of a misfit are empirical, not levels of significance.
#
# A fit leaves less than the noise. This is a factor on its deviation.
_BEYOND_NOISE = 1.6
# Of the data's spread. A projector's grid, or a coil's map, leaves a few percent.
_MATTERS = 0.1
_UNEXPLAINED = 0.85  # of that spread, at which a search has found nothing
_ALIKE = 0.5  # a correlation between neighbours
# Residuals below this share of the data are rounding. A round figure above float64's epsilon.
_ROUNDING = 1e-12

_CHECK = "Check the forward model and the bounds."
_NARROWED = (
    "The data hold detail that the stated blur cannot have let through. A narrower one, of {:.0%} "
    "of its width, suits them better, so that was undone instead."
)
_UNCOUNTED = (
    "The noise is not that of photon counts. For a camera's, give restore camera=True, or "
    "reconstruct the likelihood 'poisson_gaussian'."
)
_WRONG_EDGES = (
    "The edges hold detail that this blur cannot have let through. For a crop of a larger scene, "
    "set boundary to 'unknown'."
)


def judge_residuals(
    inverse: Inverse, image: Array, noise: Noise, choice: Choice, narrowed: float
) -> tuple[bool, list[str]]:
    """Whether they show a misfit, and sentences on what they look like."""
    expected = inverse.expected(image)
    left = noise.target - expected
    variance = stated_variance(inverse, expected) if noise.variance is None else noise.variance
    size, level = _rms(left), math.sqrt(np.mean(variance[~np.isnan(left)]))
    matters, faults = size > _MATTERS * np.nanstd(noise.target), []
    remarks = [f"The residuals have an RMS of {size:.3g}"]
    remarks[0] += f", and the noise of {level:.3g}." if level > 0 else "."
    beyond, stated = not size < _BEYOND_NOISE * level, inverse.measured.likelihood.noise_known
    if not size > _ROUNDING * _rms(noise.target):
        return False, remarks
    if narrowed != 1:
        faults.append(_NARROWED.format(narrowed))
    elif choice.rings:
        faults.append(_WRONG_EDGES)
    # Sharp projections look like noise, so outside a picture the residuals must bear it out.
    elif noise.excess > _BEYOND_NOISE**2 and (inverse.view or size > level):
        faults.append(f"The data show {noise.excess**0.5:.1f} times the noise that was stated.")
    elif matters and _lacks_a_phase(inverse, image, left):
        faults.append("They look like the data of an imaginary part. Try dtype=complex.")
    elif stated and beyond and level > 0 and (matters or not inverse.aids.linear):
        faults.append(f"They are {size / level:.1f} times the noise that was stated. {_CHECK}")
    elif not (stated or inverse.aids.linear) and size > _UNEXPLAINED * np.nanstd(noise.target):
        faults.append(f"They are hardly less than the data vary. {_CHECK}")
    elif beyond and _likeness(inverse, left) > _ALIKE:
        (faults if matters else remarks).append(
            "They are alike between neighbours, so part of the data is not explained"
            + (f". {_CHECK}" if matters else ", but a small one.")
        )
    if noise.shared:
        remarks.append("Neighbours share their noise, which was allowed for.")
    if noise.uncounted:
        remarks.append(_UNCOUNTED)
    return bool(faults), [remarks[0], *faults, *remarks[1:]]


def _rms(values: Array) -> float:
    return math.sqrt(np.nanmean(np.square(values)))


def _likeness(inverse: Inverse, left: Array) -> float:
    if grid := Grid.of(inverse):
        return _correlation(grid.spread(left))
    shape = inverse.measured.given_shape
    if not shape or len(left) % math.prod(shape):
        shape = (len(left),)
    return _correlation(np.moveaxis(left.reshape(*shape, -1), -1, 0))


def _correlation(planar: Array) -> float:
    """Between neighbours, along the axis where it is highest; less what chance may give."""
    found, planar = [0.0], np.nan_to_num(planar)
    for axis in range(1, planar.ndim):
        lines = np.moveaxis(planar, axis, 0)
        products = lines[1:] * lines[:-1]
        sure = products.sum() - 2 * np.linalg.norm(products)
        found.append(sure / (np.square(planar).sum() or 1))
    return max(found)


def _lacks_a_phase(inverse: Inverse, image: Array, left: Array) -> bool:
    """Whether the residuals lead back to an imaginary picture, and shuffled ones do not."""
    model = inverse.forward
    if not (isinstance(model, RealPairs) and model.linear) or isinstance(model.inner, OfParts):
        return False
    pairs = np.nan_to_num(left).reshape(-1, 2)

    def smoothness(pairs: Array) -> float:
        turned = (pairs[:, ::-1] * [1, -1]).reshape(1, 1, *np.shape(inverse.measured.values))
        back = inverse.fit.forward.pullback(image[None, None], turned)[0, 0]
        return _correlation(inverse.layout.to_planar(back))

    chance = smoothness(probe_rng().permutation(pairs))
    return smoothness(pairs) > chance + _ALIKE * (1 - chance)


def as_given(inverse: Inverse, image: Array) -> dict[str, Any]:
    """The data less their prediction, with the data's own axes and NaN where they are missing.

    For a picture, also which pixels were left out or censored.
    """
    left, shape = inverse.measured.with_gaps - inverse.expected(image), inverse.measured.given_shape
    view, values = inverse.view, {"residual": left}
    if view:
        values["excluded"] = np.isnan(inverse.target)
    whole = view and view.data_shape == image[inverse.window].shape
    if view and whole and (shape == view.data_shape or not inverse.posed.recognised):
        left, excluded = view.to_picture(left), np.isnan(view.to_picture(inverse.target))
        return {
            "residual": (inverse.layout.dims, left),
            "excluded": (inverse.layout.dims, excluded),
        }
    if isinstance(inverse.forward, RealPairs) and len(left) == 2 * math.prod(shape):
        values["residual"] = left = left.view(complex)
    shape = shape if math.prod(shape) == len(left) else (len(left),)
    dims = [f"data_{axis}" for axis in range(len(shape))]
    return {name: (dims, own.reshape(shape)) for name, own in values.items()}
