"""The picture of a recovered signal."""

import os

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from proxicbo_core.kit import save_figure


def draw(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Draw ``solution`` over any ``truth``: as stems, or as a curve if it has a basis."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes, estimate = figure.subplots(), result.solution.values
    axes.axhline(0, color="0.6", linewidth=0.8)
    if "coefficients" in result:
        if "truth" in result:
            axes.plot(result.truth.values, "k", linewidth=0.8, label="truth")
        axes.plot(estimate, "C0", label="estimate")
    else:
        _draw_stems(axes, result)
    outcome = "Recovered" if result.converged else "NOT recovered"
    quality = f", SNR {float(result.snr):.1f} dB" if "snr" in result else ""
    axes.set_title(f"{outcome}: {float(result.consistency):.1%} of the bits reproduced{quality}")
    axes.set(xlabel="entry", ylabel="value", xlim=(-1, len(estimate)))
    figure.legend(loc="outside right upper")
    save_figure(figure, path)


def _draw_stems(axes: Axes, result: xr.Dataset) -> None:
    if "truth" in result:
        places = np.flatnonzero(result.truth.values)
        axes.plot(places, result.truth.values[places], "ko", fillstyle="none", ms=8, label="truth")
    estimate = result.solution.values
    places = np.flatnonzero(estimate)
    axes.vlines(places, 0, estimate[places], color="C0")
    axes.plot(places, estimate[places], "C0.", label="estimate")
