"""The spatial reconstruction of a whole scan, in tiles that overlap."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from proxicbo_core.kit import Array, Halt, map_threads

from ..._fit.detection import Geometry
from ..._fit.fit import Columns, blank_columns, fit
from ..._fit.results import sort_returns
from ..._model.likelihood import Likelihood
from ..._survey.survey import Instrument
from ..bands import band_options
from ..scene import Band, Scene
from .light import Light, measure_light
from .outliers import outlier_error
from .surfaces import Surfaces, find_surfaces
from .tile import BACKGROUND_SIDE, Tile

# These values are empirical. The first two are in pixels.
_LARGEST_TILE, _MARGIN = 192, 12
# Reflections arrive late, so a surface displaces a nearer one only if it leads by one of these.
_LEAD_PHOTONS, _LEAD_FACTOR = 1.5, 5.0
_FILL_REACH = 8  # pixels from a detected surface that still get a delay

Outcome = tuple[Columns, dict[str, Any]]


def reconstruct_spatially(
    run: Callable[..., Outcome],
    scene: Scene,
    instrument: Instrument,
    geometry: Geometry,
    most: int,
    rate: float,
    options: dict[str, Any],
) -> Outcome:
    """``run`` is ``run_bands``, told where to run. ``options`` are for each pixel's own fit."""
    model = (measure_light(scene, instrument), instrument, geometry, most, rate)
    side = int(np.clip(np.sqrt(scene.captured_pixels), 3 * _MARGIN, _LARGEST_TILE))
    fit_band = functools.partial(_fit_band, model=model, side=side, options=options)
    return run(fit_band, scene, height=_even_side(scene.scan.shape[0], side), margin=_MARGIN)


