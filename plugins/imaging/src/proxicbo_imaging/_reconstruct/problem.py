"""Poses a reconstruction as a ``Problem``."""

from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Budget, Index

from .._data.shape import Layout
from .._model.inverse import Inverse
from .._solvers.pyramid import CONSENSUS, Pyramid
from .._weight.scale import pull_of_penalty, weight_from_flat

# The constants below are empirical, not derived.
#
# Far from the truth the gradient is mostly noise, which a heavier penalty holds back.
_SEARCH_FACTOR = 2.0
# Of the primal-dual solver: some 30,000 iterations.
_MOST_RUNS = 180
# The steps to which an answer is rounded for its description, as shares of its range.
_SKETCH_STEPS = 2.0 ** -np.arange(1, 7)
# Rounding towards zero saves more bits than it costs.
_DEAD_ZONE = 0.15


def judge_image(inverse: Inverse, image: Array) -> Any:
    """The forward model's verdict on an image."""
    described = _sketches(image, inverse.layout, inverse.span)
    return inverse.aids.judge(inverse.measured.values, image.ravel(), described)


def local_problem(
    inverse: Inverse,
    weight: float,
    guess: Array,
    *,
    primal_dual: bool = False,
    fit: Any = None,
    accuracy: float = 1e-8,
    **tv_options: Any,
) -> pc.Problem:
    """One particle from ``guess``. Unless the primal-dual solver runs, the polish does the work."""
    return pc.Problem(
        fit or inverse.fit,
        inverse.penalty(weight, **tv_options),
        guess=guess,
        scale=inverse.span,
        start=lambda rng, index, count: np.broadcast_to(guess, (len(index), count, *guess.shape)),
        confined=True,
        convex=None if fit is None else bool(fit.convex),
        defaults={
            "device": inverse.device,
            "particles": 1,
            "seeding": False,
            "max_steps": _MOST_RUNS if primal_dual else 5,
            "restarts": 0,
            "polish": 1,
            "polish_steps": 20_000,
            "polish_atol": accuracy * _heaviest_penalty(inverse, weight),
        },
        dims=inverse.layout.dims,
    )


def rugged_problem(
    inverse: Inverse, weight: float | None = None, *, textured: bool = False
) -> pc.Problem:
    """``fit + weight penalty`` where that is not convex, with all that helps to search it."""
    suitable = weight_from_flat(inverse)
    weight = suitable if weight is None else weight
    factor = _SEARCH_FACTOR * suitable / weight if weight else 1.0
    judges = bool(inverse.aids.judge)

    def start(rng: np.random.Generator, index: Index, particles: int) -> Array:
        # Independent pixels would lie further from any image than a flat one does.
        levels = rng.uniform(*inverse.level_range(), (len(index), particles))
        return np.multiply.outer(levels, np.ones(inverse.shape))

    def accept(index: Index, images: Array) -> Array:
        return np.array([judge_image(inverse, image).recovered for image in images])

    return pc.Problem(
        inverse.fit,
        inverse.penalty(weight, tolerance=1e-5, warm_iterations=30),
        scale=inverse.span,
        start=start,
        seeding=Pyramid(
            inverse, _SEARCH_FACTOR * suitable * pull_of_penalty(inverse), textured=textured
        ),
        accept=accept if judges else None,
        defaults={
            "device": inverse.device,
            "particles": 4,
            "seeding": True,
            "continuation": ((factor, 100),) if factor > 1.1 else (),
            "max_steps": 40,
            "patience": 10,
            "rtol": 1e-3,
            "restarts": 3 if judges else 0,
            "polish": 1,
            # A right answer settles in a few dozen steps; a wrong one would take hundreds.
            "polish_steps": 120 if judges else 5000,
            "polish_atol": (3e-6 if judges else 1e-7) * _heaviest_penalty(inverse, suitable),
        },
        tuning={"proxicbo": CONSENSUS},
        dims=inverse.layout.dims,
    )


def solve_from(
    image: Array, problem: pc.Problem, budget: Budget, options: dict[str, Any]
) -> xr.Dataset:
    """A solve that had no time even to begin leaves this image, the best so far."""
    result = pc.solve(problem, **options, max_seconds=budget)
    if budget.halted and not result.n_evals:
        result.solution.values = image
    return result


def _heaviest_penalty(inverse: Inverse, weight: float) -> float:
    """A measure of the objective's size that does not depend on a constant added to it."""
    return weight * inverse.span * inverse.layout.size if inverse.penalties.given is None else 0.0


def _sketches(image: Array, layout: Layout, span: float) -> list[tuple[Array, list[Array]]]:
    """Coarse copies of the image, flat, each with the whole numbers that rebuild it. By these a
    forward model can tell it from a chance fit."""
    planar = layout.to_planar(image)
    copies = [
        describe(planar, step)
        for step in span * _SKETCH_STEPS
        for describe in (_by_pixels, _by_cosines)
    ]
    return [(layout.from_planar(copy).ravel(), numbers) for copy, numbers in copies]


def _by_pixels(image: Array, step: float) -> tuple[Array, list[Array]]:
    """For flat regions: each pixel less the median predictor of lossless JPEG."""
    levels = np.round(image / step).reshape(-1, image.shape[-1])
    padded = np.pad(levels, ((1, 0), (1, 0)))
    left, above, corner = padded[1:, :-1], padded[:-1, 1:], padded[:-1, :-1]
    errors = levels - np.median([left, above, left + above - corner], axis=0)
    uniform = (left == above) & (left == corner)
    return (levels * step).ravel(), [errors[uniform], errors[~uniform]]


def _by_cosines(image: Array, step: float) -> tuple[Array, list[Array]]:
    """For smooth images: cosine coefficients, grouped by octave."""
    scaled = scipy.fft.dctn(image, norm="ortho") / step
    numbers = np.round(scaled - _DEAD_ZONE * np.sign(scaled))
    octaves = np.frexp(np.linalg.norm(np.indices(image.shape), axis=0))[1]
    groups = [numbers[octaves == octave] for octave in np.unique(octaves)]
    return scipy.fft.idctn(numbers * step, norm="ortho").ravel(), groups
