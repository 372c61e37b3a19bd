"""The variables that describe each curve's fit, in the user's own parameters."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, differences, error_bars

from .._model.curves import Curves
from .._model.model import Model
from .misfit import misfit_chance
from .uncertainty import Errors, information, own_errors, rival, undetermined

Columns = dict[str, Array]
CURVE_FLAGS = ("misfit", "correlated", "uneven", "ambiguous")


def blank(model: Model, size: int, status: str) -> Columns:
    """The result's variables, for curves without a fit."""
    each = (size, *model.shape)
    columns: Columns = {name: np.full(each, np.nan) for name in ("solution", "stderr")}
    columns["inflation"] = np.full(each, np.nan)
    columns |= {name: np.full((*each, each[1]), np.nan) for name in ("covariance", "correlation")}
    columns["best_fit"] = np.full(
        (size, model.points), np.nan, complex if model.is_complex else float
    )
    columns |= {name: np.full(size, np.nan) for name in ("objective", "chi_square", "aic", "bic")}
    columns["status"] = np.array([status], dtype="U14").repeat(size)
    columns |= {name: np.zeros(size, dtype=bool) for name in CURVE_FLAGS}
    columns |= {name: np.zeros(each, dtype=bool) for name in ("at_bound", "undetermined")}
    columns["alternative"] = np.full(each, np.nan)
    counts = ("dof", "n_evals", "n_attempts", "n_agreed")
    return columns | {name: np.zeros(size, dtype=np.int64) for name in counts}


def describe(
    curves: Curves, solution: Array, energy: Array, ends: list[Any], joint: Errors | None = None
) -> Columns:
    """``joint`` holds the errors, if they are not each curve's own."""
    setup, residuals = curves.setup, curves.residuals(solution)
    parameters, known = setup.parameters, information(curves, solution, residuals)
    white, matrix, correlated, uneven = joint or own_errors(curves, solution, known)
    unknown = undetermined(curves, solution, known, matrix)
    alternative = rival(curves, solution, energy, residuals, np.sqrt(_diagonal(matrix)), ends)
    at_bound = (solution == parameters.lower) | (solution == parameters.upper)
    at_bound = (at_bound | ((solution == 0) & (setup.prox is not None))) & parameters.free
    if region := setup.model.region:
        white, matrix = (placed(setup.model, solution, own) for own in (white, matrix))
        unknown = (unknown[..., None] & (_placing(setup.model, solution) != 0)).any(axis=1)
        at_bound = region.on_edge(region.place(solution)) & (_diagonal(matrix) > 0)
    squares = known.additive and not curves.noise.robust
    return {
        **_goodness(curves, energy, residuals, squares),
        **error_bars(matrix, at_bound, unknown),
        "inflation": np.nan_to_num(np.sqrt(_diagonal(matrix) / _diagonal(white)), nan=1),
        "misfit": misfit_chance(curves, solution) < setup.false_alarm,
        "correlated": correlated,
        "uneven": uneven,
        "ambiguous": np.asarray(np.isfinite(alternative).all(axis=1)),
        "alternative": setup.model.values(alternative),
    }


def criteria(level: Array, points: Array, fitted: Any, squares: bool) -> dict[str, Array]:
    """``level`` is chi-squared, for lmfit's form; or else twice the negative log-likelihood."""
    level = points * np.log(level / points) if squares else level
    return {"aic": level + 2 * fitted, "bic": level + np.log(points) * fitted}


def _goodness(curves: Curves, energy: Array, residuals: Array, squares: bool) -> Columns:
    chi_square, points = np.sum(residuals**2, axis=1), curves.valid.sum(axis=1)
    gain = curves.noise.gain
    scales = 0 if gain is None else np.log(np.where(gain > 0, gain, 1)).sum(axis=1)
    level = chi_square if squares else 2 * (energy - scales)
    columns = {"chi_square": chi_square, "dof": curves.freedom}
    return columns | criteria(level, points, points - curves.freedom, squares)


def placed(model: Model, solution: Array, matrix: Array) -> Array:
    """The covariance of the parameters that these points of the search stand for."""
    slopes = _placing(model, solution)
    infinite = (np.isinf(_diagonal(matrix))[..., None] & (slopes != 0)).any(axis=1)
    matrix = slopes.mT @ np.nan_to_num(matrix, posinf=0) @ slopes
    return np.where(infinite[:, None] | infinite[..., None], np.inf, matrix)


def _placing(model: Model, solution: Array) -> Array:
    width, values = 1e-6 * (np.abs(solution) + 1e-3), model.values(solution)
    return differences(model.values, solution, values, width, second_order=True)[0]


def _diagonal(matrix: Array) -> Array:
    return np.einsum("pii->pi", matrix)
