"""Detections on a running clock: joins them with their pulses, and folds them."""

import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from ..._data.photons import Photons
from ..._data.trace import Trace
from .options import Options, flag
from .times import Times

# The channel number of an input that is known to carry the pulses.
SYNC = -1
# A round figure: 80 MB of times.
_MOST_PULSES_LISTED = 10**7
# In ns: a scene 1,500 km deep, and an echo from beyond the Moon.
_LONGEST_WINDOW = 1e7
_LONGEST_DELAY = 1e10
# In ns. A round figure: a scene 150 m deep.
_USUAL_WINDOW = 1e3


def point(times: Array, **known: Any) -> Photons:
    """A scan of one pixel."""
    return Photons(times=times, offsets=np.array([0, len(times)]), shape=(1, 1), **known)


def pick_channel(present: list[int], options: Options, hint: str = "") -> int:
    """The detector's channel among those ``present``."""
    if not present:
        raise InputError("The file holds no detections.")
    if options.channel is None and len(present) == 1:
        return present[0]
    if options.channel not in present:
        missing = "" if options.channel is None else f", not on {options.channel}"
        raise InputError(
            f"There are detections on the channel(s) {', '.join(map(str, present[:20]))}"
            f"{missing}. Choose one with {flag('channel')}{hint}."
        )
    return int(options.channel or 0)


def split_channels(channels: Array, options: Options) -> tuple[Array, Array | None]:
    """Which events are detections, and which are pulses if any are."""
    present = [int(channel) for channel in np.unique(channels)]
    sync = SYNC if options.sync_channel is None else options.sync_channel
    if sync not in present:
        if options.sync_channel is not None:
            raise InputError(
                f"{flag('sync_channel')} is {sync}, but the file's events are on the channel(s) "
                f"{', '.join(map(str, present[:20]))}."
            )
        hint = f", or name the one with the pulses with {flag('sync_channel')}"
        return channels == pick_channel(present, options, hint), None
    detectors = [channel for channel in present if channel not in (sync, SYNC)]
    return channels == pick_channel(detectors, options), channels == sync


def is_running(times: Times, period: float | None) -> bool:
    """Whether times count from the start of a run, and not from each pulse."""
    latest = float(times.values.max(initial=0)) * times.unit
    if period is not None:
        return times.span > 2 * period or latest > _LONGEST_DELAY
    if times.span > _LONGEST_WINDOW or latest > _LONGEST_DELAY:
        raise InputError(
            f"The times reach {latest / 1e9:.3g} s, too long for times since a pulse. Check "
            f"their unit. If they are on a running clock, give the pulses with {flag('period')}, "
            f"{flag('sync_channel')} or {flag('pulse_file')}."
        )
    if times.span > _USUAL_WINDOW and _keeps_rising(times.values):
        warnings.warn(
            f"The times keep rising, over {times.span / 1e3:,.0f} us, but are read as times since "
            f"the pulse. If they are on a running clock, give the pulses with {flag('period')}, "
            f"{flag('sync_channel')} or {flag('pulse_file')}.",
            stacklevel=2,
        )
    return False


