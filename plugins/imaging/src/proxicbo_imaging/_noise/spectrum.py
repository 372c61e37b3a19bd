"""Whether neighbours share their noise, and with what spectrum.

The smoothest patches hold the noise and a little of the scene. That little has the spectrum of the
textured patches, or falls as a power of the frequency behind any blur. Beside it, white noise
competes with noise that a filter, a camera's processing or a scanner has shaped.
"""

import functools

import numpy as np
import scipy.fft
import scipy.ndimage

from proxicbo_core.kit import Array

from .._forward.blur import gaussian_taps
from .mixture import best_mixture
from .patches import Patches

# The constants below are empirical, not derived.
_SMOOTH, _PLAIN = 0.3, 0.75  # shares of the patches
_FINER = 8  # frequencies for each cosine of a patch
_LAWS = ((4, 0), (3, 0.3), (2, 0.3))  # a scene's power of the frequency, and its knee in radians
_CLEARLY, _IF_LIKELY = 0.4, 0.9  # the error of a shaped spectrum over that of a white one
_FLOOR = 0.15  # of the cosines
_UNEVEN = 2  # the power of the textured patches over that of the smooth ones
# An even texture can have any noise's spectrum, but it is seldom as symmetric as noise. The limits,
# without a blur and behind one, are for each time that the textured patches are the stronger.
_SKEW, _SKEW_IF_BLURRED = 0.05, 0.15
_MOST_SKEW = 0.4  # beyond which they are faint stars


def shaped_noise(patches: Patches, level: Array, kernel: Array | None) -> Array | None:
    """The noise's power in each cosine, over each patch's ``level``; or None if it is white."""
    smooth, textured = patches.smooth_and_textured(level, _SMOOTH)
    if not (patches.whole and smooth.all()):
        return None
    contrast = textured.sum() / smooth.sum()
    allowed = min(_SKEW * contrast, _MOST_SKEW) if kernel is None else _SKEW_IF_BLURRED * contrast
    if abs(patches.skew(level)) > allowed:
        return None
    sides, detail = (1, *patches.sides)[-2:], np.maximum(textured - smooth, 0.02 * smooth)
    radius, passed = np.hypot(*np.ix_(*_radians(sides))), _response(kernel, sides)
    scenes = [_in_patch(passed * np.hypot(radius, knee) ** -power, sides) for power, knee in _LAWS]
    # Rounding to whole numbers comes after any shaping.
    power = np.maximum(smooth - patches.rounding / np.median(level), 0.3 * smooth)

    def fit(noises: list[Array], scenes: list[Array]) -> tuple[Array, float]:
        shapes = np.array([[noise, scene, detail] for noise in noises for scene in scenes])
        best, factors, error = best_mixture(power, shapes)
        return factors[:, None] * shapes[best], error

    white, white_error = fit([np.ones(len(power))], scenes)
    # White noise shows as a floor. Without one, the data were filtered after it; but without a blur
    # that is sure only where the floor is no more than the rounding.
    floor = np.mean(2 * white[0] > white.sum(axis=0))
    must_show = kernel is not None or np.median(level) < 2 * patches.rounding
    likely = must_show and floor < _FLOOR and contrast > _UNEVEN
    parts, error = fit(_shapes(sides), scenes)
    if error > (_IF_LIKELY if likely else _CLEARLY) * white_error:
        return None
    # A gentle law cannot be told from the noise's coarse part, so it counts as that. Behind a blur
    # the steepest still stands for the scene, which is then coarse too.
    if kernel is None:
        return smooth * (1 - parts[2] / parts.sum(axis=0))
    parts = fit(_shapes(sides), scenes[:1])[0]
    return smooth * parts[0] / parts.sum(axis=0)


def colour_noise(patches: Patches, level: Array) -> Array | None:
    """As ``shaped_noise``, for a difference of colours, which in most of a scene is plain."""
    power = patches.smooth_and_textured(level, _PLAIN)[0]
    return power if patches.whole and power.all() else None


def shaped_draw(white: Array, power: Array, sides: tuple[int, ...]) -> tuple[Array, float]:
    """White noise filtered to this power in a patch's cosines, at unit size; and its variance."""
    sides, axes = sides[-2:], tuple(range(white.ndim))[-2:]
    gains = np.log(np.append(power[0], power).reshape(sides)) / 2
    # The mean of a patch is not measured. The spectrum goes on to it as it came, unless it falls.
    steps = np.unique([1, sides[-1] % gains.size or 1])
    near, far = gains.flat[steps], gains.flat[2 * steps]
    gains.flat[0] = near.max() + max(0, np.mean(near - far))
    places = [np.arange(n) * side / n for n, side in zip(white.shape[-2:], sides, strict=True)]
    grid = np.meshgrid(*places, indexing="ij")
    gains = np.exp(scipy.ndimage.map_coordinates(gains, grid, order=1, mode="nearest"))
    variance = float(np.mean(gains**2))
    shaped = scipy.fft.idctn(
        gains * scipy.fft.dctn(white, axes=axes, norm="ortho"), axes=axes, norm="ortho"
    )
    return shaped / variance**0.5, variance


def _radians(sides: tuple[int, ...]) -> list[Array]:
    return [
        np.pi * (np.arange(_FINER * n) + 0.5) / (_FINER * n) if n > 1 else np.zeros(1)
        for n in sides
    ]


def _response(kernel: Array | None, sides: tuple[int, ...]) -> Array:
    """The factor by which a kernel multiplies the power within a plane."""
    taps = np.ones((1, 1)) if kernel is None else np.atleast_2d(kernel)
    taps = taps.reshape(-1, *taps.shape[-2:]).sum(axis=0)
    down, right = (
        np.exp(1j * np.outer(w, np.arange(n)))
        for w, n in zip(_radians(sides), taps.shape, strict=True)
    )
    return np.abs(down @ taps @ right.T) ** 2 + np.abs(down.conj() @ taps @ right.T) ** 2


def _in_patch(spectrum: Array, sides: tuple[int, ...]) -> Array:
    """The power in a patch's cosines but the first. So short a cosine also takes in other waves."""
    down, right = (
        np.abs(scipy.fft.dct(np.exp(1j * np.outer(np.arange(n), w)), axis=0, norm="ortho")) ** 2
        for n, w in zip(sides, _radians(sides), strict=True)
    )
    power = (down @ spectrum @ right.T).ravel()[1:]
    return power / (power.mean() or 1)


@functools.cache
def _shapes(sides: tuple[int, ...]) -> list[Array]:
    """A camera's processing, a cut-off, a Gaussian filter, and that along the lines of a scan."""
    radius = np.hypot(*np.ix_(*_radians(sides)))
    spectra = [np.exp(-radius / scale) for scale in (0.35, 0.45, 0.6)]
    spectra += [np.exp(-((radius / limit) ** 8)) for limit in (1.6, 1.9, 2.2, 2.6)]
    kernels = [np.outer(*[gaussian_taps(width)] * 2) for width in np.geomspace(0.4, 1.05, 9)]
    lines = [gaussian_taps(width)[None] for width in (0.45, 0.6, 0.8, 1.2)]
    spectra += [_response(own, sides) for own in (*kernels, *lines, *(line.T for line in lines))]
    return [_in_patch(spectrum, sides) for spectrum in spectra]
