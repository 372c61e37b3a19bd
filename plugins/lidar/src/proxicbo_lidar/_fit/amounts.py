"""How many of each problem's photons came from each of a few sources whose shapes are known."""

import math

import numpy as np

from proxicbo_core.kit import Array, for_slices

from .._model.compiled import inner, outer

# Round figures: the limit on Newton's steps, the nats that the last may promise, the size of a
# slice of work, and the most that a count may fall in one step.
_MOST_STEPS, _CLOSE, _SLICE_ENTRIES, _FALL = 40, 2e-3, 100_000, 0.9


def fit_amounts(offsets: Array, weight: Array, density: Array, prior: Array) -> Array:
    """The photons of each source, over (problem, source), at the maximum of the likelihood.

    Problem p owns the entries ``offsets[p]:offsets[p + 1]``, and ``density`` is over (entry,
    source). Each source is credited with its ``prior`` photons beforehand, so none gets nothing.
    """
    problems, sources = len(offsets) - 1, density.shape[1]
    counts, density = np.empty((problems, sources)), np.ascontiguousarray(density, np.float64)
    arguments = (
        offsets,
        weight,
        density,
        np.array(np.broadcast_to(prior, counts.shape), np.float64),
        counts,
    )
    for_slices(
        lambda *rows: _fit(rows, *arguments, np.empty((sources + 2, sources))),
        problems,
        max(_SLICE_ENTRIES * problems // max(len(weight), 1), 1),
    )
    return counts


@outer
def _fit(
    rows: tuple[int, int],
    offsets: Array,
    weight: Array,
    density: Array,
    priors: Array,
    counts: Array,
    work: Array,
) -> None:
    size = counts.shape[1]
    pull, step = work[size], work[size + 1]
    for p in range(*rows):
        own, prior, photons = counts[p], priors[p], 0.0
        for j in range(offsets[p], offsets[p + 1]):
            photons += weight[j]
        for a in range(size):
            own[a] = photons / size + prior[a]
        for _ in range(_MOST_STEPS):
            for a in range(size):
                pull[a] = -1.0
                for b in range(size):
                    work[a, b] = 0.0
            for j in range(offsets[p], offsets[p + 1]):
                rate = 1e-150
                for a in range(size):
                    rate += own[a] * density[j, a]
                inverse = 1 / rate
                for a in range(size):
                    share = weight[j] * density[j, a] * inverse
                    pull[a] += share
                    for b in range(a + 1):
                        work[b, a] += share * density[j, b] * inverse
            for a in range(size):
                # With this curvature, a source that the photons do not want lands on its prior.
                work[a, a] += max(prior[a] / own[a], -pull[a]) / own[a]
                step[a] = pull[a] = pull[a] + prior[a] / own[a]
            _solve(work, step)
            gain, reach = 0.0, 1.0
            for a in range(size):
                gain += pull[a] * step[a]
                reach = min(reach, _FALL * own[a] / max(-step[a], 1e-300))
            if not math.isfinite(gain):
                break
            for a in range(size):
                own[a] += reach * step[a]
            if gain < _CLOSE:
                break


@inner
def _solve(upper: Array, right: Array) -> None:
    """Gaussian elimination in place, for a positive definite matrix."""
    size = len(right)
    for a in range(size):
        for b in range(a + 1, size):
            factor = upper[a, b] / upper[a, a]
            right[b] -= factor * right[a]
            for c in range(b, size):
                upper[b, c] -= factor * upper[a, c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            right[a] -= upper[a, b] * right[b]
        right[a] /= upper[a, a]
