"""Warnings that a detector's dead time has distorted a fit, or may have."""

import warnings
from typing import Any

import numpy as np

from proxicbo_core.kit import Array

from .._data.defaults import DEAD_TIME
from .._data.detector import Detector
from .fit import Columns

# Round figures: the share of returns that may be lost, and a dead time's relative error.
_MOST_LOSS = 0.1
_DEAD_TIME_ERROR = 0.05
_SEVERAL = 1.1  # counts a pulse, from one return


def judge_count_rate(
    columns: Columns,
    detector: Detector | None,
    dead_time: float | None,
    spacing: Array | float | None,
    width: float,
) -> dict[str, str]:
    """For columns in photons a pulse. Returns any warning as ``attrs``."""
    if detector is not None:
        return _warn_of_rearming(columns, detector, spacing, width)
    # Pile-up moves a return far more than it bends it, so there any flaw matters. A detector that
    # counts several photons of one return does not pile up.
    signal = np.nansum(columns["signal"], axis=1)
    columns["misfit"] |= columns["deviates"] & (signal > _MOST_LOSS) & (signal < _SEVERAL)
    return _warn_of_dead_time(columns, dead_time, spacing, width)


def _warn_of_dead_time(
    columns: Columns, dead_time: float | None, spacing: Array | float | None, width: float
) -> dict[str, str]:
    """Warn if a detector that is blind for ``dead_time`` after each count loses many returns.

    Signal is per pulse and background per ns. ``spacing`` is the time between pulses, if it is
    known. The delays' errors grow by the shift that this would cause. Returns the warning as
    ``attrs``.
    """
    dead_time = DEAD_TIME if dead_time is None else dead_time
    counted = np.isfinite(columns["background"]) & (columns["photons"] > 0)
    if not dead_time or not counted.any():
        return {}
    signal = np.nansum(columns["signal"], axis=1).clip(1e-12)
    # A count hides the rest of its own return, and the later returns that its dead time spans.
    spanned = 0 if spacing is None else dead_time // spacing
    armed = (1 - signal * spanned - columns["background"] * dead_time).clip(1e-9)
    arrived = -np.log1p(-np.minimum(signal / armed, 1 - 0.5 / columns["photons"].clip(1)))
    lost = 1 - np.minimum(signal / arrived, armed)
    # The first of a return's photons comes early: by this, for a Gaussian, up to 5 photons a pulse.
    early = width * np.arcsinh(0.28 * arrived)
    piled = counted & (signal / arrived < 1 - _MOST_LOSS / 2) & (signal < _SEVERAL)
    columns["delay_stderr"][piled] = np.hypot(columns["delay_stderr"], early[:, None])[piled]
    loss = float(np.quantile(lost[counted], 0.95))
    if loss <= _MOST_LOSS:
        return {}
    message = (
        f"The count rate is high: a dead time of {dead_time:g} ns would hide about "
        f"{min(loss, 0.99):.0%} of the returns, and a longer one more. That makes the signal too "
        "low and the delay too short. Give the detector and its dead_time (--detector, "
        "--dead-time) to correct it, or attenuate the light."
    )
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return {"warning": message}


def _warn_of_rearming(
    columns: Columns, detector: Detector, spacing: Any, width: float
) -> dict[str, str]:
    """Warn if a slight error in the dead time would arm the detector a whole pulse sooner or later.

    The counts cannot show that: both choices fit, with very different signals.
    """
    counted = np.isfinite(columns["background"]) & (columns["photons"] > 0)
    if not spacing or detector.kind != "free_running" or not counted.any():
        return {}
    periods = round(detector.dead_time / spacing)
    margin = min(_DEAD_TIME_ERROR * detector.dead_time, spacing / 10) + width
    signal = float(np.quantile(np.nansum(columns["signal"], axis=1)[counted], 0.95))
    if not periods or abs(detector.dead_time - periods * spacing) > margin or signal < _MOST_LOSS:
        return {}
    message = (
        f"The dead time of {detector.dead_time:g} ns is close to {periods * spacing:g} ns, a whole "
        "number of periods. If the true one lies on the other side of that, the signal is far off "
        "and the delay biased, and no test can tell. Check it, or change the period."
    )
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return {"warning": message}
