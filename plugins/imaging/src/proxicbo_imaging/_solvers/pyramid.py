"""Coarse-to-fine search.

A coarse image has few unknowns, so it is cheap to evaluate and cannot fit much noise: a faint pull
towards the truth shows there first. Small clouds search each level on their own, and the best of
their answers start the next.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

import proxicbo_core as pc
from proxicbo_core.kit import Array, FullForward, Objective, choose_seed

from .._data.shape import Layout
from .._forward.given import Flattened
from .._model.guess import smooth_noise
from .._model.inverse import Inverse
from .dictionaries import boxes, cosines, tiles

# The size of the coarsest level; the particles in a cloud; the clouds of the first attempt; the
# steps on a level; the first effort of the beam; the noise on a copied particle and on a textured
# start, as shares of the range; and the drift and diffusion of the swarm. All are empirical.
_COARSEST_PIXELS = 400
_CLOUD = 4
_FIRST_CLOUDS = 12
_STEPS = 40
_FIRST_EFFORT = 2
_JITTER, _TEXTURE = 0.02, 0.25
CONSENSUS: dict[str, Any] = {"lambda1": 0.05, "sigma1": 0.3}


@dataclass(frozen=True)
class _Level:
    """Images whose pixels are ``side`` pixels wide. ``forward`` takes them flat."""

    forward: Any
    layout: Layout
    side: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape


class Pyramid:
    """A ``seeding`` for a ``Problem``. ``weight`` is the weight of TV at full size.

    The first images are flat unless they are to be ``textured``.
    """

    def __init__(self, inverse: Inverse, weight: float, *, textured: bool = False) -> None:
        self.inverse, self.weight, self.textured = inverse, weight, textured

    @functools.cached_property
    def _levels(self) -> list[_Level]:
        """From the coarsest to the image itself."""
        levels = [_Level(self.inverse.forward, self.inverse.layout, 1)]
        while len(levels) == 1 or math.prod(levels[0].layout.space) > _COARSEST_PIXELS:
            fine = levels[0]
            halves = [(size + 1) // 2 for size in fine.layout.space]
            shape = fine.layout.with_channels(halves, fine.layout.planar[0])
            basis = _enlargement(shape, fine.layout)
            restrict = FullForward(fine.forward).restrict
            forward = restrict(basis) if restrict else Flattened(fine.forward, shape, basis)
            levels.insert(
                0, _Level(forward, Layout(shape, fine.layout.channel_axis), 2 * fine.side)
            )
        return levels

    def __call__(
        self, objective: Objective, rng: np.random.Generator, particles: int, attempt: int
    ) -> Array:
        # A budget that ends during the seeding then still leaves an answer.
        guess = self.inverse.guess[None, None]
        objective.offer(guess, objective.energy(guess))
        clouds = _FIRST_CLOUDS * (1 + attempt)
        images = self._first_images(objective, rng, clouds * _CLOUD, attempt)
        for level, finer in zip(self._levels, self._levels[1:], strict=False):
            winners = self._search(objective, level, self._fill(images, clouds * _CLOUD, rng), rng)
            objective.check_budget()
            images = _enlarge(winners, finer.layout)
            clouds = math.ceil(clouds / _CLOUD)
        return self._fill(images, particles, rng)[None]

    def _first_images(
        self, objective: Objective, rng: np.random.Generator, count: int, attempt: int
    ) -> Array:
        """What the forward model proposes, if it can, and flat images."""
        inverse, level = self.inverse, self._levels[0]
        low, high = inverse.level_range()
        levels = np.append(inverse.guess.flat[0], rng.uniform(low, high, count - 1))
        flat = np.multiply.outer(levels, np.ones(level.shape))
        if self.textured:
            ripples = [smooth_noise(level.layout, rng) for _ in levels]
            return flat + _TEXTURE * inverse.span * np.array(ripples)
        if not FullForward(level.forward).propose:
            return flat
        middle = np.full(math.prod(level.shape), (low + high) / 2)
        sources, plane = [flat], (1, *level.layout.space)[-2:]
        for dictionary in (cosines, tiles, boxes):
            patterns, amplitudes = dictionary(plane)
            patterns = _through_all_planes(patterns, level.layout)
            basis = np.vstack([np.ones_like(middle), patterns])
            found, close = level.forward.restrict(basis, middle).propose(
                inverse.measured.values,
                count,
                _FIRST_EFFORT + attempt,
                rng,
                spreads=np.append((high - low) / 2, inverse.span * amplitudes),
                check=objective.check_budget,
            )
            images = (middle + np.einsum("nk,kp->np", found, basis)).reshape(count, *level.shape)
            sources.insert(0, images)
            if close:
                break
        return np.stack(sources, axis=1).reshape(-1, *level.shape)[:count]

    def _fill(self, images: Array, count: int, rng: np.random.Generator) -> Array:
        """``count`` images: the first of these, and then noisy copies of them."""
        filled = images[np.arange(count) % len(images)]
        copies = filled[len(images) :]
        copies += _JITTER * self.inverse.span * rng.standard_normal(copies.shape)
        return filled.clip(self.inverse.lower, self.inverse.upper)

    def _search(
        self, whole: Objective, level: _Level, images: Array, rng: np.random.Generator
    ) -> Array:
        """Deal the images out to clouds. Returns the answer of each cloud, the best first."""
        start = images.reshape(_CLOUD, -1, *level.shape).swapaxes(0, 1)
        # The coarse images are pictures whatever the final penalty is, so they get TV. An edge
        # between two of their pixels is as large as a side.
        weight = self.weight * level.side ** (len(level.layout.space) - 1)
        problem = pc.Problem(
            pc.DataFit(Flattened(level.forward, level.shape), self.inverse.fit.likelihood),
            self.inverse.penalties.smoothness(
                "tv", weight, level.layout, tolerance=1e-3, warm_iterations=20
            ),
            batch=len(start),
            scale=self.inverse.span,
            convex=False,
        )
        result = pc.solve(
            problem, start=start, seed=choose_seed(rng), max_steps=_STEPS, patience=10, rtol=1e-3,
            seeding=False, restarts=0, polish=0, continuation=(), progress=False, **CONSENSUS,
            callback=lambda snapshot: whole.check_budget(), device=whole.device,
        )  # fmt: skip
        whole.check_budget()
        found = np.isfinite(result.objective.values)
        order = np.argsort(result.objective.values[found], kind="stable")
        return result.solution.values[found][order] if found.any() else images


def _through_all_planes(patterns: Array, layout: Layout) -> Array:
    """Flat patterns of the last two axes in space, repeated along any others."""
    return np.stack([layout.from_planar(np.resize(one, layout.size)).ravel() for one in patterns])


def _enlarge(images: Array, fine: Layout) -> Array:
    for axis in fine.axes:
        images = images.take(np.arange(fine.shape[axis]) // 2, axis - len(fine.shape))
    return images


def _enlargement(coarse: tuple[int, ...], fine: Layout) -> Any:
    """``_enlarge`` as a matrix with a row for each coarse pixel."""
    owners = _enlarge(np.arange(math.prod(coarse)).reshape(coarse), fine).ravel()
    return scipy.sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
