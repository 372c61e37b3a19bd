"""The view of a problem that solvers work with: counted, safe against NaN, for some of a batch."""

import copy
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InputError
from .._problem import Problem
from .._protocols import Array, Index
from .._terms.boxed import TINY_STEP
from .._terms.data_fit import take
from .differences import central_differences, forward_differences
from .ledger import Ledger
from .state import flatten


class Objective:
    """``f + weight * g`` for the problems that are still running.

    Attributes:
        problem: The whole problem.
        index: The position of each running problem in its batch.
        f: The smooth term for those problems. Calls made on it directly are not counted.
        weight: The factor on g, above 1 during continuation.
    """

    def __init__(
        self, problem: Problem, index: Index, ledger: Ledger, *, metric: bool, project: bool
    ) -> None:
        self.problem, self.index = problem, index
        self.f, self.g = take(problem.f, index), problem.g
        self.weight = 1.0
        self.dtype = np.dtype(np.float64)
        self._ledger, self._rows = ledger, np.arange(len(index))
        self._searching = False
        self._projects = project
        self._separable = getattr(self.g, "separable", False)
        self._uses_metric = metric and self._separable
        self._flat = not self._separable and getattr(self.g, "ndim", 1) == 1

    def take(self, keep: Array) -> "Objective":
        """The objective of some of these problems, given by position or by a mask."""
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        part = copy.copy(self)
        part.index, part._rows, part.f = self.index[keep], self._rows[keep], take(self.f, keep)
        return part

    def _variant(self, *, searching: bool, weight: float = 1.0) -> "Objective":
        variant = copy.copy(self)
        variant.weight, variant._searching = weight, searching
        if searching and hasattr(self.f, "fast"):
            variant.f = self.f.fast()
            variant.dtype = np.dtype(getattr(variant.f, "dtype", np.float64))
        if hasattr(self.g, "warm"):
            variant.g = self.g.warm()
        return variant

    def value(self, v: Array) -> Array:
        """f at each particle; infinite where it is not a finite number."""
        return self._evaluate(lambda part: (self.f.value(part),), v)[0]

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        """f and its gradient. Entries of the gradient that are not finite become zero."""
        if hasattr(self.f, "value_and_grad"):
            value, gradient = self._evaluate(self.f.value_and_grad, v)
        elif hasattr(self.f, "gradient"):
            value, gradient = self._evaluate(lambda u: (self.f.value(u), self.f.gradient(u)), v)
        else:
            value = self.value(v)
            differences = forward_differences if self._searching else central_differences
            gradient = differences(self, v, value)
        if gradient.shape != v.shape:
            raise InputError(f"The gradient has shape {gradient.shape}, not {v.shape}.")
        finite = np.isfinite(gradient)
        return value, gradient if finite.all() else np.where(finite, gradient, 0)

    def _evaluate(self, function: Callable[[Array], Any], v: Array) -> list[Array]:
        pieces: list[list[Array]] = []
        done = 0
        while done < v.shape[1]:
            if pieces:
                # The budget may end before the rest, so what is known must not be lost.
                known = v[:, done - pieces[-1][0].shape[1] : done]
                self.offer(known, pieces[-1][0] + self.penalty(known))
            part = v[:, done : done + self._ledger.allowance(self._rows, v.shape[1] - done)]
            began = time.monotonic()
            value, *rest = (np.asarray(output) for output in function(part))
            self._ledger.charge(self._rows, part.shape[1], time.monotonic() - began)
            if value.shape != part.shape[:2]:
                raise InputError(
                    f"f must give one value a particle, shape {part.shape[:2]}, "
                    f"but gave shape {value.shape}."
                )
            pieces.append([_infinite_unless_finite(value), *rest])
            done += part.shape[1]
        if len(pieces) == 1:
            return pieces[0]
        return [np.concatenate(outputs, axis=1) for outputs in zip(*pieces, strict=True)]

    def penalty(self, v: Array) -> Array:
        """``weight * g`` at each particle."""
        value = np.asarray(self.g.value(flatten(v) if self._flat else v))
        if value.shape[:2] != v.shape[:2]:
            raise InputError(
                f"The prox's value must give one number for each point: for shape {v.shape} it "
                f"gave shape {value.shape}. Sum over the last axis only."
            )
        total = value if value.ndim == 2 else flatten(value).sum(-1)
        return _infinite_unless_finite(self.weight * total)

    def energy(self, v: Array) -> Array:
        """``f + weight * g`` at each particle."""
        return self.value(v) + self.penalty(v)

    def prox(self, v: Array, step: Any) -> Array:
        """The prox of ``step * weight * g``."""
        step, shape = step * self.weight, v.shape
        if self._flat:
            v, step = flatten(v), flatten(step) if np.ndim(step) else step
        return np.asarray(self.g.prox(v, step), dtype=self.dtype).reshape(shape)

    def project(self, v: Array) -> Array:
        """The nearest points where g is finite."""
        if not hasattr(self.g, "project"):
            return self.prox(v, TINY_STEP)
        projected = self.g.project(flatten(v) if self._flat else v)
        return np.asarray(projected, dtype=self.dtype).reshape(v.shape)

    def confine(self, v: Array) -> Array:
        """``project(v)``, unless the setting ``project`` is off."""
        return self.project(v) if self._projects else v

    @property
    def has_own_metric(self) -> bool:
        """Whether ``metric`` comes from the curvature of f, so that a step of 1 is about right."""
        return self._uses_metric and hasattr(self.f, "metric")

    def metric(self, v: Array) -> Any:
        """The factor on the step in each entry; 1 where no metric is in use."""
        if self.has_own_metric:
            return self.f.metric(v)
        scale = self.problem.scale
        if not self._uses_metric or scale.min() == scale.max():
            return 1.0
        return np.square(scale / scale.max()).astype(self.dtype)

    def check_budget(self) -> None:
        """End the run if it is interrupted or out of budget; for work that evaluates nothing."""
        self._ledger.allowance(self._rows, 1)

    def offer(self, cloud: Array, energy: Array) -> None:
        """Put the best particle of each cloud forward as the solution."""
        problems, best = np.arange(len(cloud)), energy.argmin(axis=1)
        points, lowest = cloud[problems, best], energy[problems, best]
        if self.weight != 1:
            lowest = lowest - (1 - 1 / self.weight) * self.penalty(points[:, None])[:, 0]
        self._ledger.offer(self._rows, points, lowest)


def _infinite_unless_finite(value: Array) -> Array:
    value = value.astype(np.float64, copy=False)
    finite = np.isfinite(value)
    return value if finite.all() else np.where(finite, value, np.inf)
