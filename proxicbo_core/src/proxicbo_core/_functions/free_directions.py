"""The directions in which a minimum can move, and the cost as it is along them."""

from collections.abc import Callable
from typing import Any, NamedTuple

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
_SOME = 1e-2  # of an entry's own direction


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
    g, size, (lower, upper) = FullProx.of(problem.g), problem.size_at(x), problem.box
    held = np.minimum(x - lower, upper - x) <= _TOUCHING * size
    plain, multipliers = isinstance(problem.g, Coordinatewise), np.zeros(0)
    if plain:
        held |= (np.broadcast_to(problem.g.l1, problem.shape).ravel() > 0) & (x == 0)
    basis = np.diag(size)[~held]

    def values(points: Array) -> Array:
        """f, and the constraints."""
        return f.rows("value", _cloud(problem, points))[0]

    if limits is not None or not plain:
        jacobian = _slopes(values, x, f.precision ** (1 / 3) * size, problem.box)
    if not plain:
        basis, kinks = _left_free_by_g(problem, x, jacobian[:, 0])
        held |= kinks
    if limits is not None:
        jacobian[:, 0] += _slope_of_g(problem, x) if plain else 0
        here, near = limits(x.reshape(problem.shape)), _BINDING * size @ np.abs(jacobian[:, 1:])
        binds = (here <= limits.lower + near) | (here >= limits.upper - near)
        basis, multipliers = _along_constraints(basis, jacobian, binds)
        held |= np.linalg.norm(basis, axis=0) < _BINDING * size
        basis[:, held] = 0

    def cost(points: Array) -> Array:
        # Each point goes back to where g is finite, as along the rim of a ball.
        taken = g.project(as_taken(g, _cloud(problem, points)))
        rows, penalty = values(taken), np.reshape(g.value(taken), (len(points), -1)).sum(axis=1)
        return penalty + rows[:, 0] - rows[:, 1:] @ multipliers

    def slope(points: Array) -> Array:
        return f.rows("gradient", _cloud(problem, points))[0, :, 1:] + _slope_of_g(problem, points)

    known = has_slope(problem, f, limits)
    return Free(basis, held & (lower < upper), cost, slope if known else None)


def _left_free_by_g(problem: Problem, x: Array, slope: Array) -> tuple[Array, Array]:
    """The directions, and the entries on a kink.

    The prox hands a small move on in the free directions, and swallows it in the others.
    """
    g, size = FullProx.of(problem.g), np.median(problem.size_at(x))
    step = _PROX_STEP * size / (np.abs(slope).max() or 1)

    def prox(points: Array) -> Array:
        return g.prox(as_taken(g, _cloud(problem, points)), step).reshape(points.shape)

    handed = _slopes(prox, x - step * slope, _PROX_PROBE * size, (-np.inf, np.inf))
    shares, axes = np.linalg.eigh((handed + handed.T) / 2)
    basis = axes.T[shares > 0.5]
    free, moves = np.sum(basis**2, axis=0), _PROX_STEP * size * np.eye(len(x))
    aside = sum(g.value(as_taken(g, _cloud(problem, x + way * moves))) for way in (1, -1))
    # An entry that cannot move alone is tied to others by a constraint, or else lies on a kink.
    tied = np.isinf(aside).reshape(len(x), -1).any(axis=1)
    return size * basis * (free >= _SOME), free < np.where(tied, _SOME, 1 - _SOME)


def _along_constraints(basis: Array, jacobian: Array, binds: Array) -> tuple[Array, Array]:
    """The part of the basis that keeps those which bind, and Lagrange's multipliers."""
    multipliers = np.zeros(len(binds))
    if not (binds.any() and len(basis)):
        return basis, multipliers
    normals = basis @ jacobian[:, 1:][:, binds]
    multipliers[binds] = np.linalg.lstsq(normals, basis @ jacobian[:, 0], rcond=None)[0]
    axes, weights, _ = np.linalg.svd(normals / np.linalg.norm(normals, axis=0).clip(1e-300))
    return axes.T[np.count_nonzero(weights > _BINDING) :] @ basis, multipliers


def _cloud(problem: Problem, points: Array) -> Array:
    return points.reshape(1, -1, *problem.shape)


def _slopes(function: Callable[[Array], Array], x: Array, width: Any, box: Any) -> Array:
    def of_probes(probes: Array) -> Array:
        return function(probes[0])[None]

    return differences(of_probes, x[None], function(x[None]), width, box, second_order=True)[0][0]


def has_slope(problem: Problem, f: Function, limits: Constraints | None) -> bool:
    return isinstance(problem.g, Coordinatewise) and not limits and hasattr(f, "value_and_grad")


def _slope_of_g(problem: Problem, x: Array) -> Array:
    l1, ridge = (np.broadcast_to(w, problem.shape).ravel() for w in (problem.g.l1, problem.g.ridge))
    return l1 * np.sign(x) + ridge * x
