"""Checks the arguments of ``fit``, and states the problem."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core import InputError, kit
from proxicbo_core.kit import Array
from proxicbo_standard.labels import check_noise, free_names, option_for

from .._data import curves as checks
from .._data.arrays import parameter_units, unit_in
from .._data.covariance import check_covariance, whitener_of
from .._model.constraints import constraint_rows
from .._model.model import Model, has_x, without_gaps
from .._model.parameters import check_values, stated_values
from .._model.signature import as_function, is_forward, parameter_names
from .._model.statement import Statement

# Empirical: up to so many data, Python's overhead outweighs that of more starts.
_FEW_NUMBERS = 5000


@dataclass(frozen=True)
class Request:
    """Labelled data with their statement, whose curves are in the order of the other dimensions.

    Attributes:
        left_out: The points at which an x that all curves share has no value.
    """

    data: xr.DataArray
    sigma: xr.DataArray | None
    covariance: Array | None
    dim: Hashable
    stated: Statement
    left_out: Array
    x_unit: str | None

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.data.sizes.items() if dim != self.dim}

    def flat(self, labelled: xr.DataArray) -> Array:
        """Over (curve, point), in memory."""
        whole = labelled.variable.set_dims({**self.sizes, self.dim: self.data.sizes[self.dim]})
        return whole.values.reshape(-1, whole.shape[-1])


def make_request(
    model: Any,
    x: Any,
    data: Any,
    dim: Hashable | None,
    *,
    bounds: Any,
    guess: Any,
    sigma: Any,
    covariance: Any,
    local: bool,
    constraints: Any,
    shared: Sequence[str] | str | None,
    **terms: Any,
) -> Request:
    """``terms`` are the other arguments of ``fit`` that state the problem."""
    x, sigma = (checks.in_order_of(own, data) for own in (x, sigma))
    curves, dim = checks.label_data(data, x, dim)
    points = curves.sizes[dim]
    if isinstance(model, str):
        model, x = pc.create("forward", model, **(x if isinstance(x, Mapping) else {})), None
    names, others = parameter_names(model, bounds, guess), [d for d in curves.dims if d != dim]
    sizes = {own: curves.sizes[own] for own in others}
    # A forward model has its own x, so one that is given only labels the curve.
    if x is not None or not is_forward(model):
        x = checks.label_x(x, curves, dim)
    x_unit, each = unit_in(x), checks.own_x(x, curves, dim)
    if each is not None:
        x = each.variable.set_dims({**sizes, dim: points}).values.reshape(-1, points)
        curves = curves.where(np.isfinite(each.variable)).assign_attrs(curves.attrs)
        if each.name != "curve_x":
            curves = curves.rename(free_names(curves, ["curve_x"]))
        curves = curves.assign_coords({"curve_x": each.variable})
    else:
        x = checks.as_argument(x)
    if checks.is_axis(x, points) and dim not in curves.coords:
        curves = curves.assign_coords({dim: (dim, x, {"units": x_unit} if x_unit else {})})
    noise = None if sigma is None else checks.label_sigma(sigma, curves, dim)
    if noise is not None and terms["absolute_sigma"] and not (curves.chunks or noise.chunks):
        check_noise("sigma", noise.values, curves.values)
    one_curve = curves.isel(dict.fromkeys(others, 0), drop=True)
    terms["likelihood_options"] = {
        name: option_for(name, own, one_curve)
        for name, own in (terms["likelihood_options"] or {}).items()
    }

    def table(what: str, values: list[Any]) -> Array:
        columns = [
            checks.each_curve(f"{what} of {name}", own, curves, dim).set_dims(sizes).values.ravel()
            if np.ndim(own)
            else own
            for name, own in zip(names, values, strict=True)
        ]
        return np.column_stack(np.broadcast_arrays(*columns))

    units = parameter_units(x_unit, unit_in(curves))
    values, count = stated_values(names, bounds, guess, units), len(names)
    lower, upper = np.broadcast_arrays(
        *(table("A bound", values[n : n + count]) for n in (0, count))
    )
    start = table("The guess", values[2 * count :])
    check_values(names, *np.broadcast_arrays(lower, upper, start))
    is_complex, rows = curves.dtype.kind == "c", constraint_rows(constraints, names)
    first = _shared_entries(shared, names, lower, upper)
    if terms["prox"] is not None and (len(rows) or len(lower) > 1 or first):
        raise InputError("prox does not combine with constraints, shared or bounds for each curve.")
    function, left_out = as_function(model, names), np.zeros(points, dtype=bool)
    if checks.is_along(x, points) and not has_x(x).all():
        function = without_gaps(function, points, each is not None)
        left_out = ~has_x(x) & (each is None)
    matrix, whitener = None, None
    if covariance is not None:
        if sigma is not None:
            raise InputError("Give sigma or covariance, not both.")
        matrix = check_covariance(covariance, curves, dim)
        whitener = whitener_of(matrix, curves, dim, left_out)
    orders, has_sigma = checks.orders_of(x, points, is_complex), not (sigma is covariance is None)
    stated = Statement(
        Model(function, x, (count,), points, is_complex, each is not None, whitener=whitener),
        *(names, lower, upper, start, rows, first),
        _noise_terms(orders, has_sigma, **terms)
        | {"few": curves.size <= max(_FEW_NUMBERS, points)},
        local,
    )
    if len(rows):
        replace(stated, first=()).region  # noqa: B018 - it refuses constraints that cannot hold
    return Request(curves, noise, matrix, dim, stated, left_out, x_unit)


def _shared_entries(shared: Any, names: tuple[str, ...], lower: Array, upper: Array) -> list[int]:
    listed = [shared] if isinstance(shared, str) else list(() if shared is None else shared)
    if unknown := [name for name in listed if name not in names]:
        raise InputError(
            f"shared names {', '.join(map(repr, unknown))}, but the model's parameters are "
            f"{', '.join(names)}."
        )
    for j in map(names.index, listed):
        if (lower[:, j] != lower[0, j]).any() or (upper[:, j] != upper[0, j]).any():
            raise InputError(f"{names[j]} is shared, so its bounds cannot differ by curve.")
    return [j for j, name in enumerate(names) if name in listed and lower[0, j] < upper[0, j]]


def _noise_terms(
    orders: list[Array],
    has_sigma: bool,
    *,
    likelihood: str,
    likelihood_options: Mapping[str, Any],
    absolute_sigma: bool,
    false_alarm: float,
    **others: Any,
) -> dict[str, Any]:
    """The members of a ``Setup`` that describe the noise, and the ``others`` as they are."""
    if not 0 < kit.check_positive("false_alarm", false_alarm) < 1:
        raise InputError(f"false_alarm must be a share below 1, not {false_alarm}.")
    options = dict(likelihood_options)
    if "sigma" in options:
        raise InputError("Give sigma as an argument of fit, not in likelihood_options.")
    # Also so that a wrong name or option is refused now, and not when a lazy result is computed.
    sample = kit.make_likelihood(likelihood, np.ones((1, len(orders[0]))), options, batch=True)
    if has_sigma and sample.noise_known:
        raise InputError(
            f"The likelihood {likelihood!r} sets the noise. Leave out sigma and covariance."
        )
    known = (has_sigma and absolute_sigma) or sample.noise_known
    return others | {
        "likelihood": likelihood,
        "options": {**(sample.at_unit_noise or {}), **options},
        "known": known,
        "rescaled": sample.at_unit_noise is not None and not known,
        "false_alarm": false_alarm,
        "orders": orders,
    }
