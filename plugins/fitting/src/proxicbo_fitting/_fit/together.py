"""Global analysis: searches for the shared values, and then fits all curves jointly."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Budget, Index

from .._model.curves import Curves
from .._model.statement import Statement
from .._statistics.summary import Columns, blank, criteria, describe
from .._statistics.uncertainty import Errors, information
from .chunk import CUT_SHORT, as_curves
from .joint import Fit, Joint
from .shared_values import AGREEMENT, SAME_LEVEL, search_shared

_SEARCHES = 4  # of each curve; a round figure


def fit_jointly(
    stated: Statement, data: Array, gain: Array, seed: int
) -> tuple[Columns, dict[str, Any]]:
    """The columns, and the statistics of all the curves together."""
    budget = Budget(stated.terms["solving"]["max_seconds"])
    joint = Joint.of(stated.within(budget), data, gain, seed)
    columns = blank(joint.whole.model, len(data), "too_few_points")
    rows = np.flatnonzero((joint.freedom >= 0) & gain.any(axis=1))
    if not rows.size:
        return columns, {}
    joint, fits = joint.take(rows), list[Fit]()
    with budget.guard() as searching:
        values, attempts, agreed = search_shared(joint)
        columns["n_attempts"][rows], columns["n_agreed"][rows] = attempts, agreed
        status = "converged" if agreed >= AGREEMENT or stated.local else "unconfirmed"
        status = status if _alternate(joint, values, fits) else "max_steps"
        if np.isfinite(fits[-1].energy).all():
            described, totals = _describe(joint, fits[-1])
    status = searching.halted or status
    columns["status"][rows], columns["n_evals"][rows] = status, joint.evals
    if not fits:
        return columns, {}
    fit = fits[-1]
    columns["solution"][rows] = joint.whole.model.values(fit.points)
    columns["objective"][rows] = np.where(np.isfinite(fit.energy), fit.energy, np.nan)
    if status in CUT_SHORT or not np.isfinite(fit.energy).all():
        columns["status"][rows] = status if status in CUT_SHORT else "non_finite"
        return columns, {}
    columns["status"][rows] = np.where(fit.status == "converged", status, fit.status)
    for name, column in described.items():
        columns[name][rows] = column
    return columns, totals


def _alternate(joint: Joint, values: Array, latest: list[Fit]) -> bool:
    """Descend jointly and search each curve anew, until neither gains. Says whether that happened.

    ``latest`` holds the fit so far, in case the run is cut short.
    """
    latest[:] = [joint.follow(values, None, everywhere=True)]
    for number in range(_SEARCHES):
        if joint.whole.rescaled and number < 2:
            joint.rescale(latest[0].points)
            latest[0] = joint.search_again(latest[0])
        latest[0], settled = joint.descend(latest[0])
        if not joint.held.model.parts and not joint.whole.rescaled:
            return settled
        before, latest[0] = latest[0].energy, joint.search_again(latest[0])
        gained = before.sum() - latest[0].energy.sum() > SAME_LEVEL * joint.variance(2 * before)
        if settled and not gained and number >= joint.whole.rescaled:
            return True
    return False


def _describe(joint: Joint, fit: Fit) -> tuple[Columns, dict[str, Any]]:
    with np.errstate(all="ignore"):
        errors = joint.errors(fit.points)
    shared, template = joint.shared, blank(joint.whole.model, 0, "")
    names = [name for name in template if name not in ("solution", "objective", "status")]
    names = [name for name in names if not name.startswith("n_")]

    def work(curves: Curves, rows: Index) -> Any:
        points, own = fit.points[rows], Errors(*(part[rows] for part in errors))
        columns = describe(curves, points, fit.energy[rows], [], own)
        # A curve is charged for its own parameters alone.
        points_seen = curves.valid.sum(axis=1)
        columns["dof"] += len(shared)
        columns["aic"] -= 2 * len(shared)
        columns["bic"] -= np.log(points_seen) * len(shared)
        columns["best_fit"] = curves.setup.model.predicted(points)
        return [columns[name] for name in names]

    columns = dict(zip(names, joint.each(joint.whole, work), strict=True))
    points, freedom = np.count_nonzero(joint.gain), int(joint.freedom.sum()) - len(shared)
    with np.errstate(all="ignore"):
        first = joint.take(np.zeros(1, int))
        one, point = as_curves(first.whole, first.data, first.gain), fit.points[:1]
        squares = information(one, point, one.residuals(point)).additive and not one.noise.robust
        own = np.count_nonzero(joint.gain, axis=1) - columns["dof"]
        level = columns["chi_square"].sum() if squares else (columns["aic"] - 2 * own).sum()
        totals = criteria(level, np.array(points), points - freedom, squares)
    totals |= {"chi_square": columns["chi_square"].sum(), "dof": np.array(freedom)}
    return columns, {f"total_{name}": np.asarray(value).item() for name, value in totals.items()}
