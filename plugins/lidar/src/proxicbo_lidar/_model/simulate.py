"""Draws photons from the model."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    as_finite_array,
    check_count,
    check_memory,
    check_positive,
    kernel,
)
from proxicbo_standard.labels import align

from .._data.arguments import converted
from .._data.detector import check_timing, choose_detector
from .._data.labels import is_turned
from .._data.light import LIGHT_SPEED
from .._data.photons import Photons
from .._data.pulse import Pulse, choose_pulse
from .._data.trace import Trace


def return_times(pulses: Array, delay: float, velocity: float) -> Array:
    """When each pulse comes back from a target that moves away at ``velocity``."""
    return pulses + (LIGHT_SPEED * delay + 2 * velocity * pulses) / (LIGHT_SPEED - velocity)


@converted("pulses")
def simulate(
    *,
    signal: ArrayLike = 0.1,
    background: float = 1e-4,
    delay: ArrayLike = 234.0,
    velocity: ArrayLike = 0.0,
    pulses: int | ArrayLike = 500,
    duration: float = 5e5,
    pulse_width: float | None = None,
    pulse: Pulse | None = None,
    detector: str | None = None,
    dead_time: float | None = None,
    seed: Any = None,
) -> Trace:
    """Simulate the detections of one trace.

    Each pulse brings back a Poisson number of photons from each return, spread in time by the
    pulse's shape. Background photons arrive at a constant rate. A ``detector`` misses those that
    arrive while it is blind. The defaults are the static setting of the ProxiCBO paper.

    Parameters
    ----------
    signal : float or list of float
        The mean number of photons a pulse. Lists here, or in ``delay`` or ``velocity``, make
        several returns.
    background : float
        The rate of background, in photons a ns.
    delay : float or list of float
        The round-trip time at the start of the acquisition, in ns.
    velocity : float or list of float
        The velocity away from the sensor, in m/s.
    pulses : int or array
        The number of pulses to fire at random times, or their times in ns.
    duration : float
        The length of the acquisition in ns. It begins at time 0.
    pulse_width : float, optional
        The standard deviation of a Gaussian pulse in ns. Without ``pulse``, it is 0.1 by default.
    pulse : Pulse, optional
        A pulse of any shape.
    detector : {"free_running", "synchronous"}, optional
        The kind of detector, to model its dead time. A free-running one is armed again when the
        dead time ends, and a synchronous one by the first pulse after that.
    dead_time : float, optional
        How long the detector is blind after a count, in ns. A free-running detector needs it, and
        for a synchronous one it is 0 by default.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers.

    Returns
    -------
    Trace
        The sorted detections and the pulses, in ns.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> trace = lidar.simulate(signal=5, background=0, pulses=[0, 1000], duration=2000, seed=0)
    >>> sorted({round(t) for t in trace.detections.tolist()})
    [234, 1234]
    """
    rng = np.random.default_rng(seed)
    shape = choose_pulse(0.1 if pulse is None and pulse_width is None else pulse_width, pulse)
    duration = check_positive("duration", duration)
    if np.ndim(pulses) == 0:
        fired = np.sort(rng.uniform(0, duration, check_count("pulses", pulses)))
    else:
        fired = as_finite_array("pulses", pulses, ndim=1)
    blind, returns = choose_detector(detector, dead_time), list_returns(signal, delay, velocity)
    background = check_positive("background", background, zero=True)
    expected = returns[:, 0].sum() * len(fired) + background * duration
    check_memory(f"Simulating {expected:.3g} photons", 40 * expected, "Lower the rates.")
    echoes = []
    for strength, *motion in returns:
        centres = np.repeat(return_times(fired, *motion), rng.poisson(strength, len(fired)))
        echoes.append(centres + shape.sample(rng, len(centres)))
    times = np.concatenate([*echoes, rng.uniform(0, duration, rng.poisson(background * duration))])
    times = np.sort(times[(times >= 0) & (times <= duration)])
    if blind is not None:
        ready = times + blind.dead_time
        if blind.synchronous:
            arming = np.append(np.sort(fired), np.inf)
            ready = arming[arming.searchsorted(ready, "right")]
        times = times[_counted(np.zeros(len(times), dtype=np.int64), times, ready)]
    return Trace(detections=times, pulses=fired, duration=duration)


def list_returns(signal: ArrayLike, delay: ArrayLike, velocity: ArrayLike) -> Array:
    """A row of signal, delay and velocity for each return."""
    given = {"signal": signal, "delay": delay, "velocity": velocity}
    columns = [as_finite_array(name, value).ravel() for name, value in given.items()]
    if len({len(column) for column in columns} - {1}) > 1 or not all(map(len, columns)):
        raise InputError("signal, delay and velocity must be numbers, or lists of one length.")
    check_positive("signal", columns[0].min(), zero=True)
    return np.column_stack(np.broadcast_arrays(*columns))


@converted()
def simulate_scan(
    delay: ArrayLike,
    signal: ArrayLike,
    background: ArrayLike,
    *,
    window: tuple[float, float] | None = None,
    pulse_width: float | None = None,
    pulse: Pulse | None = None,
    period: float | None = None,
    pulses: int | None = None,
    detector: str | None = None,
    dead_time: float | None = None,
    seed: Any = None,
) -> Photons:
    """Simulate the photons of a scan from a map of delays.

    Each pixel receives a Poisson number of photons from each of its surfaces, spread in time by
    the pulse's shape, and a Poisson number of background photons that are uniform over the window.
    A ``detector`` is armed at each pixel's first pulse, and misses what arrives while it is blind.

    Parameters
    ----------
    delay : array over (row, col) or (row, col, surface)
        The round-trip times in ns. NaN means that there is no surface.
    signal : float or array
        The mean number of photons that a surface sends to a pixel, over all pulses. Give one
        number, one for each surface, or an array of the shape of ``delay``.
    background : float or array over (row, col)
        The mean number of background photons that reach a pixel, over all pulses.
    window : (float, float), optional
        The first and last time that is recorded, in ns. Returns outside it are lost. It is needed
        without ``period``, and is otherwise one period by default.
    pulse_width : float, optional
        The standard deviation of a Gaussian pulse, in ns. Give either this or ``pulse``.
    pulse : Pulse, optional
        A pulse of any shape.
    period : float, optional
        The time between pulses in ns. Returns wrap around at it. A detector needs it.
    pulses : int, optional
        The number of pulses fired at each pixel. A detector needs it.
    detector : {"free_running", "synchronous"}, optional
        The kind of detector, to model its dead time. A free-running one is armed again when the
        dead time ends, and a synchronous one by the first pulse after that.
    dead_time : float, optional
        How long the detector is blind after a count, in ns. A free-running detector needs it, and
        for a synchronous one it is 0 by default.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers.

    Returns
    -------
    Photons
        The scan, which carries ``window``, ``period`` and ``pulses``.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> photons = lidar.simulate_scan([[20, 30]], 10, 0, window=(0, 50), pulse_width=0.1, seed=0)
    >>> photons.shape, sorted({round(t) for t in photons.times.tolist()})
    ((1, 2), [20, 30])
    """
    rng, shape = np.random.default_rng(seed), choose_pulse(pulse_width, pulse)
    check_timing(detector, period, pulses)
    if isinstance(delay, xr.DataArray) and delay.ndim > 1:
        pixels = [dim for dim in delay.dims if dim != "surface"][:2]
        delay = delay.transpose(*pixels[:: -1 if is_turned(*pixels) else 1], ...)
    signal, background = align("signal", signal, delay), align("background", background, delay)
    blind, delays = choose_detector(detector, dead_time), np.asarray(delay, dtype=np.float64)
    signal, background = (
        as_finite_array("signal", signal),
        as_finite_array("background", background),
    )
    size = delays.shape[:2]
    fits = signal.shape in ((), delays.shape, delays.shape[2:]) and background.shape in ((), size)
    if delays.ndim not in (2, 3) or not fits or (signal < 0).any() or (background < 0).any():
        raise InputError(
            "delay must be a map over (row, col) or (row, col, surface); signal and background "
            "must be non-negative numbers, or maps of the same shape."
        )
    if window is None and period is None:
        raise InputError("Give the window of times, or the period.")
    start, stop = window or (0.0, check_positive("period", period))
    check_positive("The length of the window", stop - start)
    lit = np.repeat(
        np.arange(delays.size), rng.poisson(np.where(np.isnan(delays), 0, signal)).ravel()
    )
    dark = np.repeat(np.arange(size[0] * size[1]), rng.poisson(background, size).ravel())
    returns = delays.ravel()[lit] + shape.sample(rng, len(lit))
    if period is not None:
        returns = start + (returns - start) % check_positive("period", period)
    times = np.concatenate([returns, rng.uniform(start, stop, len(dark))])
    pixel = np.concatenate([lit // delays[0, 0].size, dark])
    seen = np.flatnonzero((times >= start) & (times <= stop))
    if blind is not None and period is not None:
        clock = (
            times - start + period * rng.integers(check_count("pulses", pulses), size=len(times))
        )
        seen = seen[np.lexsort((clock[seen], pixel[seen]))]
        ready = clock[seen] + blind.dead_time
        ready = (ready // period + 1) * period if blind.synchronous else ready
        seen = seen[_counted(pixel[seen], clock[seen], ready)]
    row, col = np.divmod(pixel[seen], size[1])
    known: dict[str, Any] = {"window": window, "period": period, "pulses": pulses}
    return Photons.from_list(row, col, times[seen], shape=(size[0], size[1]), **known)


@kernel()
def _counted(pixel: Array, times: Array, ready: Array) -> Array:
    """Which sorted arrivals are counted, if each count blinds its pixel until its ``ready``."""
    counted, last = np.zeros(len(times), dtype=np.bool_), -1
    for i in range(len(times)):
        if last < 0 or pixel[i] != pixel[last] or times[i] >= ready[last]:
            counted[i], last = True, i
    return counted
