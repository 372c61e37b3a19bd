"""The descent in one tile: layers of surfaces on the grid, then their delays and signals."""

from typing import NamedTuple

import numpy as np

from proxicbo_core.kit import Array

from ..._data.shape import Shape
from ..._fit.uncertainty import quadrature
from .layers import find_layers
from .mesh import Mesh
from .signal import pool_signal, presence
from .smoothing import choose_prior, even_prior, smooth, variance
from .tile import Terms, Tile

# These values are empirical.
# Of the pulse's RMS width. A slope spreads a pixel's delays, so a sharp edge cannot be relied on.
_BLUR = 0.6
_MANY_PHOTONS = 15
_ROUNDS = 3


class Surfaces(NamedTuple):
    """Over (pixel, surface). ``present`` is false for one with too little evidence."""

    delay: Array
    delay_stderr: Array
    signal: Array
    signal_stderr: Array
    present: Array


def find_surfaces(tile: Tile, layers: int, rate: float, fold: Array) -> Surfaces:
    """``rate`` is that of false pieces of surface, and ``fold`` cuts the pixels in two."""
    delay, signal = find_layers(tile, layers)
    if not np.isfinite(delay).any():
        return Surfaces(delay, delay, signal, signal, np.isfinite(delay))
    mesh, fold = tile.mesh(delay), fold.ravel()
    blurred = tile.widened(_BLUR * tile.f.pulse.width / tile.f.pulse.core)
    prior, reach = even_prior(mesh, 1.5), 2 * tile.f.pulse.width
    for stage in range(_ROUNDS):
        terms = tile.terms(delay, signal, blurred)
        tile.update_background(terms.rate)
        pull, weight, scatter = _quadratic(tile, mesh, delay, signal, terms, blurred)
        if stage == 1:
            prior = choose_prior(
                mesh, delay[mesh.where], pull, weight, scatter, fold[mesh.where[0]]
            )
        moved = smooth(mesh, delay[mesh.where], pull, weight, prior)
        delay[mesh.where] += (moved - delay[mesh.where]).clip(-reach, reach)
        signal, signal_stderr = pool_signal(mesh, tile.terms(delay, signal) if stage > 1 else terms)
    present = presence(tile, mesh, delay, signal, rate)
    stderr = mesh.spread(np.sqrt(variance(mesh, weight, prior)))
    return Surfaces(delay, stderr, signal, signal_stderr, mesh.spread(present, 0) > 0)


def _quadratic(
    tile: Tile, mesh: Mesh, delay: Array, signal: Array, terms: Terms, blurred: Shape
) -> tuple[Array, Array, Array]:
    """Each point's pull and weight, and the pull's variance as its photons show it."""
    pixel, here, pulse = mesh.where[0], delay[mesh.where], tile.f.pulse
    t, length, _, _ = quadrature(blurred, 4).T
    ratios = pulse.peak * np.logspace(-6, 4, 41)[:, None]
    scores = -blurred.derivative(t, 1) / (blurred.density(t) + ratios)
    rates = pulse.density(t) + ratios
    # For each signal photon: the pull's mean at the true delay, its slope, and its variance.
    moments = [
        (length * term).sum(axis=1)
        for term in (scores * rates, -scores * pulse.derivative(t, 1), scores**2 * rates)
    ]
    stray = (
        tile.background[pixel] * tile.f.lags.stray_at(pixel, here) / (signal[mesh.where] + 1e-12)
    )
    bias, slope, noise = (np.interp(np.log(stray), np.log(ratios[:, 0]), m) for m in moments)
    photons = terms.photons[mesh.where]
    pull = (terms.pull[mesh.where] - photons * bias) * slope / noise
    weight = photons * slope**2 / noise
    # With many photons the pixel's own fit is the same parabola, and exact also under dead time.
    apart = mesh.wrap(tile.own["delay"][pixel] - here[:, None])
    nearest = np.nan_to_num(np.abs(apart), nan=np.inf).argmin(axis=1)
    apart = apart[np.arange(mesh.size), nearest]
    exact = (
        (photons > _MANY_PHOTONS) & (np.abs(apart) < 2 * pulse.width) & ~tile.own["misfit"][pixel]
    )
    weight[exact] = tile.own["delay_stderr"][pixel, nearest][exact] ** -2
    pull[exact] = weight[exact] * apart[exact]
    return pull, weight, np.where(exact, weight, terms.scatter[mesh.where] * (slope / noise) ** 2)
