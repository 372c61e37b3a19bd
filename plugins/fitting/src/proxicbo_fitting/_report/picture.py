"""A picture of one fit."""

import os
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core import InputError
from proxicbo_core.kit import Array, require, save_figure
from proxicbo_standard.labels import align, in_unit

from .._model.signature import as_function, is_forward
from .prediction import band
from .recorded import check_fit, x_unit
from .table import estimate, verdict

_FINE_POINTS = 600


def plot(
    result: xr.Dataset, model: Any, path: str | os.PathLike[str] | None = None, *, x: Any = None
) -> Any:
    """Draw one curve's data, its fit with a 95% band, and the residuals.

    Parameters
    ----------
    result : xarray.Dataset
        That of ``fit``, or one curve of it, such as ``result.isel(row=3, col=5)``.
    model : callable, forward model or str
        The model that was fitted.
    path : path, optional
        Where to write the picture.
    x : array or str, optional
        As given to ``fit``, if it is not the coordinate along the curve.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import proxicbo_fitting as fitting
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = fitting.fit(line, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], sigma=0.1, seed=0)
    >>> figure = fitting.plot(result, line, "fit.png")
    """
    if result.status.ndim:
        example = ", ".join(f"{dim}=0" for dim in result.status.dims)
        raise InputError(f"plot draws one curve. Choose it, as in result.isel({example}).")
    result = check_fit(result)
    data, fitted = result["data"], result.best_fit.values
    x = result[x] if isinstance(x, str) else result.coords.get("curve_x") if x is None else x
    axis = x if np.shape(x) == data.shape else data[data.dims[0]]
    if unit := x_unit(result):
        x, axis = (in_unit("x", align("x", own, data, further=True), unit) for own in (x, axis))
        axis = axis.assign_attrs(units=unit) if isinstance(axis, xr.DataArray) else axis
    fine, curve, reach = _curve(result, model, np.asarray(axis, dtype=float), x)

    figure = require("matplotlib.figure", "A plot", "proxicbo-fitting[plot]").Figure(
        (8, 5.5), layout="constrained"
    )
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    sigma = np.broadcast_to(result["sigma"].values, data.shape) if "sigma" in result else None
    parts = {", real": np.real, ", imaginary": np.imag} if data.dtype.kind == "c" else {"": np.real}
    for number, (name, part) in enumerate(parts.items()):
        dots = {
            "fmt": ".",
            "color": f"C{2 * number}",
            "elinewidth": 0.6,
            "zorder": 0.5,
            "yerr": None if sigma is None else sigma.clip(0),
        }
        top.errorbar(axis, part(data.values), label=f"data{name}", **dots)
        bottom.errorbar(axis, part(data.values - fitted), **dots)
        line = top.plot(
            fine, part(curve), f"C{2 * number + 1}", label=f"fit{name}, with its 95% band"
        )[0]
        top.fill_between(
            fine, part(curve - reach), part(curve + reach), color=line.get_color(), alpha=0.3, lw=0
        )
    bottom.axhline(0, color="0.4", lw=0.8)
    top.legend(fontsize="small")
    top.set(ylabel=_label(data, "data"), title=verdict(result))
    bottom.set(xlabel=_label(axis, "x"), ylabel="residual")
    top.text(1.02, 1, _estimates(result), transform=top.transAxes, va="top", fontsize="small")
    return save_figure(figure, path)


def _curve(result: xr.Dataset, model: Any, axis: Array, x: Any) -> tuple[Array, Array, Array]:
    """The fit and its band, on a fine grid if the model's value at a point needs no other."""
    best, fitted = result.solution.values, result.best_fit.values
    if isinstance(model, str):
        model = pc.create("forward", model, **(x or {}))
    given = axis if x is None or np.shape(x) == axis.shape else x
    names = tuple(result.parameter.values.tolist())
    function, given = (
        as_function(model, names),
        given.values if isinstance(given, xr.DataArray) else given,
    )
    if np.isnan(best).any():
        return axis, fitted, fitted
    if not np.allclose(
        function(given, *best), fitted, 1e-5, 1e-5 * np.nanmax(np.abs(fitted)), True
    ):
        raise InputError(
            "The model misses best_fit. Give the one that was fitted, and x= as for fit."
        )
    if given is axis and not is_forward(model):
        known = np.unique(axis[np.isfinite(axis)])
        fine = np.append(
            axis, np.interp(np.linspace(0, len(known) - 1, _FINE_POINTS), range(len(known)), known)
        )
        try:
            values = function(fine, *best)
            if np.allclose(values[: len(axis)], fitted, equal_nan=True) and np.allclose(
                function(fine[::-1], *best)[::-1], values, equal_nan=True
            ):
                axis = given = fine
        except (ValueError, IndexError):
            pass
    covariance, order = np.nan_to_num(result.covariance.values, posinf=0), np.argsort(axis)
    (curve,), (error,) = band(
        model, names, given, best[None], covariance[None], fitted.dtype.kind == "c"
    )
    return axis[order], curve[order], 1.96 * error[order]


def _label(values: Any, default: str) -> str:
    attrs = getattr(values, "attrs", {})
    name = attrs.get("long_name") or getattr(values, "name", None) or default
    return _drawable(f"{name} ({attrs['units']})" if "units" in attrs else str(name))


def _drawable(text: str) -> str:
    """Dollar signs mark a formula, unless it is none."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return text.replace("$", r"\$")
    return text


def _estimates(result: xr.Dataset) -> str:
    names = result.parameter.values.tolist()
    return "\n".join(
        _drawable(" ".join([name, "=", *estimate(result.sel(parameter=name))])) for name in names
    )
