"""Dead time as an exposure: the share of the pulses for which the detector was armed, at each lag.

It is a step function that the detections themselves give. See Rapp, Ma, Dawson and Goyal, "Dead
time compensation for high-flux ranging" (2019). A gate is the simplest case.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_memory

from .._data.detector import Detector
from .._data.photons import Photons

LAG, JUMP, SENT, LEVEL = range(4)
# A round figure. A dead time is seldom known better than this.
_TOLERANCE = 0.05


class Steps(NamedTuple):
    """The exposure of a batch.

    Attributes:
        offsets: Problem p owns the rows ``offsets[p]:offsets[p + 1]``. With only two offsets, all
            problems share them.
        rows: The lag of each step, its jump, when its pulse was sent, and the level after it.
            A problem's first step lies at minus infinity.
    """

    offsets: Array
    rows: Array


def gate_steps(gate: tuple[float, float] | None = None) -> Steps:
    """A detector that is always armed, or armed throughout a gate."""
    rows = [[-np.inf, 1, 0, 1]]
    if gate is not None:
        rows = [[-np.inf, 0, 0, 0], [gate[0], 1, 0, 1], [gate[1], -1, 0, 0]]
    return Steps(np.array([0, len(rows)]), np.array(rows, dtype=np.float64))


def join_steps(parts: list[Array]) -> Steps:
    return Steps(np.cumsum([0, *map(len, parts)]), np.concatenate(parts))


def gated(steps: Steps, ends: tuple[float, float]) -> tuple[Steps, Array]:
    """The exposure between two ends and none outside them; and each problem's integral of it."""
    rows, (start, stop), count = steps.rows.copy(), ends, len(steps.offsets) - 1
    rows[(rows[:, LAG] <= start) | (rows[:, LAG] >= stop), SENT] = 0
    rows[:, LAG] = rows[:, LAG].clip(start, stop)
    rows = np.insert(rows, steps.offsets[1:], [stop, 0, 0, 0], axis=0)
    rows = np.insert(rows, steps.offsets[:-1] + np.arange(count), [start, 0, 0, 0], axis=0)
    offsets = steps.offsets + 2 * np.arange(count + 1)
    rows[:, JUMP] = np.diff(rows[:, LEVEL], prepend=0)
    armed = np.add.reduceat(rows[:, LEVEL] * np.diff(rows[:, LAG], append=0), offsets[:-1])
    rows[offsets[:-1], LAG] = -np.inf
    return Steps(offsets, rows), armed.clip(1e-9 * (stop - start))


def shifted_steps(steps: Steps, late: Array, period: float) -> Steps:
    """Each problem's exposure, for lags from which its ``late`` has been taken."""
    if len(steps.rows) == 1:
        return steps
    if len(steps.offsets) == 2:
        steps = Steps(
            len(steps.rows) * np.arange(len(late) + 1), np.tile(steps.rows, (len(late), 1))
        )
    owner, rows = np.repeat(np.arange(len(late)), np.diff(steps.offsets)), steps.rows.copy()
    rows[:, LAG] -= late[owner]
    if period:
        finite = np.isfinite(rows[:, LAG])
        turns = np.floor(rows[finite, LAG] / period)
        rows[finite, LAG] -= turns * period
        # The jumps that left at one end, and came in at the other, change the first level.
        moved = np.bincount(owner[finite], turns * rows[finite, JUMP], len(late))
        rows = rows[np.lexsort((rows[:, LAG], owner))]
        rows[:, LEVEL] = (steps.rows[steps.offsets[:-1], LEVEL] - moved)[owner]
        rows[:, LEVEL] += np.cumsum(rows[:, JUMP])
    return Steps(steps.offsets, rows)


def levels_at(steps: Steps, problem: Array, lag: Array) -> Array:
    """The mean of the exposure just before and just after each lag, in its problem."""
    if len(steps.offsets) == 2:
        problem = np.zeros_like(problem)
    edges = steps.rows[:, LAG].clip(lag.min() - 1, lag.max() + 1)
    apart = np.ptp(lag) + 4
    line = edges + apart * np.repeat(np.arange(len(steps.offsets) - 1), np.diff(steps.offsets))
    sides = (line.searchsorted(lag + apart * problem + side * 1e-9 * apart) for side in (-1, 1))
    return np.mean([steps.rows[place - 1, LEVEL] for place in sides], axis=0)


