"""A scan with its calibration, and the bands of rows that it is read in."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxicbo_core.kit import Array

from .._data.photons import Photons, Scan, excerpt
from .._data.pieces import crop, stack
from .._data.shape import Shape
from .._fit.stray import with_background
from .._fit.window import Window
from .._model.background import Curve, on_clocks
from .._model.likelihood import Likelihood
from .._survey.capture import Capture
from .._survey.cells import BLOCKS, block_side
from .._survey.closed_bins import lit_part
from .._survey.drift import find_drift
from .._survey.sample import Sample
from .._survey.survey import Instrument, NothingStandsOut, survey
from .calibration import check_covers

# Round figures that bound the memory of one band, and the work of the survey.
_MOST_PIXELS, _MOST_ENTRIES, _MOST_CAPTURED = 50_000, 8_000_000, 3_000_000
_SAMPLE, _PULSE_SAMPLES, _FEWEST_STRIPS, _FEWEST_COLS = 20_000, (60_000, 2_000_000), 4, 32


@dataclass(frozen=True)
class Band:
    """The rows ``start:stop`` of a scan, and with a margin of neighbours the rows ``first:last``.

    They lie within one frame, or are whole frames.

    Attributes:
        source, top: What holds their photons, and the first one's number in that.
        mask, late, capture: The calibration of those rows, in one frame.
    """

    start: int
    stop: int
    first: int
    last: int
    source: Scan
    top: int
    window: Window
    mask: Array | None
    late: Array | None
    capture: Capture | None

    def in_every_frame(self, values: Array | None) -> Array | None:
        if values is None or len(values) == self.last - self.first:
            return values
        return np.tile(values, ((self.last - self.first) // len(values), 1))

    def load(self) -> Photons:
        """The admitted photons of the rows ``first:last``."""
        mask, rows = self.in_every_frame(self.mask), self.last - self.first
        # A dense cube is far larger than its photons, so it is read in small pieces.
        size = rows if isinstance(self.source, Photons) else _rows_that_fit(self.source)
        pieces = [
            self.window.admit(
                self.source.rows(self.top + row, self.top + min(row + size, rows)),
                None if mask is None else mask[row : row + size],
            )
            for row in range(0, rows, size)
        ]
        return stack(pieces)

    def captured(self, core: float, cols: slice) -> Curve | None:
        """What the capture shows of each pixel in these columns."""
        if self.capture is None:
            return None
        curve = self.capture.curve(cols, core, self.source.bin_width or 0.0)
        if self.capture.pooled:
            return on_clocks(curve, self.late_in(cols))
        frames = (self.last - self.first) // self.capture.rows
        return replace(curve, row=np.tile(curve.row, frames))

    def late_in(self, cols: slice) -> Array | None:
        late = self.in_every_frame(self.late)
        return None if late is None else late[:, cols].ravel()

    def likelihood(
        self,
        photons: Photons,
        instrument: Instrument,
        most: int,
        cols: slice = slice(None),
        max_speed: float = 0.0,
    ) -> Likelihood:
        """That of each pixel in these columns, given all the ``photons`` that were loaded."""
        f = self.window.likelihood(crop(photons, cols), instrument.binned, max_speed)
        profile = on_clocks(instrument.profile and instrument.profile.curve, self.late_in(cols))
        curves = [own for own in (self.captured(f.pulse.core, cols), profile) if own is not None]
        return with_background(f, curves, instrument.mix, most)


@dataclass(frozen=True)
class Scene:
    """A scan, which of its photons count, and its calibration.

    Attributes:
        mask, late: Over (row, col): the pixels to leave out, and how late each timer runs, in ns.
    """

    scan: Scan
    window: Window
    mask: Array | None = None
    late: Array | None = None
    capture: Capture | None = None

    def band(self, start: int, stop: int, margin: int = 0) -> Band:
        rows = self.scan.shape[0]
        begins, ends = start // rows * rows, -(-stop // rows) * rows
        first, last = max(begins, start - margin), min(ends, stop + margin)
        own = slice(first - begins, min(last - begins, rows))
        mask, late = (None if values is None else values[own] for values in (self.mask, self.late))
        capture = self.capture and self.capture.of_rows(own.start, own.stop)
        source, top = excerpt(self.scan, first, last)
        return Band(start, stop, first, last, source, top, self.window, mask, late, capture)

    def spans(self, height: int) -> list[tuple[int, int]]:
        """The first and the last row of bands of at most this height."""
        rows, total = self.scan.shape[0], self.scan.height
        if height >= rows:
            height -= height % rows
            return [(top, min(top + height, total)) for top in range(0, total, height)]
        return [
            (frame + top, frame + min(top + height, rows))
            for frame in range(0, total, rows)
            for top in range(0, rows, height)
        ]

    @property
    def captured_pixels(self) -> int:
        """How many pixels' captures fit in memory together."""
        own = self.capture is not None and not self.capture.pooled
        return _MOST_CAPTURED // self.capture.cells if self.capture and own else 2**62

    @property
    def band_height(self) -> int:
        (rows, cols), height = self.scan.shape, _rows_that_fit(self.scan)
        return (
            height
            if rows * cols <= self.captured_pixels
            else min(height, max(self.captured_pixels // cols, 1))
        )

    def strips(self, entries: int, height: int, fewest: int = 1) -> list[tuple[Band, Photons]]:
        """Bands of this height from all over the scan, with about this many times in all."""
        rows, cols = self.scan.shape
        height, taken, total = min(height, rows), list[tuple[Band, Photons]](), 0
        each = rows // height
        # In this order, the strips taken so far are always spread evenly.
        for strip in np.argsort((np.arange(each * (self.scan.frames or 1)) * 0.618034 + 0.5) % 1):
            top = int(strip // each * rows + strip % each * height)
            band = self.band(top, top + height)
            taken.append((band, band.load()))
            total += len(taken[-1][1].times)
            full = len(taken) * height * cols > self.captured_pixels
            if len(taken) >= fewest and (total >= entries or full):
                break
        return taken

    def sample(self, entries: int, mean: float, core: float, max_speed: float) -> Sample:
        """Patches from all over the scan, that are high enough to pool neighbours.

        ``mean`` is the number of photons in a pixel.
        """
        height = BLOCKS * block_side(mean)
        strips = self.strips(entries, height, _FEWEST_STRIPS)
        cols, total = self.scan.shape[1], sum(len(own.times) for _, own in strips)
        share = min(entries / max(total, 1), self.captured_pixels / (len(strips) * height * cols))
        width = min(max(int(2 * share * cols), height, _FEWEST_COLS), cols)
        lefts = (np.arange(len(strips)) * 0.381966 % 1 * (cols - width + 1)).astype(int)
        patches = [
            (*strip, slice(left, left + width)) for strip, left in zip(strips, lefts, strict=True)
        ]
        photons = stack([crop(own, cols) for _, own, cols in patches])
        late, capture = None, None
        if self.late is not None:
            late = np.concatenate([band.late_in(cols) for band, _, cols in patches])
        if self.capture is not None and self.capture.pooled:
            capture = on_clocks(
                self.capture.curve(slice(None), core, photons.bin_width or 0.0), late
            )
        elif self.capture is not None:
            curves = [curve for band, _, cols in patches if (curve := band.captured(core, cols))]
            levels, doubt, floor = (
                np.concatenate([getattr(own, name) for own in curves])
                for name in ("levels", "doubt", "floor")
            )
            rows = np.arange(len(levels))
            capture = Curve(
                curves[0].start, curves[0].step, levels, rows, self.capture.drift, doubt, floor
            )
        lags = self.window.lags(photons, max_speed > 0)
        return Sample(lags, self.window, photons.shape, late, capture, max_speed)

    def surveyed(
        self, pulses: Sequence[Shape], most: int, background: Scan | None, max_speed: float = 0.0
    ) -> tuple["Scene", Instrument]:
        """The scene with its closed bins left out and its capture; and what its pixels share."""
        if pulses:
            self.window.check_pulse(pulses[0])
        core = pulses[0].core if pulses else 0.0
        rows = stack([photons for _, photons in self.strips(_SAMPLE, BLOCKS, _FEWEST_STRIPS)])
        lit, mean = self._lit_part(rows), rows.total / np.prod(rows.shape)
        if background is not None:
            check_covers(background, lit or self.window, self.scan.bin_width or 0.0)

        @functools.cache
        def within(window: Window) -> Scene:
            if background is None:
                return replace(self, window=window)
            capture = Capture.learn(background, window, self.late, self.mask, core)
            scene = replace(self, window=window, capture=capture)
            drift = find_drift(scene.sample(_SAMPLE // 2, mean, core, 0.0), core)
            return replace(scene, capture=replace(capture, drift=drift))

        def draw(entries: int, window: Window) -> Sample:
            return within(window).sample(entries, mean, core, max_speed)

        # A small or a passing target may be missing from the first sample.
        everything = self.scan.height * self.scan.shape[1] * rows.entries_per_pixel()
        for entries in (
            (_SAMPLE,) if pulses else _PULSE_SAMPLES[: 1 + (everything > _PULSE_SAMPLES[0])]
        ):
            try:
                instrument = survey(
                    functools.partial(draw, entries), self.window, lit, pulses, most
                )
            except NothingStandsOut as error:
                refusal = error
            else:
                return within(instrument.window), instrument
        if background is None:
            raise refusal
        # The scene may add nothing to its capture, whose own peaks then show the pulse.
        return self.surveyed([self.surveyed([], most, None)[1].pulse], most, background, max_speed)

    def _lit_part(self, rows: Photons) -> Window | None:
        tick = self.scan.bin_width or 0.0
        lit = lit_part(self.window, rows.times, rows.total, tick)
        if lit is None:
            return None
        # No photon may be lost to a limit that only the sample shows.
        times = [rows.times]
        for span in self.spans(self.band_height):
            own = self.band(*span).load().times
            since = (own - lit.start) % lit.fold if lit.fold else own - lit.start
            times.append(np.unique(own[(since < 0) | (since > lit.stop - lit.start)]))
        return lit_part(self.window, np.concatenate(times), rows.total, tick)


def _rows_that_fit(scan: Scan) -> int:
    pixels = min(_MOST_PIXELS, _MOST_ENTRIES / max(scan.entries_per_pixel(), 1))
    return max(1, int(pixels // scan.shape[1]))
