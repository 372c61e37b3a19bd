"""Checks the arrays of one trace or a batch, and puts them on a clock that starts at zero."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_positive

from .._data.detector import Detector
from .._data.light import LIGHT_SPEED
from .._data.shape import Shape
from .exposure import gated, join_steps, trace_steps
from .lags import Lags, pair_traces

# A round figure. In a longer part of the run, the last pulses' lags are visibly cut off.
_SHORT_RANGE = 0.01
_FAR = 2  # longest gaps between pulses. Random pulses leave a longer one only by a rare chance.


@dataclass(frozen=True)
class Traces:
    """Sorted times in units of ``tick`` ns. ``single`` is true if the caller gave no batch.

    Each trace is exposed from its entry of ``starts`` until that of ``durations``, in ns.
    """

    detections: list[Array]
    pulses: list[Array]
    starts: Array
    durations: Array
    tick: float
    single: bool

    def pair(
        self,
        pulse: Shape,
        delays: tuple[float, float],
        max_speed: float,
        detector: Detector | None = None,
    ) -> Lags:
        """The lags that a return within these ranges could explain."""
        latest = max(max(abs(fired[0]), abs(fired[-1])) for fired in self.pulses) * self.tick
        drift = 2 * max_speed / (LIGHT_SPEED - max_speed) * (latest + delays[1])
        lags = (delays[0] + pulse.start - drift, delays[1] + pulse.stop + drift)
        return self._pair(lags, max_speed, detector)

    def fold(self, ends: tuple[float, float], max_speed: float, detector: Detector | None) -> Lags:
        """The lags between two ends, each as a photon of its own, as in a pixel of a scan.

        The light of all other pulses then counts as background.
        """
        if detector is None and ends[1] > _SHORT_RANGE * (self.durations - self.starts).min():
            detector = Detector(0.0, synchronous=False)
        lags = self._pair(ends, max_speed, detector)
        if lags.tick:
            ends = tuple(lags.tick * (np.ceil(np.divide(ends, lags.tick) - 1e-9) - 0.5))
        lags = lags.with_weights(lags.weight * ((lags.lag >= ends[0]) & (lags.lag <= ends[1])))
        steps, armed = gated(lags.steps, ends)
        return replace(lags, steps=steps, exposure=armed * lags.pulses, ends=ends)

    def some(self, photons: int) -> "Traces":
        """Every so many traces, with about this many photons in all."""
        own = slice(None, None, max(sum(map(len, self.detections)) // photons, 1))
        times = self.detections[own], self.pulses[own]
        return Traces(*times, self.starts[own], self.durations[own], self.tick, self.single)

    def _pair(self, lags: tuple[float, float], max_speed: float, detector: Detector | None) -> Lags:
        paired = pair_traces(
            self.detections,
            self.pulses,
            self.durations - self.starts,
            tick=self.tick,
            lags=lags,
            moving=max_speed > 0,
        )
        if detector is None:
            return paired
        parts = [
            trace_steps(*trace, self.tick, lags, detector)
            for trace in zip(self.detections, self.pulses, self.starts, self.durations, strict=True)
        ]
        steps, armed = join_steps([rows for rows, _ in parts]), [time for _, time in parts]
        return replace(paired, steps=steps, exposure=np.array(armed))

    def returned_share(self, delay: Array) -> Array:
        """The share of each trace's pulses that come back within the acquisition, by return."""
        shares = np.ones(delay.shape)
        for k, n in np.argwhere(np.isfinite(delay)):
            fired, lead = self.pulses[k], delay[k, n] / self.tick
            end = max(self.durations[k] / self.tick, self.detections[k][-1])
            back = fired.searchsorted(end - lead, "right") - fired.searchsorted(-lead)
            shares[k, n] = max(back, 1) / len(fired)
        return shares

    def periods(self, tolerance: float) -> Array:
        """The period of each trace's pulses in ns; infinite if they have none."""
        periods = np.full(len(self.pulses), np.inf)
        for k, fired in enumerate(self.pulses):
            gaps = np.diff(fired)
            if len(gaps) > 1 and (gaps.max() - gaps.min()) * self.tick < tolerance:
                periods[k] = gaps.mean() * self.tick
        return periods


