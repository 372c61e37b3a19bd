"""Other minima that fit nearly as well as the best, with like terms in the best one's order."""

import numpy as np

from proxicbo_core.kit import Array, Index

from .._fit.chunk import solve, uncut
from .._model.curves import Curves, Setup

_SAME_LEVEL = 0.05  # in log-likelihood; a round figure
_CONTENDING = 7.0  # likewise: about what a term gains by fitting the largest bump in the noise
_STEPS = 60  # as the search gives a descent that keeps up
Minima = tuple[Index, Array, Array]


def search_minima(curves: Curves, best: Array, lowest: Array, unit: Array) -> Minima:
    """The curve, the point and the energy of each minimum near the lowest that a search meets."""
    rng = np.random.default_rng(0)
    searched = solve(curves, rng, best, search="starts")
    uncut(searched.result)
    owner, points, energy = map(np.concatenate, zip(*searched.ends, strict=True))
    near = energy < (lowest + 2 * _CONTENDING * unit)[owner]
    if not near.any():
        return owner[near], points[near], energy[near]
    # The search drops a descent that falls behind, before it has reached its minimum.
    found = solve(curves.take(owner[near]), rng, points[near], max_steps=_STEPS).result
    settled = uncut(found).converged.values
    return owner[near][settled], found.solution.values[settled], found.objective.values[settled]


def count_contenders(minima: Minima, lowest: Array, unit: Array) -> Array:
    """How many minima of each curve have distinct levels near the lowest; at least 1."""
    owner, _, energy = minima
    above = (energy - lowest[owner]) / unit[owner]
    near = (above > _SAME_LEVEL) & (above < _CONTENDING)
    levels = np.unique([owner[near], (above[near] / _SAME_LEVEL).astype(int)], axis=1)
    return 1 + np.bincount(levels[0], minlength=len(lowest))


def extreme_minima(
    curves: Curves, minima: Minima, best: Array, ceiling: Array, reorder: bool
) -> Array:
    """Of the minima below ``ceiling``, those with the least and with the most of each parameter.

    ``best`` are points of the search. The result is over (side, curve, that parameter, parameter).
    """
    owner, points, _ = (own[minima[2] < ceiling[minima[0]]] for own in minima)
    if reorder and owner.size:
        points = _in_order(curves.setup.take(owner), points, best[owner])
    owner, points = np.append(np.arange(len(best)), owner), np.concatenate([best, points])
    values = curves.setup.take(owner).model.values(points)
    picks = [[_least(owner, sign * column) for column in values.T] for sign in (1, -1)]
    return values[np.swapaxes(picks, 1, 2)]


def _least(owner: Index, keys: Array) -> Index:
    order = np.lexsort((keys, owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _in_order(setup: Setup, points: Array, best: Array) -> Array:
    """Swap two like terms where that leaves the curve as it is, and each nearer to the best's."""
    model, parameters = setup.model, setup.parameters
    wanted, own = model.apply(best), model.apply(points)
    size = np.nanmax(np.abs(own), axis=1, keepdims=True, initial=0)

    def distance(other: Array, entries: list[int]) -> Array:
        mixed = best.copy()
        mixed[:, entries] = other[:, entries]
        return np.nansum((model.apply(mixed) - wanted) ** 2, axis=1)

    for a, b in model.like_pairs * len(model.parts):
        swapped = points.copy()
        swapped[:, a + b] = points[:, b + a]
        swapped = swapped.clip(parameters.lower, parameters.upper)
        same = ~(np.abs(model.apply(swapped) - own) > 1e-9 * size).any(axis=1)
        now, then = (distance(each, a) + distance(each, b) for each in (points, swapped))
        points = np.where((same & (then < now))[:, None], swapped, points)
    return points
