"""What a capture without the scene shows of each pixel's background.

Each pixel starts from its own flat light and its amount of a curve that all share. Corrections then
let it differ: from its neighbours' counts or its own, smoothed over some time. Each is drawn
towards no change where the counts are few, and is made only if it predicts the capture's held-out
photons.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .._data.defaults import TOLERANCE
from .._data.photons import Photons, Scan, excerpt
from .._data.pieces import crop
from .._data.spline import fit_rate
from .._fit.window import Window
from .._model.background import Curve
from .._model.exposure import levels_at
from .cells import cell_edges
from .corrections import WIDEST, Correction, Part, choose_corrections, corrected, uncorrected
from .sample import SURE

# Round figures that bound the work: cells in a pixel, with a pulse that is known or is not; and in
# all the pixels that give the shared curve.
_MOST_CELLS, _BLIND_CELLS, _SHARING = 8192, 2048, 4_000_000
# These values are empirical.
_STRIP = WIDEST  # rows that are read together
_PHASES = 4  # parts of a cell, for timers that differ
_ENOUGH_COUNTS = 8
_OF_BEND = 0.15  # the error within a cell as wide as the pulse, as a share of the second difference
_UNDER_PULSE = 3.5  # core widths
_SWAMPING = 10  # times the photons of a usual pixel
# The share of a pixel's lowest level that counts as flat light, so that a scan may have less of it.
_OF_FLAT = 0.5


@dataclass(frozen=True)
class Capture:
    """A capture of the scan's shape, or one histogram for all pixels.

    Attributes:
        window, edges: The times that count, and the cells that hold the capture's photons.
        top, rows: The rows of ``scan`` that this part of the capture holds.
        early: How much earlier than the latest each of their timers runs, or None.
        shared, doubt: The curve that all share, and the share of one pixel's noise that it has.
        drift: How much later the scan shows it, in ns.
    """

    scan: Scan
    top: int
    rows: int
    pooled: bool
    window: Window
    edges: Array
    early: Array | None
    shared: Array
    doubt: Array
    corrections: tuple[Correction, ...] = ()
    drift: float = 0.0

    @classmethod
    def learn(
        cls, scan: Scan, window: Window, late: Array | None, mask: Array | None, core: float
    ) -> "Capture":
        """``core`` is the pulse's width, or 0 if that is not known."""
        (rows, cols), tick = scan.shape, scan.bin_width or 0.0
        late, mask = (late, mask) if rows * cols > 1 else (None, None)
        if window.detector is not None:
            detector = replace(window.detector, pulses=scan.pulses) if scan.pulses else None
            window = replace(window, detector=detector)
        count = max(_SHARING // (cols * _STRIP * _BLIND_CELLS // 4), 1)
        tops = np.unique(np.linspace(0, (rows - 1) // _STRIP, count + 1).round().astype(int))
        strips = [(top, min(top + _STRIP, rows)) for top in _STRIP * tops]
        read = [window.admit(scan.rows(*strip), None) for strip in strips]
        times = np.concatenate([own.times for own in read])
        times = times[(times >= window.start) & (times <= window.stop)]
        if not len(times):
            raise InputError(
                f"background has no photon between {window.start:g} and {window.stop:g} ns. Give a "
                "capture with the scan's own timing."
            )
        ends = _open_ends(times, window, tick)
        least, most = (core / 3, _MOST_CELLS) if core else (1e-9, _BLIND_CELLS)
        edges = cell_edges(ends, tick, max(least, tick), most)
        early, places = None if late is None else late.max() - late, len(edges) - 1
        if early is not None:
            places = _PHASES * (places + int(early.max() / (edges[1] - edges[0])) + 2)
        blank = cls(scan, 0, rows, rows * cols == 1, window, edges, early, *np.empty((2, 0)))
        parts = [
            blank._part(own, np.s_[first:last])
            for own, (first, last) in zip(read, strips, strict=True)
        ]
        part = Part(*map(np.concatenate, zip(*parts, strict=True)))
        if mask is not None:
            kept = np.concatenate([~mask[first:last] for first, last in strips])[..., None]
            part = Part(part.counts * kept, part.armed * kept, part.place)
        shared, doubt = _fit_shared(part, places)
        return replace(
            blank, shared=shared, doubt=doubt, corrections=choose_corrections(part, shared)
        )

    def of_rows(self, first: int, last: int) -> "Capture":
        if self.pooled:
            return self
        scan, top = excerpt(self.scan, first, last)
        early = None if self.early is None else self.early[first:last]
        return replace(self, scan=scan, top=top, rows=last - first, early=early)

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    def curve(self, cols: slice, core: float, tick: float) -> Curve:
        """For the pixels of some columns, for a pulse this wide, and for a scan with this tick."""
        photons = self.window.admit(self.scan.rows(self.top, self.top + self.rows), None)
        part = self._part(photons if self.pooled else crop(photons, cols), np.s_[:, cols])
        step = self.edges[1] - self.edges[0]
        under = max(_UNDER_PULSE * core / step, 1)
        rate = uncorrected(part, self.shared)
        shown = rate - rate.min(axis=2, keepdims=True)
        # The shared curve is uncertain, and so is this pixel's amount of it.
        doubt = under * (
            self.doubt[part.place] + shown / shown.sum(axis=2, keepdims=True).clip(1e-30)
        )
        striking = np.zeros(rate.shape, dtype=bool)
        for own in self.corrections:
            rates, trust, found = corrected(
                part, rate, own.side, own.cells, np.array([own.stiffness])
            )
            rate, striking = rates[0], striking | (found & (own.cells <= 3 * under))
            doubt += trust[0] * min(under / own.cells, 1) / own.side**2
        if striking.any():
            # Smoothing blunts a peak, and the rest of it would pass for a return. So where a pixel
            # has a peak of its own and counts enough, those counts stand as they are.
            reach = 2 * round(under) + 1
            raw = striking & (reach * uniform_filter1d(part.counts, reach) > _ENOUGH_COUNTS)
            counted = np.maximum(part.counts, np.minimum(rate, 0.5)) / part.armed.clip(1e-3)
            rate, doubt = np.where(raw, counted, rate), np.where(raw, 1, doubt)
        rate = rate.reshape(-1, self.cells) / step
        doubt = doubt.reshape(rate.shape).clip(max=1) * rate
        flat = _OF_FLAT * rate.min(axis=1, keepdims=True)
        # Nor is any instrument steadier than this.
        doubt += (TOLERANCE * (rate - flat / _OF_FLAT)) ** 2 * under * step
        ticks = np.array([self.edges[0] - self.window.edges(tick)[0] + self.drift, step]) / (
            tick or np.nan
        )
        if not (np.abs(ticks - [np.round(ticks[0]), 1]) < 1e-3).all():
            # The scan's bins are not its cells, and how it runs within a cell is a guess.
            bend = np.abs(np.diff(np.pad(rate, ((0, 0), (1, 1)), "edge"), 2))
            error = _OF_BEND * min(step / (core or step), 3) * maximum_filter1d(bend, 3)
            doubt += error**2 * under * step
        finer = int(np.clip(round(step / (max(tick, core / 6) or step)), 1, 8))
        if finer > 1 and self.cells > 1:
            running = np.pad(rate.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
            smooth = PchipInterpolator(np.arange(self.cells + 1), running, axis=1)
            rate = finer * np.diff(smooth(np.arange(finer * self.cells + 1) / finer))
            doubt, step = np.repeat(doubt, finer, axis=1), step / finer
        levels = (rate - flat).clip(1e-9 * rate.max())
        row = 0 if self.pooled else np.arange(len(levels))
        return Curve(self.edges[0], step, levels, row, self.drift, doubt, flat[:, 0])

    def _part(self, photons: Photons, where: Any) -> Part:
        edges, window = self.edges, self.window
        step, shape = edges[1] - edges[0], (*photons.shape, self.cells)
        cell = np.floor((photons.times - edges[0]) / step + 1e-9).astype(np.int64)
        inside = (cell >= 0) & (cell < self.cells) & (photons.times <= window.stop)
        weight = inside * (1 if photons.counts is None else photons.counts)
        counts = np.bincount(photons.pixel * self.cells + cell * inside, weight, np.prod(shape))
        stop = window.edges(photons.bin_width)[1]
        armed = np.broadcast_to(np.diff(edges.clip(max=stop)) / step, shape)
        if window.detector is not None:
            pixel, middle = np.divmod(np.arange(np.prod(shape)), self.cells)
            middle = (edges[middle] + step / 2).clip(max=stop - step / 9)
            armed = armed * levels_at(window.lags(photons).steps, pixel, middle).reshape(shape)
        place = np.broadcast_to(np.arange(self.cells, dtype=np.int32), shape)
        if self.early is not None:
            shift = np.rint(_PHASES * self.early[where] / step)
            place = _PHASES * place + shift.astype(np.int32)[..., None]
            if window.period:
                place %= round(_PHASES * window.period / step)
        return Part(counts.astype(np.float32).reshape(shape), armed.astype(np.float32), place)


def _open_ends(times: Array, window: Window, tick: float) -> tuple[float, float]:
    """From a little before the first photon to a little after the last, on the capture's bins."""
    (start, stop), margin = (
        window.edges(tick),
        np.ptp(times) * (0.01 + SURE / len(times)) + 2 * tick,
    )
    if not window.period and len(times) > SURE:
        start, stop = max(start, times.min() - margin), min(stop, times.max() + margin)
    if tick:
        start = times.min() - tick * (max(np.round((times.min() - start) / tick - 0.5), 0) + 0.5)
    return start, stop


def _fit_shared(part: Part, places: int) -> tuple[Array, Array]:
    """The shared curve; and at each place, the share of one pixel's variance that it carries."""
    totals = part.counts.sum(axis=2)
    usual = (totals < _SWAMPING * (np.quantile(totals, 0.75) + 5))[..., None]

    def pooled(values: Array) -> Array:
        return np.bincount(part.place.ravel(), (usual * values).ravel(), places)

    seen, exposure = pooled(part.counts), pooled(part.armed)
    least = 0.1 * seen.sum() / max(exposure.sum(), 1e-300)
    smooth = uniform_filter1d(seen, 3).clip(0) / uniform_filter1d(exposure, 3).clip(1e-9)
    if places < 4 or not least:
        return np.ones(places), np.zeros(places)
    shared, knots = fit_rate(seen, exposure, smooth.clip(least), np.empty(0))
    if totals.size > 1:
        # Pixels with more of the curve weigh more, wherever their timers place it.
        exposure = pooled(part.armed * uncorrected(part, shared)) / shared
        shared, knots = fit_rate(seen, exposure, shared, knots)
    spacing = np.interp(np.arange(places), (knots[1:] + knots[:-1]) / 2, np.diff(knots))
    shared = np.maximum(shared, shared[exposure > 0.1 * np.median(exposure)].min())
    return shared, (1 / (spacing * exposure).clip(1)).astype(np.float32)
