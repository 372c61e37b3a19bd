"""Curves that have some parameters in common.

With those held, the curves fall apart. So Gauss-Newton steps are taken in the shared ones alone, on
the Schur complement of the curves' own blocks, and each curve's own parameters follow. Time and
memory grow in proportion to the curves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

import proxicbo_core as pc
from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    Index,
    invert_information,
    jacobian,
    map_threads,
    serial_blas,
)

from .._model.curves import Curves, Setup
from .._model.statement import Statement
from .._statistics.uncertainty import Errors, information
from .apart import chunk_size
from .chunk import as_curves, robust_scale, solve, uncut

# Round figures, not tuned.
_STEPS, _FOLLOWING = 60, 12  # in the shared parameters; and in a curve's own, after each
_SETTLED = 5e-7  # in log-likelihood


class Fit(NamedTuple):
    """Over the curves. ``points`` are those of the search, with the shared values in each."""

    points: Array
    energy: Array
    status: Array


@dataclass
class Joint:
    """In ``whole`` all parameters move. ``held`` was examined with the ``shared`` ones fixed."""

    whole: Setup
    held: Setup
    shared: list[int]
    data: Array
    gain: Array
    rng: np.random.Generator
    evals: Array

    @classmethod
    def of(cls, stated: Statement, data: Array, gain: Array, seed: int) -> "Joint":
        whole, rng = stated.setup(), np.random.default_rng(seed)
        shared = [j for j in stated.first if whole.parameters.free[j]]
        values = whole.model.take(np.zeros(1, int)).values(whole.parameters.draw(rng, 1))
        held = stated.holding(stated.first, values[:, list(stated.first)]).setup()
        held = replace(whole, model=replace(held.model, region=whole.model.region))
        return cls(whole, held, shared, data, gain, rng, np.zeros(len(data), np.int64))

    def take(self, rows: Index) -> "Joint":
        own: Any = {name: getattr(self, name)[rows] for name in ("data", "gain", "evals")}
        return replace(self, whole=self.whole.take(rows), held=self.held.take(rows), **own)

    def each(self, setup: Setup, work: Callable[[Curves, Index], Any]) -> list[Array]:
        """The outputs of some work on each chunk of the curves, joined."""
        size = chunk_size(self.data.shape[1])

        def run(start: int) -> Any:
            rows = np.arange(start, min(start + size, len(self.data)))
            with np.errstate(all="ignore"), serial_blas():
                return work(as_curves(setup.take(rows), self.data[rows], self.gain[rows]), rows)

        starts = range(0, len(self.data), size)
        parts = map_threads(run, starts) if setup.model.broadcasts else map(run, starts)
        return list(map(np.concatenate, zip(*parts, strict=True)))

    def holding(self, values: Array) -> Setup:
        lower, upper = self.held.parameters.lower.copy(), self.held.parameters.upper.copy()
        lower[self.shared] = upper[self.shared] = values
        guess = self.held.parameters.guess.clip(lower, upper)
        return replace(
            self.held,
            parameters=replace(self.held.parameters, lower=lower, upper=upper, guess=guess),
        )

    def follow(self, values: Array, start: Array | None, *, everywhere: bool) -> Fit:
        """Each curve's own parameters, by a search or by a descent from ``start``."""
        setup, seed = self.holding(values), int(self.rng.integers(2**31))
        parameters = setup.parameters
        settings: dict[str, Any] = (
            {} if everywhere else {"search": "local", "max_steps": _FOLLOWING}
        )

        def work(curves: Curves, rows: Index) -> Any:
            rng, own = np.random.default_rng([seed, rows[0]]), None
            if start is not None:
                own = np.nan_to_num(start[rows]).clip(parameters.lower, parameters.upper)
            found = solve(curves, rng, own, spent=self.evals[rows], **settings).result
            self.evals[rows] = found.n_evals.values
            return uncut(found).solution.values, found.objective.values, found.status.values

        points, energy, status = self.each(setup, work)
        return Fit(points, np.nan_to_num(energy, nan=np.inf), status)

    def search_again(self, fit: Fit) -> Fit:
        """At new shared values, a curve's best minimum may be another."""
        return self.follow(fit.points[0, self.shared], fit.points, everywhere=True)

    def blocks(self, points: Array, final: bool = False) -> "_Blocks":
        """The information at these points: for the steps, or if ``final`` for the errors."""

        def work(curves: Curves, rows: Index) -> Any:
            own, noise = points[rows], curves.noise
            prediction, residuals = curves.setup.model.apply(own[:, None]), curves.residuals(own)
            slopes = np.nan_to_num(jacobian(curves.problem(), own), posinf=0, neginf=0)
            weight, scatter = noise.curvature(prediction), np.sum(residuals**2, axis=1)
            gradient = (slopes @ noise.value_and_grad(prediction)[1].mT)[..., 0]
            if not final:
                return (slopes * weight) @ slopes.mT, gradient, scatter, scatter
            alone = Curves(self.holding(own[0, self.shared]).take(rows), noise)
            known = information(alone, own, residuals)
            slopes, shown = (
                slopes * np.sqrt(known.weight),
                known.scatter(alone, together=True),
            )
            matrix = slopes @ slopes.mT
            noisy = matrix.copy()
            if shown.rows.size:
                noisy[shown.rows] = shown.of_sums(slopes[shown.rows])
            return matrix, gradient, known.factor, known.unit, noisy, shown.correlated, shown.uneven

        matrix, gradient, factor, unit, *noise = self.each(self.whole, work)
        parameters = self.whole.parameters
        pressed = (points == parameters.lower) & (gradient > 0)
        pressed |= (points == parameters.upper) & (gradient < 0)
        own = parameters.free & ~(pressed & (not final))
        own[:, self.shared] = False
        inverse, open_ = invert_information(matrix * own[:, None] * own[..., None])
        follows = -inverse @ matrix[..., self.shared] + np.eye(points.shape[1])[:, self.shared]
        schur = np.einsum("pis,pit->st", follows, matrix @ follows)
        slope = np.einsum("pis,pi->s", follows, gradient)
        return _Blocks(inverse, open_ & own, follows, schur, slope, factor, unit, noise)

    def descend(self, fit: Fit) -> tuple[Fit, bool]:
        """To a minimum in the shared parameters too. Says whether it came to rest."""
        if not (self.shared and np.isfinite(fit.energy).all()):
            return fit, not self.shared
        profile, parameters = _Profile(self, fit), self.whole.parameters
        box = Coordinatewise(
            lower=parameters.lower[self.shared], upper=parameters.upper[self.shared]
        )
        values, unit = fit.points[0, self.shared], self.variance(profile.blocks.factor)
        result = pc.solve(
            pc.Problem(profile, box, guess=values, convex=True, confined=True),
            start=values,
            max_steps=0,
            polish_steps=_STEPS,
            polish_atol=_SETTLED * unit,
            progress=False,
            seed=0,
        )
        return profile.best, bool(uncut(result).converged)

    def variance(self, scatter: Array) -> float:
        """The unit of energy that is 1 in log-likelihood, from each curve's sum of squares."""
        stated = self.whole.known or self.whole.rescaled
        return max(float(scatter.sum() / np.count_nonzero(self.gain)), 1.0 if stated else 1e-300)

    @property
    def freedom(self) -> Array:
        """That of each curve, before the shared parameters take theirs."""
        own = self.whole.parameters.free.sum() - len(self.shared)
        return np.count_nonzero(self.gain, axis=1) - own

    def pooled(self, values: Array) -> float:
        """One factor for all curves, from each one's."""
        if self.whole.known and (values == 1).all():
            return 1.0
        freedom = self.freedom
        left = freedom.sum() - len(self.shared)
        return float(np.where(freedom > 0, values, 0) @ freedom / left) if left > 0 else np.inf

    def errors(self, points: Array) -> Errors:
        """Those of each curve's parameters, the shared ones among them."""
        blocks = self.blocks(points, final=True)
        (common,), (open_,) = invert_information(blocks.schur[None])
        inverse, follows, (noisy, correlated, uneven) = blocks.inverse, blocks.follows, blocks.noise
        levels = np.full(len(points), factor := self.pooled(blocks.factor))
        if self._unlike(blocks.factor):
            levels, uneven = np.where(self.freedom > 0, blocks.factor, factor), uneven | True
        noisy = noisy * levels[:, None, None]
        # A curve's noise moves its own parameters both directly and through the shared ones.
        through = follows @ common
        both_ways = inverse @ noisy @ follows @ through.mT
        of_shared = through @ np.sum(follows.mT @ noisy @ follows, axis=0) @ through.mT
        white = factor * (inverse + through @ follows.mT)
        shown = inverse @ noisy @ inverse + both_ways + both_ways.mT + of_shared
        shown = shown if (correlated | uneven).any() else white
        unknown = blocks.open | (follows[..., open_] != 0).any(axis=2)
        white, shown = np.where(unknown[:, None] | unknown[..., None], np.inf, [white, shown])
        return Errors(white, shown, correlated, uneven)

    def _unlike(self, levels: Array) -> bool:
        """Bartlett's test of whether the curves' noise differs in its variance."""
        freedom, levels = self.freedom[self.freedom > 0], levels[self.freedom > 0]
        if len(levels) < 2 or not (levels > 0).all():
            return False
        excess = freedom @ np.log(np.average(levels, weights=freedom) / levels)
        excess /= 1 + np.mean(1 / freedom) / 3
        return bool(chdtrc(len(levels) - 1, excess) < self.whole.false_alarm)

    def rescale(self, points: Array) -> None:
        """Put each curve in units of its own noise, for a robust cost that needs that."""
        residuals = (self.whole.model.apply(points) - self.data) * self.gain
        self.gain = self.gain / robust_scale(
            np.where(self.gain > 0, residuals, np.nan), self.data * self.gain
        )


