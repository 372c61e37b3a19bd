"""Finds returns one at a time: start on the best peaks of what is left, and refit them all.

A swarm cannot do this from a uniform start, since its particles hold the returns in different
orders and their mean is none of them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array, for_slices

from .._model.compiled import inner, outer
from .._model.kernel import (
    BEND,
    Batch,
    Form,
    One,
    armed_pulses,
    dispersion,
    photon_rate,
    select,
    wrap,
)
from .._model.likelihood import Likelihood
from .._model.peaks import HEIGHT, UNDER, Search, scan, scratch_for, start_return
from .newton import closeness, descend, newton_room
from .plain import descend_plainly
from .tolerance import nearness, tolerated

# These values are empirical. The first sets only the size of a slice of work.
_SLICE_PAIRS, _PEAKS = 30_000, 4
_LONE, _FEWEST_TO_SPLIT = 1.5, 6.5  # photons
# A peak is tried if it has this share of the highest one's height, and refined if it then starts
# within a few nats, or within this share, of the gain that it has to beat.
_CONTENDING, _NEAR_NATS, _NEAR_SHARE = 0.7, 2.0, 0.8
_TOO_WIDE = 1.5  # standard deviations


class Returns(NamedTuple):
    """The fits of a batch.

    Attributes:
        theta, number, value: The kernels' parameters, the number of returns in them, and f.
        evals: The evaluations of f so far.
        settled: The descent reached a minimum.
        competing: Every kept peak came close to the best, so one that was not kept may beat it.
        further: The signal and centre of one more return than was allowed, if the photons hold one.
    """

    theta: Array
    number: Array
    value: Array
    evals: Array
    settled: Array
    competing: Array
    further: Array


class Evidence(NamedTuple):
    """The gain in nats that a further return needs, among each number of unexplained photons.

    ``to_keep`` is for a return that is reported, and ``to_object`` for one that makes a misfit.
    """

    log_photons: Array
    to_keep: Array
    to_object: Array


def first_returns(
    f: Likelihood, most: int = 1, go_on: Callable[[], bool] | None = None, limit: float = math.inf
) -> Returns:
    """The best single return of each problem, with room for ``most`` and one more.

    Once ``go_on()`` is false no problem is begun, and after ``limit`` evaluations no descent.
    """
    found = no_returns(f, most)
    _run(f, found, 0, Evidence(*np.zeros((3, 1))), go_on, limit)
    return found


def no_returns(f: Likelihood, most: int) -> Returns:
    theta = np.zeros((f.batch, 1 + (most + 1) * f.packed.stride))
    theta[:, 0] = f.lags.photons[f.index] / f.lags.exposure[f.index]
    counts, flags = np.zeros((2, f.batch), dtype=np.int64), np.zeros((2, f.batch), dtype=bool)
    return Returns(
        theta, counts[0], f.null_value(), counts[1], flags[0], flags[1], np.zeros((f.batch, 2))
    )


def add_returns(f: Likelihood, found: Returns, most: int, evidence: Evidence) -> None:
    """Add returns to the first while the evidence holds, up to ``most``; then look for one more."""
    _run(f, found, most, evidence)


def slice_size(f: Likelihood) -> int:
    return int(_SLICE_PAIRS // (len(f.lags.lag) / len(f.lags.photons) + 4))


def _run(
    f: Likelihood,
    found: Returns,
    most: int,
    evidence: Evidence,
    go_on: Callable[[], bool] | None = None,
    limit: float = math.inf,
) -> None:
    size, search = found.theta.shape[1], f.search

    def run(start: int, stop: int) -> None:
        if go_on and not go_on():
            return
        index, part = f.index[start:stop], Returns(*(column[start:stop] for column in found))
        room = (newton_room(size), np.zeros((3, size)), np.empty((_PEAKS, 4)))
        pairs = scratch_for(f.packed, index, 3)
        _grow(f.packed, f.form, search, index, part, most, evidence, float(limit), *room, pairs)

    for_slices(run, f.batch, slice_size(f))


@outer
def _grow(
    batch: Batch,
    form: Form,
    search: Search,
    index: Array,
    found: Returns,
    most: int,
    evidence: Evidence,
    limit: float,
    room: Array,
    thetas: Array,
    peaks: Array,
    pairs: Array,
) -> None:
    """With ``most`` 0, find the first return whatever its evidence. Otherwise go on from it."""
    trial, best, stride = thetas[0], thetas[1], batch.stride
    for row in range(len(index)):
        one, theta, count = select(batch, index[row]), found.theta[row], found.number[row]
        value, evals = found.value[row], 0
        # Two photons are the fewest that could be a further return.
        while count <= most and (count == 0 or one.photons > 1 + _LONE):
            size, counts = 1 + count * stride, one.weight
            levels = evidence.to_keep if count < most else evidence.to_object
            splits, stray = 0, theta[0] * one.exposure
            if count:
                if not found.settled[row] or one.photons - stray > _FEWEST_TO_SPLIT:
                    value, used, _ = descend(one, form, search, theta, count, math.inf, room)
                    evals, stray = evals + used, theta[0] * one.exposure
                    splits = _too_wide(one, form, theta, count, room[0, BEND], thetas[2])
                # Weighted by its chance of being background, what the fit explains is flat.
                counts = pairs[2, : len(one.lag)]
                for j in range(len(counts) if stray > _LONE else 0):
                    counts[j] = one.weight[j] * theta[0] / photon_rate(one, form, theta, count, j)
            tries = _PEAKS if count == 0 or stray > _LONE else 0
            if tries:
                scan(one, form, search, counts, theta[0], peaks, pairs)
            needed = _level(evidence.log_photons, levels, stray) if count and tries else 0.0
            lowest, settled, contenders = math.inf, False, 0
            # On a flat top nothing pulls towards the next bin's photons, so each edge is tried too.
            sides = 3 if search.plateau else 1
            for attempt in range(tries * sides + splits):
                n, side = attempt // sides, attempt % sides
                if n >= tries:
                    n, side = attempt - tries * (sides - 1), 0
                for a in range(size):
                    trial[a] = theta[a]
                bar = math.inf
                if n >= tries:
                    _split(one, form, search, trial, int(thetas[2, n - tries]), count)
                elif n + count == 0:
                    start_return(one, form, search, peaks[n], trial, count)
                elif peaks[n, UNDER] > _LONE and peaks[n, HEIGHT] > _CONTENDING * peaks[0, HEIGHT]:
                    start_return(one, form, search, peaks[n], trial, count)
                    to_beat = max(value - lowest, needed - _NEAR_NATS)
                    bar = value - min(to_beat - _NEAR_NATS, _NEAR_SHARE * to_beat)
                else:
                    continue
                if evals >= limit:
                    settled = False
                    break
                if side:
                    edge = trial[size + 1] + (2 * side - 3) * search.plateau
                    trial[size + 1] = (
                        edge if one.period else min(max(edge, search.least), search.most)
                    )
                reached, used, rested = math.nan, 0, True
                if count == 0:
                    reached, used = descend_plainly(one, form, search, trial, bar, closeness(form))
                if math.isnan(reached):
                    evals += used
                    reached, used, rested = descend(one, form, search, trial, count + 1, bar, room)
                evals, contenders = evals + used, contenders + (reached < bar and not side)
                if reached < min(lowest, bar):
                    lowest, settled = reached, rested
                    for a in range(size + stride):
                        best[a] = trial[a]
            if count == 0:
                found.competing[row] = contenders == _PEAKS
            elif lowest == math.inf:
                break
            else:
                weakest, held = _weakest(one, form, best, count + 1)
                stray = max(stray, best[0] * one.exposure + min(held, 2 * _LONE))
                noisier = dispersion(one, best[0], best[weakest + 1] + search.mode)
                surplus = (value - lowest) / noisier - _level(evidence.log_photons, levels, stray)
                if held < _LONE or surplus <= 0:
                    break
                # By Pinsker's inequality, the gain bounds the photons that the new return moves.
                near = _photons_near(one, form, best, count + 1, weakest, count == most)
                if min(held, math.sqrt(surplus * (held + near) / 2)) < tolerated(near):
                    break
                if count == most:
                    found.further[row, 0], found.further[row, 1] = best[weakest], best[weakest + 1]
                    break
            value, count, found.settled[row] = lowest, count + 1, settled
            for a in range(size + stride):
                theta[a] = best[a]
        found.number[row], found.value[row] = count, value
        found.evals[row] += evals


@inner
def _level(log_photons: Array, levels: Array, photons: float) -> float:
    x, k = math.log(max(photons, 2.0)), 0
    while k < len(levels) - 1 and log_photons[k + 1] < x:
        k += 1
    if k == len(levels) - 1:
        return levels[k]
    share = (x - log_photons[k]) / (log_photons[k + 1] - log_photons[k])
    return levels[k] + share * (levels[k + 1] - levels[k])


@inner
def _photons_of(one: One, form: Form, theta: Array, i: int) -> float:
    drift = theta[i + 2] if one.stride == 3 else 0.0
    return theta[i] * armed_pulses(one, form, theta[i + 1], drift)[0]


@inner
def _weakest(one: One, form: Form, theta: Array, count: int) -> tuple[int, float]:
    """The place in ``theta`` of the return with the fewest photons, and those."""
    place, fewest = 1, math.inf
    for i in range(1, 1 + count * one.stride, one.stride):
        photons = _photons_of(one, form, theta, i)
        if photons < fewest:
            place, fewest = i, photons
    return place, fewest


@inner
def _photons_near(one: One, form: Form, theta: Array, count: int, i: int, anywhere: bool) -> float:
    """Those of the other returns whose flaws could pass for the one at ``theta[i]``."""
    total = 0.0
    for k in range(1, 1 + count * one.stride, one.stride):
        apart = wrap(theta[k + 1] - theta[i + 1], -one.period / 2, one.period)
        share = 1.0 if anywhere else nearness(apart / form.width)
        total += (k != i) * share * _photons_of(one, form, theta, k)
    return total


@inner
def _too_wide(one: One, form: Form, theta: Array, count: int, bend: Array, places: Array) -> int:
    """List the returns whose photons would favour a wider pulse, by the score test."""
    found = 0
    for i in range(1, 1 + count * one.stride, one.stride):
        photons = _photons_of(one, form, theta, i)
        if photons > _FEWEST_TO_SPLIT and -bend[i + 1] * form.core**2 > _TOO_WIDE * math.sqrt(
            2 * photons
        ):
            places[found], found = i, found + 1
    return found


@inner
def _split(one: One, form: Form, search: Search, theta: Array, i: int, count: int) -> None:
    """Make two returns of the one at ``theta[i]``."""
    new = 1 + count * one.stride
    theta[i] /= 2
    for a in range(one.stride):
        theta[new + a] = theta[i + a]
    theta[i + 1] -= 0.7 * form.core
    theta[new + 1] += 0.7 * form.core
    if one.period == 0:
        theta[i + 1] = max(theta[i + 1], search.least)
        theta[new + 1] = min(theta[new + 1], search.most)
