"""The one rule for the weight, the penalty and the blur: take what would best predict fresh data.

Where the data show their noise, or it is stated, that error has an unbiased estimate. It takes the
model as exact, so data that are held out may ask for more. Elsewhere they decide alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from proxicbo_core.kit import Array

from .._noise.reading import Noise
from .edges import allow_for_edges
from .held_out import HeldOut, ways_to_block
from .narrower import narrowed_if_better
from .path import Choice, Chosen
from .risk import Risk
from .scale import weight_for_noise, weight_from_flat
from .solves import Solver

# The constants below are empirical, not derived.
_SIGNIFICANT = 1.5  # standard errors
_OF_TV = 0.7  # the Hessian's usual weight
# A blur is in doubt if the weight is below this share of the one that cancels the noise.
_SUSPECT = 0.5
# What TV must gain behind a blur, as a share of the noise that the fit took in.
_SHARPER = 0.2


def choose(solver: Solver, noise: Noise) -> Chosen:
    inverse = solver.inverse
    if noise.draw is None:
        first, (blocks, *others) = weight_from_flat(inverse) or 1.0, ways_to_block(inverse)
        tried = _penalties(solver, first, HeldOut(inverse, blocks, noise.target).choose)
        best = min(tried, key=lambda own: own.choice.score)
        return _with_edges(_raised(best, solver, noise, first, others))
    first, risk = weight_for_noise(inverse, noise) or 1.0, Risk(inverse, noise)
    best = (tried := _penalties(solver, first, risk.choose))[-1]
    # No score sees the detail that a blur hides. There TV invents edges, and the Hessian nothing.
    margin = inverse.blurs * _SHARPER * risk.followed(inverse, tried[0].choice)
    best = tried[0] if tried[0].choice.score + margin < best.choice.score else best
    if not inverse.view:
        ways = ways_to_block(inverse)
        if _is_overrated(best, noise, ways[0]):
            noise.draw = noise.variance = None
            return choose(solver, noise)
        return _raised(best, solver, noise, first, ways)
    best = _with_edges(best)
    if inverse.blurs and best.choice.weight < _SUSPECT * first and not best.choice.rings:
        best = narrowed_if_better(best, risk, first, min(own.choice.score for own in tried))
        return _raised(best, solver, noise, first, ways_to_block(inverse))
    return best


def _penalties(
    solver: Solver, first: float, choose_weight: Callable[[Solver, float], Choice]
) -> list[Chosen]:
    """The stated one; or TV and the Hessian. If time runs out, only the first, as unfinished."""
    choice = choose_weight(solver, first)
    if not (solver.inverse.penalties.free and choice.finished):
        return [Chosen(solver, choice)]
    rival = replace(solver, inverse=solver.inverse.under(prox="hessian"))
    # A start that has seen the data which are held out would give them away, but this has not.
    other = choose_weight(replace(rival, images=choice.images), _OF_TV * choice.weight)
    if not other.finished:
        return [Chosen(solver, replace(choice, finished=False))]
    return [Chosen(solver, choice), Chosen(rival, other)]


def _raised(best: Chosen, fresh: Solver, noise: Noise, first: float, ways: list[Array]) -> Chosen:
    """With any heavier weight that held-out data ask for. ``fresh`` has starts that lack them."""
    solver, choice = replace(best.solver, images=fresh.images), best.choice
    # Only in a picture does the spectrum vouch for the noise that was read.
    needed = _SIGNIFICANT if solver.inverse.view else 0
    for blocks in ways:
        if choice.finished:
            choice = HeldOut(solver.inverse, blocks, noise.target).raised(
                solver, choice, first, needed
            )
    return replace(best, choice=choice)


def _with_edges(best: Chosen) -> Chosen:
    return replace(best, choice=allow_for_edges(best.solver, best.choice))


def _is_overrated(best: Chosen, noise: Noise, blocks: Array) -> bool:
    """Sharp projections look like noise. But no fit predicts fresh data better than that."""
    inverse, choice = best.solver.inverse, best.choice
    if inverse.measured.likelihood.noise_known or not choice.finished:
        return False
    bound = np.mean(inverse.importance * np.asarray(noise.variance)) / 2
    left = noise.target - inverse.expected(choice.image)
    if not np.nanmean(inverse.importance * left**2) < bound:
        return False
    trial = HeldOut(inverse, blocks, noise.target).choose(best.solver, choice.weight)
    return bool(2 * trial.score < bound)
