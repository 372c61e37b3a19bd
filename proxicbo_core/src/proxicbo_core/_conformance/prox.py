"""Holds a prox to its definition."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._problem.parts import TINY_STEP, FullProx
from .._problem.problem import as_prox
from .rules import call, expect, expect_batching, expect_close, must_run_there, placed

# Arbitrary: a small (problem, particle) shape with unequal sides, and sizes over two decades.
_CLOUD = (2, 4)
_SCALES = (0.1, 1.0, 10.0)


@must_run_there()
def check_prox(
    g: Any,
    shape: int | tuple[int, ...],
    *,
    scale: float = 1.0,
    rtol: float = 1e-6,
    device: Any = None,
) -> None:
    """Check a convex term against the definition of its proximal operator.

    At seeded random points, ``prox(v, step)`` must minimise ``g(u) + |u - v|^2 / (2 step)`` for a
    convex g. The check also covers batching, steps that differ by particle, and the optional
    members. It raises an ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    g : Prox
        The term, or a PyProximal operator.
    shape : int or tuple of int
        The shape of one unknown.
    scale : float, default 1
        The typical size of an entry. The points have a tenth of it, all of it, and ten times it.
    rtol : float, default 1e-6
        The relative tolerance. An iterative prox needs one to match its accuracy.
    device : str or torch.device, optional
        Where it must compute, on that device's arrays. By default in NumPy.

    Examples
    --------
    >>> from proxicbo_core.kit import Coordinatewise
    >>> from proxicbo_core.testing import check_prox
    >>> check_prox(Coordinatewise(lower=0.0, l1=0.5), 3)
    """
    g, rng = FullProx.of(placed(as_prox(g), device)), np.random.default_rng(0)
    shape = (shape,) if isinstance(shape, int) else tuple(shape)
    if g.ndim == 1 and not g.separable:
        shape = (math.prod(shape),)
    for size in _SCALES:
        v = scale * size * rng.standard_normal((*_CLOUD, *shape))
        steps = scale * 10 ** rng.uniform(-2, 1, _CLOUD + (1,) * len(shape))
        _check_batching(g, v, steps, rtol)
        _check_minimal(g, v, steps, call(g.prox, v, steps), rng, rtol, "prox")
        if g.separable:
            steps = steps * rng.uniform(0.1, 1, v.shape)
            _check_minimal(g, v, steps, call(g.prox, v, steps), rng, rtol, "prox, by entry,")
        rule = "project must give the nearest point where g is finite, as a tiny step does."
        nearest = call(g.project, v)
        expect_close(nearest, g.prox(v, TINY_STEP), math.sqrt(rtol), rule)
        boxed = nearest.clip(np.ravel(g.lower).min(), np.ravel(g.upper).max())
        expect_close(boxed, nearest, rtol, "g must be infinite outside lower and upper.")
        expect_close(g.warm().value(nearest), g.value(nearest), rtol, "warm() must be the same g.")


def _total(per_point: Any) -> Array:
    return np.reshape(per_point, (*_CLOUD, -1)).sum(-1)


def _check_batching(g: Any, v: Array, steps: Array, rtol: float) -> None:
    moved = call(g.prox, v, steps)
    expect(np.shape(moved) == v.shape, f"prox turned shape {v.shape} into {np.shape(moved)}.")
    expect_batching(
        "prox",
        moved,
        lambda row, n: g.prox(v[[row], n], steps[row, n].item()),
        v,
        math.sqrt(rtol),
    )
    expect_batching("value", call(g.value, moved), lambda r, n: g.value(moved[[r], n]), v, rtol)


def _check_minimal(
    g: Any, v: Array, steps: Array, found: Array, rng: np.random.Generator, rtol: float, name: str
) -> None:
    def distance(u: Array, w: Array) -> Array:
        return _total(np.square(u - w) / (2 * steps))

    level = _total(g.value(found))
    expect(np.isfinite(level).all(), f"Prox: {name} gave a point where value is not finite.")
    lowest = level + distance(found, v)
    slack = rtol * (np.abs(level) + distance(found, v)) + 1e-12 * distance(v, 0 * v)
    size = np.abs(v).mean()
    targets = [v, 0 * v, found[:, ::-1], g.prox(v, 2 * steps), g.prox(v, steps / 2)]
    targets += [g.prox(found + size * rng.standard_normal(v.shape), TINY_STEP) for _ in range(8)]
    for target in targets:
        for share in (1, 0.1, 0.01):
            candidate = found + share * (target - found)
            # The sum is strongly convex, so a candidate must lose by its squared distance.
            margin = _total(g.value(candidate)) + distance(candidate, v) - lowest
            needed = (1 - math.sqrt(rtol)) * distance(candidate, found) - slack
            expect(
                not (margin < needed).any(),
                f"Prox: {name} does not minimise g(u) + |u - v|^2 / (2 step), or g is not convex. "
                "Check that value and prox use the same weight, and that prox uses the step.",
            )