def gather(
    detections: Any, pulses: Any, duration: Any, tick: float | None, slack: float, width: float
) -> Traces:
    """``slack`` is how late a last return may be, and ``width`` the pulse's; both in ns."""
    tick = 1.0 if tick is None else check_positive("bin_width", tick)
    single = not _is_batch(detections)
    if single and _is_batch(pulses):
        raise InputError("pulses is a batch of traces, but detections is a single trace.")
    all_times = [detections] if single else list(detections)
    shared = None if _is_batch(pulses) else _sorted("pulses", pulses, width / tick)
    durations = np.ravel(duration)
    lengths = {len(all_times), len(all_times if shared is not None else pulses)}
    if len(lengths) > 1 or len(durations) not in (1, len(all_times)):
        raise InputError(
            f"Mismatched lengths: {len(all_times)} traces of detections, "
            f"{1 if shared is not None else len(pulses)} of pulses and {len(durations)} durations."
        )
    durations = np.resize([check_positive("duration", span) for span in durations], len(all_times))
    traces = Traces([], [], 0 * durations, durations, tick, single)
    for k, span in enumerate(durations):
        where = "" if single else f" of trace {k}"
        times = _sorted(f"detections{where}", all_times[k], width / tick)
        fired = _sorted(f"pulses{where}", pulses[k], width / tick) if shared is None else shared
        if not len(fired):
            raise InputError(f"The list of pulses{where} is empty.")
        if len(times) and (times[0] < -slack / tick or times[-1] > (span + slack) / tick):
            # A clock that did not start with the acquisition. Integers subtract exactly.
            origin = min(times[0], fired[0])
            times, fired = times - origin, fired - origin
            if times[-1] * tick > span + slack:
                raise InputError(
                    f"The detections{where} run to {times[-1] * tick:g} ns after the start, but "
                    f"duration is {span:g} ns. Check that all times share a clock and a unit."
                )
        if len(times) and fired[-1] * tick > 1.01 * span + slack:
            raise InputError(
                f"The pulses{where} run to {fired[-1] * tick:g} ns, but duration is {span:g} ns. "
                "Check that all times share a clock and a unit."
            )
        if times.dtype != fired.dtype:
            times, fired = times.astype(np.float64), fired.astype(np.float64)
        # Far from the pulses, the detector may as well have been off.
        gap = max(tick * float(np.diff(fired).max(initial=0)), slack)
        start, end = tick * fired[0] - gap, tick * fired[-1] + gap
        start, end = (
            (0 if start < _FAR * gap else start),
            (span if span - end < _FAR * gap else end),
        )
        traces.starts[k], traces.durations[k] = max(start, 0), min(end, span)
        first = times.searchsorted(start / tick) if start > 0 else 0
        traces.detections.append(
            times[first : times.searchsorted(end / tick) if end < span else None]
        )
        traces.pulses.append(fired)
    return traces


def _is_batch(times: Any) -> bool:
    if isinstance(times, list | tuple):
        return len(times) > 0 and np.ndim(times[0]) > 0
    if isinstance(times, np.ndarray) and times.dtype == object:
        return _is_batch(list(times))
    # A column, as MATLAB gives one, is a single trace.
    return np.ndim(times) == 2 and min(np.shape(times)) > 1


def _sorted(name: str, times: Any, width: float) -> Array:
    array = np.asarray(times)
    if array.dtype.kind in "iu":
        return np.sort(array.astype(np.int64), axis=None)
    ordered = np.sort(as_finite_array(f"The list of {name}", array), axis=None)
    if len(ordered) and array.dtype.kind == "f":
        largest = max(-ordered[0], ordered[-1])
        if 0.5 * largest * np.finfo(array.dtype).eps > width:
            raise InputError(
                f"The {name} reach {largest:.3g}, where {array.dtype} is coarser than the pulse. "
                "Give integer ticks with bin_width, or float64 times from the start of the run."
            )
    return ordered


def check_delays(min_delay: float, max_delay: float) -> tuple[float, float]:
    least = check_positive("min_delay", min_delay, zero=True)
    if not check_positive("max_delay", max_delay) > least:
        raise InputError(f"The range is empty: max_delay {max_delay} is not above {least} ns.")
    return least, float(max_delay)


def check_speed(max_speed: float) -> float:
    if check_positive("max_speed", max_speed) > 1e5:
        raise InputError(f"max_speed is in m/s, and at most 1e5; it is {max_speed}.")
    return float(max_speed)
