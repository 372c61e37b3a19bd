"""States a result's problem again, from what the result records."""

import json
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import LinearConstraint

from proxicbo_core import InputError
from proxicbo_core.kit import Array, unit_of
from proxicbo_standard.labels import in_unit

from .._fit.request import Request, make_request
from .._model.signature import is_forward


def check_fit(result: Any) -> xr.Dataset:
    if not (isinstance(result, xr.Dataset) and {"best_fit", "covariance"} <= set(result)):
        raise InputError("Give the result of fit, or a part of it such as result.isel(row=0).")
    if result.sizes.get("parameter") != result.sizes.get("other_parameter"):
        raise InputError("This needs all the parameters. Select one from the answer instead.")
    return result.compute()


def curve_dim(result: xr.Dataset) -> Hashable:
    return next(dim for dim in result.best_fit.dims if dim not in result.status.dims)


def x_unit(result: xr.Dataset) -> str | None:
    """That which the model was given. A result saved before 0.8 has only its coordinate's."""
    recorded = json.loads(result.attrs.get("settings", "{}")).get("x_units")
    return recorded or unit_of(result[curve_dim(result)])


def by_curve(result: xr.Dataset, name: str) -> Array:
    """A variable with one row for each curve."""
    own = result[name].transpose(*result.status.dims, ...)
    return own.values.reshape(-1, *own.shape[result.status.ndim :])


def inflation_of(result: xr.Dataset) -> Array:
    """Over (curve, parameter). It is 1 without a fit, and in a result saved before 0.7."""
    if "inflation" not in result:
        return np.ones(by_curve(result, "solution").shape)
    return np.nan_to_num(by_curve(result, "inflation"), nan=1)


def restated(result: xr.Dataset, model: Any, x: Any) -> Request:
    settings, dim = json.loads(result.attrs["settings"]), curve_dim(result)
    if settings.get("prox"):
        raise InputError("A fit with a prox has no likelihood of its own to profile.")
    if x is None and not (isinstance(model, str) or is_forward(model)):
        x = "curve_x" if "curve_x" in result.coords else dim
        if x not in result.coords:
            raise InputError("The result does not hold this kind of x. Give x= as for fit.")
    if unit := x_unit(result):
        x = in_unit("x", result[x] if isinstance(x, str) and x in result.coords else x, unit)
    bounds = {name: tuple(pair) for name, pair in settings["bounds"].items()}
    for name in bounds if "lower_bound" in result else ():
        bounds[name] = tuple(
            result[side].sel(parameter=name, drop=True) for side in ("lower_bound", "upper_bound")
        )
    rows = np.reshape(settings.get("constraints", []), (-1, len(bounds) + 1))
    some = np.flatnonzero(np.isfinite(by_curve(result, "objective")))[:3]
    local, best = result.attrs.get("search") == "local", by_curve(result, "solution")
    matrix: Any = result.get("data_covariance")
    if matrix is not None:
        # ``where`` gives it the dimensions of the curves.
        matrix = matrix.max([own for own in result.status.dims if own in matrix.dims]).values
    request = make_request(
        *(model, x, result["data"].transpose(*result.status.dims, dim), dim),
        bounds=bounds,
        guess=None,
        sigma=result.get("sigma"),
        covariance=matrix,
        local=local,
        constraints=LinearConstraint(rows[:, :-1], ub=rows[:, -1]) if len(rows) else None,
        shared=settings.get("shared"),
        likelihood=settings["likelihood"],
        likelihood_options={
            name: settings[name] for name in settings.get("likelihood_options", ())
        },
        absolute_sigma=settings["known_noise"],
        false_alarm=settings["false_alarm"],
        prox=None,
        solving={"solver": None, "search": "local", "max_evals": None, "max_seconds": None},
    )
    if local and some.size:
        request = replace(request, stated=replace(request.stated, guess=best[some[:1]]))
    fitted = by_curve(result, "best_fit")
    with np.errstate(all="ignore"):
        again = request.stated.model.take(some).predicted(best[some])
    if not np.allclose(
        again, fitted[some], 1e-5, 1e-5 * np.nanmax(np.abs(fitted[some]), initial=0), True
    ):
        raise InputError(
            "The model misses best_fit. Give the one that was fitted, and x= as for fit."
        )
    return request
