"""How faint the surfaces of a whole scan may be."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.photons import Photons, from_columns
from ..._data.pieces import stack
from ..._fit.returns import first_returns
from ..._fit.stray import with_background
from ..._survey.survey import Instrument
from ..scene import Band, Scene

# These values are empirical.
_STRIPS, _MOST_ENTRIES = 8, 300_000
_BLOCK_PHOTONS, _CLEAR_NATS = 40, 8.0
_FAINT, _FAINT_SHARE = 0.7, 0.7  # photons a pixel; and as a share of the fainter surfaces' signal


@dataclass(frozen=True)
class Light:
    """The prior on a surface's signal.

    Attributes:
        faint, bright: Two levels of signal, in photons a pixel. A surface is near one of them, or
            as bright as its own pixel shows.
    """

    faint: float
    bright: float


def measure_light(scene: Scene, instrument: Instrument) -> Light:
    """From strips across the scan, cut into blocks that are each fitted as one pixel."""
    (rows, cols), window = scene.scan.shape, replace(scene.window, detector=None)
    pulse, sample = instrument.binned, stack([photons for _, photons in scene.strips(20_000, 1)])
    mean = max(sample.total, 1) / (len(sample.offsets) - 1)
    side = int(np.clip(np.sqrt(_BLOCK_PHOTONS / mean), 6, 24))
    height = min(side, rows)
    entries = min(_STRIPS * height * cols * sample.entries_per_pixel(), _MOST_ENTRIES)
    strips = stack([_on_one_clock(*strip) for strip in scene.strips(max(int(entries), 1), height)])
    strips = window.admit(strips, None)
    if not len(strips.times):
        return Light(_FAINT, 4 * _FAINT)
    row, col = np.divmod(strips.pixel, cols)
    known: dict[str, Any] = {"counts": strips.counts, "bin_width": strips.bin_width}
    blocks = from_columns(row // height, col // side, strips.times, None, **known)
    curves = [] if instrument.usual is None else [instrument.usual]
    f = with_background(window.likelihood(blocks, pulse), curves, None, 1)
    f = f.take(np.flatnonzero(f.lags.photons > 0))
    found, area = first_returns(f), height * min(side, cols)
    clear = f.null_value() - found.value > np.log(f.lags.exposure[0] / pulse.core) + _CLEAR_NATS
    # A fainter surface than this is lost in its own pixel's background.
    noise = np.sqrt(3.5 * pulse.core * np.median(found.theta[:, 0]) / area)
    faint, usual = min(max(_FAINT, noise), mean), 0.0
    if clear.any():
        fainter, usual = np.quantile(found.theta[clear, 1], [0.25, 0.5]) / area
        faint = min(faint, _FAINT_SHARE * fainter)
    return Light(float(faint), float(max(usual, 4 * faint)))


def _on_one_clock(band: Band, photons: Photons) -> Photons:
    late = band.late_in(slice(None))
    return photons if late is None else replace(photons, times=photons.times - late[photons.pixel])
