"""Global analysis: searches for the shared values on a sample, and then fits all curves jointly."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Budget, Index, Tally

from .._model.curves import Curves
from .._model.statement import Statement
from .._statistics.summary import Columns, blank, criteria, describe, is_squares
from .chunk import CUT_SHORT, as_curves, search
from .joint import Fit, Joint, invert

# Round figures, not tuned. The agreement is that of the general search.
_SAMPLE = 24  # curves, on which the shared values are searched for
_ATTEMPTS, _AGREEMENT, _LEAST_ATTEMPTS = 16, 3, 4
_SEARCHES = 4
_SAME_LEVEL = 1e-2  # in log-likelihood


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
        values, attempts, agreed = _search_sample(joint)
        columns["n_attempts"][rows], columns["n_agreed"][rows] = attempts, agreed
        vouched = agreed >= _AGREEMENT or joint.whole.solving["search"] == "local"
        status = "converged" if vouched else "unconfirmed"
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
            latest[0] = _search_again(joint, latest[0])
        latest[0], settled = joint.descend(latest[0])
        if not joint.held.model.parts and not joint.whole.rescaled:
            return settled
        before, latest[0] = latest[0].energy, _search_again(joint, latest[0])
        gained = before.sum() - latest[0].energy.sum() > _SAME_LEVEL * joint.variance(2 * before)
        if settled and not gained and number >= joint.whole.rescaled:
            return True
    return False


def _search_again(joint: Joint, fit: Fit) -> Fit:
    """At new shared values, a curve's best minimum may be another."""
    return joint.follow(fit.points[0, joint.shared], fit.points, everywhere=True)


def _search_sample(joint: Joint) -> tuple[Array, int, int]:
    """The best shared values for a sample of the curves; the attempts, and how many agreed.

    An attempt starts from the guess, from the fit of one curve alone, or at random.
    """
    whole, rng, guess = joint.whole, joint.rng, joint.whole.parameters.guess
    if whole.solving["search"] == "local":
        if names := [whole.parameters.names[j] for j in joint.shared if np.isnan(guess[j])]:
            raise InputError(f"search='local' needs a guess of {', '.join(names)}.")
        return guess[joint.shared], 1, 1
    sample = joint.take(_mostly_strong(joint))
    sample.held, each = replace(sample.held, few=False), replace(sample.whole, few=False)
    with np.errstate(all="ignore"):
        alone = search(each, sample.data, sample.gain, rng)
    if alone.curves.noise.gain is not None:
        sample.gain = alone.curves.noise.gain
    starts = whole.parameters.draw(rng, _ATTEMPTS)
    fitted = alone.result.solution.values[: _ATTEMPTS // 2]
    starts[: 2 * len(fitted) : 2] = np.where(np.isfinite(fitted), fitted, starts[: len(fitted)])
    starts[1] = np.where(np.isnan(guess), starts[1], guess)
    tally, row = Tally(1, (len(joint.shared),)), np.zeros(1, dtype=np.intp)
    tally.solution[0] = starts[0, joint.shared]
    for attempts, start in enumerate(starts[:, joint.shared], 1):
        fit = sample.descend(sample.follow(start, None, everywhere=True))[0]
        if sample.held.model.parts and np.isfinite(fit.energy).all():
            fit = sample.descend(_search_again(sample, fit))[0]
        level = fit.energy.sum(keepdims=True)
        lowest = np.minimum(level, tally.energy)
        margin = _SAME_LEVEL * sample.variance(2 * lowest * (not whole.known)) + 1e-9 * abs(lowest)
        tally.offer(row, fit.points[:1, joint.shared], level, tally.energy <= lowest + margin)
        tally.count(row, level <= lowest + margin)
        if tally.agreed[0] >= _AGREEMENT and attempts >= _LEAST_ATTEMPTS:
            break
    return tally.solution[0], attempts, int(tally.agreed[0])


def _mostly_strong(joint: Joint) -> Index:
    """Strong curves say the most, but the sample spans the whole range."""
    strength = np.nan_to_num(np.std(np.nan_to_num(joint.data) * joint.gain, axis=1))
    ranked = np.argsort(-strength, kind="stable")
    if len(ranked) <= _SAMPLE:
        return ranked
    return ranked[np.unique((len(ranked) * (np.arange(_SAMPLE) / _SAMPLE) ** 2).astype(int))]


def _describe(joint: Joint, fit: Fit) -> tuple[Columns, dict[str, Any]]:
    blocks, shared = joint.blocks(fit.points, final=True), joint.shared
    (common,), (open_,) = invert(blocks.schur[None])
    factor, template = joint.pooled(blocks.factor), blank(joint.whole.model, 0, "")
    names = [name for name in template if name not in ("solution", "objective", "status")]
    names = [name for name in names if not name.startswith("n_")]

    def work(curves: Curves, rows: Index) -> Any:
        follows, points = blocks.follows[rows], fit.points[rows]
        matrix = factor * (blocks.inverse[rows] + follows @ common @ follows.mT)
        unknown = blocks.open[rows] | (follows[..., open_] != 0).any(axis=2)
        matrix[unknown[:, None] | unknown[..., None]] = np.inf
        columns = describe(curves, points, fit.energy[rows], [], matrix)
        # A curve is charged for its own parameters alone.
        points_seen = curves.valid.sum(axis=1)
        columns["dof"] += len(shared)
        columns["aic"] -= 2 * len(shared)
        columns["bic"] -= np.log(points_seen) * len(shared)
        columns["best_fit"] = curves.setup.model.apply(points).view(template["best_fit"].dtype)
        return [columns[name] for name in names]

    columns = dict(zip(names, joint.each(joint.whole, work), strict=True))
    points, freedom = np.count_nonzero(joint.gain), int(joint.freedom.sum()) - len(shared)
    with np.errstate(all="ignore"):
        first = joint.take(np.zeros(1, int))
        squares = is_squares(as_curves(first.whole, first.data, first.gain), fit.points[:1])
        own = np.count_nonzero(joint.gain, axis=1) - columns["dof"]
        level = columns["chi_square"].sum() if squares else (columns["aic"] - 2 * own).sum()
        totals = criteria(level, np.array(points), points - freedom, squares)
    totals |= {"chi_square": columns["chi_square"].sum(), "dof": np.array(freedom)}
    return columns, {f"total_{name}": np.asarray(value).item() for name, value in totals.items()}
