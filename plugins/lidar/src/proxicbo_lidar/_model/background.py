"""A background that is not flat: in each problem, a sum of curves with an amount of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from .compiled import inner, merged, outer
from .exposure import LAG, LEVEL, Steps

AMOUNT, LATE, START, STEP, FIRST, CELLS, DOUBT, BEGINS, ENDS = range(9)


@dataclass(frozen=True, eq=False)
class Curve:
    """Levels in equal cells of time. The first and the last level go on beyond them.

    Attributes:
        start, step: Where the first cell begins, and the length of each, in ns.
        levels: Over (row, cell), on any scale.
        row, late: For each problem or for all: its row, and how much later its clock reads.
        doubt: Like ``levels``, for a curve that was itself counted: the variance of its integral
            under a pulse, for each ns.
        floor: For each row, the flat light that came with the curve and was taken out of it.
        begins, ends: For each problem or all, the times after ``start`` outside which it is dark.
    """

    start: float
    step: float
    levels: Array
    row: Array | int = 0
    late: Array | float = 0.0
    doubt: Array | None = None
    floor: Array | None = None
    begins: Array | float = -np.inf
    ends: Array | float = np.inf

    @property
    def times(self) -> Array:
        return self.start + self.step * (np.arange(self.levels.shape[1]) + 0.5)


class Background(NamedTuple):
    """The curves of a batch, as kernels take them. The first is flat.

    Attributes:
        tables: The running integral of every row of every curve, end to end.
        terms: Over (problem, curve): the amount, the clock, and where the row lies in ``tables``.
            The amounts make the sum's mean over the window 1.
    """

    tables: Array
    terms: Array

    @classmethod
    def of(cls, curves: Sequence[Curve], problems: int) -> "Background":
        """With the amount 1 of each curve, after the flat one."""
        terms, tables = np.full((problems, 1 + len(curves), 9), -1.0), list[Array]()
        for k, curve in enumerate([Curve(0.0, 1.0, np.ones((1, 1))), *curves]):
            term, (rows, cells) = terms[:, k], curve.levels.shape
            term[:, [AMOUNT, START, STEP, CELLS]] = 1, curve.start, curve.step, cells
            term[:, LATE], term[:, BEGINS], term[:, ENDS] = curve.late, curve.begins, curve.ends
            for column, levels in ((FIRST, curve.levels), (DOUBT, curve.doubt)):
                if levels is not None:
                    term[:, column] = sum(map(len, tables)) + curve.row * (cells + 1)
                    running = np.zeros((rows, cells + 1))
                    np.cumsum(levels, axis=1, dtype=np.float64, out=running[:, 1:])
                    tables.append(curve.step * running.ravel())
        return cls(np.concatenate(tables), terms)

    def with_amounts(self, amounts: Array) -> "Background":
        terms = self.terms.copy()
        terms[..., AMOUNT] = amounts
        return self._replace(terms=terms)

    def earlier(self, late: Array) -> "Background":
        """For lags from which each problem's ``late`` has been taken."""
        terms = self.terms.copy()
        terms[..., LATE] -= late[:, None]
        return self._replace(terms=terms)

    def parts(self, problem: Array, lag: Array, width: float, period: float) -> Array:
        """Over (lag, curve): each curve's mean within a bin of this width, without its amount."""
        levels = np.empty((len(lag), self.terms.shape[1]))
        _parts(*self, problem, np.ascontiguousarray(lag), float(width), float(period), levels)
        return levels

    def at(self, problem: Array, lag: Array, width: float, period: float) -> Array:
        parts = self.parts(problem, lag, width, period)
        return np.einsum("jk,jk->j", parts, self.terms[..., AMOUNT][problem])

    def before(self, problem: Array, lag: Array, period: float) -> Array:
        """The integral of the sum of the curves, from a time of each problem's own."""
        integrals = np.empty(len(lag))
        _before(*self, problem, lag, float(period), integrals)
        return integrals

    def integrals(self, steps: Steps, ends: tuple[float, float], period: float) -> Array:
        """Over (problem, curve): the integral of each curve times the exposure."""
        totals = np.zeros(self.terms.shape[:2])
        _integrals(*self, *steps, float(ends[0]), float(ends[1]), float(period), totals)
        return totals


