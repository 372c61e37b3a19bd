"""The noise of the data, as it was stated and as they show it."""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array

from .._data.probes import probe_rng
from .._flaws.spikes import find_spikes
from .._model.inverse import Inverse
from .._primal_dual.kernels import POISSON
from .grid import Grid, local_mean
from .shown import Shown, shown_noise

# The constants below are empirical, not derived.
PERTURBATION = 0.35  # the share of a draw that is added to the data
_LEAST_NOISE = 1e-4  # of the data's spread
_COUNTS = 0.78, 1.6  # the gains that are taken for none. Texture adds to what is read.


@dataclass
class Noise:
    """The arrays are flat, with an entry for each datum.

    Attributes:
        target: The data, with NaN for those that a fit is not to be scored on.
        draw: A draw of the noise; or None if its level is neither stated nor shown.
        variance: That of the draw, at the brightness near each datum.
        shared: Neighbours share their noise.
        excess: The variance that the data show, over that which was stated.
        uncounted: The data were given as photon counts, but their noise is not that of counts.
    """

    target: Array
    draw: Array | None = None
    variance: Array | None = None
    shared: bool = False
    excess: float = 1.0
    uncounted: bool = False


def read_noise(inverse: Inverse) -> Noise:
    if inverse.aids.judge:
        return Noise(np.empty(0))
    measured, grid, noise = inverse.measured, Grid.of(inverse), Noise(inverse.target)
    if not (inverse.aids.linear and inverse.on_scale):
        return noise
    variance = stated_variance(inverse, np.nan_to_num(measured.with_gaps))
    draw = white = 2.0 * probe_rng().integers(2, size=len(variance)) - 1
    if grid:
        planar = grid.spread(noise.target).copy()
        outliers = np.zeros(planar.shape, bool)
        if not measured.likelihood.fisher:
            outliers = np.array([find_spikes(picture, expected=True) for picture in planar])
            planar[outliers] = np.nan
        if inverse.counts:
            variance = stated_variance(inverse, grid.gather(np.array([*map(local_mean, planar)])))
        kernel = inverse.forward.kernel if inverse.view else None
        signs = np.nan_to_num(grid.spread(white), nan=1)
        if shown := shown_noise(planar, signs, kernel, pictured=bool(inverse.view)):
            channels = zip(shown, planar, grid.spread(variance), strict=True)
            variance = grid.gather(
                np.array([_reconciled(inverse, noise, *own) for own in channels])
            )
            draw = grid.gather(np.array([own.draw for own in shown]) * ~outliers)
            if outliers.any():
                # A fit that follows one must lose by it, so its neighbours stand in.
                planar[outliers] = np.array([local_mean(own, 0.7) for own in planar])[outliers]
            noise.target, noise.shared = grid.gather(planar), shown[0].shared
    if measured.least_noise or not np.isnan(variance).all():
        least = measured.least_noise or _LEAST_NOISE * (np.nanstd(noise.target) or measured.spread)
        noise.variance = np.fmax(variance, least**2)
        # What was read keeps its spectrum. What is added to it is white.
        shaped = variance if noise.shared else noise.variance
        draw = np.sqrt(shaped) * draw + np.sqrt(noise.variance - shaped) * white[::-1]
        noise.draw = np.where(np.isnan(noise.target), 0, draw)
        if inverse.kind == POISSON and not (noise.uncounted or measured.least_noise):
            noise.draw = _thinning(np.nan_to_num(noise.target))
    return noise


def stated_variance(inverse: Inverse, expected: Array) -> Array:
    """What the likelihood says it is for flat data of this mean; or NaN."""
    likelihood = inverse.measured.likelihood
    if not (likelihood.noise_known and likelihood.fisher):
        return np.full(len(expected), np.nan)
    cloud = (expected - inverse.background).reshape(1, 1, *np.shape(inverse.measured.values))
    variance = 1 / likelihood.curvature(cloud).ravel().clip(1e-300)
    scored = ~np.isnan(inverse.target)
    return np.where(
        scored,
        variance,
        np.where(inverse.saturated, variance[scored].max(), variance[scored].mean()),
    )


def _reconciled(
    inverse: Inverse, noise: Noise, shown: Shown, picture: Array, stated: Array
) -> Array:
    """The variance of one channel. What was stated stands, but ``noise`` notes any conflict."""
    if np.isnan(stated).all():
        return shown.variance
    if inverse.kind != POISSON:
        if shown.levels is not None:
            noise.excess = max(noise.excess, float(np.nanmedian(shown.variance / stated)))
        return stated
    # Counts of photons state their noise, but a camera's numbers do not. An offset shows in the
    # dark, and a gain at every brightness, while detail only adds to the level at some.
    gains = np.ones(1) if shown.levels is None else shown.levels[1] / shown.levels[0]
    gain = min(gains[0], max(1, gains.min()))
    uncounted = shown.shared or np.nansum(picture % 1) or not _COUNTS[0] < gain < _COUNTS[1]
    noise.uncounted |= bool(uncounted and shown.variance.any())
    return shown.variance if uncounted and shown.variance.any() else stated


def _thinning(counts: Array) -> Array:
    """The change from dropping photons at random and scaling up the rest, over ``PERTURBATION``.

    A few counts are far from normal, but the dropped photons are independent of the kept ones.
    """
    dropped = PERTURBATION**2 / (1 + PERTURBATION**2)
    photons = np.rint(counts).clip(1, 1e15).astype(np.int64)
    kept = 1 - probe_rng().binomial(photons, dropped) / photons
    return counts * (kept / (1 - dropped) - 1) / PERTURBATION
