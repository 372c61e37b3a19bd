"""The likelihood ratio at every delay on a grid, for work that averages over the delay."""

import math
from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array, kernel, map_threads

# A round figure. Odds of exp(-14) are below one in a million.
_NEGLIGIBLE = 14.0  # nats


class Gridded(NamedTuple):
    """Photons on the grid of delays.

    Attributes:
        offsets: Problem p owns the entries ``offsets[p]:offsets[p + 1]``.
        cell, weight: Each entry's place on the grid, rising within a problem; and its photons.
        cells: The number of delays.
        stride: The cells in one tick of the timer. Entries lie only at multiples of it.
    """

    offsets: Array
    cell: Array
    weight: Array
    cells: float
    stride: int = 1


class Averaged(NamedTuple):
    """What the photons show, with each problem's delay averaged out.

    Attributes:
        evidence: For each problem, the log of the mean of the likelihood ratio, less its ``cost``.
        under: Like ``log_gain``: the photons at each place under the pulse, by their chances.
        phases: For each problem, the chance that its return lies at each cell of a tick.
    """

    evidence: Array
    under: Array
    phases: Array


def average_over_delay(
    photons: Gridded, log_gain: Array, kind: Array | None = None, cost: Array | None = None
) -> Averaged:
    """``log_gain[kind[i]]`` is the term of entry i at each place under the pulse.

    Only with ``cost`` are the photons tallied. It is the log of the odds against a return before
    any photon is seen. Gaps that no pulse can span are cut out, so the work follows the photons.
    """
    span, most = log_gain.shape[1], np.diff(photons.offsets).max(initial=0)
    problems, backwards = len(photons.offsets) - 1, log_gain[:, ::-1].copy()
    reach = np.ptp(photons.cell) + span if most else 0
    kind = np.zeros(len(photons.cell), np.int64) if kind is None else kind

    def average(part: slice) -> Averaged:
        own = photons._replace(offsets=photons.offsets[part.start : part.stop + 1])
        size, costs = part.stop - part.start, np.empty(0) if cost is None else cost[part]
        found = Averaged(np.zeros(size), 0 * backwards, np.zeros((size, photons.stride)))
        room = np.empty(most, np.int64), np.empty(min(most * span, reach))
        _average(own, backwards, kind, costs, *room, found)
        return found

    halves = [slice(0, problems // 2), slice(problems // 2, problems)]
    evidence, under, phases = zip(*map_threads(average, halves), strict=True)
    return Averaged(np.concatenate(evidence), np.add(*under)[:, ::-1], np.vstack(phases)[:, ::-1])


@kernel(error_model="numpy", fastmath=True, _nrt=False)
def _average(
    photons: Gridded,
    backwards: Array,
    kind: Array,
    cost: Array,
    place: Array,
    ratio: Array,
    found: Averaged,
) -> None:
    offsets, cell, weight, cells, stride = photons
    span = backwards.shape[1]
    for p in range(len(offsets) - 1):
        first, count = offsets[p], offsets[p + 1] - offsets[p]
        for i in range(count):
            place[i] = place[i - 1] + min(cell[first + i] - cell[first + i - 1], span) if i else 0
        length, top, total = place[count - 1] + span if count else 0, 0.0, 0.0
        for k in range(length):
            ratio[k] = 0.0
        for i in range(count):
            part, own = ratio[place[i] : place[i] + span], backwards[kind[first + i]]
            photons_here = weight[first + i]
            for k in range(span):
                part[k] += photons_here * own[k]
        for k in range(length):
            top = max(top, ratio[k])
        for k in range(length):
            ratio[k] = math.exp(ratio[k] - top) if ratio[k] > top - _NEGLIGIBLE else 0.0
            total += ratio[k]
        elsewhere = max(cells - length, 0) * math.exp(-top)
        found.evidence[p] = top + math.log((total + elsewhere) / cells)
        if len(cost) == 0:
            continue
        found.evidence[p] -= cost[p]
        scale = 1 / (1 + math.exp(min(-found.evidence[p], 300.0))) / (total + elsewhere)
        for phase in range(stride):
            chance = total if stride == 1 else 0.0
            for k in range(phase, length if stride > 1 else 0, stride):
                chance += ratio[k]
            found.phases[p, phase] = scale * (chance + elsewhere / stride)
        for i in range(count):
            part, own = ratio[place[i] : place[i] + span], found.under[kind[first + i]]
            photons_here = weight[first + i] * scale
            for k in range(span):
                own[k] += photons_here * part[k]
