"""Starting points: for each curve, the best of many random shapes, at their best amplitudes.

The model is evaluated once for each shape, and all curves are compared with it by matrix products.
Its linear parameters are solved for and not drawn, as in Golub and Pereyra's variable projection.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array, Index, serial_blas

from .._model.curves import Curves, chunks_of
from .._model.model import Model, Part
from .._model.parameters import Parameters

# Empirical. The last two only bound the memory.
_SHAPES = 1024  # behind one start
_ALIKE = 0.01  # since a bound of 3.14 is meant as pi
_PAIRS_AT_ONCE = 32_000  # of a curve and a shape
_NUMBERS_AT_ONCE = 1_000_000


def fresh_start(
    curves: Curves, rng: np.random.Generator, number: int, weight: Array, target: Array
) -> Array:
    """An independent start for each curve, after ``number`` others."""
    parameters, shapes = curves.setup.parameters, _draw_shapes(curves, rng, number)
    if not number:
        shapes = np.where(np.isfinite(parameters.guess), parameters.guess, shapes)
    return best_of(curves.setup.model, parameters, shapes, weight, target)


def hop(
    curves: Curves, rng: np.random.Generator, number: int, best: Array, weight: Array, target: Array
) -> Array:
    """Each fit with one of its terms moved, and all amplitudes solved for anew.

    The term goes to what the fit leaves unexplained, or else splits a term of its own kind, which
    may stand for two.
    """
    model, parameters = curves.setup.model, curves.setup.parameters
    turn, place = divmod(number, len(model.parts))
    part = model.parts[place]
    alike = [
        own for own in model.parts if own != part and list(map(len, own)) == list(map(len, part))
    ]
    if alike and turn % 2:
        entries = np.array([own[1] for own in (*alike, part)])
        near = rng.integers(len(alike), size=len(best))
        far = (near + rng.integers(1, len(entries), len(best))) % len(entries)
        a, b = (np.take_along_axis(best, entries[own], axis=1) for own in (near, far))
        moved = best.copy()
        apart = (b - a) * rng.uniform(-0.3, 0.6, (len(best), 1)) * rng.random(a.shape)
        np.put_along_axis(moved, entries[near], a - apart, axis=1)
        moved[:, part[1]] = a + apart
    else:
        # Without an amplitude, a part cannot be compared with what is left.
        count = len(model.parts) * 3 + turn // 2
        shapes = _draw_shapes(curves, rng, count) if part[0] else parameters.draw(rng, len(best))
        moved = move_part(curves, part, shapes, best, weight, unexplained(model, best, target))
    if len(model.parts) <= 2 and not turn % 2:
        return moved
    moved = moved.clip(parameters.lower, parameters.upper)[:, None]
    return best_of(model, parameters, moved, weight, target)


def unexplained(model: Model, best: Array, target: Array) -> Array:
    return np.nan_to_num(target - model.apply(best))


def move_part(
    curves: Curves, part: Part, shapes: Array, best: Array, weight: Array, left: Array
) -> Array:
    """``best``, with this part at the best of ``shapes``; or at its own row, without amplitudes."""
    model, (amplitudes, entries), moved = curves.setup.model, part, best.copy()
    if amplitudes:
        shapes = best_of(model, curves.setup.parameters, shapes, weight, left, amplitudes)
    moved[:, [*amplitudes, *entries]] = shapes[:, [*amplitudes, *entries]]
    return moved


def across_bounds(curves: Curves, best: Array, otherwise: Array) -> Array:
    """Where a parameter's two bounds give one curve, as a phase's do, the fit crosses over."""
    model, parameters = curves.setup.model, curves.setup.parameters
    best = np.where(np.isfinite(best), best, otherwise)
    held = ((best == parameters.lower) | (best == parameters.upper)) & parameters.boxed
    held[:, list(model.linear_in)] = False
    across = np.where(
        held, np.where(best == parameters.lower, parameters.upper, parameters.lower), best
    )
    here, there = model.apply(best), model.apply(across)
    alike = np.nansum((there - here) ** 2, axis=1) < _ALIKE**2 * np.nansum(here**2, axis=1)
    return np.where((alike & (across != best).any(axis=1))[:, None], across, otherwise)


def _draw_shapes(curves: Curves, rng: np.random.Generator, number: int) -> Array:
    """The shapes behind one start. After the first few, some have a quarter or a sixteenth.

    The best of many finds a narrow valley; the best of few escapes a misleading one. Many are cheap
    where many curves share them.
    """
    if not curves.setup.model.parts:
        return curves.setup.parameters.draw(rng, 1)
    sharing = 1 if curves.setup.model.individual else len(curves)
    most = min(_SHAPES, 32 * sharing * (1 + number // 16))
    return curves.setup.parameters.draw(rng, most // 4 ** (number % 3 * (number > 2)))


def best_of(
    model: Model,
    parameters: Parameters,
    shapes: Array,
    weight: Array,
    target: Array,
    only: tuple[int, ...] = (),
) -> Array:
    """For each curve, the row of ``shapes`` with the least weighted squares, and its amplitudes.

    ``shapes`` may also be over (curve, shape, parameter). With ``only``, the terms of those
    amplitudes are all of the model that is compared.
    """
    linear, lowest = list(only or model.linear_in), np.full(len(target), np.inf)
    best = np.broadcast_to(shapes[..., 0, :], (len(target), shapes.shape[-1])).copy()
    pieces = compared(model, parameters, shapes, weight, target, only)
    for rows, _, origin, amplitudes, cost in pieces:
        pick = np.arange(len(rows)), cost.argmin(axis=1)
        found = np.broadcast_to(origin, (*cost.shape, best.shape[1]))[pick]
        found[:, linear] += amplitudes[:, *pick].T
        better = cost[pick] < lowest[rows]
        best[rows[better]], lowest[rows[better]] = found[better], cost[pick][better]
    return best.clip(parameters.lower, parameters.upper)


class Compared(NamedTuple):
    """Some curves with some shapes. ``origin`` has the shapes at their least amplitudes, and the
    rest is over (curve, shape): what each amplitude adds, and the weighted squares less the data's.
    """

    rows: Index
    columns: Index
    origin: Array
    amplitudes: Array
    cost: Array


def compared(
    model: Model,
    parameters: Parameters,
    shapes: Array,
    weight: Array,
    target: Array,
    only: tuple[int, ...] = (),
) -> Iterator[Compared]:
    """Every curve with every shape, in pieces of bounded size."""
    linear, least = list(only or model.linear_in), np.clip(0, parameters.lower, parameters.upper)
    room = [(bound - least)[linear] for bound in (parameters.lower, parameters.upper)]

    def terms(own: Model, some: Array) -> tuple[Array, Array]:
        origin, basis = linear_basis(own, parameters, some, linear)
        if only:
            basis[-1] = np.tensordot(least[linear], basis[:-1], 1)
        return origin, basis

    count, numbers = shapes.shape[-2], target.shape[1] * (len(linear) + 1)
    if model.individual or shapes.ndim > 2:
        shapes = np.broadcast_to(shapes, (len(target), *shapes.shape[-2:]))
        for rows in chunks_of(len(target), _NUMBERS_AT_ONCE // (count * numbers)):
            origin, basis = terms(model.take(rows), shapes[rows])
            weighted = basis * weight[rows, None]
            gram = np.moveaxis(weighted, 0, 2) @ np.moveaxis(basis, 0, 3)
            overlap = np.einsum("lpsn,pn->lps", weighted, target[rows])
            solved = _solve(gram.transpose(2, 3, 0, 1), overlap, *room)
            yield Compared(rows, np.arange(count), origin, *solved)
        return
    for columns in chunks_of(count, _NUMBERS_AT_ONCE // (numbers * (len(linear) + 1))):
        origin, basis = terms(model, shapes[columns])
        products = (basis[:, None] * basis).mT
        for rows in chunks_of(len(target), _PAIRS_AT_ONCE // len(columns)):
            weights = weight[rows[:1]] if (weight[rows] == weight[rows[0]]).all() else weight[rows]
            with serial_blas():
                gram, overlap = weights @ products, (weight[rows] * target[rows]) @ basis.mT
            yield Compared(rows, columns, origin, *_solve(gram, overlap, *room))


def linear_basis(
    model: Model, parameters: Parameters, shapes: Array, linear: list[int]
) -> tuple[Array, Array]:
    """The shapes at their least amplitudes; the model's slope in each of those, then itself."""
    least = np.clip(0, parameters.lower, parameters.upper)
    above, below = parameters.upper - least, parameters.lower - least
    step = np.where(above >= -below, above, below)
    size = np.maximum(np.abs(least), parameters.unit)
    step = np.where(np.isfinite(step), step, np.sign(step) * size)[linear]
    sets = np.repeat(shapes[..., None, :], len(linear) + 1, axis=-2)
    sets[..., linear] = least[linear]
    sets[..., np.arange(len(linear)), linear] += step
    basis = np.ascontiguousarray(np.moveaxis(model.apply(sets), -2, 0))
    basis[:-1] = (basis[:-1] - basis[-1]) / step.reshape(-1, *[1] * (basis.ndim - 1))
    # A point at which the model never has a value is one that the curves leave out.
    if not np.isfinite(basis.sum()):
        shared = (0, *range(1 + model.individual, basis.ndim - 1))
        basis = np.where(np.isfinite(basis).any(axis=shared, keepdims=True), basis, 0)
    return sets[..., -1, :], basis


def _solve(gram: Array, overlap: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Least squares for every pair of a curve and a shape at once, by elimination.

    The terms are along the first axes, with the model at its least amplitudes last. Each amplitude
    is clipped to its bounds before the others are found from it.
    """
    count = len(overlap) - 1
    cost, wanted = gram[count, count] - 2 * overlap[count], overlap[:count] - gram[:count, count]
    pivots = 1e-12 * gram[range(count), range(count)] + 1e-300
    for i in range(count):
        pivots[i] += np.abs(gram[i, i])
        later = np.s_[i + 1 : count]
        factors = gram[i, later] / pivots[i]
        wanted[later] -= factors * wanted[i]
        gram[later, later] -= factors[:, None] * gram[i, later]
    amplitudes = np.empty_like(wanted)
    for i in reversed(range(count)):
        coupled = np.sum(gram[i, i + 1 : count] * amplitudes[i + 1 :], axis=0) / pivots[i]
        alone = wanted[i] / pivots[i]
        amplitudes[i] = (alone - coupled).clip(low[i], high[i])
        share = amplitudes[i] + coupled
        cost = cost + pivots[i] * share * (share - 2 * alone)
    return amplitudes, np.where(np.isfinite(cost), cost, np.inf)
