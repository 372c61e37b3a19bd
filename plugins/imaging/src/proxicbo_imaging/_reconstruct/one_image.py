"""One reconstruction, from the choice of its weight to its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core.kit import Array, Budget, make_result

from .._model.inverse import Inverse
from .._noise.reading import Noise
from .._weight.evened import evened, with_its_light
from .._weight.path import Choice
from .._weight.refit import Refit
from .._weight.risk import Risk
from .._weight.rule import choose
from .problem import judge_image
from .residuals import as_given, judge_residuals
from .stages import CHOICE_SHARE, path_solver, search, solve_locally

ADVICE = {
    "rejected": "Recovery failed. Check the forward model, the shape, the bounds and the weight. "
    "If they are right, the image has too much contrast for these measurements: raise restarts, "
    "or take more or coarser measurements.",
    "budget": "The run was cut short by its limit. Raise max_seconds or max_evals.",
    "misfit": "The model does not describe these data, so the image is not to be trusted.",
}
_WEIGHT_CUT_SHORT = "The time ran out before the weight was chosen, which a given weight spares."
_UNPROVEN = "The problem is not convex and its model has no test, so this minimum may be local."


@dataclass(frozen=True)
class Plan:
    """All that was chosen for one picture, which the other tiles of its image then follow.

    Attributes:
        variance: That of the noise where the weight holds as it is.
        narrowed: The factor on the blur's width.
        refit: The share of the Wiener step.
    """

    weight: float
    prox: Any
    variance: float
    narrowed: float = 1.0
    refit: float = 0.0


def solve_one(
    inverse: Inverse,
    given: float | Plan | None,
    noise: Noise | None,
    budget: Budget,
    options: dict[str, Any],
) -> tuple[xr.Dataset, Plan | None]:
    """The ``noise`` is needed unless a weight is ``given``."""
    choice, plan, solved = None, None, inverse
    if inverse.rugged:
        told = noise or given
        assert isinstance(told, Noise | float)
        result, weight, chosen = search(inverse, told, budget, options)
        choice, solved = (chosen.choice, chosen.solver.inverse) if chosen else (None, inverse)
    elif noise is None:
        assert isinstance(given, float)
        result, weight = solve_locally(inverse, given, inverse.guess, budget, options), given
    else:
        if isinstance(given, Plan):
            plan, solved = given, _following(given, inverse, noise)
        else:
            plan, solved, choice = _planned(inverse, noise, budget.share(CHOICE_SHARE))
        # An outlier that a light weight let in would stay, so that start serves only if convex.
        start = choice.image if choice and inverse.fit.convex else solved.guess
        result, weight = solve_locally(solved, plan.weight, start, budget, options), plan.weight
        if plan.narrowed != 1:
            inverse = inverse.changed(forward=solved.forward)
        result.solution.values = _finished(inverse, noise, plan, result.solution.values)
    result["weight"], result.attrs["prox"] = weight, solved.penalties.name
    if inverse.blurs:
        result["narrowed"] = plan.narrowed if plan else 1.0
    return _judged(result, inverse, noise, choice, budget), plan


def _planned(inverse: Inverse, noise: Noise, budget: Budget) -> tuple[Plan, Inverse, Choice]:
    variance = np.nan if noise.variance is None else float(noise.variance.mean())
    even, share = evened(inverse, noise, variance), 0.0
    best = choose(path_solver(even, even.guess, budget), noise)
    solved, refits = best.solver.inverse, inverse.penalties.free and inverse.on_pixels
    if refits and noise.draw is not None and best.choice.finished:
        share = Refit(inverse, noise).best_share(Risk(even, noise), best.choice.images)
    return (
        Plan(best.choice.weight, solved.penalties.prox, variance, best.narrowed, share),
        solved,
        best.choice,
    )


def _following(plan: Plan, inverse: Inverse, noise: Noise) -> Inverse:
    if plan.narrowed != 1:
        inverse = inverse.changed(forward=inverse.forward.narrowed(plan.narrowed))
    inverse = inverse.under(prox=plan.prox)
    return evened(inverse, noise, plan.variance) if plan.variance > 0 else inverse


def _finished(inverse: Inverse, noise: Noise, plan: Plan, image: Array) -> Array:
    if not np.isfinite(image).all():
        return image
    if plan.refit and noise.draw is not None:
        image = Refit(inverse, noise)(image, plan.refit)
    return with_its_light(inverse, image) if inverse.counts and inverse.on_scale else image


def _judged(
    result: xr.Dataset, inverse: Inverse, noise: Noise | None, choice: Choice | None, budget: Budget
) -> xr.Dataset:
    result["misfit"], advice, notes = False, dict(ADVICE), list[str]()
    image = result.solution.values
    if choice is not None:
        result["path_weight"] = "path", choice.weights
        result["path_score"] = "path", choice.scores, {"method": choice.method}
        if not choice.finished and result.status != "interrupted":
            result["status"], result.attrs["limit_reached"] = "budget", 1
            notes.append(_WEIGHT_CUT_SHORT)
        elif result.status.item() in ("converged", "unconfirmed") and noise and inverse.on_scale:
            with budget.guard() as judging:
                narrowed = float(result.get("narrowed", 1.0))
                result["misfit"], notes = judge_residuals(inverse, image, noise, choice, narrowed)
            result["status"] = judging.halted or (
                "misfit" if result.misfit else result.status.item()
            )
    if not inverse.fit.convex and inverse.aids.judge:
        result["consistency"] = result["evidence"] = np.nan
        if np.isfinite(image).all():
            verdict = judge_image(inverse, image)
            result["consistency"], result["evidence"] = verdict.consistency, verdict.evidence
            notes.append(str(verdict))
            if getattr(verdict, "doubt", ""):
                advice["rejected"] = "Recovery failed."
            else:
                result["misfit"] = not verdict.recovered
    elif not (inverse.fit.convex or inverse.rugged):
        notes.append(_UNPROVEN)
    result.attrs["remarks"] = " ".join(notes := notes + _on_flaws(inverse))
    result = make_result(result, result.attrs, advice=advice, after=notes)
    result = result.isel(dict(zip(inverse.layout.dims, inverse.window, strict=False)))
    return result.assign(as_given(inverse, image)) if inverse.on_scale else result


def _on_flaws(inverse: Inverse) -> list[str]:
    marks, notes = inverse.posed.left_out, []
    wrong, full = 0 if marks is None else marks.sum(), inverse.saturated.sum()
    if wrong:
        notes.append(f"{wrong:,} hot or dead pixels were left out and filled in.")
    if full:
        notes.append(f"{full:,} pixels are saturated, and say only how bright they were at least.")
    return notes
