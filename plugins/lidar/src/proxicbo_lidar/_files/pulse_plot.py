"""The picture of a pulse, with the record that it was fitted to."""

import os

import numpy as np
from matplotlib.figure import Figure

from proxicbo_core.kit import save_figure

from .._data.pulse import Pulse, choose_pulse, response_of


def plot_pulse(pulse: Pulse, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw a pulse close up, and whole on a logarithmic scale.

    A measured one is drawn over its counts, with its floor and the centroid that delays refer to.

    Parameters
    ----------
    pulse : Pulse
        The pulse to draw.
    path : str or path, optional
        A .png, .pdf or .svg file to write.

    Returns
    -------
    matplotlib.figure.Figure
        The picture. It is not shown on screen.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> lidar.plot_pulse(lidar.Pulse.gaussian(0.2)).get_suptitle()
    'A pulse of 0.2 ns RMS'
    """
    shape, record = choose_pulse(None, pulse), response_of(pulse)
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    close, whole = figure.subplots(1, 2)
    t = np.linspace(shape.start, shape.stop, len(shape.table) + 1)
    lit, centroid = t[shape.density(t) > 0.01 * shape.peak], record.centroid if record else 0.0
    fitted = shape.density(t)
    if record:
        binned = shape.binned(record.times[1] - record.times[0])
        t = np.union1d(t, record.times[[0, -1]] - centroid)
        fitted = np.interp(centroid + t, record.times, record.floor) + record.area * binned.density(
            t
        )
    for axes in (close, whole):
        if record:
            axes.plot(record.times, record.counts, ".", color="0.6", markersize=3, label="counts")
            axes.plot(record.times, record.floor, color="C0", linestyle=":", label="floor")
        axes.plot(centroid + t, fitted, color="C3", label="pulse")
        axes.axvline(centroid, color="k", linewidth=0.8, linestyle="--", label="centroid")
        axes.set(xlabel="time (ns)", ylabel="counts in a bin" if record else "density (1/ns)")
    close.set_xlim(centroid + lit[0] - 2 * shape.core, centroid + lit[-1] + 2 * shape.core)
    close.legend()
    whole.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(1e-4 * fitted.max())))
    whole.set_ylim(bottom=0)
    figure.suptitle(f"A pulse of {shape.width:.3g} ns RMS")
    return save_figure(figure, path)
