"""Whether a narrower blur suits the data better than the one that was stated.

Under too wide a blur the fit must amplify fine detail. It then takes in more noise, and so predicts
worse; and its spectrum turns up towards the fine end, as no scene's does.
"""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.signal

from proxicbo_core.kit import Array

from .._model.inverse import Inverse
from .path import Chosen
from .risk import Risk

# The constants below are empirical, not derived.
_STEP, _MOST_STEPS = 0.8, 8
# The upturn, plus twice the gain in the risk as a share of the noise that the fit took in.
_EVIDENCE = 0.7
_BAND, _BANDS, _FEWEST = 1.5, 9, 50  # in the logarithm of the blur's response; and their cosines
_STEEP = 0.4  # the second band over the first, up to which a scene's spectrum falls as is usual
_POINTS = 4  # the skewness of an image of point sources


def narrowed_if_better(best: Chosen, risk: Risk, first: float, to_beat: float) -> Chosen:
    """``to_beat`` is the best score of any penalty under the stated blur."""
    stated = best.solver.inverse
    # Either penalty would rather have point sources wider than they are, whatever the blur.
    if _skew(stated.target) > 1 and _skew(best.choice.image) > _POINTS:
        return best
    for factor in _STEP ** np.arange(1, _MOST_STEPS + 1) if best.choice.finished else ():
        narrower = stated.changed(forward=stated.forward.narrowed(factor))
        solver = replace(best.solver, inverse=narrower, images=best.choice.images)
        # Too wide a blur asks for too light a weight, so a better one asks for no lighter.
        octaves = max(1, np.log2(first / best.choice.weight) / 2)
        other = risk.choose(solver, 2**octaves * best.choice.weight, lowest=-octaves)
        if not other.finished:
            return replace(best, choice=replace(best.choice, finished=False))
        gain = (to_beat - other.score) / (risk.followed(best.solver.inverse, best.choice) or np.inf)
        evidence = _upturn(best.solver.inverse, best.choice.image) + 2 * gain
        # Once the stated blur is refuted, no width has the benefit of the doubt.
        if not (evidence > _EVIDENCE or (best.narrowed < 1 and gain > 0)):
            break
        best, to_beat = Chosen(solver, other, float(factor)), other.score
    return best


def is_oversharpened(inverse: Inverse, image: Array) -> bool:
    return _upturn(inverse, image) > _EVIDENCE


def _upturn(inverse: Inverse, image: Array) -> float:
    """The most power in any band that the blur weakens much, over that in one it weakens less."""
    kernel, planar = inverse.forward.kernel, inverse.layout.to_planar(image[inverse.window])
    passed = scipy.signal.fftconvolve(kernel, np.flip(kernel))
    for size, width in zip(planar.shape[1:], kernel.shape, strict=True):
        turns = np.outer(np.arange(1 - width, width), np.arange(size) / size)
        passed = np.tensordot(passed, np.cos(np.pi * turns), (0, 0))
    power = np.square(scipy.fft.dctn(planar, axes=range(1, planar.ndim))).sum(axis=0)
    numbers = -np.log((passed / passed.max()).clip(1e-12)) // _BAND
    bands = [power[numbers == number] for number in range(_BANDS)]
    levels = [np.median(band) for band in bands if len(band) > _FEWEST]
    if len(levels) < 3 or not min(levels[:2]) > 0:
        return 0.0
    return float(max(levels[2:]) / levels[1] - max(0, levels[1] / levels[0] - _STEEP))


def _skew(values: Array) -> float:
    return float(np.nanmean((values - np.nanmean(values)) ** 3) / (np.nanstd(values) ** 3 or 1))