def _keeps_rising(values: Array) -> bool:
    """Whether times come in order and spread evenly. Times since the pulse crowd at a return."""
    if len(values) < 20 or (np.diff(values[:10_000]) > 0).mean() < 0.75:
        return False
    counts = np.histogram(values, min(len(values) // 10, 100))[0]
    return bool(counts.max() < 4 * counts.mean())


def wrap(times: Times, period: float) -> tuple[Times, Array]:
    """The times since the pulse and the pulses' numbers, for pulses at multiples of ``period``.

    The first detection's pulse is number 0.
    """
    ticks = Fraction(repr(period)) / Fraction(repr(times.unit))
    if ticks > 2**62 or (times.bin_width and ticks < 2):
        raise InputError(
            f"A period of {period:g} ns does not fit ticks of {times.unit:g} ns. Check both."
        )
    if times.bin_width and ticks.denominator == 1:
        number, since = np.divmod(times.values, int(ticks))
        return Times(since, times.unit), number - number.min()
    # The origin is found and removed exactly, before anything is rounded to a float.
    earliest = times.values.min()
    late = Fraction(earliest.item()) % ticks
    number, since = np.divmod((times.values - earliest) + float(late), float(ticks))
    return Times(since, times.unit), number.astype(np.int64)


def periodic_trace(detections: Times, period: float) -> Trace | Photons:
    """The trace for pulses at multiples of ``period``; folded, if they are too many to list."""
    since, number = wrap(detections, period)
    count = int(number.max()) + 1
    if count > _MOST_PULSES_LISTED:
        sent = number * period
        return point(since.ns, sent=sent, bin_width=since.bin_width, period=period, pulses=count)
    step = round(period / since.unit) if since.bin_width else period
    return Trace(
        detections=number * step + (since.values if since.bin_width else since.ns),
        pulses=np.arange(count) * step,
        duration=count * period,
        bin_width=since.bin_width,
    )


def make_trace(
    detections: Times, pulses: Times, options: Options, duration: float | None = None
) -> Trace:
    """Join two lists on one clock. ``duration`` is the length of the run, if the file has it."""
    if not len(pulses.values):
        raise InputError("The list of pulses is empty.")
    unit = min(detections.unit, pulses.unit)
    seen, fired = _in_unit(detections, unit), np.sort(_in_unit(pulses, unit))
    whole = seen.dtype.kind == fired.dtype.kind == "i"
    gaps = np.diff(fired)
    gap = float(np.median(gaps)) if len(gaps) else 0.0
    if (gaps == 0).any() or (whole and gap == 1):
        raise InputError(
            "The pulses repeat or count 0, 1, 2. List the time of every pulse once, also of those "
            f"without a detection; or leave that column out with {flag('columns')}."
        )
    if len(seen) and gap and (seen.min() > fired[-1] + gap * len(fired) or seen.max() < fired[0]):
        raise InputError("The detections and the pulses do not overlap. Put them on one clock.")
    options.settle("period", gap * unit)
    first, last = seen.min(initial=fired[0]), seen.max(initial=fired[-1])
    # A stated duration that holds all events shows that the clock started with the run.
    if duration is None or first < 0 or last * unit > duration:
        seen, fired = seen - first, fired - first
        end = max(float(last - first) + whole, float(fired[-1]) + gap) * unit
        duration = max(end, duration or 0)
    if whole:
        return Trace(detections=seen, pulses=fired, duration=duration, bin_width=unit)
    return Trace(detections=seen * unit, pulses=fired * unit, duration=duration)


def _in_unit(times: Times, unit: float) -> Array:
    ratio = times.unit / unit
    fits = float(np.abs(times.values).max(initial=0)) * ratio < 2**62
    return times.values * (round(ratio) if fits and math.isclose(ratio, round(ratio)) else ratio)


def fold(trace: Trace) -> Photons:
    """The time of each detection since the pulse before it, if the pulses are evenly spaced."""
    pulses, unit = np.sort(trace.pulses), trace.bin_width or 1.0
    gaps = np.diff(pulses)
    period = float(gaps.mean()) if len(gaps) else None
    # A sync input jitters, and is rounded to ticks.
    if period and np.abs(gaps - period).max() > max(0.02 * period, 1 if trace.bin_width else 0):
        raise InputError(
            f"The pulses are {gaps.min() * unit:.6g} to {gaps.max() * unit:.6g} ns apart, so a "
            "detection has no one time since its pulse. Use read_trace (proxicbo lidar range)."
        )
    number = np.searchsorted(pulses, trace.detections, side="right") - 1
    since = trace.detections - pulses[number]
    # Detections before the first pulse, or long after the last, belong to no recorded pulse.
    keep = (number >= 0) & ((number < len(gaps)) | (since < (period or math.inf)))
    return point(
        since[keep] * unit,
        sent=pulses[number[keep]] * unit,
        bin_width=trace.bin_width,
        period=period and period * unit,
        pulses=len(pulses),
    )
