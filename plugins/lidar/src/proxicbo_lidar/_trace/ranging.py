"""Ranging from what ``read_trace`` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import choose_seed

from .._data.detector import choose_detector
from .._data.photons import Photons
from .._data.pulse import Pulse, possible_shapes
from .._data.shape import Shape
from .._data.trace import Trace
from .._fit.count_rate import judge_count_rate
from .._fit.detection import check_rate, trace_geometries
from .._fit.fit import check_returns, fit
from .._fit.results import Ruler, per_pulse, record, to_dataset
from .._fit.window import find_window, with_timing
from .._model.likelihood import Likelihood
from .._model.traces import check_delays, check_speed, gather
from .._scene.calibration import check_capture
from .._scene.doubts import allow_for_survey
from .._scene.scene import Scene
from .running import Setup, fit_traces


@dataclass(frozen=True)
class Request:
    """What to fit. The fields are the keywords of ``estimate``, and None where none was given."""

    pulse: Pulse | None
    min_delay: float | None
    max_delay: float | None
    max_speed: float | None
    pulses: float | None
    max_returns: int
    detector: str | None
    dead_time: float | None
    false_alarm: float
    distance_offset: float
    reference: str
    min_signal: float = 0.0
    background: Photons | Trace | None = None


@dataclass(frozen=True)
class Ranging:
    """A fit, with what it takes to draw it.

    Attributes:
        pulses: The factor from signal to photons, without dead time.
        shift: The delays' reference, from the pulse's centroid.
    """

    result: xr.Dataset
    f: Likelihood
    pulse: Shape
    pulses: float
    shift: float

    def returns(self) -> list[xr.Dataset]:
        """The result of each return that has a delay."""
        whole, count = self.result, self.result.sizes.get("surface", 0)
        parts = [whole.isel(surface=k) for k in range(count)] or [whole]
        return [part for part in parts if np.isfinite(part.delay)]


def with_error(result: xr.Dataset, name: str, sign: str = "+-") -> str:
    """An estimate, to the digit at which its error has two."""
    value, error = float(result[name]), float(result[f"{name}_stderr"])
    if not 0 < error < np.inf or abs(value) + error < 1e-3:
        return f"{value:.4g} {sign} {error:.2g} {result[name].units}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} {sign} {error:.{digits}f} {result[name].units}"


def range_trace(trace: Trace | Photons, request: Request, **options: Any) -> Ranging:
    """Fit a trace. Without a pulse, that is estimated too."""
    speed = 0.0 if request.max_speed is None else check_speed(request.max_speed)
    ruler = Ruler.checked(request.distance_offset, request.reference, request.min_signal)
    check_returns(request.max_returns)
    options |= {"seed": choose_seed(options.get("seed"))}
    if isinstance(trace, Photons):
        trace = with_timing(trace, None, request.pulses)
        result, f, shape = _range_folded(trace, request, speed, ruler, options)
        pulses = trace.pulses or 1.0
    else:
        result, f, shape = _range_running(trace, request, speed, ruler, options)
        pulses = len(trace.pulses)
    return Ranging(result, f, shape, pulses, ruler.shift(shape))


def _range_running(
    trace: Trace, request: Request, speed: float, ruler: Ruler, options: dict[str, Any]
) -> tuple[xr.Dataset, Likelihood, Shape]:
    if request.pulses is not None:
        raise InputError("This file lists its pulses. Leave out --pulses.")
    shapes, tick = possible_shapes(None, request.pulse), trace.bin_width or 0.0
    times = trace.detections, trace.pulses, trace.duration, trace.bin_width
    jitter = shapes[0].core if shapes else 1e-4 * trace.duration / len(trace.pulses)
    period = gather(*times, np.inf, np.inf).periods(max(jitter, 2 * tick))[0]
    if np.isinf(most := request.max_delay or float(period)):
        raise InputError("The pulses are not periodic, so give the range to search: --max-delay.")
    setup = Setup(
        shapes,
        check_delays(request.min_delay or 0.0, most),
        speed,
        request.max_returns,
        check_rate(request.false_alarm),
        ruler,
        choose_detector(request.detector, request.dead_time),
        request.dead_time,
        request.background,
        trace.bin_width,
    )
    return fit_traces(gather(*times, setup.latest, setup.width), setup, options)


def _range_folded(
    photons: Photons, request: Request, speed: float, ruler: Ruler, options: dict[str, Any]
) -> tuple[xr.Dataset, Likelihood, Shape]:
    """The same for times since the pulse."""
    if speed and photons.sent is None:
        raise InputError(
            "Velocity needs to know when each photon's pulse was fired, but this file holds only "
            "times since the pulse. Leave out --doppler."
        )
    rate = check_rate(request.false_alarm)
    window = find_window(photons, None, request.detector, request.dead_time)
    if (request.min_delay, request.max_delay) != (None, None):
        gate = (request.min_delay or window.start, request.max_delay or window.stop)
        window = find_window(photons, gate, request.detector, request.dead_time)
    period = window.period
    if not len(window.lags(window.admit(photons, None)).lag):
        raise InputError(f"No photon lies between {window.start:g} and {window.stop:g} ns.")
    scene, instrument = Scene(photons, window).surveyed(
        possible_shapes(None, request.pulse),
        request.max_returns,
        check_capture(request.background, photons),
        speed,
    )
    band, window, shape = scene.band(0, 1), scene.window, instrument.pulse
    f = band.likelihood(band.load(), instrument, request.max_returns, max_speed=speed)
    length = np.array([window.exposure(f.pulse.core)])
    (geometry,), _ = trace_geometries(f, length, length, photons.bin_width)
    columns, attrs = fit(f, request.max_returns, rate, geometry, options)
    columns["detected"] = columns["log_likelihood_ratio"] > geometry.threshold(f.lags.photons, rate)
    allow_for_survey(columns, instrument)
    attrs = record(attrs, options, rate, window.blindness)
    if photons.pulses is not None:
        per_pulse(columns, photons.pulses)
        blind = window.blindness
        attrs |= judge_count_rate(columns, blind, request.dead_time, photons.period, shape.width)
    units: dict[str, Any] = {"period": period, "per_pulse": photons.pulses is not None}
    return (
        to_dataset(columns, {}, shape, attrs, ruler, **units, **instrument.shown_background),
        f,
        shape,
    )
