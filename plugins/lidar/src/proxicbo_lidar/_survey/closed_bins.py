"""Finds the times at which the instrument could not count, from the counts of all pixels."""

from dataclasses import replace

import numpy as np

from proxicbo_core.kit import Array

from .._data.shape import Shape
from .._fit.window import Window
from .cells import Cells
from .sample import SURE, Sample

# Empirical. A shorter stretch of light may be a return without background.
_FEWEST_WIDTHS = 12


def lit_part(window: Window, times: Array, photons: float, tick: float) -> Window | None:
    """The window less those ends in which these admitted times are absent beyond chance."""
    times = times[(times >= window.start) & (times <= window.stop)]
    if not (window.cuts or window.period) or len(times) < 2:
        return None
    start, stop = window.start, window.stop
    if window.period:
        # Any time may begin a period, so take the middle of the longest gap.
        cells = np.flatnonzero(np.bincount((times * (4096 / window.period)).astype(np.int64)))
        gaps = np.diff(cells, prepend=cells[-1] - 4096)
        start = (cells[gaps.argmax()] - (gaps.max() - 1) / 2) * window.period / 4096
        times, stop = start + (times - start) % window.period, start + window.period
    first, last = times.min() - tick / 2, times.max() + tick / 2
    apart = (last - first) / photons
    early, late = (gap > max(1.5 * tick, SURE * apart) for gap in (first - start, stop - last))
    if not (early and late if window.period else early or late) or first == last:
        return None
    # Unbinned photons stop short of a limit by about their distance from each other.
    margin = 0.0 if tick else apart
    start, stop = first - margin if early else start, last + margin if late else stop
    return replace(window, start=float(start), stop=float(stop), period=0.0, cuts=True)


def is_closed(stated: Window, lit: Sample, pulse: Shape) -> bool:
    """Whether held-out background is better predicted if the rest of ``stated`` was closed."""
    length = lit.window.stop - lit.window.start
    if length < _FEWEST_WIDTHS * pulse.core or not len(lit.lags.lag):
        return False
    cells = Cells.of(replace(lit, late=None), pulse)
    stray = cells.unseen[cells.clear_of_returns(cells.seen, None, _FEWEST_WIDTHS)].sum()
    return bool(stray * np.log((stated.stop - stated.start) / length) > lit.material)
