"""Restored values as the numbers that a file can hold."""

import warnings

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .stored import Picture

# A round figure.
_FLUX = 0.01  # the share of the light that rounding and clipping may add or take


def as_stored(
    values: Array, picture: Picture, dtype: np.dtype, name: str, *, floats: bool = True
) -> Array:
    """In ``dtype`` and with the picture's alpha. ``floats`` is whether the file could hold those.

    ``values`` are over (frame, row, col, channel), and ``name`` is the file's.
    """
    dtype = dtype.newbyteorder("=")
    pixels = values.astype(np.result_type(dtype, np.float32))
    if dtype.kind == "b" and not np.isnan(values).any():
        pixels = np.rint(255 * values).clip(0, 255).astype(np.uint8)
    elif dtype.kind in "iu" and not np.isnan(values).any():
        top = picture.white if picture.white != 1 else np.iinfo(dtype).max
        pixels = _as_integers(pixels, dtype, top, name, floats and picture.with_alpha is None)
    elif dtype.kind in "biu" and not floats:
        raise InputError(f"A part of the image is missing, which {name} cannot show.")
    elif np.isnan(values).any():
        warnings.warn(f"{name} holds floats, with NaN where it is unfinished.", stacklevel=2)
    if dtype.kind == "f":
        pixels = pixels.astype(dtype)
    if picture.with_alpha is None:
        return pixels
    return np.concatenate([pixels, picture.with_alpha[..., -1:].astype(pixels.dtype)], -1)


def _as_integers(values: Array, dtype: np.dtype, high: float, name: str, floats: bool) -> Array:
    """Unless that changes the flux, and floats will do."""
    low = np.iinfo(dtype).min
    whole = np.rint(values).clip(low, high)
    excess = values - values.clip(low, high)
    # Rounding errors cancel, but what is clipped at one end does not make up for the other.
    change = np.abs(excess).sum(dtype=float) + abs(np.sum(values - excess - whole, dtype=float))
    share = change / (np.abs(values).sum(dtype=float) or 1)
    if share > _FLUX and floats:
        cause = f"In {dtype}, rounding and clipping would change {share:.1%} of the flux"
        warnings.warn(f"{cause}, so {name} holds floats.", stacklevel=2)
        return values
    if (clipped := np.count_nonzero(np.abs(excess) > 1)) or share > _FLUX:
        warnings.warn(
            f"In {name}, {clipped:,} values are clipped to the range of {dtype}; with rounding, "
            f"that changes {share:.2%} of the flux. A .fits or .nc file keeps it all.",
            stacklevel=2,
        )
    return whole.astype(dtype)
