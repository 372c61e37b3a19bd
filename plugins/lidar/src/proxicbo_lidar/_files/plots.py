"""Pictures of a scan's maps."""

import os
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from proxicbo_core import InputError
from proxicbo_core.kit import Array, save_figure

# Shares of the pixels. Round figures, which affect only the picture.
_OUTLYING, _FEW_PIXELS, _OBJECT_PIXELS = 0.01, 0.03, 0.08
_LAYERS = ("Nearest surface", "Strongest behind it", "Second strongest behind it")


class _Panel(NamedTuple):
    title: str
    values: Array
    limits: tuple[float, float]
    colours: str
    label: str


def plot_scene(result: xr.Dataset, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw the maps of distance and reflectivity of a reconstructed scene.

    The colour ranges leave out the extreme values, so that outliers cannot stretch them. Where a
    far background would flatten the nearest object, that object gets a panel of its own. With
    several returns, up to three layers each have their panels. Grey pixels in a map of distance
    have no detected return.

    Parameters
    ----------
    result : xarray.Dataset
        A result of ``reconstruct``, with maps over ``(row, col)``. Of a sequence, the first frame
        is drawn; choose another with ``result.isel(frame=k)``.
    path : str or path, optional
        A .png, .pdf or .svg file to write.

    Returns
    -------
    matplotlib.figure.Figure
        The picture. It is not shown on screen.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> delay = [[20.0, 20.0], [30.0, 30.0]]
    >>> photons = lidar.simulate_scan(delay, 30, 2, window=(0, 50), pulse_width=0.2, seed=0)
    >>> result = lidar.reconstruct(photons, pulse_width=0.2, seed=0)
    >>> lidar.plot_scene(result).axes[0].get_title()
    'Distance'
    """
    if not {"row", "col"} <= set(getattr(result, "dims", ())):
        raise InputError("plot_scene takes the result of reconstruct, with its rows and columns.")
    result = result.isel(frame=0, missing_dims="ignore")
    grid = _layers(result) if "surface" in result.dims else [_one_surface(result)]
    width, height = 5.2 * len(grid[0]), 4.3 * len(grid) + 0.3
    figure = Figure(figsize=(width, height))
    # Margins in inches, since a layout engine would draw the whole figure twice.
    margins = {"left": 0.8 / width, "right": 1 - 0.5 / width, "wspace": 0.35, "hspace": 0.3}
    margins |= {"bottom": 0.9 / height, "top": 1 - 0.4 / height}
    all_axes = figure.subplots(len(grid), len(grid[0]), squeeze=False, gridspec_kw=margins)
    for row, panels in zip(all_axes, grid, strict=True):
        for axes, panel in zip(row, panels, strict=True):
            palette = colormaps[panel.colours].with_extremes(bad="0.75")
            rows, cols = panel.values.shape
            aspect = "equal" if 0.25 < rows / cols < 4 else "auto"
            image = axes.imshow(panel.values, palette, aspect=aspect, clim=panel.limits)
            axes.set(title=panel.title, xlabel="column (pixels)", ylabel="row (pixels)")
            whole = panel.values.dtype.kind != "f"
            extend = "neither" if whole else "both"
            bar = figure.colorbar(image, ax=axes, label=panel.label, extend=extend, shrink=0.9)
            if whole:
                bar.locator = MaxNLocator(integer=True)
            bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    note = "Grey: no return detected."
    if (share := _misfit_share(result)) > 0:
        note += f" The model does not explain {share:.0%} of the pixels (misfit)."
    if (share := float((result.status == "rough").mean())) > _OUTLYING:
        note += f" In {share:.0%} the scene is too rough to go by the neighbours."
    figure.supxlabel(note, fontsize="medium")
    return save_figure(figure, path)


def _misfit_share(result: xr.Dataset) -> float:
    """The share of misfits, or 0 if chance explains them."""
    share = float(result.misfit.mean()) if "misfit" in result else 0.0
    return share if share > 2 * result.attrs.get("false_alarm", 0) else 0.0


def _one_surface(result: xr.Dataset) -> list[_Panel]:
    trusted = result.detected.values
    distance = np.where(trusted if trusted.any() else True, result.distance.values, np.nan)
    panels = [_distance("Distance", distance)]
    near = _nearest_object(distance[np.isfinite(distance)], panels[0].limits)
    if near is not None:
        panels.append(_Panel("Distance, nearest object", distance, near, "turbo", "distance (m)"))
    signal = result.signal.where(result.status != "empty", 0).values
    panels.append(_signal("Reflectivity", signal, result))
    return [*panels, _misfit(result)] if _misfit_share(result) else panels


def _layers(result: xr.Dataset) -> list[list[_Panel]]:
    """Behind the nearest surface they go by strength, or faint clutter would break up a layer."""
    distance, signal = (
        result[n].transpose("row", "col", "surface").values for n in ("distance", "signal")
    )
    strength = np.nan_to_num(signal, nan=-1)
    strength[..., 0] = np.inf
    order = np.argsort(-strength, axis=2)
    distance, signal = (np.take_along_axis(maps, order, axis=2) for maps in (distance, signal))
    shown = max(int(np.sum(np.isfinite(distance).mean(axis=(0, 1)) > _OUTLYING)), 1)
    titles = list(enumerate(_LAYERS[:shown]))
    count = result.n_returns.values
    counts = _Panel("Returns", count, (0, max(count.max(), 2)), "cividis", "number of returns")
    return [
        [*(_distance(title, distance[..., k]) for k, title in titles), counts],
        [
            *(_signal("Its reflectivity", signal[..., k], result) for k, _ in titles),
            _misfit(result),
        ],
    ]


def _distance(title: str, distance: Array) -> _Panel:
    return _Panel(
        title, distance, _colour_range(distance[np.isfinite(distance)]), "viridis", "distance (m)"
    )


def _signal(title: str, signal: Array, result: xr.Dataset) -> _Panel:
    top = np.nanquantile(signal, 1 - _OUTLYING) if np.isfinite(signal).any() else 1.0
    return _Panel(
        title, np.nan_to_num(signal), (0, top or 1.0), "gray", f"signal ({result.signal.units})"
    )


def _misfit(result: xr.Dataset) -> _Panel:
    return _Panel("Misfit", result.misfit.values.astype(np.int8), (0, 1), "Reds", "misfit")


def _colour_range(values: Array) -> tuple[float, float]:
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [_FEW_PIXELS, 1 - _FEW_PIXELS])
    margin = 0.1 * (high - low) or 1e-3
    return low - margin, high + margin


def _nearest_object(values: Array, whole: tuple[float, float]) -> tuple[float, float] | None:
    """The range of the nearest large cluster, if that is a small part of the whole."""
    counts, edges = np.histogram(values, 40, whole)
    bounds = np.flatnonzero(np.diff(counts > 0.005 * len(values), prepend=False, append=False))
    for first, last in bounds.reshape(-1, 2):
        if counts[first:last].sum() > _OBJECT_PIXELS * len(values):
            own = values[(values >= edges[first]) & (values <= edges[last])]
            return _colour_range(own) if last - first < len(counts) / 3 else None
    return None
