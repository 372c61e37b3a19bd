"""The evidence of every pixel for every delay on a grid, one pulse width apart."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from proxicbo_core.kit import Array

from ..._model.compiled import outer
from ..._model.kernel import Batch, armed_at, first_from, select
from .tile import Tile

# Evidence is kept in 16-bit integers, of which a processor handles dozens at once. This scale and
# the limits below are round figures; the last two values are empirical.
UNITS_PER_NAT = 16
# Label 0 is "no surface". Unused labels after it keep it from being any delay's neighbour.
NONE, FIRST = 0, 4
_UNUSED, _STRONGEST = -2000, 60.0
_MOST_DELAYS = 512 - FIRST
_BLOCKS = (3, 8, 24, 64)
_SAMPLES_PER_WIDTH = 16
_BRIGHT_COST = 2.0  # nats
# Of a faint return's peak over the background. Above it, one stray photon would outweigh a jump.
_HIGHEST_CONTRAST = 240.0


def choose_delays(tile: Tile) -> Array:
    """All the grid of a short window; of a long one, the delays where photons bunch most."""
    (start, stop), core = tile.f.delays, tile.f.pulse.core
    count = int((stop - start) / core) + 2 - bool(tile.f.lags.period)
    if count <= _MOST_DELAYS:
        return start + core * np.arange(count)
    cell = np.round((tile.f.lags.lag - tile.f.pulse.mode - start) / core).astype(np.int64)
    # Only cells near a photon can matter, however long the window is.
    cells = np.unique(np.unique(cell)[:, None] + np.arange(-4, 5))
    place, share = cells.searchsorted(cell), 3 / count * tile.usual_level(start + core * cells)
    surprise = np.max([_surprise(tile, place, share, block) for block in _BLOCKS], axis=0)
    best = np.argsort(-maximum_filter1d(surprise, 5), kind="stable")[:_MOST_DELAYS]
    return start + core * np.sort(cells[best])


def _surprise(tile: Tile, place: Array, share: Array, block: int) -> Array:
    """For each cell, the highest Poisson deviance of three cells' photons in any square block."""
    row, col = np.divmod(tile.pixel, tile.shape[1])
    group, weight = row // block * tile.shape[1] + col // block, tile.f.lags.weight
    key, inverse = np.unique(group * len(share) + place, return_inverse=True)
    running = np.concatenate([[0], np.cumsum(np.bincount(inverse, weight))])
    near = running[key.searchsorted(key + 1, "right")] - running[key.searchsorted(key - 1)]
    group_of, place_of = np.divmod(key, len(share))
    expected = np.bincount(group, weight)[group_of] * share[place_of] + 1e-9
    # One photon is a given, since each place is centred on one.
    near = np.maximum(near - 1, expected)
    surprise = np.zeros(len(share))
    np.maximum.at(surprise, place_of, near * np.log(near / expected) - near + expected)
    return surprise


def evidence_volume(tile: Tile, delays: Array, base: Array) -> Array:
    """Over (row, col, label): the log-likelihood of one more surface, plus a constant a pixel.

    ``base`` is the rate at each photon without that surface.
    """
    pulse, light = tile.f.pulse, tile.light
    # A surface lies anywhere between two delays of the grid.
    t = np.arange(
        pulse.start - pulse.core, pulse.stop + pulse.core, pulse.core / _SAMPLES_PER_WIDTH
    )
    density = (
        pulse.mass_before(t + pulse.core / 2) - pulse.mass_before(t - pulse.core / 2)
    ) / pulse.core
    lit = np.flatnonzero(density > 2e-4 * pulse.peak)
    table = (float(t[lit[0]]), _SAMPLES_PER_WIDTH / pulse.core, pulse.mode)
    inverse = 1 / np.maximum(base, light.faint * pulse.peak / _HIGHEST_CONTRAST)
    # A multiple of 32 leaves the vectorised loops no slow remainder.
    labels = -(-(FIRST + len(delays)) // 32) * 32
    volume = np.full((tile.f.batch, labels), _UNUSED, dtype=np.int16)
    signals = np.outer(tile.live, [light.faint, light.bright])
    signals[:, 1] = np.maximum(signals[:, 1], tile.own_signal * tile.live)
    room = np.empty((2, len(delays)), dtype=np.float32), np.empty(len(delays), dtype=np.int32)
    _fill(
        tile.f.packed, inverse, signals, table, density[lit[0] : lit[-1] + 1], delays, *room, volume
    )
    return volume.reshape(*tile.shape, labels)


@outer
def _fill(
    batch: Batch,
    inverse: Array,
    signals: Array,
    table: tuple[float, float, float],
    density: Array,
    delays: Array,
    gains: Array,
    units: Array,
    volume: Array,
) -> None:
    first, scale, mode = table
    dim, lit, turns = gains[0], gains[1], int(batch.period > 0)
    for p in range(len(volume)):
        one, faint, bright = select(batch, p), signals[p, 0], signals[p, 1]
        for k in range(len(delays)):
            dim[k], lit[k] = -faint, -bright - _BRIGHT_COST
        # A gate alone is left out: past its ends there are no photons to gain by either.
        for k in range(len(delays) if len(one.steps) > 3 else 0):
            armed = armed_at(one, delays[k] + mode)
            dim[k], lit[k] = -faint * armed, -bright * armed - _BRIGHT_COST
        for j in range(len(one.lag)):
            for turn in range(-turns, turns + 1):
                since = one.lag[j] + turn * batch.period - first
                for k in range(first_from(delays, since - len(density) / scale), len(delays)):
                    if delays[k] > since:
                        break
                    height = density[min(int((since - delays[k]) * scale), len(density) - 1)]
                    odds = height * inverse[batch.offsets[p] + j]
                    dim[k] += one.weight[j] * math.log(np.float32(1 + faint * odds))
                    lit[k] += one.weight[j] * math.log(np.float32(1 + bright * odds))
        top, own = np.int32(0), volume[p, FIRST:]
        for k in range(len(delays)):
            nats = min(max(dim[k], lit[k]), np.float32(1e7))
            units[k] = np.rint(np.float32(UNITS_PER_NAT) * nats)
            top = max(top, units[k])
        offset = np.int32(_STRONGEST * UNITS_PER_NAT - top)
        volume[p, NONE] = max(offset, 0)
        for k in range(len(delays)):
            own[k] = max(np.int32(units[k] + offset), np.int32(0))
