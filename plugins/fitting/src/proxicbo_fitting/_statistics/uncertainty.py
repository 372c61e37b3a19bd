"""Error bars from the curvature at the minimum, and the cases in which they would mislead."""

from typing import Any, NamedTuple

import numpy as np

from proxicbo_core.kit import Array, is_shift_invariant, second_derivatives

from .._model.curves import Curves
from .scatter import Scatter, read_scatter
from .spectrum import Spectrum, spectrum

# Round figures, not tuned.
_RIVAL_LEVEL = 3.0  # in log-likelihood: a twentieth as likely
_LEVELLED = 0.05  # of the squared change that a slope predicts
_RIVAL_DISTANCE = 4.0  # in standard errors


class Information(NamedTuple):
    """What a cost says about errors, for each curve.

    Attributes:
        weight: Each point's, in the information matrix.
        factor: That on the matrix's inverse, which gives the covariance.
        unit: The rise in the cost that is 1 in log-likelihood.
        prediction: The model, in the units of the weighted data.
        scores: The cost's slope at each point, over the root of its weight. Under least squares
            those are the residuals; a robust cost bounds them.
        additive: Whether the noise's law is the same whatever the model predicts.
    """

    weight: Array
    spectrum: Spectrum
    factor: Array
    unit: Array
    prediction: Array
    scores: Array
    additive: bool

    def scatter(self, curves: Curves, *, together: bool = False) -> Scatter:
        level = self.prediction if self.additive else None
        return read_scatter(curves, self.scores, self.spectrum, level, together=together)


class Errors(NamedTuple):
    """Each curve's covariance under white noise, and under the noise that its residuals show."""

    white: Array
    shown: Array
    correlated: Array
    uneven: Array


def information(curves: Curves, solution: Array, residuals: Array) -> Information:
    setup, noise = curves.setup, curves.noise
    prediction = setup.model.apply(solution[:, None])
    weight = noise.curvature(prediction)
    additive = is_shift_invariant(noise.inner, np.nan_to_num(noise.scaled(prediction)))
    if additive and noise.robust:
        weight = noise.scaled(noise.scaled(np.ones(prediction.shape)))
    held = np.broadcast_to(~setup.parameters.free, solution.shape)
    here = spectrum(curves, solution, weight, held)
    if noise.robust:
        factor, unit = _sandwich(curves, prediction, weight, None if additive else here)
        slope = noise.value_and_grad(prediction)[1]
        residuals = np.where(weight > 0, slope / np.sqrt(weight), 0)[:, 0]
    else:
        scatter = np.sum(residuals**2, axis=1) / curves.freedom
        scatter = np.where(curves.freedom > 0, scatter, np.inf)
        factor = unit = np.ones(len(curves)) if setup.known else scatter
    level = noise.scaled(prediction)[:, 0]
    return Information(weight, here, factor, unit, level, residuals, additive)


def own_errors(curves: Curves, solution: Array, known: Information) -> Errors:
    """A covariance is infinite for a parameter that the Fisher information leaves open."""
    here, factor, free = known.spectrum, known.factor, curves.setup.parameters.free
    scatter = known.scatter(curves)
    both = np.stack([here.spread @ here.spread.mT] * 2)
    if (rows := scatter.rows).size:
        spread = here.spread[rows]
        both[1, rows] = spread @ scatter.of_sums(spread.mT @ here.slopes[rows]) @ spread.mT
    reach = 3 * np.sqrt(factor)[:, None] * here.own
    unknown = here.open | np.isinf(factor)[:, None] | (_felt(curves, solution, known, reach) < 1e-4)
    both = np.where(unknown[:, None] | unknown[..., None], np.inf, factor[:, None, None] * both)
    white, shown = np.where(free & free[:, None], both, 0)
    return Errors(white, shown, scatter.correlated, scatter.uneven)


def undetermined(curves: Curves, solution: Array, known: Information, matrix: Array) -> Array:
    """Where an error bar says nothing: it spans the bounds, or far outreaches the model's slope."""
    parameters, stderr = curves.setup.parameters, np.sqrt(np.einsum("pii->pi", matrix))
    flat = _felt(curves, solution, known, stderr * ~parameters.boxed, np.fmax) < _LEVELLED
    # A parameter that moves with such a one is no better known.
    bound_up = np.abs(matrix) > 0.99 * stderr[:, None] * stderr[..., None]
    flat = (bound_up & flat[:, None]).any(axis=2)
    return (~(4 * stderr < parameters.upper - parameters.lower) | flat) & parameters.free


