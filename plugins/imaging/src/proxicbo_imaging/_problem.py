"""Poses a reconstruction as a ``Problem``."""

import math
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Index, check_positive

from ._inverse import Inverse
from ._seeding.pyramid import CONSENSUS, Pyramid
from ._sketches import sketches
from ._weight import weight_from_flat, weight_from_residuals

DIMS = ("row", "col")
# Far from the truth the gradient is mostly noise, which a heavier TV holds back.
_SEARCH_FACTOR = 2.0
_ROUGH_STEPS = 60


def image_problem(inverse: Inverse, weight: float | None = None) -> pc.Problem:
    """``fit + weight TV`` within the bounds, with settings that suit it."""
    if weight is not None:
        weight = check_positive("weight", weight, zero=True)
    if not inverse.fit.convex:
        return _rugged_problem(inverse, weight)
    if weight is not None:
        return _convex_problem(inverse, weight, inverse.guess)

    def improve(trial: float, image: Array) -> Array:
        problem = _convex_problem(inverse, trial, image, accuracy=1e-5, warm_iterations=20)
        result = pc.solve(problem, seed=0, polish_steps=_ROUGH_STEPS, progress=False)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result.solution.values

    return _convex_problem(inverse, *weight_from_residuals(inverse, improve))


def judge_image(inverse: Inverse, image: Array) -> Any:
    """The forward model's verdict on an image."""
    return inverse.forward.judge(inverse.data, image.ravel(), sketches(image, inverse.span))


def _convex_problem(
    inverse: Inverse, weight: float, guess: Array, accuracy: float = 1e-8, **prox_options: Any
) -> pc.Problem:
    """One particle, and nearly all the work left to the accelerated descent of the polish."""
    return pc.Problem(
        inverse.fit,
        inverse.penalty(weight, **prox_options),
        guess=guess,
        scale=inverse.span,
        confined=True,
        defaults={
            "particles": 1,
            "seeding": False,
            "max_steps": 5,
            "restarts": 0,
            "polish": 1,
            "polish_steps": 20_000,
            "polish_atol": accuracy * _heaviest_penalty(inverse, weight),
        },
        dims=DIMS,
    )


def _rugged_problem(inverse: Inverse, weight: float | None) -> pc.Problem:
    suitable = weight_from_flat(inverse)
    weight = suitable if weight is None else weight
    factor = _SEARCH_FACTOR * suitable / weight if weight else 1.0
    judges = hasattr(inverse.forward, "judge")

    def start(rng: np.random.Generator, index: Index, particles: int) -> Array:
        # Independent pixels would lie further from any image than a flat one does.
        levels = rng.uniform(*inverse.level_range(inverse.span), (len(index), particles))
        return inverse.flat_images(levels)

    def accept(index: Index, images: Array) -> Array:
        return np.array([judge_image(inverse, image).recovered for image in images])

    return pc.Problem(
        inverse.fit,
        inverse.penalty(weight, tolerance=1e-5, warm_iterations=30),
        scale=inverse.span,
        start=start,
        seeding=Pyramid(inverse, _SEARCH_FACTOR * suitable),
        accept=accept if judges else None,
        defaults={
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
        dims=DIMS,
    )


def _heaviest_penalty(inverse: Inverse, weight: float) -> float:
    """A measure of the objective's size that does not depend on a constant added to it."""
    return weight * inverse.span * math.prod(inverse.shape)
