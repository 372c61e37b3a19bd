"""Surveys a sample for what all pixels share: the open bins, the pulse and the background."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from proxicbo_core import InputError

from .._data.defaults import TOLERANCE
from .._data.shape import Shape
from .._fit.mixture import Mix, Mixture
from .._fit.window import Window
from .._model.background import Curve
from .closed_bins import is_closed
from .profile import Profile, broad_light, find_profile
from .pulse_width import likely_widths
from .sample import SCORED_ENTRIES, SURE, Sample

# Round figures that bound the work.
_SHOWN_PIXELS, _SHOWN_CELLS = 64, 8192
# Empirical. A pulse that fills more of a stated window must show that it is no backscatter.
_WIDEST = 0.08
_WIDEST_AT_START, _NEAR_START = (
    0.012,
    3,
)  # The same, if it peaks within so many widths of the start.
_TO_UNTIE = 3  # times what a profile must gain; empirical
_ALIKE = 1.25  # a round figure for the factor between two widths


class NothingStandsOut(InputError):
    """No return is clear enough to show the pulse."""


@dataclass(frozen=True)
class Instrument:
    """What all pixels or traces share.

    Attributes:
        pulse, binned: The pulse; and that as the timer's bins widen it.
        error: The standard error of an estimated pulse's centroid, which all delays share.
        mix: The usual amounts of flat light, of the capture and of the profile.
        usual: The shape of a usual pixel's background, with the mean 1; or None if it is flat.
    """

    window: Window
    pulse: Shape
    binned: Shape
    error: float
    profile: Profile | None = None
    mix: Mix | None = None
    usual: Curve | None = None

    @property
    def shown_background(self) -> dict[str, Any]:
        """The keywords of ``to_dataset`` that describe it."""
        if self.profile is None:
            return {"background": self.usual, "origin": "capture"}
        origin = "abrupt" if len(self.profile.onsets) else "fitted"
        return {"background": self.usual, "origin": origin}


class _Setting(NamedTuple):
    """A pulse, with the window and the profile that go with it."""

    pulse: Shape
    sample: Sample
    profile: Profile | None

    @property
    def curve(self) -> Curve | None:
        return self.profile and self.profile.curve

    def score(self, most: int) -> float:
        binned = self.pulse.binned(self.sample.lags.tick or None)
        return self.sample.some(SCORED_ENTRIES).score(binned, self.curve, most, refit=True).total


def survey(
    draw: Callable[[Window], Sample],
    stated: Window,
    lit: Window | None,
    pulses: Sequence[Shape],
    most: int,
) -> Instrument:
    """``draw`` gives the same pixels in any window, and ``lit`` is the part that has photons.

    ``pulses`` are the shapes that the user's pulse may have, the plainest first; with none, the
    pulse is estimated.
    """
    whole, part = draw(stated), None if lit is None else draw(lit)

    def settle(pulse: Shape) -> _Setting:
        binned = pulse.binned(whole.lags.tick or None)
        sample = part if part and is_closed(stated, part, binned) else whole
        return _Setting(pulse, sample, find_profile(sample, binned, guessed=not pulses))

    if not pulses:
        from . import pulse_shape  # It needs parts of SciPy that are slow to import.

    rough = pulses[:1] or [pulse_shape.sharpen(whole, own) for own in likely_widths(whole)]
    # Two rungs of the ladder may lead to one pulse.
    apart = [
        k == 0 or not 1 / _ALIKE < own.core / rough[k - 1].core < _ALIKE
        for k, own in enumerate(rough)
    ]
    rough = list(itertools.compress(rough, apart))
    if not pulses and len(rough) > 1:
        rough = [
            own for own in rough if not _is_fog(whole, own.binned(whole.lags.tick or None))
        ] or rough
    settings = [settle(pulse) for pulse in rough]
    settings += [settings[0]._replace(pulse=pulse) for pulse in pulses[1:]]
    if not settings:
        raise _refusal("no return stands out clearly from the background")
    best = settings[0]
    if len(settings) > 1:
        scores = [own.score(most if pulses else 1) - SURE * k for k, own in enumerate(settings)]
        best = settings[int(np.argmax(scores))]
    pulse, binned, error = best.pulse, best.pulse.binned(whole.lags.tick or None), 0.0
    if not pulses:
        pulse, binned, error = pulse_shape.estimate_shape(best.sample, best.curve, binned, most)
        if best.profile is not None:
            # It may hold a tail that the rough pulse lacked.
            best = settle(pulse)
            pulse, binned, error = pulse_shape.estimate_shape(best.sample, best.curve, binned, most)
        _check_stands_out(best, binned, part)
    instrument = Instrument(best.sample.window, pulse, binned, error, best.profile)
    if not best.sample.curves(best.curve) or not len(best.sample.lags.lag):
        return instrument
    return _with_usual_background(instrument, best.sample.some(SCORED_ENTRIES), most)


def _check_stands_out(best: _Setting, binned: Shape, lit: Sample | None) -> None:
    """Fog, and the background in a short gate, are no pulse."""
    sample = best.sample.some(SCORED_ENTRIES)
    if _is_fog(sample, binned):
        raise _refusal(f"all that stands out is {binned.width:.3g} ns wide, like fog or a decay")
    if lit is not None and best.sample.window is not lit.window:
        unseen, length = sample.halves[1], lit.window.stop - lit.window.start
        flat = -unseen.photons @ np.log(length * unseen.pulses)
        if sample.score(binned, best.curve, refit=True).total < flat + SURE:
            raise _refusal(f"the photons lie evenly within {length:.3g} ns, as in a gate")


def _is_fog(sample: Sample, binned: Shape) -> bool:
    """Whether a pulse fills much of the window or begins with it, and is the same everywhere."""
    sample, window = sample.some(SCORED_ENTRIES), sample.window
    everything = broad_light(sample, binned.core / 4, peaks=True)
    if everything is None or not (window.cuts or window.period):
        return False
    smooth = uniform_filter1d(everything.levels[0], 5)
    begins = everything.times[smooth.argmax()] - window.start < _NEAR_START * binned.width
    if binned.width < (_WIDEST_AT_START if begins else _WIDEST) * (window.stop - window.start):
        return False
    needed = sample.material + TOLERANCE * sample.halves[1].photons.sum()
    return sample.score(binned, everything, refit=False).gain < needed


def _refusal(cause: str) -> NothingStandsOut:
    return NothingStandsOut(
        f"The pulse shape cannot be estimated: {cause}. Give it with pulse_width "
        "(--pulse-width 0.1ns), or with pulse (--response FILE)."
    )


def _with_usual_background(instrument: Instrument, sample: Sample, most: int) -> Instrument:
    profile = instrument.profile and instrument.profile.curve
    curves = sample.curves(profile)
    mixture = Mixture.of(sample.likelihood(instrument.binned), curves)
    photons = mixture.photons()
    mix = mixture.usual(photons)
    for _ in range(2):
        photons = mixture.beside_returns(photons, mix, min(most, 3))
        mix = mixture.usual(photons)
    # Amounts of its own let a pixel's background take up some of a faint return.
    rivals = [mix, mix._replace(tied=True)]
    if sample.capture is not None and profile is None:
        rivals.append(Mix(np.array([0.0, 1.0]), tied=True))
    scores = [sample.score(instrument.binned, profile, 1, own, refit=True).total for own in rivals]
    mix = rivals[int(np.argmax(scores + _TO_UNTIE * sample.material * np.arange(len(rivals))))]
    lags, (start, stop) = mixture.likelihood(photons).lags, sample.lags.ends or (0, 1)
    cells = int(np.clip(round((stop - start) / min(own.step for own in curves)), 1, _SHOWN_CELLS))
    shown = np.arange(0, len(photons), -(-len(photons) // _SHOWN_PIXELS))
    usual = Curve(start, (stop - start) / cells, np.zeros((1, cells)))
    late = np.zeros(len(shown)) if sample.late is None else sample.late[shown]
    levels = lags.stray_at(np.repeat(shown, cells), np.add.outer(late, usual.times).ravel())
    usual = replace(usual, levels=levels.reshape(-1, cells).mean(axis=0, keepdims=True))
    return replace(instrument, mix=mix, usual=usual)
