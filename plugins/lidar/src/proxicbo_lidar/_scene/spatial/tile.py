"""The likelihood of a rectangle of pixels, given the surfaces in each."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter

from proxicbo_core.kit import Array

from ..._data.shape import Shape
from ..._fit.fit import Columns
from ..._model.compiled import outer
from ..._model.kernel import Batch, Form, armed_pulses, pulse_at, select, wrap
from ..._model.likelihood import Likelihood, pack_pulse
from ..._survey.survey import Instrument
from ..hot_pixels import find_hot
from .light import Light
from .mesh import Mesh

# These values are empirical. The first is in pixels.
BACKGROUND_SIDE = 9
_SAME_SURFACE = 3.5  # pulse widths between neighbours
_CLEAR_NATS = 6.0
_POOLED_PHOTONS = 30  # at which a pixel's own background counts as much as its neighbours'
_HOT_SIGNAL = 0.25  # of its background, for a hot pixel to be believed


class Terms(NamedTuple):
    """Over (pixel, surface), and ``rate`` for each photon.

    Attributes:
        photons: Those that the surface sent, by their chances.
        armed: The share of its photons that the detector would count.
        pull: The log-likelihood's derivative by the delay.
        scatter: The sum of the squares of each photon's part in the pull.
    """

    photons: Array
    armed: Array
    pull: Array
    scatter: Array
    rate: Array


class Tile:
    """Pixels with their own fits ``own``, and the present estimate of their background.

    Attributes:
        clear: The pixel's own return is far beyond chance.
        live: The pixel is neither masked nor swamped by dark counts.
        background: In photons a ns, at the mean of its shape.
        late: What was taken off each pixel's times, to put them all on one clock.
    """

    def __init__(
        self,
        f: Likelihood,
        own: Columns,
        masked: Array,
        instrument: Instrument,
        light: Light,
        late: Array | None,
    ) -> None:
        self.f, self.own, self.light, self.shape = f, own, light, masked.shape
        self.window, self.usual = instrument.window, instrument.usual
        self.late = np.zeros(f.batch) if late is None else late
        lags, self.masked = f.lags, masked.ravel()
        self.pixel = lags.owner
        self.profile = 1 / lags.contrast if lags.contrast.size else 1.0
        places = math.log(self.window.exposure(f.pulse.core) / f.pulse.core)
        self.clear = own["log_likelihood_ratio"] > places + _CLEAR_NATS
        self.own_signal = np.where(self.clear, np.nan_to_num(own["signal"]).max(axis=1), 0.0)
        stray = np.where(self.clear, own["background"] * lags.exposure, lags.photons)
        self.hot = find_hot(stray.reshape(self.shape)).ravel()
        self.live = ~self.masked & ~(self.hot & (self.own_signal < _HOT_SIGNAL * stray))
        self._own_stray = stray
        self._set_background(stray)

    def usual_level(self, times: Array) -> Array:
        """The background's shape in a usual pixel."""
        usual = self.usual
        return (
            np.ones(len(times)) if usual is None else np.interp(times, usual.times, usual.levels[0])
        )

    def mesh(self, delay: Array) -> Mesh:
        return Mesh(delay, self.shape, _SAME_SURFACE * self.f.pulse.core, self.f.lags.period)

    def widened(self, widths: float) -> Shape:
        """The pulse of a surface whose delay is uncertain by so many widths."""
        pulse, blur = self.f.pulse, widths * self.f.pulse.core
        t = np.arange(pulse.start - 4 * blur, pulse.stop + 4 * blur, pulse.core / 16)
        return Shape(t[1] - t[0], gaussian_filter1d(pulse.density(t), 16 * widths), first=t[0])

    def _set_background(self, stray: Array) -> None:
        """Drawn towards the neighbours' mean, unless a pixel's own count is clearly above that."""
        exposure, usual = self.f.lags.exposure, ~(self.masked | self.hot)
        counts, times = (
            uniform_filter((usual * values).reshape(self.shape), BACKGROUND_SIDE).ravel().clip(0)
            for values in (stray, exposure)
        )
        half = 0.5 / BACKGROUND_SIDE**2
        mean = (counts + half) / (times + half * exposure.max())
        drawn = (stray + _POOLED_PHOTONS) / (exposure + _POOLED_PHOTONS / mean)
        least = np.where(self.hot, stray, stray - 2 * np.sqrt(stray) - 1) / exposure
        self.background = np.maximum(np.where(self.masked, mean, drawn), least)

    def update_background(self, rate: Array) -> None:
        """EM's step, from the whole rate at each photon."""
        chances = self.f.lags.weight * self.stray_rate() / rate
        stray = np.bincount(self.pixel, chances, minlength=self.f.batch)
        if self.usual is not None:
            # A surface on a peak of the background would feed on it, and then seem needed.
            kept = self._own_stray / (self._own_stray + _POOLED_PHOTONS)
            stray += kept * (self._own_stray - stray).clip(0)
        self._set_background(stray)

    def stray_rate(self) -> Array:
        return self.background[self.pixel] * self.profile

    def terms(self, delay: Array, signal: Array, pulse: Shape | None = None) -> Terms:
        """For surfaces over (pixel, surface), with NaN for the delay of an absent one."""
        (photons, armed, pull, scatter), rate = self._sums(delay, signal, pulse, gains=False)
        return Terms(photons, armed * self.live[:, None], pull, scatter, rate)

    def gains(self, delay: Array, signal: Array, pulse: Shape | None = None) -> Array:
        """The log-likelihood that each pixel would lose without each of its surfaces."""
        return self._sums(delay, signal, pulse, gains=True)[0][0]

    def _sums(
        self, delay: Array, signal: Array, pulse: Shape | None, *, gains: bool
    ) -> tuple[Array, Array]:
        out, rate = np.zeros((4, *delay.shape)), self.stray_rate()
        signal, room = signal * self.live[:, None], np.empty((2, delay.shape[1]))
        form = pack_pulse(pulse or self.f.pulse, self.f.lags.period)
        _terms(self.f.packed, form, delay, signal, gains, out, rate, room)
        return out, rate