def _felt(
    curves: Curves, solution: Array, known: Information, reach: Array, either: Any = np.fmin
) -> Array:
    """The model's squared change as each shaping parameter alone moves so far, over that which its
    slope predicts. ``either`` chooses between the two ways. It is NaN where it is not known.

    It is next to nothing beside a jump, and where the model levels off.
    """
    model, parameters = curves.setup.model, curves.setup.parameters
    reach = np.nan_to_num(reach, posinf=0) * (reach > 1e-12 * np.abs(solution))
    if parameters.local:
        reach = np.minimum(reach, parameters.size_at(solution))
    entries = [entry for _, shaping in model.parts for entry in shaping if reach[:, entry].any()]
    felt = np.full(solution.shape, np.nan)
    if entries:
        moves = reach[:, None] * np.eye(solution.shape[1])[entries]
        cloud = solution[:, None] + np.concatenate([moves, -moves], axis=1)
        inside = cloud.clip(parameters.lower, parameters.upper)
        change = (model.apply(inside) - model.apply(solution[:, None])) ** 2
        change = np.where(known.weight > 0, known.weight * change, 0).sum(axis=2)
        change = np.where((inside == cloud).all(axis=2), change, np.nan).reshape(len(cloud), 2, -1)
        predicted = np.square(reach / known.spectrum.own)[:, entries]
        felt[:, entries] = either.reduce(change, axis=1) / np.where(
            predicted > 0, predicted, np.nan
        )
    return felt


def _sandwich(
    curves: Curves, prediction: Array, weight: Array, here: Spectrum | None
) -> tuple[Array, Array]:
    """The factor on the covariance, and the unit, for a cost without its Fisher information.

    It is the scatter of the slopes over the squared mean of the second derivatives, so neither the
    cost's unit nor the noise's law need be right (Huber, "Robust Statistics", section 7.6). The
    points count by their leverage; or, without ``here``, all alike.
    """
    noise, count, fitted = (
        curves.noise,
        curves.valid.sum(axis=1),
        curves.setup.parameters.free.sum(),
    )
    leverage = curves.valid * (fitted / count)[:, None]
    if here is not None:
        leverage = np.sum(np.einsum("pik,pin->pkn", here.spread, here.slopes) ** 2, axis=1)
    bends = noise.scaled(noise.scaled(second_derivatives(noise.inner, noise.scaled(prediction))))
    squares, bends = (
        np.where(weight > 0, part / weight, 0)[:, 0]
        for part in (noise.value_and_grad(prediction)[1] ** 2, bends)
    )
    share = leverage / leverage.sum(axis=1, keepdims=True)
    scatter = np.sum(share * squares / (1 - leverage).clip(1e-3), axis=1)
    mean = np.sum(share * bends, axis=1)
    correction = 1 + fitted / count * (np.sum(share * bends**2, axis=1) / mean**2 - 1)
    factor = np.where((curves.freedom > 0) & (mean > 0), scatter * (correction / mean) ** 2, np.inf)
    return factor, factor * np.abs(mean)


def rival(
    curves: Curves, solution: Array, level: Array, residuals: Array, stderr: Array, ends: list[Any]
) -> Array:
    """The best other minimum that fits about as well, but lies outside the error bars; or NaN."""
    rivals = np.full(solution.shape, np.nan)
    if not ends:
        return rivals
    owner, points, energy = map(np.concatenate, zip(*ends, strict=True))
    reach = _RIVAL_DISTANCE * stderr + 1e-4 * np.abs(solution) + 1e-9 * curves.problem().scale
    distinct = (np.abs(points - solution[owner]) > reach[owner]).any(axis=1)
    near = level + _RIVAL_LEVEL * curves.variance(residuals)
    close = np.flatnonzero(distinct & (energy < near[owner]))
    close = close[np.argsort(-energy[close], kind="stable")]
    rivals[owner[close]] = points[close]
    return rivals
