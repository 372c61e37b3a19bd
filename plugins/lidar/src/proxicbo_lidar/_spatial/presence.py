"""Whether a fitted surface is there at all, or was fitted to background."""

import numpy as np
from scipy.ndimage import gaussian_filter, grey_closing, maximum_filter

from proxicbo_core.kit import Array

from .maps import total_variation
from .tile import SAMPLES_PER_WIDTH, Evidence

_DIMMING = 0.5  # of the typical signal
_SUREST, _PERIMETER = 5.0, 0.9  # nats for one pixel, and for one pixel of perimeter
_FAINT_RADIUS = 3.0
# Smoothed noise forms few hills, so one patch of it understates how high they can be.
_TYPICAL_MARGIN, _FAINT_MARGIN = 0.03, 1.0


class Presence:
    """Two tests: one with sharp edges for a typical surface, and a pooled one for a faint one."""

    def __init__(self, evidence: Evidence, delay: Array) -> None:
        self.light = light = evidence.light
        self.background = evidence.background(delay) / light.length
        self.gain = evidence.sums(delay, _DIMMING)[0]
        ratio = (self.gain - _DIMMING * light.contrast * self.background).clip(-_SUREST, _SUREST)
        # TV leaves this positive on the region whose evidence outweighs its perimeter.
        smoothed = total_variation(_PERIMETER).prox(ratio.astype(np.float32), 1.0)
        self.typical = grey_closing(smoothed, 3)

    def _faint(self, found: Array) -> Array:
        """A z-score from the pixels not yet found, so that a bright surface does not spill over."""
        score = np.log1p(_DIMMING * self.light.contrast * self.light.table[1])
        rest = ~maximum_filter(found, 3)
        excess = rest * (self.gain - self.background * score.sum() / SAMPLES_PER_WIDTH)
        variance = rest * self.background * (score**2).sum() / SAMPLES_PER_WIDTH
        area = 4 * np.pi * _FAINT_RADIUS**2
        noise = np.sqrt(gaussian_filter(variance, _FAINT_RADIUS) / area + (score.max() / area) ** 2)
        return gaussian_filter(excess, _FAINT_RADIUS) / noise

    def levels(self, rate: float) -> tuple[float, float]:
        """If this is background alone: the thresholds that it passes at ``rate``."""
        typical = max(float(np.quantile(self.typical, 1 - rate / 2)), 0) + _TYPICAL_MARGIN
        faint = float(np.quantile(self._faint(self.typical > typical), 1 - rate / 2))
        return typical, max(faint, 2.0) + _FAINT_MARGIN

    def detected(self, levels: tuple[float, float]) -> Array:
        found = self.typical > levels[0]
        return grey_closing(found | (self._faint(found) > levels[1]), 5)
