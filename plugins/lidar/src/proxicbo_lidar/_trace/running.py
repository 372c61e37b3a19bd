"""Fits traces on a running clock, once they are checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError

from .._data.detector import Detector
from .._data.photons import Photons, Scan
from .._data.shape import Shape
from .._data.trace import Trace
from .._fit.count_rate import judge_count_rate
from .._fit.detection import trace_geometries
from .._fit.fit import fit
from .._fit.results import Ruler, record, to_dataset
from .._fit.stray import with_background
from .._fit.window import Window
from .._model.likelihood import Likelihood
from .._model.traces import Traces, gather
from .._scene.calibration import check_capture, check_covers
from .._scene.doubts import allow_for_survey
from .._survey.capture import Capture
from .._survey.closed_bins import lit_part
from .._survey.drift import find_drift
from .._survey.sample import Sample
from .._survey.survey import Instrument, survey

# A round figure that bounds the work of the survey.
_SAMPLE = 30_000  # photons


@dataclass(frozen=True)
class Setup:
    """The checked keywords of ``estimate``. Without ``pulses``, the pulse is estimated."""

    pulses: list[Shape]
    delays: tuple[float, float]
    speed: float
    most: int
    rate: float
    ruler: Ruler
    detector: Detector | None
    dead_time: float | None
    background: Any
    bin_width: float | None

    @property
    def width(self) -> float:
        """That of the pulse, or of the widest that could be estimated."""
        return self.pulses[0].width if self.pulses else np.ptp(self.delays) / 10

    @property
    def latest(self) -> float:
        """The longest time from a pulse to a photon of its return."""
        return self.delays[1] + (self.pulses[-1].stop if self.pulses else self.width)


def fit_traces(
    traces: Traces, setup: Setup, options: dict[str, Any]
) -> tuple[xr.Dataset, Likelihood, Shape]:
    """The result, with the likelihood and the pulse that it rests on."""
    instrument, folded = _survey(traces, setup)
    delays, shape, binned = setup.delays, instrument.pulse, instrument.binned
    periods, counts = traces.periods(shape.core), np.array([len(own) for own in traces.pulses])
    spacing = (traces.durations - traces.starts) / counts
    windows, searched = spacing, np.minimum(delays[1] - delays[0], periods)
    if folded is None:
        lags = traces.pair(binned, delays, setup.speed, setup.detector)
        f = Likelihood(lags, binned, delays, setup.speed)
    else:
        curves = folded.curves(instrument.profile and instrument.profile.curve)
        f = with_background(folded.likelihood(binned), curves, instrument.mix, setup.most)
        windows = searched = np.full(f.batch, np.ptp(f.delays))
    geometries, kind = trace_geometries(f, windows, searched, setup.bin_width)
    columns, attrs = fit(f, setup.most, setup.rate, geometries[int(np.median(kind))], options)
    for number, geometry in enumerate(geometries):
        alike = kind == number
        level = geometry.threshold(f.lags.photons[alike], setup.rate)
        columns["detected"][alike] = columns["log_likelihood_ratio"][alike] > level
    allow_for_survey(columns, instrument, pulses=counts)
    attrs = record(attrs, options, setup.rate, setup.detector)
    if setup.detector is None:
        # An exposure in steps ends with the acquisition, and so allows for this by itself.
        share = traces.returned_share(columns["delay"]) if len(f.lags.steps.rows) <= 3 else 1.0
        columns["signal"] /= share
        columns["signal_stderr"] /= share
        attrs |= judge_count_rate(columns, None, setup.dead_time, spacing, shape.width)
    earlier, later = (columns["delay"] + sign * periods[:, None] for sign in (-1, 1))
    repeats = ((earlier > delays[0]) | (later < delays[1])).any(axis=1)
    columns["status"][repeats & (columns["status"] == "converged")] = "ambiguous"
    sizes = {} if traces.single else {"trace": f.batch}
    shown = instrument.shown_background
    return to_dataset(columns, sizes, shape, attrs, setup.ruler, per_pulse=True, **shown), f, shape


def _survey(traces: Traces, setup: Setup) -> tuple[Instrument, Sample | None]:
    """What the traces share. If their background is not flat, also all of them, folded."""
    (start, stop), tick = setup.delays, setup.bin_width or 0.0
    core = setup.pulses[0].core if setup.pulses else 0.0
    period = traces.periods(max(core, 2 * tick, 1e-4 * (stop - start))).min()
    stated = Window(start, min(stop, start + period), cuts=True)
    background, some = _as_capture(setup, stated), traces.some(_SAMPLE)

    def fold(part: Traces, window: Window) -> Sample:
        lags = part.fold((window.start, window.stop), setup.speed, setup.detector)
        sample = Sample(lags, window, (len(part.pulses), 1), None, None, setup.speed)
        if background is None:
            return sample
        learnt = Capture.learn(background, window, None, None, core)
        drift = find_drift(
            replace(sample, capture=learnt.curve(slice(None), core, lags.tick)), core
        )
        capture = replace(learnt, drift=drift).curve(slice(None), core, lags.tick)
        return replace(sample, capture=capture)

    whole = fold(some, stated)
    lit = lit_part(stated, whole.lags.lag, len(whole.lags.lag), whole.lags.tick)
    if background is not None:
        check_covers(background, lit or stated, tick)
    instrument = survey(
        lambda window: whole if window is stated else fold(some, window),
        stated,
        lit,
        setup.pulses,
        setup.most,
    )
    plain = instrument.usual is None and instrument.window is stated
    return instrument, None if plain else fold(traces, instrument.window)


def _as_capture(setup: Setup, window: Window) -> Scan | None:
    capture, tick = setup.background, setup.bin_width
    if isinstance(capture, Trace):
        ends = window.start, window.stop
        times = capture.detections, capture.pulses, capture.duration, capture.bin_width
        try:
            lags = gather(*times, window.stop, np.inf).fold(ends, 0.0, None)
        except InputError as error:
            raise InputError(f"background: {error}") from error
        known: dict[str, Any] = {"bin_width": lags.tick or None, "shape": (1, 1)}
        return Photons(times=lags.lag, offsets=lags.offsets, **known)
    return check_capture(capture, Scan(shape=(1, 1), bin_width=tick))
