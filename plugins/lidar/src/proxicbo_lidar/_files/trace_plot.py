"""The picture of one trace's fit."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxicbo_core.kit import Array, save_figure

from .._data.light import LIGHT_SPEED
from .._model.exposure import levels_at
from .._trace.ranging import Ranging, with_error

# A round figure, which affects only the picture.
_SAMPLES_PER_BIN = 16


def plot_trace(ranging: Ranging, path: str | os.PathLike[str] | None = None) -> Figure:
    """The histogram of times since the pulse with the fit over it: whole, and about each return."""
    result, lags, pulse = ranging.result, ranging.f.lags, ranging.f.pulse
    returns = ranging.returns()
    figure = Figure(figsize=(4.5 * max(1 + len(returns), 2.4), 4.2), layout="constrained")
    wide, *close = figure.subplots(1, 1 + len(returns), squeeze=False)[0]
    if len(lags.lag):
        strongest = max(returns, key=lambda one: float(one.signal), default=None)
        speed = 0.0 if strongest is None else float(strongest.velocity)
        _draw(wide, ranging, speed, None, max(np.ptp(lags.lag) / 400, pulse.core))
        wide.set_yscale("symlog", linthresh=1)
        wide.legend(loc="upper right")
    for axes, one in zip(close, returns, strict=True):
        ends = float(one.delay) + 6 * pulse.width * np.array([-1, 1])
        _draw(axes, ranging, float(one.velocity), ends, pulse.core / 2)
        title = f"{with_error(one, 'distance', '±')}"
        moving = f"\n{with_error(one, 'velocity', '±')} (motion removed)" if len(lags.sent) else ""
        axes.set_title(title + moving)
    verdicts = {
        "No return detected": not result.detected,
        "Misfit: the model does not explain these photons": result.misfit,
    }
    figure.suptitle(". ".join(text for text, holds in verdicts.items() if holds), color="C3")
    return save_figure(figure, path)


def _draw(axes: Axes, ranging: Ranging, velocity: float, ends: Array | None, width: float) -> None:
    lags, result = ranging.f.lags, ranging.result
    moved = 2 * velocity / (LIGHT_SPEED - velocity) * lags.sent if len(lags.sent) else 0.0
    times = lags.lag - moved
    first, last = (times.min(), times.max()) if ends is None else ends
    if lags.period:
        times = first + (times - first) % lags.period
    # Bins of whole ticks, or their counts would alternate.
    tick = lags.tick or 1e-6 * width
    width = np.ceil(width / tick) * tick
    edges = (first // tick - 0.5) * tick + width * np.arange((last - first) // width + 2)
    fine = np.linspace(edges[0], edges[-1], _SAMPLES_PER_BIN * (len(edges) - 1) + 1)
    middle = (fine[1:] + fine[:-1]) / 2
    phase = middle % lags.period if lags.period else middle
    expected = float(np.nan_to_num(result.background)) * np.diff(fine)
    expected *= lags.stray_at(np.zeros(len(phase), dtype=int), phase)
    for one in ranging.returns():
        for turn in (-1, 0, 1) if lags.period else (0,):
            centre = float(one.delay) - ranging.shift + turn * lags.period
            expected += float(one.signal) * np.diff(ranging.pulse.mass_before(fine - centre))
    expected *= ranging.pulses * levels_at(lags.steps, np.zeros(len(phase), dtype=int), phase)
    counts = np.histogram(times, edges, weights=lags.weight)[0]
    axes.stairs(counts, edges, fill=True, color="0.7", label="photons")
    expected = expected.reshape(-1, _SAMPLES_PER_BIN).sum(axis=1)
    axes.stairs(expected, edges, color="C3", baseline=None, linewidth=1.5, label="fit")
    axes.set(xlabel="time since the pulse (ns)", ylabel=f"photons in {width:.3g} ns")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=5)