FLAT = Background(np.empty(0), np.empty((1, 0, 9)))


def on_clocks(curve: Curve | None, late: Array | None) -> Curve | None:
    """A curve that all problems share, as each one's own timer sees it."""
    return (
        curve if curve is None or late is None else replace(curve, late=curve.late + late.ravel())
    )


@inner
def _look_up(
    tables: Array, terms: Array, k: int, column: int, lag: float, period: float
) -> tuple[float, float]:
    """A curve's level at a lag, and its integral up to there."""
    since, earlier = lag - terms[k, LATE] - terms[k, START], 0.0
    if period and not 0 <= since < period:
        turns = np.floor(since / period)
        whole = (
            _within(tables, terms, k, column, period)[1] - _within(tables, terms, k, column, 0.0)[1]
        )
        since, earlier = since - turns * period, turns * whole
    level, integral = _within(tables, terms, k, column, since)
    return level, earlier + integral


@merged
def _within(tables: Array, terms: Array, k: int, column: int, since: float) -> tuple[float, float]:
    step, first, lit = (
        terms[k, STEP],
        int(terms[k, column]),
        min(max(since, terms[k, BEGINS]), terms[k, ENDS]),
    )
    cell = int(min(max(lit / step, 0.0), terms[k, CELLS] - 1))
    level = (tables[first + cell + 1] - tables[first + cell]) / step
    return level * (terms[k, BEGINS] <= since < terms[k, ENDS]), tables[first + cell] + (
        lit - cell * step
    ) * level


@inner
def stray_at(tables: Array, terms: Array, lag: float, period: float) -> tuple[float, float]:
    """One problem's background at a lag, against its mean; and the integral up to there."""
    if len(terms) == 0:
        return 1.0, lag
    level, integral = terms[0, AMOUNT], terms[0, AMOUNT] * lag
    for k in range(1, len(terms)):
        own, before = _look_up(tables, terms, k, FIRST, lag, period)
        level, integral = level + terms[k, AMOUNT] * own, integral + terms[k, AMOUNT] * before
    return level, integral


@inner
def doubt_at(tables: Array, terms: Array, lag: float, period: float) -> float:
    """The variance that the curves' own noise adds to ``stray_at``, under a pulse, for each ns."""
    variance = 0.0
    for k in range(1, len(terms)):
        if terms[k, DOUBT] >= 0:
            variance += terms[k, AMOUNT] ** 2 * _look_up(tables, terms, k, DOUBT, lag, period)[0]
    return variance


@outer
def _parts(
    tables: Array, terms: Array, problem: Array, lag: Array, width: float, period: float, out: Array
) -> None:
    for j in range(len(lag)):
        own, out[j, 0] = terms[problem[j]], 1.0
        for k in range(1, len(own)):
            if width > 1.01 * own[k, STEP] or (width > 0.1 * own[k, STEP] and own[k, LATE]):
                before = _look_up(tables, own, k, FIRST, lag[j] - width / 2, period)[1]
                after = _look_up(tables, own, k, FIRST, lag[j] + width / 2, period)[1]
                out[j, k] = max(after - before, 0.0) / width
            else:
                out[j, k] = _look_up(tables, own, k, FIRST, lag[j], period)[0]


@outer
def _before(
    tables: Array, terms: Array, problem: Array, lag: Array, period: float, out: Array
) -> None:
    for j in range(len(lag)):
        out[j] = stray_at(tables, terms[problem[j]], lag[j], period)[1]


@outer
def _integrals(
    tables: Array,
    terms: Array,
    offsets: Array,
    steps: Array,
    start: float,
    stop: float,
    period: float,
    totals: Array,
) -> None:
    for p in range(len(terms)):
        own, shared = terms[p], min(p, len(offsets) - 2)
        for j in range(offsets[shared], offsets[shared + 1]):
            begins = max(steps[j, LAG], start)
            ends = stop if j + 1 == offsets[shared + 1] else min(steps[j + 1, LAG], stop)
            for k in range(len(own) if ends > begins else 0):
                before = _look_up(tables, own, k, FIRST, begins, period)[1]
                after = _look_up(tables, own, k, FIRST, ends, period)[1]
                totals[p, k] += steps[j, LEVEL] * (after - before)