def _even_side(length: int, most: int) -> int:
    return -(-length // -(-length // most))


def _fit_band(
    band: Band,
    model: tuple[Light, Instrument, Geometry, int, float],
    side: int,
    options: dict[str, Any],
) -> Outcome:
    photons, (light, instrument, geometry, most, rate) = band.load(), model
    rows, cols = photons.shape
    masked = np.zeros((rows, cols), dtype=bool) if band.mask is None else band.mask
    # An even number of tiles keeps two threads equally busy.
    width = 2 * side if cols <= side else _even_side(cols, 2 * side)
    width = -(-width // 2)

    def fit_tile(left: int) -> Outcome:
        first, last = max(0, left - _MARGIN), min(cols, left + width + _MARGIN)
        late = band.late_in(slice(first, last))
        f = band.likelihood(photons, instrument, most, slice(first, last))
        own, attrs = fit(f, most, rate, geometry, band_options(options, band.start, left))
        if (own["status"] == "interrupted").any():
            raise Halt("interrupted")
        maps = blank_columns(f.batch, most, "empty")
        if (np.isnan(own["objective"]) & (own["status"] == "budget")).any():
            maps["status"][:] = "budget"
        elif len(f.lags.lag):
            level = geometry.threshold(own["photons"], rate)
            own["detected"] = own["log_likelihood_ratio"] > level
            if late is not None:
                own["delay"] -= late[:, None]
                delays = (
                    f.delays if f.lags.period else np.subtract(f.delays, [late.max(), late.min()])
                )
                f = Likelihood(f.lags.on_one_clock(late), f.pulse, (delays[0], delays[1]))
            tile = Tile(f, own, masked[:, first:last], instrument, light, late)
            # Both folds lie along every line, and are the same in every tile.
            row, col = np.ogrid[band.first : band.last, first:last]
            fold = (row + 2 * col) % 4 < 2
            # One layer more, or of two that overlap each tile might keep another.
            maps |= _describe(tile, find_surfaces(tile, most + 1, rate, fold), most, rate)
        inner = np.s_[band.start - band.first : band.stop - band.first, left - first :]
        kept = np.arange(f.batch).reshape(rows, -1)[inner][:, :width]
        return {name: part[kept] for name, part in maps.items()}, attrs

    parts = map_threads(fit_tile, range(0, cols, width))
    joined = {name: np.hstack([maps[name] for maps, _ in parts]) for name in parts[0][0]}
    columns = {name: maps.reshape(-1, *maps.shape[2:]) for name, maps in joined.items()}
    return columns, next((attrs for _, attrs in parts if attrs), {})


def _describe(tile: Tile, surfaces: Surfaces, most: int, rate: float) -> Columns:
    """The columns of the ``most`` strongest surfaces of each pixel."""
    lags, own = tile.f.lags, tile.own
    terms = tile.terms(surfaces.delay, surfaces.signal * surfaces.present)
    counted = np.isfinite(surfaces.delay) & (surfaces.present | (most == 1))
    # A surface whose peak lies outside the window rests on a sliver of its pulse, or on a glitch.
    beyond = _beyond_window(tile, surfaces.delay)
    nearest = np.where(counted & ~beyond, surfaces.delay, np.inf).min(axis=1, keepdims=True)
    behind = np.maximum(surfaces.signal - _LEAD_PHOTONS, surfaces.signal / _LEAD_FACTOR)
    rank = np.where(surfaces.delay > nearest, behind, surfaces.signal)
    rank[beyond] = 0
    order = np.argsort(np.where(counted, -rank, 1), axis=1)[:, :most]
    columns: Columns = {}
    for name in ("delay", "delay_stderr", "signal", "signal_stderr"):
        values = np.where(counted, getattr(surfaces, name), np.nan)
        columns[name] = np.full((len(order), most), np.nan)
        columns[name][:, : order.shape[1]] = np.take_along_axis(values, order, axis=1)
    detected = np.take_along_axis(surfaces.present, order, axis=1)[:, 0]
    if most == 1:
        _fill_in(columns, detected, tile)
    delays = np.where(surfaces.present, surfaces.delay, np.nan)
    added, in_rough = outlier_error(
        tile, delays, columns["delay"][:, 0], np.nan_to_num(columns["signal"][:, 0]), rate
    )
    columns["delay_stderr"][:, 0] = np.hypot(columns["delay_stderr"][:, 0], added)
    status = np.where(_beyond_window(tile, columns["delay"]).any(axis=1), "at_limit", "converged")
    status = np.where((added > 0) & in_rough, "rough", status)
    if lags.period:
        columns["delay"] %= lags.period
    sort_returns(columns)
    # A misfit's errors are at least those of the pixel's own fit, which were widened.
    widened = np.where(own["misfit"] & tile.live, np.fmin.reduce(own["delay_stderr"], axis=1), 0)
    columns["delay_stderr"] = np.maximum(columns["delay_stderr"], widened[:, None])
    expected = (surfaces.signal * surfaces.present * terms.armed).sum(axis=1)
    logs, stray = (
        np.bincount(tile.pixel, lags.weight * np.log(rate), minlength=len(order))
        for rate in (terms.rate, tile.stray_rate())
    )
    pooled = lags.exposure * np.where(tile.hot, 1, BACKGROUND_SIDE**2)
    return columns | {
        "velocity": 0 * columns["delay"] + 0.0,
        "background": tile.background,
        "background_stderr": np.sqrt(tile.background / pooled),
        "detected": detected,
        "misfit": (own["misfit"] & tile.live) | ((added > 0) & ~in_rough),
        "misfit_share": np.where(tile.live, own["misfit_share"], np.nan),
        "further": own["further"] & tile.live,
        "deviates": own["deviates"] & tile.live,
        "log_likelihood_ratio": logs - stray - expected,
        "objective": expected + tile.background * lags.exposure - logs,
        "photons": lags.photons,
        "n_evals": own["n_evals"],
        "status": np.where(np.isnan(columns["delay"][:, 0]), "no_return", status),
    }


def _beyond_window(tile: Tile, delay: Array) -> Array:
    peak, window = delay + tile.f.pulse.mode + tile.late[:, None], tile.window
    return ((peak < window.start) | (peak > window.stop)) & (not tile.f.lags.period)


def _fill_in(columns: Columns, detected: Array, tile: Tile) -> None:
    """Near a surface, a pixel without one gets its delay: it may be a dark part of it."""
    distance, source = np.full(len(detected), np.inf), np.zeros(len(detected), dtype=np.int64)
    if detected.any():
        distance, place = distance_transform_edt(~detected.reshape(tile.shape), return_indices=True)
        distance, source = distance.ravel(), np.ravel_multi_index(place, tile.shape).ravel()
    bare = np.isnan(columns["delay"][:, 0])
    columns["delay"][bare] = columns["delay"][source[bare]]
    columns["delay_stderr"][bare, 0] = tile.f.pulse.width * distance[bare]
    columns["signal"][bare], columns["signal_stderr"][bare] = 0.0, tile.light.faint
    for name in ("delay", "delay_stderr"):
        columns[name][distance > _FILL_REACH] = np.nan
