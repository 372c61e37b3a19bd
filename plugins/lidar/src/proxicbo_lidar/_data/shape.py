"""The tabulated pulse that the fits compute with. Users hold it as a ``Pulse``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from proxicbo_core.kit import Array, check_positive

# In standard deviations. exp(-8.5^2 / 2) = 2e-16 is the rounding error of a Gaussian's peak.
_REACH = 8.5
# The table's resolution and its largest size are round figures.
_KNOTS_PER_WIDTH = 16
MOST_KNOTS = 20_000
# A single peak gives exactly 2. The margins of this and the next are empirical.
_ONE_PEAK = 2.05  # the way up and down, in heights of the peak
_FLAT_TOP = 0.5  # of the width at half height; a Gaussian has 0.39


class Shape:
    """A probability density over time in ns. Times count from its centroid.

    Attributes:
        width: Its standard deviation.
        sigma: The same for a Gaussian, and 0 for any other shape.
        core: The width of the Gaussian with the same peak: a long tail does not blunt the search.
        start, stop: The times outside which it is zero.
        mode, peak: The time and the density of its maximum.
        plateau: Half the length of a flat top, such as a wide bin gives; or 0.
        rugged: It has several peaks, so that the likelihood has false maxima near the true one.
        table: For each piece of length ``step``, four coefficients and the mass before it.
        key: Equal for equal shapes.
    """

    def __init__(
        self, step: float, heights: Array, sigma: float = 0.0, first: float | None = None
    ) -> None:
        """``first`` is the time of the first height, if the centroid is not theirs."""
        heights = np.pad(heights, 1)
        knots = step * np.arange(len(heights))
        centroid = float(np.average(knots, weights=heights))
        self.sigma, self.step = sigma, step
        self.start = -centroid if first is None else float(first - step)
        self.stop, self.mode = (float(self.start + knots[k]) for k in (-1, heights.argmax()))
        self.table = _monotone_pieces(heights / (heights.sum() * step), step)
        self.width = sigma or float(np.sqrt(np.average((knots - centroid) ** 2, weights=heights)))
        self.peak = float(self.density(self.mode))
        self.core = sigma or 1 / (self.peak * np.sqrt(2 * np.pi))
        top, body = (np.count_nonzero(heights > share * heights.max()) for share in (0.9, 0.5))
        self.plateau = step * top / 2 if top > _FLAT_TOP * body else 0.0
        self.rugged = bool(np.abs(np.diff(heights)).sum() > _ONE_PEAK * heights.max())
        self.key = (sigma, step, self.start, heights.tobytes())

    @classmethod
    def gaussian(cls, width: float) -> "Shape":
        """A Gaussian with the standard deviation ``width``."""
        width = check_positive("pulse_width", width)
        last = int(_REACH * _KNOTS_PER_WIDTH) - 1
        z = np.arange(-last, last + 1) / _KNOTS_PER_WIDTH
        return cls(width / _KNOTS_PER_WIDTH, np.exp(-z * z / 2), sigma=width)

    @classmethod
    def emg(cls, width: float, tail: float) -> "Shape":
        """A Gaussian of standard deviation ``width``, convolved with a decay of mean ``tail``."""
        width, tail = check_positive("pulse_width", width), check_positive("tail", tail, zero=True)
        if tail < 1e-3 * width:
            return cls.gaussian(width)
        return cls.tailed(width, {tail: 1.0})

    @classmethod
    def tailed(cls, width: float, shares: Mapping[float, float]) -> "Shape":
        """A Gaussian, convolved with decays of these means and these shares of the photons."""
        span = 12 * width + max(tail * (16 + np.log(share)) for tail, share in shares.items())
        step = max(width / _KNOTS_PER_WIDTH, span / MOST_KNOTS)
        t = np.arange(-6 * width, span - 6 * width, step)
        heights = np.zeros(len(t))
        for tail, share in shares.items():
            logs = -t / tail + log_ndtr(t / width - width / tail)
            own = np.exp(logs - logs.max())
            heights += share * own / own.sum()
        return cls(step, heights)

    def density(self, t: ArrayLike) -> Array:
        """The density per ns, at times counted from the centroid."""
        return self.derivative(t, 0)

    def summit(self) -> float:
        """The time of the peak, from a smooth curve through its top, so that noise evens out."""
        if self.sigma:
            return 0.0
        t = self.mode + self.core * np.linspace(-4, 4, 801)
        low = np.flatnonzero(self.density(t) < 0.8 * self.peak)
        t = t[low[low < 400].max(initial=0) : low[low > 400].min(initial=800) + 1]
        return float(
            t[np.polyval(np.polyfit(t - self.mode, self.density(t), 4), t - self.mode).argmax()]
        )

    def derivative(self, t: Any, order: int) -> Array:
        """The density's derivative of order 0 or 1."""
        t = np.asarray(t, dtype=np.float64)
        if self.sigma:
            z = t / self.sigma
            height = np.exp(-z * z / 2) / (self.sigma * np.sqrt(2 * np.pi))
            return height * (-z / self.sigma) ** order
        inside = (t > self.start) & (t < self.stop)
        u, a, b, c, d, _ = self._pieces_at(t)
        value = (3 * a * u + 2 * b) * u + c if order else ((a * u + b) * u + c) * u + d
        value = np.where(inside, value, 0.0)
        return value if order else value.clip(0)

    def mass_before(self, t: Any) -> Array:
        u, a, b, c, d, before = self._pieces_at(t)
        return before + (((a / 4 * u + b / 3) * u + c / 2) * u + d) * u

    def _pieces_at(self, t: Any) -> list[Array]:
        """How far each time lies into its piece, and the columns of that piece."""
        since = np.clip(t, self.start, self.stop) - self.start
        piece = np.nan_to_num(since / self.step).astype(np.int64).clip(0, len(self.table) - 1)
        return [since - piece * self.step, *(column[piece] for column in self.table.T)]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.sigma:
            return rng.normal(0, self.sigma, size)
        return np.interp(
            rng.random(size), self.table[:, 4], self.start + self.step * np.arange(len(self.table))
        )

    def binned(self, bin_width: float | None) -> "Shape":
        """The chance per ns of a bin centred at each time, which makes a binned fit exact."""
        if bin_width is None or bin_width < 0.1 * self.core:
            return self
        if self.sigma and bin_width < 0.5 * self.sigma:
            return Shape.gaussian(np.hypot(self.sigma, bin_width / np.sqrt(12)))
        step = max(self.step, bin_width / MOST_KNOTS)
        t = np.arange(self.start - bin_width / 2, self.stop + bin_width / 2, step)
        mass = self.mass_before(t + bin_width / 2) - self.mass_before(t - bin_width / 2)
        return Shape(step, mass.clip(0), first=t[0])

    def reach(self, period: float | None = None) -> tuple[float, float]:
        """The times outside which the pulse counts as zero; at most one period apart."""
        if not period or period >= self.stop - self.start:
            return self.start, self.stop
        first = max(self.start, min(self.mode - period / 3, self.stop - period))
        return first, first + period


def _monotone_pieces(heights: Array, step: float) -> Array:
    """The table of the cubics that join the heights without overshoot (Fritsch and Butland)."""
    rise = np.diff(heights) / step
    product, total = rise[:-1] * rise[1:], rise[:-1] + rise[1:]
    slope = np.pad(np.divide(2 * product, total, out=0 * total, where=product > 0), 1)
    left, right = slope[:-1], slope[1:]
    mass = step * ((heights[:-1] + heights[1:]) / 2 + step * (left - right) / 12)
    cubic, square = (left + right - 2 * rise) / step**2, (3 * rise - 2 * left - right) / step
    return np.column_stack([cubic, square, left, heights[:-1], np.cumsum(mass) - mass])
