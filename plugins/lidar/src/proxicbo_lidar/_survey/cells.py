"""A sample as counts in blocks of pixels and cells of time, and which of those no return lights."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d, grey_opening, uniform_filter1d

from proxicbo_core.kit import Array

from .._data.defaults import TOLERANCE
from .._data.light import LIGHT_SPEED
from .._data.shape import Shape
from .._fit.amounts import fit_amounts
from .._model.background import Background
from .._model.exposure import LAG, LEVEL, gate_steps
from .._model.lags import Lags
from .sample import Sample

# These values are empirical. A cell is about one core width long.
MOST_CELLS, _MOST_LOOKUPS = 1024, 2_000_000
RETURN = 5  # cells under a return
_BLOCK_PHOTONS, BLOCKS = 100, 3  # in a block of pixels; and blocks along the side of a larger one
_NARROW = 3.3  # standard deviations
_UNSURE = 0.08  # the share by which a profile may be too low
_SWAMPING = 20  # times the photons of a usual pixel
_PRIOR = 0.3  # photons


def block_side(photons: float) -> int:
    """Of the squares of pixels, with so many photons each, that can show a faint surface."""
    return int(np.clip(np.sqrt(_BLOCK_PHOTONS / max(photons, 1e-9)), 1, 8))


def cell_edges(ends: tuple[float, float], tick: float, least: float, most: int) -> Array:
    """Of equal cells of whole ticks. The last may reach beyond the end."""
    start, stop = ends
    step = max(stop - start, least) / max(min((stop - start) // least, most), 1)
    step = max(round(step / tick), 1) * tick if tick else step
    return start + step * np.arange(max(np.ceil((stop - start) / step - 1e-6), 1) + 1)


def aligned(sample: Sample) -> tuple[Lags, Array]:
    """The lags on one clock, to the nearest tick; and what was taken off each problem's."""
    lags, late = sample.lags, sample.late
    if late is None:
        return lags, np.zeros(len(lags.photons))
    late = np.round(late / lags.tick) * lags.tick if lags.tick else late
    steps = lags.steps if lags.period or len(lags.steps.rows) > 1 else gate_steps(lags.ends)
    # The entries stay in their order, so that they still match the sample's halves.
    moved = replace(lags, steps=steps).on_one_clock(late)
    lag = lags.lag - late[lags.owner]
    return replace(moved, lag=lag % lags.period if lags.period else lag, weight=lags.weight), late


