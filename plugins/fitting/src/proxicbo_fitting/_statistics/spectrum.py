"""The Jacobian's singular values, from which the error bars follow.

Its normal equations would round away a polynomial in Unix time or in wavelength.
"""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array, jacobian, serial_blas

from .._model.curves import Curves
from .._starts.draws import linear_basis


@dataclass(frozen=True)
class Spectrum:
    """Over (curve, parameter, direction).

    Attributes:
        spread: The move along each direction that changes the weighted residuals by 1.
        open: Whether a parameter has a part in a direction that changes nothing.
        own: The move in each parameter alone that changes them by 1.
        slopes: The weighted Jacobian, over (curve, parameter, point).
    """

    spread: Array
    open: Array
    own: Array
    slopes: Array


def spectrum(curves: Curves, solution: Array, weight: Array, held: Array) -> Spectrum:
    """``weight`` is each point's. Parameters that are ``held`` do not move."""
    model, parameters = curves.setup.model, curves.setup.parameters
    linear = list(model.linear_in)
    # A large baseline would drown the differences, and has no bearing on them.
    baseline, bare = list(model.baseline), solution.copy()
    bare[:, baseline] = np.clip(0, parameters.lower, parameters.upper)[baseline]
    slopes = jacobian(curves.problem(), bare)
    slopes[:, linear] = linear_basis(model, parameters, solution, linear)[1][:-1].swapaxes(0, 1)
    slopes = np.where((weight > 0) & ~held[..., None], slopes * np.sqrt(weight), 0)
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    unit = np.sqrt(np.einsum("pdn,pdn->pd", slopes, slopes))
    unit = np.where(unit > 1e-140, unit, np.inf)
    table, count = slopes / unit[..., None], solution.shape[1]
    table = np.pad(table, ((0, 0), (0, 0), (0, max(0, count - table.shape[2]))))
    with serial_blas():
        triangle = np.asarray(np.linalg.qr(table.swapaxes(1, 2), mode="r"))
        _, singular, axes = np.linalg.svd(triangle)
    # A slope in a linear parameter is exact but for rounding; the others are differences.
    error = np.where(np.isin(range(count), linear), 50 * model.precision, 20 * model.precision**0.5)
    flat = singular <= np.abs(axes) @ error
    return Spectrum(
        spread=axes.swapaxes(1, 2) * np.where(flat, 0, 1 / singular)[:, None] / unit[..., None],
        open=np.sum(axes**2 * flat[..., None], axis=1) > 1e-6,
        own=1 / unit,
        slopes=slopes,
    )
