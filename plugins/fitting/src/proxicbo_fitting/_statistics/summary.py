"""The variables that describe each curve's fit, in the user's own parameters."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, differences, is_shift_invariant

from .._model.curves import Curves
from .._model.model import Model
from .misfit import correlation_chance, misfit_chance
from .uncertainty import covariance, information, rival, undetermined

Columns = dict[str, Array]


def blank(model: Model, size: int, status: str) -> Columns:
    """The result's variables, for curves without a fit."""
    each = (size, *model.shape)
    columns: Columns = {name: np.full(each, np.nan) for name in ("solution", "stderr")}
    columns |= {name: np.full((*each, each[1]), np.nan) for name in ("covariance", "correlation")}
    columns["best_fit"] = np.full(
        (size, model.points), np.nan, complex if model.is_complex else float
    )
    columns |= {name: np.full(size, np.nan) for name in ("objective", "chi_square", "aic", "bic")}
    columns["status"] = np.array([status], dtype="U14").repeat(size)
    columns |= {name: np.zeros(size, dtype=bool) for name in ("misfit", "correlated", "ambiguous")}
    columns |= {name: np.zeros(each, dtype=bool) for name in ("at_bound", "undetermined")}
    columns["alternative"] = np.full(each, np.nan)
    counts = ("dof", "n_evals", "n_attempts", "n_agreed")
    return columns | {name: np.zeros(size, dtype=np.int64) for name in counts}


def describe(
    curves: Curves, solution: Array, energy: Array, ends: list[Any], joint: Array | None = None
) -> Columns:
    """``joint`` is the covariance, if it is not each curve's own."""
    setup, residuals = curves.setup, curves.residuals(solution)
    parameters, known = setup.parameters, information(curves, solution, residuals)
    matrix = covariance(curves, solution, known) if joint is None else joint
    unknown = undetermined(curves, solution, known, matrix)
    alternative = rival(curves, solution, energy, residuals, np.sqrt(_diagonal(matrix)), ends)
    at_bound = (solution == parameters.lower) | (solution == parameters.upper)
    at_bound = (at_bound | ((solution == 0) & (setup.prox is not None))) & parameters.free
    if setup.model.region is not None:
        matrix, unknown, at_bound = _placed(setup.model, solution, matrix, unknown, at_bound)
    hidden = at_bound & ~unknown
    matrix = np.where(hidden[:, None] | hidden[..., None], np.nan, matrix)
    stderr = np.sqrt(_diagonal(matrix))
    return _goodness(curves, solution, energy, residuals) | {
        "stderr": stderr,
        "covariance": matrix,
        "correlation": (matrix / stderr[:, None] / stderr[..., None]).clip(-1, 1),
        "misfit": misfit_chance(curves, solution) < setup.false_alarm,
        "correlated": correlation_chance(curves, residuals) < setup.false_alarm,
        "at_bound": at_bound,
        "undetermined": unknown,
        "ambiguous": np.isfinite(alternative).all(axis=1),
        "alternative": setup.model.values(alternative),
    }


def is_squares(curves: Curves, solution: Array) -> bool:
    """Whether the cost is a weighted sum of squares."""
    noise, some = curves.noise, curves.take(np.arange(min(len(curves), 4)))
    prediction = some.noise.scaled(some.setup.model.apply(np.nan_to_num(solution[:4, None])))
    return not noise.robust and is_shift_invariant(some.noise.inner, np.nan_to_num(prediction))


def criteria(level: Array, points: Array, fitted: Any, squares: bool) -> dict[str, Array]:
    """``level`` is chi-squared, for lmfit's form; or else twice the negative log-likelihood."""
    level = points * np.log(level / points) if squares else level
    return {"aic": level + 2 * fitted, "bic": level + np.log(points) * fitted}


def _goodness(curves: Curves, solution: Array, energy: Array, residuals: Array) -> Columns:
    chi_square, points = np.sum(residuals**2, axis=1), curves.valid.sum(axis=1)
    squares, gain = is_squares(curves, solution), curves.noise.gain
    scales = 0 if gain is None else np.log(np.where(gain > 0, gain, 1)).sum(axis=1)
    level = chi_square if squares else 2 * (energy - scales)
    columns = {"chi_square": chi_square, "dof": curves.freedom}
    return columns | criteria(level, points, points - curves.freedom, squares)


def _placed(
    model: Model, solution: Array, matrix: Array, unknown: Array, at_bound: Array
) -> tuple[Array, Array, Array]:
    """The covariance and the flags of the parameters that these points of the search stand for."""
    width, values = 1e-6 * (np.abs(solution) + 1e-3), model.values(solution)
    slopes = differences(model.values, solution, values, width, second_order=True)[0]
    depends, infinite = slopes != 0, np.isinf(_diagonal(matrix))
    matrix = slopes.mT @ np.nan_to_num(matrix, posinf=0) @ slopes
    infinite, unknown = ((own[..., None] & depends).any(axis=1) for own in (infinite, unknown))
    matrix[infinite[:, None] | infinite[..., None]] = np.inf
    return matrix, unknown, at_bound & _diagonal(depends)


def _diagonal(matrix: Array) -> Array:
    return np.einsum("pii->pi", matrix)
