"""The fitted model and its error at any x."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core import InputError
from proxicbo_core.kit import Array, differences
from proxicbo_standard.labels import in_unit

from .._data.curves import as_argument
from .._model.examine import broadcasts
from .._model.model import Model
from .._model.signature import as_function, is_forward, parameter_names
from .recorded import by_curve, check_fit, curve_dim, x_unit

_CURVES_AT_ONCE = 1000


def predict(result: xr.Dataset, model: Any, x: Any) -> xr.Dataset:
    """The fitted model at new values of x, with the standard error that the parameters give it.

    The error is that of the curve, not of a further measurement. It is from the linearised model
    and the result's ``covariance``, in which a parameter on a bound is as free as any other.

    Parameters
    ----------
    result : xarray.Dataset
        That of ``fit``.
    model : callable, forward model or str
        The model that was fitted.
    x : array
        The model's first argument, the same for all curves.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``stderr``, over the dimensions of the curves and one along x. For complex
        data, the two parts of ``stderr`` are those of the two parts of ``value``.

    Examples
    --------
    >>> import proxicbo_fitting as fitting
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = fitting.fit(line, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], sigma=0.1, seed=0)
    >>> band = fitting.predict(result, line, [1.5])
    >>> round(band.value.item(), 2), round(band.stderr.item(), 2)
    (4.0, 0.05)
    """
    result = check_fit(result)
    dim, names = curve_dim(result), tuple(result.parameter.values.tolist())
    attrs, unit = result[dim].attrs, x_unit(result)
    attrs = attrs if attrs.get("units") == unit else {"units": unit}
    if isinstance(model, str):
        model, x = pc.create("forward", model, **(x or {})), None
    if x is not None and not isinstance(x, dict):
        x = in_unit("x", x, unit)
        x = as_argument(np.atleast_1d(x) if np.isscalar(x) or getattr(x, "ndim", 1) == 0 else x)
    value, stderr = band(
        model,
        names,
        x,
        by_curve(result, "solution"),
        by_curve(result, "covariance"),
        result.best_fit.dtype.kind == "c",
    )
    coords = dict(result.status.coords) | (
        {dim: (dim, x, attrs)} if np.shape(x) == value.shape[1:] else {}
    )
    dims, shape = (*result.status.dims, dim), (*result.status.shape, -1)
    pairs = {"value": value, "stderr": stderr}.items()
    return xr.Dataset(
        {name: (dims, own.reshape(shape), result.best_fit.attrs) for name, own in pairs}, coords
    )


def band(
    given: Any, names: tuple[str, ...], x: Any, best: Array, covariance: Array, is_complex: bool
) -> tuple[Array, Array]:
    """The values and their errors, over (curve, point)."""
    if not is_forward(given) and parameter_names(given, dict.fromkeys(names), None) != names:
        raise InputError(
            f"The fit's parameters are {', '.join(names)}. Give the model that was fitted."
        )
    function, fitted = as_function(given, names), np.flatnonzero(np.isfinite(best).all(axis=1))
    with np.errstate(all="ignore"):
        output = function(x, *(best[fitted[0]] if fitted.size else np.ones(len(names))))
        points = np.size(output) if np.ndim(output) else (*np.shape(x), 1)[np.ndim(x) - 1]
        model = Model(function, x, (len(names),), points, is_complex, broadcasts=True)
        model = replace(model, broadcasts=len(fitted) > 1 and broadcasts(model, best[fitted[:3]]))
        values, errors = np.full((2, len(best), points * (1 + is_complex)), np.nan)
        for rows in np.split(fitted, range(_CURVES_AT_ONCE, len(fitted), _CURVES_AT_ONCE)):
            variance = np.einsum("pii->pi", covariance[rows])
            any_size = 1e-6 * (np.abs(best[rows]) + 1e-6)
            steps = np.nan_to_num(np.where(np.isinf(variance), any_size, 1e-4 * np.sqrt(variance)))
            values[rows] = model.apply(best[rows])
            slopes = differences(model.apply, best[rows], values[rows], steps, second_order=True)[0]
            slopes = np.where(steps[..., None] > 0, slopes, 0)
            matrix = np.nan_to_num(covariance[rows], posinf=0)
            errors[rows] = np.sqrt(np.sum(slopes * (matrix @ slopes), axis=1).clip(0))
            errors[rows] += np.where(
                (np.isinf(variance)[..., None] & (slopes != 0)).any(axis=1), np.inf, 0
            )
            errors[rows[np.isnan(variance).all(axis=1)]] = np.nan
    kind = complex if is_complex else float
    return values.view(kind), errors.view(kind)
