"""Makes a kernel of a measured point-spread function."""

from collections.abc import Sequence

import numpy as np
import scipy.interpolate
import scipy.ndimage

from proxicbo_core.kit import Array

# The first two are empirical. The last is the usual three-sigma rule.
_SMALLEST = 7  # pixels on a side, for a kernel to have a rim without light
_MATTERS = 0.02  # of the kernel's sum
_CLEAR = 3  # standard deviations


def find_floor(kernel: Array) -> tuple[float, float] | None:
    """The level and the noise of the kernel's rim, if that is level and adds much to its sum.

    The tails of a true blur still fall towards the corners, by more than their noise.
    """
    axes = [axis for axis, size in enumerate(kernel.shape) if size >= _SMALLEST][-2:]
    if not axes:
        return None
    inner = [slice(None)] * kernel.ndim
    for axis in axes:
        inner[axis] = slice(width := max(1, kernel.shape[axis] // 8), -width)
    rim = kernel.copy()
    rim[tuple(inner)] = np.nan
    bends = np.diff(rim, 2, axes[-1])
    if np.isnan(bends).all():
        return None
    (level, spread), (_, rough) = _usual(rim), _usual(bends)
    noise = rough / np.sqrt(6)
    flat = spread < max(1.3 * noise, 0.1 * level) and kernel.max() > 1.1 * level + 8 * spread
    sure = abs(level) > _CLEAR * spread / np.sqrt(np.isfinite(rim).sum())
    matters = abs(level) * kernel.size > _MATTERS * abs(kernel.sum())
    return (level, noise) if flat and sure and matters else None


def _usual(values: Array) -> tuple[float, float]:
    """The mean and the deviation, which a sensor's bad pixels and columns hardly change."""
    held = values.clip(*np.nanquantile(values, [0.1, 0.9]))
    return float(np.nanmean(held)), float(np.nanstd(held)) / 0.82


def cleaned(kernel: Array) -> tuple[Array, list[str]]:
    """With a sum of 1; and if it is the picture of a bead, without its floor and centred."""
    notes, floor = [], find_floor(kernel)
    if floor:
        share = min(1, floor[0] * kernel.size / kernel.sum())
        notes.append(
            f"A floor of {floor[0]:.3g}, {share:.0%} of its sum, was taken off the kernel."
        )
        kernel = _lit_part(kernel - floor[0], floor[1])
    peak, mass = (
        np.array(scipy.ndimage.center_of_mass(own)) - np.array(kernel.shape) // 2
        for own in ((kernel - kernel.max() / 2).clip(0), kernel)
    )
    offset = np.rint(peak).astype(int).tolist()
    if floor and any(offset):
        notes.append(f"Its peak was {offset} pixels off its middle, and was centred.")
        kernel = np.pad(kernel, [(max(-2 * n, 0), max(2 * n, 0)) for n in offset])
    elif min(np.abs(peak).max(), np.abs(mass).max()) > 1:
        notes.append(
            f"The kernel's peak is {offset} pixels off its middle, which shifts the image."
        )
    if floor:
        # Equal margins of zeros would only make the unknown larger.
        for axis, own in enumerate(np.nonzero(kernel)):
            spare = min(own.min(), kernel.shape[axis] - 1 - own.max())
            kernel = kernel.take(np.arange(spare, kernel.shape[axis] - spare), axis)
    return kernel / kernel.sum(), notes


def _lit_part(kernel: Array, noise: float) -> Array:
    """Noise that is clipped at zero would be a floor again, so the faint parts are smoothed."""
    smooth = scipy.ndimage.gaussian_filter(kernel, 1, mode="constant")
    smoothed_noise = noise / (4 * np.pi) ** (np.count_nonzero(np.array(kernel.shape) > 1) / 4)
    parts = scipy.ndimage.label(smooth > _CLEAR * smoothed_noise)[0]
    faint = np.minimum(smooth, kernel + _CLEAR * noise)
    own = np.where(smooth > _CLEAR * noise, kernel, faint).clip(0)
    return own * (parts == parts.flat[smooth.argmax()])


def rescaled(kernel: Array, factors: Sequence[float], shape: Sequence[int]) -> Array:
    """Stretched about its centre by a factor for each axis. Each new pixel gets the light on it."""
    for axis, (factor, size) in enumerate(zip(factors, shape, strict=True)):
        old, new = (np.arange(n + 1) - n // 2 - 0.5 for n in (kernel.shape[axis], size))
        totals = np.cumsum(np.insert(kernel, 0, 0, axis), axis)
        curve = scipy.interpolate.PchipInterpolator(old, totals, axis)
        kernel = np.diff(curve((new / factor).clip(old[0], old[-1])), axis=axis)
    return np.where(np.abs(kernel) > 1e-14 * np.abs(kernel).max(), kernel, 0)
