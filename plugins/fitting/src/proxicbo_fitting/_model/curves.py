"""A batch of curves, and the problem that they pose."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Block, Coordinatewise, Index, confine

from .model import Model
from .noise import Noise
from .parameters import Parameters

# No pull towards a consensus: it finds no more minima, and starts that agree must be independent.
_APART = {"lambda1": 0.0, "sigma1": 0.0}


@dataclass(frozen=True)
class Setup:
    """What all the curves of one call share.

    Attributes:
        prox: The user's, or None.
        known: Whether the likelihood has the noise's size, and not only its form.
        rescaled: Whether it needs a size of the noise, which the user has not given.
        orders: The points in the order of x, and as they were given if that differs.
        few: Whether the call has so few curves that more starts cost next to nothing.
        solving: The keywords of ``solve``.
    """

    model: Model
    parameters: Parameters
    prox: Any
    likelihood: str
    options: Mapping[str, Any]
    known: bool
    rescaled: bool
    false_alarm: float
    orders: list[Index]
    few: bool
    solving: Mapping[str, Any]

    @functools.cached_property
    def g(self) -> Any:
        box = Coordinatewise(lower=self.parameters.lower, upper=self.parameters.upper)
        return (
            box
            if self.prox is None
            else confine(pc.Problem(box, self.prox, shape=box.shape).g, box)
        )

    def take(self, index: Index) -> "Setup":
        return replace(self, model=self.model.take(index)) if self.model.individual else self


@dataclass(frozen=True)
class Curves:
    """During a search, ``objective`` counts the evaluations for these curves."""

    setup: Setup
    noise: Noise
    objective: Any = None

    def __len__(self) -> int:
        return self.noise.batch

    def take(self, index: Index) -> "Curves":
        if self.objective is None:
            return Curves(self.setup.take(index), self.noise.take(index))
        objective = self.objective.take(index)
        return Curves(self.setup.take(index), objective.f.likelihood, objective)

    @property
    def valid(self) -> Array:
        gain = self.noise.gain
        return np.ones(self.noise.data.shape, dtype=bool) if gain is None else gain > 0

    @property
    def freedom(self) -> Array:
        return self.valid.sum(axis=1) - self.setup.parameters.free.sum()

    @property
    def rounding(self) -> Array:
        """The variance of residuals that count as none, for a curve without noise."""
        data = self.noise.data
        return 1e-16 * data.var(axis=1) + 1e-26 * np.mean(data**2, axis=1) + 1e-300

    def problem(self) -> pc.Problem:
        parameters = self.setup.parameters
        guess = np.where(np.isfinite(parameters.guess), np.abs(parameters.guess), 0)
        width = np.where(parameters.boxed, parameters.upper - parameters.lower, guess)
        scale, tuning = np.where(width > 0, width, parameters.unit), {"proxicbo": _APART}
        # An amplitude without bounds is as large as the data need it to be.
        linear, noise = list(self.setup.model.linear_in), self.noise
        needed = np.abs(noise.values).max() / np.array(self.setup.model.slopes)
        scale[linear] = np.where((width[linear] == 0) & (needed > 1e9), needed, scale[linear])
        f, defaults = _CurveFit(self), {"search": "starts"}
        return pc.Problem(
            f, self.setup.g, scale=scale, confined=True, defaults=defaults, tuning=tuning
        )

    def residuals(self, solution: Array) -> Array:
        """In standard deviations, if the noise is known; with 0 where a point is left out."""
        prediction = self.setup.model.apply(solution[:, None])
        slope, weight = self.noise.value_and_grad(prediction)[1], self.noise.curvature(prediction)
        return np.where(weight > 0, slope / np.sqrt(weight), 0)[:, 0]

    def variance(self, residuals: Array) -> Array:
        """The unit in which a difference of energies is one of log-likelihoods.

        Under a model that is not exact, the residuals say more about that than the noise does.
        """
        stated = self.setup.known or self.setup.rescaled
        scatter = np.sum(residuals**2, axis=1) / self.freedom.clip(1)
        if stated and self.noise.robust:
            return np.ones(len(self))
        return np.fmax(scatter, 1 if stated else self.rounding)

    def polish(
        self,
        block: Block,
        points: Array,
        steps: int,
        atol: float = 0.0,
        damping: float | None = None,
    ) -> list[Array]:
        """Descend from a point for each curve. Returns the ends, their energies, who settled."""
        atol = max(atol, 1e-10 * self.setup.known)
        ends = block.descend(self.objective, points[:, None], steps, atol, damping=damping)
        return [end[:, 0] for end in ends]


def chunks_of(total: int, size: int) -> list[Index]:
    size = max(1, size)
    return [np.arange(start, min(start + size, total)) for start in range(0, total, size)]


class _CurveFit(pc.DataFit):
    """The smooth term. A search may leave in ``ends`` the curve, point and energy of each start."""

    def __init__(self, curves: Curves) -> None:
        super().__init__(_Forward(curves.setup.model), curves.noise)
        self.curves, self.precision = curves, curves.setup.model.precision
        self.ends: list[tuple[Index, Array, Array]] = []


class _Forward:
    """The model as ``DataFit`` takes it. With ``take``, that does not try it out again."""

    def __init__(self, model: Model) -> None:
        self.shape, self.apply, self._model = model.shape, model.apply, model
        # Only terms that share a shape can be too alike for ordinary steps, which are cheaper.
        groups = [model.baseline, *(amplitudes for amplitudes, _ in model.parts)]
        self.linear_in = sorted({entry for group in groups if len(group) > 1 for entry in group})
        self.baseline = [entry for entry in model.baseline if entry in self.linear_in]

    def take(self, index: Index) -> "_Forward":
        return _Forward(self._model.take(index)) if self._model.individual else self
