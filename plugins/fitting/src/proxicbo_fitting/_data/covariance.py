"""Checks a known covariance of the noise, and makes the matrix that whitens it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array
from proxicbo_standard.labels import align, in_unit

from .arrays import numbers

_SYMMETRY = 1e-6  # in a correlation; what a matrix saved in single precision still has


def check_covariance(given: Any, data: xr.DataArray, dim: Hashable) -> Array:
    """As plain numbers, in the order of the data's points and the square of their unit."""
    points, unit = data.sizes[dim], data.attrs.get("units")
    if isinstance(given, xr.DataArray) and given.ndim == 2 and dim in given.dims:
        given = _both_ways(given, data, dim)
    squared = f"({unit}) ** 2" if unit else None
    matrix = numbers("covariance", in_unit("covariance", given, squared, difference=True))
    if matrix.shape != (points, points) or matrix.dtype.kind not in "iuf":
        raise InputError(
            f"covariance must be a real matrix of shape ({points}, {points}), with a row for each "
            f"point of a curve; not {matrix.dtype} of shape {matrix.shape}. Standard deviations go "
            "in sigma."
        )
    return matrix.astype(float)


def _both_ways(given: xr.DataArray, data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The columns follow the rows, unless they have labels of their own."""
    other = next(own for own in given.dims if own != dim)
    places = []
    for side in (dim, other if other in given.indexes else dim):
        order = given[side].copy(data=np.arange(given.sizes[side])).rename({side: dim})
        places.append(align("covariance", order, data).values)
    square = given.shape[0] == given.shape[1]
    return given.isel({dim: places[0], other: places[1]}) if square else given


def whitener_of(matrix: Array, data: xr.DataArray, dim: Hashable, left_out: Array) -> Array:
    """The inverse of its Cholesky factor, with zeros for the points that are left out."""
    seen = xr.apply_ufunc(np.isfinite, data, dask="allowed")
    others = [own for own in data.dims if own != dim]
    used = seen.any(others).values & ~left_out
    # A curve with no values at all is not fitted, and so needs no matrix.
    if (~(seen | ~seen.any(dim)).all(others).values & used).any():
        raise InputError(
            "With a covariance, all curves must lack the same points. Fit the others apart."
        )
    part = matrix[np.ix_(used, used)]
    if not np.isfinite(part).all():
        raise InputError("covariance holds NaN or infinity at points that have data.")
    if not (np.diag(part) > 0).all():
        raise InputError("covariance is not positive definite: a variance is zero or negative.")
    sigma = np.sqrt(np.diag(part))
    correlation = part / sigma / sigma[:, None]
    if np.abs(correlation - correlation.T).max(initial=0) > _SYMMETRY:
        raise InputError("covariance is not symmetric. Give the whole matrix, not a triangle.")
    try:
        factor = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        factor = np.zeros((1, 1))
    if np.diag(factor).min(initial=1) ** 2 < 100 * len(part) * np.finfo(float).eps:
        raise InputError(
            "covariance is not positive definite: the least eigenvalue of its correlations is "
            f"{np.linalg.eigvalsh(correlation)[0]:.2g}. One that is estimated from fewer curves "
            "than they have points never is."
        )
    whitener = np.zeros(matrix.shape)
    inverse = scipy.linalg.solve_triangular(factor, np.eye(len(part)), lower=True)
    whitener[np.ix_(used, used)] = inverse / sigma
    return whitener
