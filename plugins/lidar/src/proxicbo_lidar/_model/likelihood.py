"""The point-process likelihood of a batch of traces or pixels, as a smooth term."""

import copy
import functools
import math
from typing import NoReturn

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Device, Index, for_slices

from .._data.light import LIGHT_SPEED
from .._data.shape import Shape
from .compiled import outer
from .kernel import GRADIENT, Batch, Form, evaluate, select, workspace
from .lags import Lags
from .peaks import Search, find_peaks, plan_search

NAMES = ("signal", "background", "delay", "velocity")
# A round figure for the size of a slice of work.
_SLICE_PARTICLES = 4000
# Empirical. It shortens the metric's step in the delay.
_DAMPING = 0.6


def pack_pulse(pulse: Shape, period: float) -> Form:
    sizes = (pulse.sigma, pulse.start, pulse.step, *pulse.reach(period), pulse.core, pulse.width)
    return Form(pulse.table, *map(float, sizes))


class Likelihood:
    """f over (signal, background, delay), and velocity if the lags know when pulses were sent.

    ``delays`` and ``max_speed`` are the ranges that are searched. ``packed``, ``form`` and
    ``search`` are the same problems as the kernels take them, which allow several returns.
    """

    def __init__(
        self, lags: Lags, pulse: Shape, delays: tuple[float, float], max_speed: float = 0.0
    ) -> None:
        self.lags, self.pulse, self.delays, self.max_speed = lags, pulse, delays, max_speed
        self.index = np.arange(len(lags.photons))
        self.shape = (3 if lags.sent_moments is None else 4,)
        self.moments = np.zeros((1, 4)) if lags.sent_moments is None else lags.sent_moments
        self.form = pack_pulse(pulse, lags.period)
        self.packed = Batch(
            *(lags.offsets, lags.lag, lags.weight, lags.sent, lags.links, *lags.steps),
            *(lags.photons, lags.pulses, lags.exposure, self.moments),
            float(lags.period),
            self.shape[0] - 1,
            *(lags.contrast, *lags.background),
        )

    def placed(self, device: Device) -> NoReturn:
        raise InputError(f"Lidar computes only in NumPy, not on {device.name}. Leave out device.")

    @functools.cached_property
    def search(self) -> Search:
        return plan_search(self.pulse, self.lags.period, self.delays, self.max_speed)

    @property
    def batch(self) -> int:
        return len(self.index)

    def take(self, index: Index) -> "Likelihood":
        part = copy.copy(self)
        part.index = self.index[index]
        return part

    def value(self, v: Array) -> Array:
        return self.value_and_grad(v)[0]

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        cloud = np.ascontiguousarray(v, dtype=np.float64)
        if cloud.ndim != 3 or (len(cloud), cloud.shape[2]) != (self.batch, *self.shape):
            raise ValueError(f"Expected (problem, particle, parameter), not shape {cloud.shape}.")
        value, gradient = np.empty(cloud.shape[:2]), np.empty(cloud.shape)
        arguments = (self.packed, self.form, self.index, cloud, value, gradient)
        for_slices(
            lambda *rows: _evaluate_clouds(rows, *arguments, workspace(4), np.empty(4)),
            len(cloud),
            _SLICE_PARTICLES // cloud.shape[1],
        )
        return value, gradient

    def metric(self, v: Array) -> Array:
        """Steps that make signal and background follow EM, and damp Newton's for the rest."""
        pulses = self.lags.pulses[self.index, None]
        step = np.empty(v.shape)
        step[..., 0] = v[..., 0] / pulses
        step[..., 1] = v[..., 1] / self.lags.exposure[self.index, None]
        step[..., 2] = _DAMPING * self.pulse.core**2 / np.maximum(v[..., 0] * pulses, 1)
        if self.shape == (4,):
            lever = (2 / LIGHT_SPEED) ** 2 * self.moments[self.index, 1:2]
            step[..., 3] = _DAMPING * step[..., 2] / np.maximum(lever, 1e-30)
        return step

    def null_value(self) -> Array:
        """The least f without any signal."""
        photons = self.lags.photons[self.index]
        return photons * (1 - np.log(np.maximum(photons, 1e-300) / self.lags.exposure[self.index]))

    def matched_filter(self, count: int = 1, contrast: float = 0.0) -> Array:
        """A cloud at the ``count`` highest peaks of the log-matched filter."""
        search = self.search
        if contrast:
            search = plan_search(
                self.pulse, self.lags.period, self.delays, self.max_speed, contrast
            )
        background, returns = self.unpack(
            find_peaks(self.packed, self.form, search, self.index, count)
        )
        if not self.lags.period:
            returns[..., 1] = returns[..., 1].clip(*self.delays)
        return np.insert(returns[..., 0, :], 1, background, axis=-1)

    def unpack(self, theta: Array) -> tuple[Array, Array]:
        """The kernels' parameters as background, and each return's signal, delay and velocity."""
        returns = theta[..., 1:].reshape(*theta.shape[:-1], -1, self.packed.stride).copy()
        if self.shape == (4,):
            drift = returns[..., 2].copy()
            returns[..., 1] *= 2 / (2 + drift)
            returns[..., 2] = (LIGHT_SPEED * drift / (2 + drift)).clip(
                -self.max_speed, self.max_speed
            )
        return theta[..., 0], returns

    def pack(self, v: Array) -> Array:
        """Rows of (signal, background, delay, velocity) as the kernels' parameters."""
        theta = v[:, [1, 0, *range(2, v.shape[1])]]
        if self.shape == (4,):
            theta[:, 2:] *= np.array([LIGHT_SPEED, 2]) / (LIGHT_SPEED - v[:, 3:])
        return theta


@outer
def _evaluate_clouds(
    rows: tuple[int, int],
    batch: Batch,
    form: Form,
    index: Array,
    cloud: Array,
    value: Array,
    gradient: Array,
    work: Array,
    theta: Array,
) -> None:
    moving = batch.stride == 3
    for row in range(*rows):
        one = select(batch, index[row])
        for n in range(cloud.shape[1]):
            signal, background, delay = cloud[row, n, 0], cloud[row, n, 1], cloud[row, n, 2]
            speed = cloud[row, n, 3] if moving else 0.0
            if not (background > 0 and signal >= 0 and abs(delay) < 1e18 and speed < LIGHT_SPEED):
                value[row, n] = math.inf
                gradient[row, n] = 0.0
                continue
            stretch = LIGHT_SPEED / (LIGHT_SPEED - speed)
            theta[0], theta[1], theta[2] = background, signal, stretch * delay
            theta[3] = 2 * speed / (LIGHT_SPEED - speed)
            value[row, n] = evaluate(one, form, theta, np.int64(1), np.int64(1), work)
            gradient[row, n, 0], gradient[row, n, 1] = work[GRADIENT, 1], work[GRADIENT, 0]
            gradient[row, n, 2] = work[GRADIENT, 2] * stretch
            if moving:
                by_speed = work[GRADIENT, 2] * delay + 2 * work[GRADIENT, 3]
                gradient[row, n, 3] = by_speed * stretch * stretch / LIGHT_SPEED
