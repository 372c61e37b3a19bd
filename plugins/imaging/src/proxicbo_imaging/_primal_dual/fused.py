"""The steps of ``formulas`` for NumPy, by kernels on threads, which is several times quicker."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, for_slices, map_threads

from . import kernels
from .differences import Differences
from .formulas import Likelihood

# Entries that are worth the hand-over to a thread. A round figure.
_SLICE = 1 << 17
_EMPTY, _NO_FLOW, _NO_MARKS = np.empty(0), np.empty((0, 0)), np.empty(0, bool)


def _given(array: Array | None) -> Array:
    return _EMPTY if array is None else array


def _chunked(likelihood: Likelihood) -> Likelihood:
    kind, data, parameter, at_least = likelihood
    parameter = np.repeat(parameter, kernels.CHUNK) if parameter.size == 1 else parameter
    return kind, data, parameter, _NO_MARKS if at_least is None else at_least


def _geometry(own: Differences) -> tuple[Any, ...]:
    return own.inside, own.offsets, own.factors, own.channels, own.group, _given(own.emphasis)


def _sum_over_slices(function: Callable[[int, int], Any], total: int, size: int) -> Array:
    starts = range(0, total, max(1, size))
    return np.sum(
        map_threads(lambda at: function(at, min(at + starts.step, total)), starts), axis=0
    )


def primal_step(
    x: Array,
    ahead: Array,
    slope: Array | None,
    flow: Array,
    differences: Differences | None,
    likelihood: Likelihood,
    box: tuple[float, float],
    step: float,
    scale: Array | None,
    relaxation: float,
) -> None:
    own = differences
    axes = (own.offsets, own.factors) if own else (_NO_FLOW.astype(np.int64), _EMPTY)
    rest = _given(slope), flow, *axes, *_chunked(likelihood), box, step, _given(scale), relaxation
    for_slices(lambda *ends: kernels.primal_step(*ends, x, ahead, *rest), len(x), _SLICE)


def flow_step(
    flow: Array,
    ahead: Array,
    differences: Differences,
    radius: float,
    step: float,
    scale: Array | None,
    relaxation: float,
) -> None:
    rest = flow, ahead, *_geometry(differences), radius, step, _given(scale), relaxation
    size = _SLICE // differences.channels
    for_slices(lambda *ends: kernels.flow_step(*ends, *rest), differences.pixels, size)


def data_step(
    dual: Array, predicted: Array, likelihood: Likelihood, step: float, relaxation: float
) -> None:
    rest = dual, predicted, *_chunked(likelihood), step, relaxation
    for_slices(lambda *ends: kernels.data_step(*ends, *rest), len(predicted), _SLICE)


def variation(padded: Array, flow: Array | None, differences: Differences) -> tuple[float, float]:
    rest = padded, _NO_FLOW if flow is None else flow, *_geometry(differences)
    total, aligned = _sum_over_slices(
        lambda *ends: kernels.variation(*ends, *rest),
        differences.pixels,
        _SLICE // differences.channels,
    )
    return total, aligned


def misfit(predicted: Array, dual: Array | None, likelihood: Likelihood) -> tuple[float, float]:
    rest = predicted, _given(dual), *_chunked(likelihood)
    total, gap = _sum_over_slices(
        lambda *ends: kernels.misfit(*ends, *rest), len(predicted), _SLICE
    )
    return total, gap
