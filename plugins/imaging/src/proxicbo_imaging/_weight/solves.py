"""Rough solves along a path of weights, on the data or on changed copies of them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, FullLikelihood, Resident, namespace, to_host

from .._model.inverse import Inverse
from .._primal_dual.iteration import Iteration
from .._primal_dual.kernels import ABSENT
from .._solvers.primal_dual import split

# The gap at which a solve ends, and its most iterations. Both are empirical.
_ROUGH, _MOST_ITERATIONS = 2e-3, 1000


@dataclass(frozen=True)
class Solver:
    """``improve(fit, weight, image)`` descends roughly, where the primal-dual method cannot."""

    inverse: Inverse
    image: Array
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
        self.images, self._model = [solver.image] * len(changes), inverse.fit.forward
        self.budget = solver.budget
        self._changes, self._likelihood = changes, inverse.measured.likelihood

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
        if not np.isnan(change).any() and (own := self._solver.inverse.measured.shifted(change)):
            return own
        return _Changed(self._likelihood, change, self._model.apply(self._solver.image[None, None]))

    def _iterate(self, weight: float) -> None:
        (term, penalty, unit), check = self._solver.terms, self.budget.check
        for change in self._changes[len(self._runs) :]:
            own = replace(term, data=term.data + term.arranged(change))
            if term.kind == ABSENT:
                own = replace(own, likelihood=FullLikelihood.of(self._changed(change)))
            self._runs.append(Iteration(own, penalty, unit * weight, self._solver.image))
        for run in self._runs:
            run.restart(run.term, unit * weight)
        first, *others = self._runs
        while first.gap > _ROUGH and first.count < _MOST_ITERATIONS:
            first.advance(check)
            for run in others:
                run.advance(check, first)
        self.images = [to_host(run.image) for run in self._runs]


class _Changed:
    """Any likelihood with its data changed: a prediction moves the other way, or stays fixed."""

    def __init__(self, likelihood: FullLikelihood, change: Array, fixed: Array) -> None:
        self._inner, self._fixed, self.convex = likelihood, fixed, likelihood.convex
        change = change.reshape(fixed.shape)
        self._hidden, self._shift = np.isnan(change), np.nan_to_num(change)
        self.lowest, self._on = likelihood.lowest + self._shift[0, 0], Resident()

    def _moved(self, prediction: Array) -> Array:
        hidden, fixed, shift = (
            self._on(own, prediction) for own in (self._hidden, self._fixed, self._shift)
        )
        return namespace(prediction).where(hidden, fixed, prediction - shift)

    def _kept(self, slopes: Array) -> Array:
        return namespace(slopes).where(self._on(self._hidden, slopes), 0, slopes)

    def value(self, prediction: Array) -> Array:
        return self._inner.value(self._moved(prediction))

    def value_and_grad(self, prediction: Array) -> tuple[Array, Array]:
        value, slopes = self._inner.value_and_grad(self._moved(prediction))
        return value, self._kept(slopes)

    def curvature(self, prediction: Array) -> Array:
        return self._inner.curvature(self._moved(prediction))

    def conjugate_prox(self, v: Array, step: float) -> Array:
        return self._kept(self._inner.conjugate_prox(v - step * self._on(self._shift, v), step))
