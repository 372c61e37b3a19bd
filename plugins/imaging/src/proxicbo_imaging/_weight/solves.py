"""Rough solves along a path of weights, on the data or on changed copies of them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, FullLikelihood, to_host

from .._data.amended import Amended
from .._model.inverse import Inverse
from .._primal_dual.iteration import Iteration
from .._primal_dual.kernels import ABSENT
from .._solvers.primal_dual import split

# The gap at which a solve ends, and its most iterations. Both are empirical.
_ROUGH, _MOST_ITERATIONS = 5e-3, 1000


@dataclass(frozen=True)
class Solver:
    """``improve(fit, weight, image)`` descends roughly, where the primal-dual method cannot.

    ``images`` are the starts: one for all solves, or one for each. A start that has seen the data
    must have seen its own solve's, or the difference between the solves would leave that out.
    """

    inverse: Inverse
    images: Sequence[Array]
    budget: Budget
    improve: Callable[[Any, float, Array], Array]

    @functools.cached_property
    def terms(self) -> Any:
        return split(self.inverse.fit, self.inverse.penalty(1.0), self.inverse.device)


class Solves:
    """One solve for each change, which is added to the flat data. A change of NaN hides a datum.

    Each solve goes on from the last. With the primal-dual method all take the steps of the first,
    so that their differences are exact long before they are.
    """

    def __init__(self, solver: Solver, changes: list[Array]) -> None:
        self._solver, self._runs, inverse = solver, list[Iteration](), solver.inverse
        self.images = [*islice(cycle(solver.images), len(changes))]
        self._model = inverse.fit.forward
        self.budget = solver.budget
        self._changes, self._likelihood = changes, inverse.fit.full_likelihood

    def predict(self, weight: float) -> list[Array]:
        self.budget.check()
        if self._solver.inverse.splits:
            self._iterate(weight)
        else:
            fits = [pc.DataFit(self._model, self._changed(change)) for change in self._changes]
            self.images = [*map(self._solver.improve, fits, [weight] * len(fits), self.images)]
        return [*map(self._solver.inverse.expected, self.images)]

    def _changed(self, change: Array) -> Any:
        if not change.any():
            return self._likelihood
        inverse = self._solver.inverse
        plain = not (np.isnan(change).any() or isinstance(self._likelihood.part, Amended))
        if plain and (own := inverse.measured.shifted(change)):
            return own
        fixed = self._model.apply(self._solver.images[0][None, None])[0, 0]
        return Amended(self._likelihood, fixed, change.reshape(fixed.shape))

    def _iterate(self, weight: float) -> None:
        (term, penalty, unit), check = self._solver.terms, self.budget.check
        for change, image in [*zip(self._changes, self.images, strict=True)][len(self._runs) :]:
            own = replace(term, data=term.data + term.arranged(change))
            if term.kind == ABSENT:
                own = replace(own, likelihood=FullLikelihood.of(self._changed(change)))
            self._runs.append(Iteration(own, penalty, unit * weight, image))
        for run in self._runs:
            run.restart(run.term, unit * weight)
        first, *others = self._runs
        while first.gap > _ROUGH and first.count < _MOST_ITERATIONS:
            first.advance(check)
            for run in others:
                run.advance(check, first)
        self.images = [to_host(run.image) for run in self._runs]