@outer
def _terms(
    batch: Batch,
    form: Form,
    delay: Array,
    signal: Array,
    gains: bool,
    out: Array,
    rate: Array,
    room: Array,
) -> None:
    """The members of ``Terms``; or else the gains, in place of the first."""
    heights, slopes = room[0], room[1]
    for p in range(len(delay)):
        one, surfaces = select(batch, p), 0
        for k in range(delay.shape[1]):
            if not math.isnan(delay[p, k]):
                armed, slope, _, _ = armed_pulses(one, form, delay[p, k], 0.0)
                out[0, p, k], out[1, p, k] = -signal[p, k] * armed if gains else 0.0, armed
                out[2, p, k], surfaces = -signal[p, k] * slope, k + 1
        for j in range(len(one.lag) if surfaces else 0):
            total = rate[batch.offsets[p] + j]
            for k in range(surfaces):
                x = wrap(one.lag[j] - delay[p, k], form.first, one.period)
                height, slope, _ = pulse_at(x, form)
                heights[k], slopes[k] = signal[p, k] * height, signal[p, k] * slope
                total += heights[k]
            rate[batch.offsets[p] + j], inverse, weight = total, 1 / total, one.weight[j]
            for k in range(surfaces):
                if gains and heights[k] > 0:
                    out[0, p, k] -= weight * math.log(max(1 - heights[k] * inverse, 1e-12))
                elif heights[k] > 0:
                    out[0, p, k] += weight * heights[k] * inverse
                    out[2, p, k] -= weight * slopes[k] * inverse
                    out[3, p, k] += weight * (slopes[k] * inverse) ** 2