class _Profile:
    """The energy of all the curves as a term in the shared values, with their own fitted anew.

    Attributes:
        best, blocks: The lowest fit so far, from which the others start, and its information.
    """

    def __init__(self, joint: Joint, fit: Fit) -> None:
        self.joint, self.best, self.blocks = joint, fit, joint.blocks(fit.points)

    def value(self, v: Array) -> Array:
        return self.quadratic(v)[0]

    def quadratic(self, v: Array) -> tuple[Array, Array, Array]:
        fit, blocks, values = self.best, self.blocks, v[0, 0]
        if (step := values - fit.points[0, self.joint.shared]).any():
            fit = self.joint.follow(values, fit.points + blocks.follows @ step, everywhere=False)
            if np.isfinite(fit.energy).all():
                blocks = self.joint.blocks(fit.points)
            if fit.energy.sum() < self.best.energy.sum():
                self.best, self.blocks = fit._replace(status=self.best.status), blocks
        return np.full((1, 1), fit.energy.sum()), blocks.slope[None, None], blocks.schur[None, None]


class _Blocks(NamedTuple):
    """Over the curves: the ``inverse`` of the own parameters' information, those that it leaves
    ``open``, and how all parameters move with the shared ones. Then the shared ones' information
    and slope. For the errors, ``noise`` has the covariance of each curve's slope under the noise
    that it shows, and whether that is correlated, and uneven."""

    inverse: Array
    open: Array
    follows: Array
    schur: Array
    slope: Array
    factor: Array
    unit: Array
    noise: list[Array]
