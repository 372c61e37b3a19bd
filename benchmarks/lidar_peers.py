"""The log-matched filter in vectorised NumPy, pixelwise or pooled, and the prediction score."""

from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter

import proxicbo_lidar as lidar
from proxicbo_core.kit import Array

FACE = Path(__file__).resolve().parents[2] / "shared/data/lidar/data_face.mat"
FACE_BIN, FACE_WIDTH = 0.008, 0.24


def matched_filter(
    photons: lidar.Photons, width: float, radius: float = 0.0, sbr: float = 0.85 / 0.15
) -> Array:
    """Each pixel's delay: the filter's peak on a grid half a width apart, refined by a parabola.

    ``radius`` is the standard deviation, in pixels, of the Gaussian that pools the neighbours.
    """
    start, span = photons.times.min(), np.ptp(photons.times)
    fine = np.round((photons.times - start) * 16 / width).astype(np.int64)
    offset = np.arange(fine.max() + 1)[:, None] / 16 - np.arange(fine.max() // 8 + 2) / 2
    bank = np.log1p(sbr * span / width * np.exp(-(offset**2) / 2) / np.sqrt(2 * np.pi))
    bank = np.where(bank > 1e-6, bank, 0).astype(np.float32)
    ones = np.ones(len(fine), dtype=np.float32)
    counts = scipy.sparse.csr_array((ones, fine, photons.offsets))
    if radius:
        cube = gaussian_filter((counts @ bank).reshape(*photons.shape, -1), (radius, radius, 0))
        peak = _peak(cube.reshape(counts.shape[0], -1))
    else:
        blocks = range(0, counts.shape[0], 2048)
        peak = np.concatenate([_peak(counts[first : first + 2048] @ bank) for first in blocks])
    return (start + peak * width / 2).reshape(photons.shape)


def _peak(score: Array) -> Array:
    best = score.argmax(axis=1).clip(1, score.shape[1] - 2)
    left, top, right = np.take_along_axis(score, best[:, None] + [-1, 0, 1], axis=1).T
    shift = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-9)
    return np.where(top > 0, best + shift.clip(-1, 1), np.nan)


def split(photons: lidar.Photons, p: float, seed: int) -> tuple[lidar.Photons, lidar.Photons]:
    """The photons kept with probability p, and the others."""
    keep = np.random.default_rng(seed).random(len(photons.times)) < p
    return photons.select(keep), photons.select(~keep)


def prediction_score(delay: Array, held_out: lidar.Photons, pulse: lidar.Pulse) -> float:
    """The mean of ``log(0.15 + 0.85 T h(t - delay))`` over photons that the fit has not seen."""
    density = np.nan_to_num(pulse.density(held_out.times - delay.ravel()[held_out.pixel]))
    return float(np.log(0.15 + 0.85 * np.ptp(held_out.times) * density).mean())
