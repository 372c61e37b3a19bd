"""The primal-dual method of Chambolle and Pock, over-relaxed, with steps that balance themselves.

See "A first-order primal-dual algorithm for convex problems with applications to imaging" (2011).
The image has a step, and so has the dual of each term. Their error bound is least where each step
is in proportion to the distance that its variable has to go, for which the distance that it went
lately stands in.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, like, namespace

from . import formulas, fused, kernels
from .brightness import Brightness, norm_by_brightness
from .data_term import DataTerm
from .differences import Differences
from .model import flat

# Over-relaxation converges for factors below 2. This factor and the rest are empirical.
_RELAXATION = 1.9
_LONGEST_RUN = 200
_FIRST_EPOCH, _EPOCH_GROWTH = 10, 1.3
# The share of the way, in the logarithm, that the steps go to their new balance in one epoch.
_TRUST = 0.5
_GREATEST_CHANGE = 10.0
# Distances are measured on at most so many entries, which spares a copy of a large state.
_SAMPLE = 1 << 20
# Up to this gap, or so many iterations, the model may run in single precision.
_ROUGH_GAP, _ROUGH_COUNT = 5e-6, 600


def steps_for(array: Array) -> Any:
    """The module that has the steps for this kind of array."""
    return fused if namespace(array) is np else formulas


@dataclass(frozen=True)
class Penalty:
    """The lengths of ``differences``, within a box. Or else ``prox``, which acts on an image."""

    differences: Differences | None = None
    box: tuple[float, float] = (-np.inf, np.inf)
    prox: Any = None

    @property
    def takes_any_steps(self) -> bool:
        return self.prox is None or self.prox.separable


@dataclass(frozen=True)
class _Steps:
    """``balance`` is each dual's distance over the image's, times the norm of its map."""

    balance: Array
    brightness: Brightness | None


class Iteration:
    """Minimises ``term + weight penalty``. All arrays are flat and planar, on the term's device.

    Attributes:
        x: The image, which is feasible after each ``advance``.
        count: The iterations since the problem last changed.
        gap: How far the objective may be above its minimum, as a share of the objective.
    """

    def __init__(self, term: DataTerm, penalty: Penalty, weight: float, image: Array) -> None:
        self.term, self.penalty, self.weight = term, penalty, weight
        self._differences, size = penalty.differences if weight else None, term.layout.size
        own, xp, self._run = self._differences, namespace(term.data), steps_for(term.data)

        def zeros(*shape: int) -> Array:
            return xp.zeros(shape, dtype=xp.float64, device=term.data.device)

        margin = own.margin if own else 0
        padded, self._within = size + 2 * margin, slice(margin, margin + size)
        self._padded, self._ahead = zeros(padded), zeros(padded)
        self.x = self._padded[self._within]
        self.x[:] = flat(term.layout.to_planar(like(image, self.x)))
        self._flow = zeros(len(own.offsets), padded) if own else zeros(0, 0)
        self._dual = zeros(term.data.shape[0] if term.model else 0)
        norm = norm_by_brightness(term) if penalty.takes_any_steps else None
        data_norm = (norm or term.norm) if term.model else 0
        self._norms = np.array([own.norm if own else 0, data_norm])
        balance = 2 * term.curvature * term.norm**2 * (self._norms > 0)
        self._steps = _Steps(balance, None if norm is None else Brightness.of(term, self.x))
        self.last_steps: _Steps = self._steps
        # What rounding leaves of the gap where the objective is zero: in the likelihood, and in
        # the penalty for each unit of the weight.
        total, square, _ = term.moments()
        fit = 1e-13 * total if term.kind == kernels.POISSON else 1e-22 * term.curvature * square
        self._rounding = fit, 1e-13 * total / term.norm
        self.restart(term, weight)

    def restart(self, term: DataTerm, weight: float) -> None:
        """Go on from here with other data of the same kind, or another positive weight."""
        if weight != self.weight:
            self._flow *= float(weight / self.weight)
        self.term, self.weight = term, float(weight)
        self._likelihood = term.kind, term.data, like(term.parameter, term.data), term.at_least
        self.count, self.gap, self._epoch_end, self._moved = 0, math.inf, _FIRST_EPOCH, 0.0
        self._slowing, self._model = False, term.rough_model
        self._anchor()

    def _anchor(self) -> None:
        parts = map(_sample, (self.x, self._flow, self._dual))
        self._anchors = [namespace(self.x).asarray(part, copy=True) for part in parts]

    @property
    def image(self) -> Array:
        """A view of ``x`` in the layout's own shape."""
        return self.term.layout.from_planar(self.x)

    def advance(self, check: Callable[[], object], leader: "Iteration | None" = None) -> None:
        """Iterate up to the next test of ``gap``. ``check`` is called often, and may raise.

        With a ``leader`` that has just advanced, take its very steps instead, and test nothing.
        """
        if leader is not None:
            self._steps, count = leader.last_steps, leader.count - self.count
        else:
            count = min(self._epoch_end - self.count, max(20, self.count // 8), _LONGEST_RUN)
        self.last_steps, balance, bright = self._steps, self._steps.balance, self._steps.brightness
        step = float(1 / balance.sum()) if balance.any() else 1e3 / self.term.curvature
        flow_step, data_step = (balance / np.square(self._norms).clip(1e-300)).tolist()
        kind, *given, at_least = self._likelihood
        if self.gap < _ROUGH_GAP or self.count > _ROUGH_COUNT:
            self._model = self.term.model
        if bright is not None:
            # A smaller step on a Poisson term is the same step on smaller counts and rates.
            given = [own / bright.rates for own in given]
        for left in range(count - 1, -1, -1):
            check()
            # Over-relaxed variables may leave their sets, so the last two steps are plain.
            relaxation = _RELAXATION if left > 1 else 1.0
            self._move_image(step, relaxation)
            if not left and leader is None:
                self._measure_gap(step)
            self._move_duals(flow_step, data_step, (kind, *given, at_least), relaxation)
        self.count += count
        if self.count >= self._epoch_end and leader is None:
            self._rebalance()

    def settle(
        self, tolerance: float, most: int, check: Callable[[], object] = lambda: None
    ) -> None:
        """Advance until the gap is within ``tolerance``, or about ``most`` iterations are done."""
        while self.gap > tolerance and self.count < most:
            self.advance(check)

    def _move_image(self, step: float, relaxation: float) -> None:
        x, ahead, penalty, bright = self.x, self._ahead, self.penalty, self._steps.brightness
        slope = self._model.pull_back(x, self._dual) if self._model else None
        scale = bright.pixels if bright else None
        if penalty.prox is not None:
            xp, shape = namespace(x), self.term.layout.shape
            steps = step if scale is None else step * xp.reshape(scale, shape)
            start = xp.reshape(x, shape) - steps * xp.reshape(slope, shape)
            moved = flat(penalty.prox.prox(start, steps * self.weight))
            ahead[:] = 2 * moved - x
            x[:] = moved + (relaxation - 1) * (moved - x)
            return
        likelihood = (kernels.ABSENT, *self._likelihood[1:]) if self._model else self._likelihood
        terms = self._flow, self._differences, likelihood, penalty.box
        self._run.primal_step(x, ahead, slope, *terms, step, scale, relaxation)

    def _move_duals(
        self, flow_step: float, data_step: float, likelihood: tuple[Any, ...], relaxation: float
    ) -> None:
        differences, bright, term = self._differences, self._steps.brightness, self.term
        if flow_step and differences:
            steps = flow_step, bright.edges if bright else None, relaxation
            self._run.flow_step(self._flow, self._ahead, differences, self.weight, *steps)
        if not (data_step and self._model):
            return
        predicted = self._model.predict(self._ahead[self._within])
        if term.kind == kernels.ABSENT:
            moved = self._dual + data_step * predicted
            dual = flat(term.likelihood.conjugate_prox(self._model.as_cloud(moved), data_step))
            self._dual += relaxation * (dual - self._dual)
            self._point = (moved - dual) / data_step
        else:
            predicted = predicted if bright is None else predicted / bright.rates
            self._run.data_step(self._dual, predicted, likelihood, data_step, relaxation)

    def _measure_gap(self, step: float) -> None:
        """The objective exceeds its minimum by at most each term's Fenchel-Young gap, plus the
        residual of the image's condition times the image's distance from the minimiser."""
        term, xp = self.term, namespace(self.x)
        if term.model is None:
            value, gap = self._run.misfit(self.x, None, self._likelihood)
        elif term.kind == kernels.ABSENT:
            value, gap = term.bregman(term.model.predict(self.x), self._dual, self._point)
        else:
            value, gap = self._run.misfit(term.model.predict(self.x), self._dual, self._likelihood)
        if self._differences:
            variation, aligned = self._run.variation(self._padded, self._flow, self._differences)
            value, gap = value + self.weight * variation, gap + self.weight * variation - aligned
        if self.penalty.prox is not None:
            image = xp.reshape(self.x, term.layout.shape)
            value += self.weight * abs(self.penalty.prox.value(image))
        bright = self._steps.brightness
        weights = 1.0 if bright is None else 1 / _sample(bright.pixels)
        residual = _distance(self._ahead[self._within], _sample(self.x), weights) / step
        distance = max(self._moved, _distance(self.x, self._anchors[0], weights))
        if not self._slowing:
            # A steady drift may go on for as far as the image is large.
            level = xp.full_like(self._anchors[0], float(xp.mean(self.x)))
            distance = max(distance, _distance(self.x, level, weights))
        gap += residual * distance
        gap = max(gap - self._rounding[0] - self.weight * self._rounding[1], 0.0)
        gap = math.inf if math.isnan(gap) else gap
        self.gap = gap / value if 0 < value < math.inf else math.inf if gap else 0.0

    def _rebalance(self) -> None:
        parts = self.x, self._flow, self._dual
        balance, bright = self._steps.balance, self._steps.brightness
        weights: list[Any] = [1.0, 1.0, 1.0]
        if bright is not None:
            edges = _sample(self._as_flow(bright.edges)) if self._differences else 1.0
            weights = [1 / _sample(bright.pixels), edges, _sample(bright.rates)]
        moved, *duals = map(_distance, parts, self._anchors, weights)
        self._moved, self._slowing = moved, moved < self._moved
        self._anchor()
        self._epoch_end = max(self.count + _FIRST_EPOCH, math.ceil(_EPOCH_GROWTH * self.count))
        with np.errstate(all="ignore"):
            change = (self._norms * duals / self._moved / balance) ** _TRUST
        change = np.nan_to_num(change, nan=1.0).clip(1 / _GREATEST_CHANGE, _GREATEST_CHANGE)
        self._steps = _Steps(balance * change, bright and Brightness.of(self.term, self.x))

    def _as_flow(self, by_place: Array) -> Array:
        """One number for each place in space, laid out as a flow."""
        xp, flow = namespace(by_place), namespace(by_place).zeros_like(self._flow)
        flow[:, self._within] = xp.tile(by_place, (self.term.layout.planar[0],))
        return flow


def _sample(array: Array) -> Array:
    # A prime stride does not keep to a few columns.
    stride = next((n for n in (1, 7, 31) if math.prod(array.shape) <= n * _SAMPLE), 127)
    return namespace(array).reshape(array, (-1,))[::stride]


def _distance(array: Array, anchor: Array, weights: Any) -> float:
    """From the array whose sample is ``anchor``, with ``weights`` on the squares."""
    total = float(namespace(array).sum(weights * (_sample(array) - anchor) ** 2))
    return math.sqrt(total * math.prod(array.shape) / max(1, anchor.shape[0]))