@dataclass(frozen=True)
class Periodic:
    """A detector under ``pulses`` evenly spaced pulses. Each period begins at ``origin``."""

    detector: Detector
    period: float
    pulses: float
    origin: float

    def steps(
        self, photons: Photons, start: float, stop: float, *, wraps: bool, moving: bool
    ) -> tuple[Steps, Array]:
        """Each pixel's exposure from ``start`` to ``stop``, and its integral.

        ``photons`` must hold every detection, since those outside a gate blind the detector too.
        """
        period, pixels = self.period, len(photons.offsets) - 1
        share = (np.ones(len(photons.times)) if photons.counts is None else photons.counts) / (
            self.pulses
        )
        blind = start + (photons.times - start) % period
        ready = blind + self.detector.dead_time
        skipped = np.full(len(blind), self.detector.dead_time // period)
        if self.detector.synchronous:
            turn = (ready - self.origin) // period
            ready, skipped = (
                self.origin + (turn + 1) * period,
                turn - (blind - self.origin) // period,
            )
        turns, ready = np.divmod(ready - start, period)
        # The last dead time may outlast the acquisition. On average this much of it does.
        outlasting = skipped * (skipped + 1) / (2 * self.pulses)
        owner, everyone = photons.pixel, np.arange(pixels)
        first = 1 - np.bincount(owner, share * (turns - outlasting), minlength=pixels)
        ends = np.repeat([start - period, start, stop], pixels)
        lag = np.concatenate([ends, np.minimum(np.concatenate([start + ready, blind]), stop)])
        jump = np.concatenate([np.zeros(3 * pixels), share, -share])
        pixel = np.concatenate([everyone, everyone, everyone, owner, owner])
        order = np.argsort(3 * period * pixel + lag, kind="stable")
        lag, jump, pixel, sent = lag[order], jump[order], pixel[order], np.zeros(len(lag))
        if moving and photons.sent is not None:
            sent = np.concatenate([sent[: 3 * pixels], photons.sent, photons.sent])[order]
        else:
            new = np.flatnonzero(np.abs(np.diff(lag, prepend=np.inf)) > 1e-12 * period)
            lag, jump, pixel, sent = lag[new], np.add.reduceat(jump, new), pixel[new], sent[new]
        offsets = pixel.searchsorted(np.arange(pixels + 1))
        # Each pixel's jumps add up to nothing, so one running sum serves them all.
        level = first[pixel] + np.cumsum(jump)
        lowest = np.minimum.reduceat(level, offsets[:-1])
        # Within a bin, the order of counts and of ends of dead times is not known.
        unordered = np.maximum.reduceat(jump, offsets[:-1]) if photons.bin_width else 0.0
        self._check(lowest + unordered * (not self.detector.synchronous), photons)
        level -= np.minimum(lowest, 0)[pixel]
        if not wraps:
            level[offsets[:-1]] = level[offsets[1:] - 1] = 0.0
            level[lag >= stop] = 0.0
            for place in (offsets[:-1] + 1, lag >= stop):
                jump[place] = (level - np.roll(level, 1))[place]
        lengths = np.diff(lag.clip(start), append=stop).clip(0)
        lag[offsets[:-1]] = -np.inf
        armed = np.bincount(pixel, level * lengths).clip(1e-9 * period)
        return Steps(offsets, np.column_stack([lag, jump, sent, level])), armed

    def _check(self, lowest: Array, photons: Photons) -> None:
        worst = int(lowest.argmin())
        slack = (self.detector.dead_time / self.period + 1) / self.pulses
        if lowest[worst] < -slack - _TOLERANCE * (self.detector.dead_time > 0):
            count = np.bincount(photons.pixel, photons.counts)[worst]
            raise InputError(
                f"A pixel holds {count:,.0f} counts, more than the detector could make in "
                f"{self.pulses:,.0f} pulses {self.period:g} ns apart with a dead time of "
                f"{self.detector.dead_time:g} ns. Check pulses, period, dead_time and detector."
            )


def trace_steps(
    times: Array,
    fired: Array,
    start: float,
    duration: float,
    tick: float,
    lags: tuple[float, float],
    detector: Detector,
) -> tuple[Array, float]:
    """The rows of one trace's exposure within ``lags``, and the time for which it was armed.

    ``times`` and ``fired`` are sorted, and in units of ``tick`` ns.
    """
    end = max(duration, tick * times[-1:].sum())
    room = np.append(tick * np.diff(times), end - tick * times[-1:])
    dead = np.full(len(times), detector.dead_time)
    shortest = (1 - _TOLERANCE) * dead - tick * (times.dtype.kind == "i")
    if detector.synchronous:
        arming = fired.searchsorted(times + dead / tick, "right")
        soonest = fired.searchsorted(times + shortest.clip(0) / tick, "right")
        dead, shortest = (
            np.where(k < len(fired), tick * (fired.take(k, mode="clip") - times), np.inf)
            for k in (arming, soonest)
        )
    early = np.count_nonzero(room[:-1] < shortest[:-1])
    if early > _TOLERANCE * len(times) / 5:
        raise InputError(
            f"There are more counts than the detector could make: {early:,} of {len(times):,} come "
            f"while it would be dead, the closest {room[:-1].min():g} ns after another. Check "
            f"dead_time ({detector.dead_time:g} ns) and detector."
        )
    dead = np.minimum(dead, room)
    # An edge is a time on the clock and a wait after it, so that integers stay exact.
    clock = np.concatenate([[0], np.repeat(times, 2), [0]])
    wait = np.concatenate([[start], np.column_stack([0 * dead, dead]).ravel(), [end]])
    jump = np.resize([1.0, -1.0], len(clock)) / len(fired)
    first, last = (fired.searchsorted(clock + (wait - lag) / tick) for lag in lags[::-1])
    check_memory("The exposure of a trace", 80 * (last - first).sum(), "Lower max_delay.")
    edge = np.repeat(np.arange(len(clock)), last - first)
    pulse = np.arange(len(edge)) - np.repeat(np.cumsum(last - first) - last, last - first)
    lag = tick * (clock[edge] - fired[pulse]) + wait[edge]
    rows = np.column_stack([lag, jump[edge], tick * fired[pulse], lag])[np.argsort(lag)]
    rows = np.vstack([[-np.inf, jump @ (len(fired) - last), 0, 0], rows])
    rows[:, LEVEL] = np.cumsum(rows[:, JUMP]).clip(0)
    return rows, max(end - start - dead.sum(), 1e-9 * end)