@dataclass(frozen=True)
class Cells:
    """Over (row, col, cell), for blocks of pixels.

    Attributes:
        seen, unseen: The two halves of the photons.
        armed: The exposure, on any scale.
        capture: What the capture shows, times that exposure; or None.
        glow: A return's share in the cells about its peak, with the wings that its flaws may have.
    """

    edges: Array
    seen: Array
    unseen: Array
    armed: Array
    capture: Array | None
    glow: Array

    @classmethod
    def of(cls, sample: Sample, pulse: Shape) -> "Cells":
        lags, late = aligned(sample)
        # A moving return must stay within a few cells too.
        sweep = 2 * sample.max_speed / LIGHT_SPEED * np.ptp(lags.sent) if lags.sent.size else 0.0
        edges = cell_edges(lags.ends or (0, 1), lags.tick, max(pulse.core, sweep / 3), MOST_CELLS)
        filled = lags.photons[lags.photons > 0]
        usual = lags.photons < _SWAMPING * (np.quantile(filled, 0.75) + 5)
        side = block_side(lags.photons[usual].mean()) if sample.shape[1] > 1 else 1
        row, col = np.divmod(np.arange(len(usual)), sample.shape[1])
        shape = (row[-1] // side + 1, col[-1] // side + 1, len(edges) - 1)
        block = row // side * shape[1] + col // side
        cell = (
            ((lags.lag - edges[0]) / (edges[1] - edges[0])).astype(np.int64).clip(0, shape[2] - 1)
        )
        place, kept = block[lags.owner] * shape[2] + cell, usual[lags.owner]
        seen, unseen = (
            np.bincount(place, kept * own, np.prod(shape)).astype(np.float32).reshape(shape)
            for own in (sample.first_half, lags.weight - sample.first_half)
        )
        armed, capture = _armed(lags, block, edges).reshape(shape), None
        if sample.capture is not None:
            shown = Background.of([sample.capture], len(usual)).earlier(late)
            capture = armed * _pooled(shown, lags, block, edges).reshape(shape)
        return cls(edges, seen, unseen, armed, capture, _glow(pulse, edges))

    def parts(self, counts: Array, curve: Array | None, clear: Array) -> Array:
        """Over (source, row, col, cell): flat light, the capture and ``curve``.

        Each block's amounts are those that best explain the counts in the clear cells.
        """
        shapes = [self.armed, self.capture, None if curve is None else self.armed * curve]
        stacked = np.array([own for own in shapes if own is not None], dtype=np.float32)
        flat = stacked.reshape(len(stacked), -1, counts.shape[2])
        totals = np.einsum("kbc,bc->bk", flat, clear.reshape(flat.shape[1:])).clip(1e-30)
        block, cell = np.nonzero((counts * clear).reshape(flat.shape[1:]))
        offsets = block.searchsorted(np.arange(len(totals) + 1))
        weight = counts.reshape(flat.shape[1:])[block, cell].astype(np.float64)
        density = flat[:, block, cell].T / totals[block]
        photons = fit_amounts(offsets, weight, density, np.full(len(flat), _PRIOR))
        amounts = np.where(totals > 1e-30, photons / totals, 0).astype(np.float32)
        return stacked * amounts.T.reshape(*stacked.shape[:3], 1)

    def clear_of_returns(self, counts: Array, curve: Array | None, hump: int) -> Array:
        """False where a block, a group of blocks or all show an excess shorter than a ``hump``."""
        rows, cols, _ = counts.shape
        clear = np.ones(counts.shape, dtype=bool)
        for _ in range(2):
            parts = self.parts(counts, curve, clear)
            expected = parts.sum(axis=0) + (0 if curve is None else _UNSURE * parts[-1])
            clear = ~self._lit(counts, expected, hump)
        for down, across in sorted(
            {(min(BLOCKS, rows), min(BLOCKS, cols)), (rows, cols)} - {(1, 1)}
        ):
            starts = np.arange(0, rows, down), np.arange(0, cols, across)
            seen, usual = (
                np.add.reduceat(np.add.reduceat(clear * own, starts[0]), starts[1], axis=1)
                for own in (counts, expected)
            )
            clear &= ~self._lit(seen, usual, hump)[np.arange(rows) // down][
                :, np.arange(cols) // across
            ]
        return clear

    def _lit(self, counts: Array, expected: Array, hump: int) -> Array:
        """Where a narrow excess is beyond chance, and as far as its pulse reaches."""
        seen, usual = (RETURN * uniform_filter1d(own, RETURN) for own in (counts, expected))
        usual += grey_opening(seen - usual, (1, 1, hump + RETURN)).clip(0)
        # The square root makes Poisson noise nearly normal.
        peaks = np.sqrt(seen.clip(0)) > np.sqrt(usual.clip(0)) + _NARROW / 2
        some = peaks.any(axis=-1)
        light = convolve1d((peaks * (counts - expected).clip(0))[some], self.glow, mode="wrap")
        peaks[some] |= light > np.minimum(0.2 * expected[some], 0.2 * np.sqrt(expected[some]))
        return peaks


def _armed(lags: Lags, block: Array, edges: Array) -> Array:
    """Over (block, cell): the sum of its pixels' exposures."""
    steps, cells, blocks = lags.steps, len(edges) - 1, block.max() + 1
    jump = np.diff(steps.rows[:, LEVEL], prepend=0)
    jump[steps.offsets[:-1]] = steps.rows[steps.offsets[:-1], LEVEL]
    shared = len(steps.offsets) == 2
    owner = np.repeat(0 if shared else block, np.diff(steps.offsets))
    since = ((steps.rows[:, LAG] - edges[0]) / (edges[1] - edges[0])).clip(0, cells)
    place, size = owner * (cells + 2) + since.astype(np.int64), (owner.max() + 1) * (cells + 2)
    rises = np.bincount(place, jump * (1 - since % 1), size)
    rises += np.bincount(place + 1, jump * (since % 1), size)
    armed = rises.reshape(-1, cells + 2).cumsum(axis=1)[:, :cells].clip(0)
    if lags.period or len(steps.rows) == 1:
        armed *= np.diff(edges.clip(max=(lags.ends or edges)[-1])) / (edges[1] - edges[0])
    return (armed * np.bincount(block, minlength=blocks)[:, None] if shared else armed).astype("f4")


def _pooled(shown: Background, lags: Lags, block: Array, edges: Array) -> Array:
    """Over (block, cell): the sum of a curve over the block's pixels, or over enough of them."""
    cells, order = len(edges) - 1, np.argsort(block, kind="stable")
    rank = np.arange(len(order)) - block[order].searchsorted(block[order])
    pixels = order[rank < max(_MOST_LOOKUPS // (cells * (block.max() + 1)), 1)]
    middles = np.tile((edges[1:] + edges[:-1]) / 2, len(pixels))
    levels = shown.parts(np.repeat(pixels, cells), middles, edges[1] - edges[0], lags.period)[:, 1]
    return np.add.reduceat(
        levels.reshape(-1, cells), np.unique(block[pixels], return_index=True)[1]
    )


def _glow(pulse: Shape, edges: Array) -> Array:
    step = edges[1] - edges[0]
    reach = min(int(max(-pulse.start, pulse.stop, 30 * pulse.width) / step), len(edges) // 2 - 3)
    offsets = step * np.arange(-max(reach, 0) - 1.5, max(reach, 0) + 2)
    flaws = 1 / (1 + ((offsets[1:] - step / 2) / (3 * pulse.width)) ** 4)
    return np.diff(pulse.mass_before(pulse.mode + offsets)) + 2 * TOLERANCE * flaws / flaws.sum()
