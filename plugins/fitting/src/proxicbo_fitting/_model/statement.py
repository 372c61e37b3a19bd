"""The problem as the user stated it, from which any chunk of curves gets its ``Setup``."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Budget, Index

from .curves import Setup
from .examine import examine
from .model import Model
from .parameters import Parameters, extent_of
from .region import Region, are_ties


@dataclass(frozen=True)
class Statement:
    """Bounds and guesses are over (curve, parameter), with one row if all curves share them.

    Attributes:
        constraints: Rows of coefficients, each with its upper limit.
        first: The parameters whose range must not depend on the others.
        terms: The other members of a ``Setup``.
        local: Whether the model is only to be tried near the guess.
    """

    model: Model
    names: tuple[str, ...]
    lower: Array
    upper: Array
    guess: Array
    constraints: Array
    first: Sequence[int]
    terms: dict[str, Any]
    local: bool

    def take(self, index: Index) -> "Statement":
        own = [a[index] if len(a) > 1 else a for a in (self.lower, self.upper, self.guess)]
        return replace(self, model=self.model.take(index), lower=own[0], upper=own[1], guess=own[2])

    def holding(self, entries: Sequence[int], values: Array) -> "Statement":
        """With these parameters fixed at ``values``, which are over (curve, entry)."""
        lower, upper = (
            np.array(a) for a in np.broadcast_arrays(self.lower, self.upper, values[:, :1])[:2]
        )
        lower[:, entries] = upper[:, entries] = values
        return replace(self, lower=lower, upper=upper)

    def within(self, budget: Budget) -> "Statement":
        """With one limit for all the solves that follow."""
        solving = {**self.terms["solving"], "max_seconds": budget}
        return replace(self, terms=self.terms | {"solving": solving})

    @property
    def ties_only(self) -> "Statement":
        return replace(self, constraints=self.constraints[are_ties(self.constraints)])

    def violation(self, p: Array) -> Array:
        """By how much each set of parameters breaks the constraints, beyond rounding."""
        matrix, limits = self.constraints[:, :-1], self.constraints[:, -1]
        return (p @ matrix.T - limits - 1e-10 * np.abs(p) @ np.abs(matrix).T).clip(0).sum(axis=-1)

    @functools.cached_property
    def region(self) -> Region:
        order = [*self.first, *(j for j in range(len(self.names)) if j not in self.first)]
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        return Region.of(lower, upper, self.constraints, order)

    def locate(self, p: Array) -> Array:
        """These parameters as points of the search."""
        return p.clip(self.lower, self.upper) if self._is_box else self.region.locate(p)

    def setup(self, like: Setup | None = None) -> Setup:
        """``like`` is that of other curves or other values, and spares trying the model out."""
        region, model = None if self._is_box else self.region, self.model
        lower, upper = (region.lower, region.upper) if region else (self.lower[0], self.upper[0])
        guess = self.locate(np.broadcast_arrays(self.guess, self.lower)[0])[0]
        if like is not None:
            parameters = replace(like.parameters, lower=lower, upper=upper, guess=guess)
            model = replace(like.model, x=model.x, region=region)
            return Setup(model=model, parameters=parameters, **self.terms)
        model = replace(model, region=region)
        parameters = Parameters(
            self.names, lower, upper, guess, extent_of(model.x), np.ones(len(guess)), self.local
        )
        tried, parameters = self._examine(model, parameters)
        return Setup(
            model=replace(tried, x=model.x, region=region), parameters=parameters, **self.terms
        )

    def _examine(self, model: Model, parameters: Parameters) -> tuple[Model, Parameters]:
        """On the first curve; or on another, if the model fails on that one's own x or bounds."""
        curves = max(len(self.lower), len(self.upper), len(model.x) if model.own_x else 1)
        *tries, last = np.unique([0, curves // 2, curves - 1])[:, None]
        for row in tries:
            with contextlib.suppress(InputError):
                return examine(model.take(row), parameters)
        return examine(model.take(last), parameters)

    @property
    def _is_box(self) -> bool:
        return len(self.lower) == len(self.upper) == 1 and not len(self.constraints)
