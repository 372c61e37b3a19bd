"""The trace model as a forward model and a likelihood, for use in problems of one's own."""

from typing import Any

import numpy as np
import scipy.sparse

from proxicbo_core.kit import Array

from .._data.defaults import MAX_SPEED
from .._data.light import LIGHT_SPEED
from .._data.pulse import Pulse, choose_pulse
from .likelihood import Likelihood
from .traces import check_delays, check_speed, gather


class PointProcess:
    """``expected - sum(log(rate))``, for the rate at each event followed by the expected count."""

    convex = True

    def value(self, prediction: Array) -> Array:
        with np.errstate(all="ignore"):
            value = prediction[..., -1] - np.log(prediction[..., :-1]).sum(axis=-1)
        return np.where(np.isnan(value), np.inf, value)

    def value_and_grad(self, prediction: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            gradient = -1 / prediction
        gradient[..., -1] = 1
        return self.value(prediction), gradient


class Intensity:
    """Maps (signal, background, delay[, velocity]) to what ``PointProcess`` takes.

    That is the photon rate at each detection, in order of time, and then the expected number of
    photons. It holds for delays up to ``max_delay`` and speeds up to ``max_speed``.
    """

    def __init__(
        self,
        detections: Any,
        pulses: Any,
        duration: float,
        max_delay: float,
        pulse_width: float | None = None,
        pulse: Pulse | None = None,
        doppler: bool = False,
        max_speed: float = MAX_SPEED,
    ) -> None:
        shape, delays = choose_pulse(pulse_width, pulse), check_delays(0.0, max_delay)
        speed = check_speed(max_speed) if doppler else 0.0
        trace = gather(
            np.ravel(detections), np.ravel(pulses), duration, None, max_delay, shape.width
        )
        self._f = Likelihood(trace.pair(shape, delays, speed), shape, delays, speed)
        self.shape = self._f.shape
        times, fired = trace.detections[0], trace.pulses[0]
        reach = self._f.lags.lag if len(self._f.lags.lag) else np.zeros(1)
        first = fired.searchsorted(times - reach.max() - shape.width)
        last = fired.searchsorted(times - reach.min() + shape.width)
        photon = np.repeat(np.arange(len(times)), last - first)
        place = np.arange(len(photon)) - np.repeat(np.cumsum(last - first) - last, last - first)
        self._sent, self._lag = fired[place], times[photon] - fired[place]
        entries = (np.ones(len(photon)), (np.arange(len(photon)), photon))
        self._by_photon = scipy.sparse.csr_array(entries, shape=(len(photon), len(times)))
        self._totals = np.array([len(fired), self._f.lags.exposure[0]])

    def _pairs(self, v: Array) -> tuple[Array, Array, Array]:
        """For rows of parameters: each pair's offset from its return, and two derivatives of it."""
        speed = v[:, 3:] if self.shape == (4,) else np.zeros((len(v), 1))
        slower = LIGHT_SPEED - speed
        offset = self._lag - (LIGHT_SPEED * v[:, 2:3] + 2 * speed * self._sent) / slower
        return (
            offset,
            -LIGHT_SPEED / slower,
            -LIGHT_SPEED * (v[:, 2:3] + 2 * self._sent) / slower**2,
        )

    def apply(self, v: Array) -> Array:
        rows = np.reshape(v, (-1, *self.shape))
        height = self._f.pulse.density(self._pairs(rows)[0]) @ self._by_photon
        rates = rows[:, :1] * height + rows[:, 1:2]
        return np.column_stack([rates, rows[:, :2] @ self._totals]).reshape(*np.shape(v)[:-1], -1)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        rows = np.reshape(v, (-1, *self.shape))
        seen = cotangent.reshape(len(rows), -1)
        offset, by_delay, by_speed = self._pairs(rows)
        weight = seen[:, :-1] @ self._by_photon.T
        slope = weight * rows[:, :1] * self._f.pulse.derivative(offset, 1)
        terms = (weight * self._f.pulse.density(offset), seen[:, :-1], slope * by_delay)
        gradient = np.column_stack([term.sum(axis=1) for term in (*terms, slope * by_speed)])
        gradient[:, :2] += seen[:, -1:] * self._totals
        return gradient[:, : self.shape[0]].reshape(np.shape(v))

    def fuse(self, likelihood: Any) -> Any:
        """The kernel serves any likelihood that gives the costs of a point process."""
        probe = self.apply(np.array([[[0.5, 0.01, 1, 0], [2, 1e-4, 3, 0]]])[..., : self.shape[0]])
        same = np.allclose(likelihood.value(probe), PointProcess().value(probe), 1e-12, 0)
        return _OneTrace(self._f) if same else None


class _OneTrace:
    """The kernel, for any number of clouds on the same trace."""

    def __init__(self, f: Likelihood) -> None:
        self.f = f

    def value(self, v: Array) -> Array:
        return self.value_and_grad(v)[0]

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        value, gradient = self.f.value_and_grad(v.reshape(1, -1, v.shape[-1]))
        return value.reshape(v.shape[:-1]), gradient.reshape(v.shape)
