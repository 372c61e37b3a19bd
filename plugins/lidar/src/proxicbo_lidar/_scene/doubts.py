"""What the estimates of the pulse and of the background leave in doubt about each return."""

import numpy as np

from proxicbo_core.kit import Array

from .._fit.fit import Columns
from .._survey.cells import MOST_CELLS, RETURN
from .._survey.survey import Instrument


def allow_for_survey(
    columns: Columns, instrument: Instrument, late: Array | float = 0.0, pulses: Array | float = 1.0
) -> None:
    """``late`` is how much later than the profile's clock each problem's delays read."""
    np.maximum(columns["delay_stderr"], instrument.error, out=columns["delay_stderr"])
    _doubt_onsets(columns, instrument, late, pulses)


def _doubt_onsets(
    columns: Columns, instrument: Instrument, late: Array | float, pulses: Array | float
) -> None:
    """What sets in sharply and decays may be one return with a long tail, and no background.

    So it is a misfit where it holds most of the photons, and no return stands apart from it.
    """
    profile, pulse, window = instrument.profile, instrument.binned, instrument.window
    if profile is None or instrument.usual is None or not len(profile.onsets):
        return
    reach = RETURN * max(pulse.core, (window.stop - window.start) / MOST_CELLS)
    peaks = columns["delay"] + pulse.mode - np.reshape(late, (-1, 1))
    apart = np.abs(peaks[..., None] - profile.onsets).min(axis=2) > reach
    broad = (
        (1 - np.quantile(instrument.usual.levels, 0.02))
        * columns["background"]
        * pulses
        * (window.stop - window.start)
    )
    doubtful = (broad > columns["photons"] / 2) & ~(columns["detected"] & apart.any(axis=1))
    columns["misfit"] |= doubtful
    columns["delay_stderr"][doubtful] = np.maximum(columns["delay_stderr"][doubtful], reach)
