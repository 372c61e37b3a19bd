"""The costs of many trials as one smooth term, so that a device takes them in one product."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Index, namespace

from .._model.cost import RelaxedCost, relaxed


class Stack:
    """The costs must have dense matrices of one shape, the same omega, and a sigma of 1."""

    def __init__(self, costs: Sequence[RelaxedCost]) -> None:
        self.costs, self.batch = costs, len(costs)
        self.shape, self.dtype = costs[0].shape, costs[0].dtype
        self._stacked: dict[str, list[Array]] = {}

    def take(self, index: Index) -> "Stack":
        return Stack([self.costs[number] for number in index])

    def fast(self) -> "Stack":
        return self._fast

    @functools.cached_property
    def _fast(self) -> "Stack":
        return Stack([cost.fast() for cost in self.costs])

    def value(self, v: Array) -> Array:
        if namespace(v) is not np:
            return self._together(v, with_gradient=False)[0]
        return np.stack([cost.value(own) for cost, own in zip(self.costs, v, strict=True)])

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        if namespace(v) is not np:
            return self._together(v, with_gradient=True)
        pairs = [cost.value_and_grad(own) for cost, own in zip(self.costs, v, strict=True)]
        values, slopes = map(np.stack, zip(*pairs, strict=True))
        return values, slopes

    def _together(self, v: Array, *, with_gradient: bool) -> tuple[Array, Any]:
        if (kind := f"{v.device} {v.dtype}") not in self._stacked:
            each = [
                (cost.model.omega * cost.model.matrix.beside(v), *cost.constants(v))
                for cost in self.costs
            ]
            self._stacked[kind] = [*map(namespace(v).stack, zip(*each, strict=True))]
        turns, offsets, data = self._stacked[kind]
        phases = v @ turns.mT
        phases += offsets[:, None, :]
        pull_back = (lambda slopes: slopes @ turns) if with_gradient else None
        return relaxed(phases, data[:, None, :], pull_back)
