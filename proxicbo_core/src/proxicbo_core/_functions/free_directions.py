"""The directions in which a minimum can move, and the cost as it is along them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._problem.differences import differences
from .._problem.parts import FullProx, as_taken
from .._problem.problem import Problem
from .._problem.terms.coordinatewise import Coordinatewise
from .constraints import Constraints
from .function import Function

# Round figures, each a share of an entry's size, or of a constraint's change over that.
_TOUCHING, _BINDING = 1e-9, 1e-7
_PROX_STEP, _PROX_PROBE = 1e-3, 1e-6


class Free(NamedTuple):
    """Points and directions are flat.

    Attributes:
        basis: One row for each direction. Any mix of them keeps what binds.
        held: The entries on a bound, or on a kink of g.
        cost: Maps points to f + g; under constraints, to the Lagrangian.
        slope: Its gradient, if that is known.
    """

    basis: Array
    held: Array
    cost: Callable[[Array], Array]
    slope: Callable[[Array], Array] | None


def free_directions(problem: Problem, f: Function, limits: Constraints | None, x: Array) -> Free:
    g, size = FullProx.of(problem.g), problem.size_at(x)
    lower, upper = problem.box

    def cloud(points: Array) -> Array:
        return points.reshape(1, -1, *problem.shape)

    def g_and_f(points: Array) -> tuple[Array, Array]:
        """Each point goes back to where g is finite, as along the rim of a ball."""
        taken = g.project(as_taken(g, cloud(points)))
        penalty = np.reshape(g.value(taken), (len(points), -1)).sum(axis=1)
        return penalty, f.rows("value", cloud(taken))[0]

    def slopes_of(function: Callable[[Array], Array], at: Array, width: Array) -> Array:
        known, box = function(at[None]), problem.box if at is x else (-np.inf, np.inf)
        return differences(
            lambda probes: function(probes[0])[None], at[None], known, width, box, second_order=True
        )[0][0]

    held = np.minimum(x - lower, upper - x) <= _TOUCHING * size
    plain, multipliers = isinstance(problem.g, Coordinatewise), np.zeros(0)
    if plain:
        held |= (np.broadcast_to(problem.g.l1, problem.shape).ravel() > 0) & (x == 0)
    basis = np.diag(size)[~held]
    if limits is not None or not plain:
        width = f.precision ** (1 / 3) * size
        jacobian = slopes_of(lambda points: f.rows("value", cloud(points))[0], x, width)
    if not plain:
        # The prox hands a small move on in the free directions, and swallows it in the others.
        step = _PROX_STEP * np.median(size) / (np.abs(jacobian[:, 0]).max() or 1)

        def prox(points: Array) -> Array:
            return g.prox(as_taken(g, cloud(points)), step).reshape(points.shape)

        handed = slopes_of(prox, x - step * jacobian[:, 0], _PROX_PROBE * np.median(size))
        shares, axes = np.linalg.eigh((handed + handed.T) / 2)
        basis, stays = axes.T[shares > 0.5], np.sum(axes[:, shares > 0.5] ** 2, axis=1)
        moved = as_taken(g, cloud(x + np.diag(_PROX_STEP * size)))
        finite = np.isfinite(g.value(moved)) & np.isfinite(
            g.value(2 * as_taken(g, cloud(x)) - moved)
        )
        held |= stays < np.where(finite.reshape(len(x), -1).all(axis=1), 0.99, 1e-3)
        basis = np.median(size) * basis * (stays >= 1e-3)
    if limits is not None:
        values, multipliers = limits(x.reshape(problem.shape)), np.zeros(limits.lower.size)
        near = _BINDING * size @ np.abs(jacobian[:, 1:])
        binds = (values <= limits.lower + near) | (values >= limits.upper - near)
        if binds.any() and len(basis):
            normals = basis @ jacobian[:, 1:][:, binds]
            pull = jacobian[:, 0] + (_slope_of_g(problem, x) if plain else 0)
            multipliers[binds] = np.linalg.lstsq(normals, basis @ pull)[0]
            axes, weights, _ = np.linalg.svd(normals / np.linalg.norm(normals, axis=0).clip(1e-300))
            basis = axes.T[np.count_nonzero(weights > 1e-6) :] @ basis
            held |= np.linalg.norm(basis, axis=0) < 1e-6 * size
            basis[:, held] = 0

    def cost(points: Array) -> Array:
        penalty, rows = g_and_f(points)
        return penalty + rows[:, 0] - rows[:, 1:] @ multipliers

    def slope(points: Array) -> Array:
        return f.rows("gradient", cloud(points))[0, :, 1:] + _slope_of_g(problem, points)

    known = has_slope(problem, f, limits)
    return Free(basis, held & (lower < upper), cost, slope if known else None)


def has_slope(problem: Problem, f: Function, limits: Constraints | None) -> bool:
    return isinstance(problem.g, Coordinatewise) and not limits and hasattr(f, "value_and_grad")


def _slope_of_g(problem: Problem, x: Array) -> Array:
    l1, ridge = (np.broadcast_to(w, problem.shape).ravel() for w in (problem.g.l1, problem.g.ridge))
    return l1 * np.sign(x) + ridge * x
