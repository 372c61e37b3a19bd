"""The plots that a study declares."""

import itertools
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._base.errors import require
from .._base.outputs import save_figure
from .definition import Panel, panels_of
from .measures import summarize

_MARKERS = "osD^vP*X<>hp"
_DASHES = ("--", ":", "-.")


def _matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "Plotting", "proxicbo-core[plot]")


def check_matplotlib() -> None:
    """Say that Matplotlib is missing before a study runs, not after."""
    _matplotlib("figure")


def plot(result: xr.Dataset, path: str | os.PathLike[str] | None = None) -> Any:
    """Draw the panels of a study.

    Curves have the 95% intervals of ``summarize`` as error bars. Drawing needs the extra
    ``proxicbo-core[plot]``.

    Parameters
    ----------
    result : xarray.Dataset
        The result of ``run_study``.
    path : str or path-like, optional
        A file to write the figure to, in the format of its suffix.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which is not registered with pyplot.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create
    >>> from proxicbo_core.study import Study, Trials
    >>> def prepare(rng, setting, count):
    ...     noise = create("likelihood", "gaussian", data=rng.normal(1.0, 0.1, 3))
    ...     return Trials(Problem(DataFit(np.ones((3, 1)), noise)), truth=[1.0])
    >>> study = Study(prepare, solvers={"PG": {"solver": "pg"}}, particles=[2], trials=2)
    >>> from proxicbo_core.study import plot, run_study
    >>> plot(run_study(study, progress=False)).axes[0].get_ylabel()
    'success rate'
    """
    facets = [facet for panel in panels_of(result) for facet in _facets(result, panel)]
    columns = 2 if len(facets) == 4 else max(1, min(3, len(facets)))
    rows = math.ceil(len(facets) / columns)
    size = (4.6 * columns + 2.4, 3.5 * rows + 0.4)
    figure = _matplotlib("figure").Figure(size, layout="constrained")
    entries: dict[str, Any] = {}
    for place, (panel, part, title) in enumerate(facets, 1):
        axes = figure.add_subplot(rows, columns, place)
        (_scatter if panel.statistic == "scatter" else _curves)(axes, panel, part)
        axes.set(ylabel=panel.label, yscale="log" if panel.log else "linear")
        axes.set_title(title, fontsize="medium")
        axes.grid(alpha=0.3)
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    order = [*(s for s in result.solver.values if s in entries), *entries]
    legend = {label: entries[label] for label in order}
    figure.legend(legend.values(), legend.keys(), loc="outside right center", frameon=False)
    name = result.attrs["title"] or result.attrs["study"]
    figure.suptitle(f"{name} ({result.sizes['trial']:,} trials)", fontsize="medium")
    return save_figure(figure, path)


def _facets(result: xr.Dataset, panel: Panel) -> Iterator[tuple[Panel, xr.Dataset, str]]:
    """One part of the result for each value of the dimensions that the panel does not show."""
    chosen = result.sel({dim: [value] for dim, value in panel.select.items()})
    shown = None if panel.statistic == "scatter" else panel.against
    hidden = [dim for dim in ("particles", "setting") if dim != shown]
    for values in itertools.product(*(chosen[dim].values.tolist() for dim in hidden)):
        place = dict(zip(hidden, values, strict=True))
        words = [f"{place['particles']:,} particles"] if "particles" in place else []
        if "setting" in place and result.sizes["setting"] > 1:
            words.append(f"{result.setting.long_name} = {place['setting']}")
        yield panel, chosen.sel(place), ", ".join(words)


def _solvers(part: xr.Dataset) -> Iterator[tuple[str, dict[str, Any]]]:
    """The solvers that ran here, each in the same style in every panel."""
    for number, solver in enumerate(part.solver.values):
        if part.time.sel(solver=solver).notnull().any():
            marker = _MARKERS[number % len(_MARKERS)]
            # The first solvers matter most, so they lie on top.
            style = {"color": f"C{number}", "marker": marker, "zorder": 2 + 0.5**number}
            yield solver, {"label": solver, **style}


def _scatter(axes: Any, panel: Panel, part: xr.Dataset) -> None:
    for solver, style in _solvers(part):
        values = part[panel.variable].sel(solver=solver)
        shown = np.abs(values) if panel.log else values
        axes.plot(part.trial, shown, ls="", ms=2.5, alpha=0.6, rasterized=True, **style)
    axes.set_xlabel("trial")


def _curves(axes: Any, panel: Panel, part: xr.Dataset) -> None:
    x = part[panel.against].values
    summary = summarize(part, panel.variable, panel.statistic)
    for solver, style in _solvers(part):
        own = summary.sel(solver=solver)
        y, low, high = (own[name].values for name in ("estimate", "low", "high"))
        ran = np.isfinite(y)
        bars = np.array([y[ran] - low[ran], high[ran] - y[ran]])
        axes.errorbar(x[ran], y[ran], bars, ms=4, lw=1.3, capsize=2, **style)
    for (legend, name), dashes in zip(panel.references.items(), itertools.cycle(_DASHES)):
        y = summarize(part, name, panel.statistic).estimate.values
        line = {"color": "black", "ls": dashes, "lw": 1.2, "label": legend, "zorder": 4}
        if y.size == 1:
            axes.axhline(y.item(), **line)
        else:
            axes.plot(x, y, **line)
    if x.dtype.kind in "if" and 0 < 10 * x.min() <= x.max():
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{value:g}" for value in x])
        axes.set_xticks([], minor=True)
    if panel.statistic == "rate" and not panel.log:
        axes.set_ylim(-0.03, 1.03)
    axes.set_xlabel(part[panel.against].attrs.get("long_name", panel.against))
