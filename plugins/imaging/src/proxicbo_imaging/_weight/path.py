"""Walks along the weights to where a score is least."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array

from .solves import Solver, Solves


@dataclass(frozen=True)
class Choice:
    """A weight, and how it was found.

    Attributes:
        method: The name of the score.
        weights, scores: The curve, by rising weight.
        images: Those of the best score, one for each of its solves.
        finished: False if the time ran out, or after Ctrl-C.
        rings: Whether the boundary would make the image ring, so that the weight was raised.
    """

    weight: float
    method: str
    weights: Array
    scores: Array
    images: list[Array]
    finished: bool
    rings: bool = False

    @property
    def image(self) -> Array:
        return self.images[0]

    @property
    def score(self) -> float:
        return float(self.scores.min(initial=np.inf))


@dataclass(frozen=True)
class Chosen:
    """``solver`` has the penalty and the blur that won. ``narrowed`` is the factor on its width."""

    solver: Solver
    choice: Choice
    narrowed: float = 1.0


def walk(
    score: Callable[[float], float], first: float, method: str, solves: Solves, **way: float
) -> Choice:
    """The weight of least score, from ``first`` on. ``way`` is as for ``descend``."""
    scores: dict[float, float] = {}
    images = solves.images

    def record(octave: float) -> float:
        nonlocal images
        scores[octave] = np.nan_to_num(score(first * 2**octave), nan=math.inf, posinf=math.inf)
        if scores[octave] <= min(scores.values()):
            images = [image.copy() for image in solves.images]
        return scores[octave]

    with solves.budget.guard() as walking:
        descend(record, **way)
    finished = not walking.halted
    octaves, values = np.reshape(sorted(scores.items()), (-1, 2)).T
    return Choice(
        first * 2 ** _vertex(scores), method, first * 2**octaves, values, images, finished
    )


def descend(
    score: Callable[[float], float],
    stride: float = 1.0,
    finest: float = 1.0,
    lowest: float = -10,
    highest: float = 10,
) -> float:
    """Go downhill from 0 until the score rises, then halve the bracket. Returns its low point.

    ``stride`` is the first step, ``finest`` the last, and the others end the way.
    """
    scores: dict[float, float] = {}
    while (octave := _next(scores, stride, finest, lowest, highest)) is not None:
        scores[octave] = score(octave)
    return _vertex(scores)


def _next(
    scores: dict[float, float], stride: float, finest: float, lowest: float, highest: float
) -> float | None:
    if len(scores) < 2:
        return -stride * len(scores)
    # Of equal scores the first stands, so that a flat curve ends the walk.
    best, octaves = min(scores, key=scores.__getitem__), sorted(scores)
    leap = stride if len(scores) < 4 else 2 * stride
    if best == octaves[0]:
        return max(best - leap, lowest) if best > lowest else None
    if best == octaves[-1] and best < highest:
        return min(best + leap, highest)
    place = octaves.index(best)
    further = max(octaves[place - 1 : place + 2], key=lambda octave: abs(octave - best))
    return (best + further) / 2 if abs(further - best) > finest else None


def _vertex(scores: dict[float, float]) -> float:
    """The low point of the parabola through the best score and its neighbours."""
    if not scores:
        return 0.0
    octaves, values = np.transpose(sorted(scores.items()))
    best = int(values.argmin())
    around = slice(best - 1, best + 2)
    if not 0 < best < len(values) - 1 or not np.isfinite(values[around]).all():
        return float(octaves[best])
    slopes = np.diff(values[around]) / np.diff(octaves[around])
    middles = (octaves[around][1:] + octaves[around][:-1]) / 2
    return float(np.interp(0, slopes, middles))
