"""Photon-HDF5, the open format into which phconvert turns most vendors' files."""

import math
import re
import warnings
from collections.abc import Mapping

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_positive
from proxicbo_standard.files import listing

from ..._data.photons import Photons
from ..._data.trace import Trace
from . import clock
from .options import Options, flag
from .times import Times, header_tick
from .variables import Variable
from .vendors import on_timer, shifted, tac_bins

Fields = Mapping[str, Variable]


def applies(variables: list[Variable], options: Options) -> bool:
    """Whether the file is Photon-HDF5, and the user has not picked arrays out of it."""
    named = any(v.label == "format_name" and v.text == "Photon-HDF5" for v in variables)
    whole_spot = not options.variable or _is_spot(options.variable.strip("/"))
    return named and whole_spot and not options.columns


def read(variables: list[Variable], options: Options) -> Photons | Trace:
    root = {variable.name: variable for variable in variables}
    group = _spot(root, options)
    prefix = f"{group}/"
    spot = {name.removeprefix(prefix): v for name, v in root.items() if name.startswith(prefix)}
    lists = [spot[name] for name in ("timestamps", "nanotimes", "detectors") if name in spot]
    if len({v.shape for v in lists}) > 1 or not all(v.is_vector for v in lists):
        raise InputError(f"The lists have mismatched lengths or types: {listing(lists)}.")
    unit = _number(spot, "timestamps_specs/timestamps_unit")
    if unit is None:
        raise InputError(f"{prefix}timestamps_specs/timestamps_unit is missing. Add it.")
    stamps = spot["timestamps"].values.ravel().astype(np.int64)
    detectors = spot["detectors"].values.ravel() if "detectors" in spot else np.zeros_like(stamps)
    period = _period(spot, root, options)
    if "nanotimes" not in spot:
        options.allow("Photon-HDF5 without nanotimes", "variable", "channel", "sync_channel")
        return _read_tags(Times(stamps, header_tick(unit, options)), detectors, period, options)

    options.allow("Photon-HDF5 with nanotimes", "variable", "channel")
    markers = [v.values for name, v in spot.items() if "/non_photon_id" in name]
    present = np.setdiff1d(detectors, np.concatenate([[], *map(np.ravel, markers)]))
    channel = clock.pick_channel([int(number) for number in present], options)
    own = _detector_settings(root, group, channel)
    seconds = _timer_setting(spot, own, "tcspc_unit")
    if seconds is None:
        raise InputError(f"{prefix}nanotimes_specs/tcspc_unit is missing. Add it.")
    width, bins = header_tick(seconds, options), _timer_setting(spot, own, "tcspc_num_bins")
    ours = detectors == channel
    ticks = spot["nanotimes"].values.ravel()[ours].astype(np.int64)
    if _number(spot, "nanotimes_specs/time_reversed"):
        if bins is None:
            raise InputError("The nanotimes are reversed, but tcspc_num_bins is missing. Add it.")
        ticks = int(bins) - 1 - ticks
    sent = (stamps[ours] - stamps.min()) * (unit * 1e9)
    duration = 1e9 * (_number(root, "acquisition_duration") or unit * np.ptp(stamps))
    pulses = period and max(1, round(duration / period))
    photons = clock.point(ticks * width, sent=sent, bin_width=width, period=period, pulses=pulses)
    # phconvert keeps the vendor's header, but applies neither its limits nor its offset.
    low, high = (_scalar(root, f"user/becker_hickl/setup/SP_TAC_{end}") for end in ("LL", "LH"))
    offset = _scalar(root, "user/picoquant/tags/MeasDesc_Offset/value")
    photons = on_timer(photons, *tac_bins(low, high, bins or math.inf), offset)
    return shifted(photons, _detector_shift(own, channel, width))


def _period(spot: Fields, root: Fields, options: Options) -> float | None:
    general = _number(root, "setup/laser_repetition_rates")
    rate = _number(spot, "measurement_specs/laser_repetition_rate") or general
    if rate is None:
        return options.period
    period = float(f"{1e9 / rate:.15g}")
    unit, bins, span = (
        _number(spot, f"nanotimes_specs/tcspc_{name}") for name in ("unit", "num_bins", "range")
    )
    if not math.isclose(rate * (span or (unit or 0) * (bins or 0)), 1, rel_tol=1e-6):
        return options.settle("period", period)
    # Becker & Hickl's files lack the laser's rate, so phconvert makes one up from the timer's
    # range, and another from that range before its gain. Other timers may truly span one period.
    made_up = any(name.startswith("user/becker_hickl/") for name in root)
    made_up |= not math.isclose(general or rate, rate, rel_tol=1e-3)
    return options.period or (None if made_up else period)


def _detector_shift(own: Mapping[str, float], channel: int, width: float) -> float:
    shift = -own.get("tcspc_offset", 0) * width
    if shift:
        warnings.warn(
            f"The tcspc_offset of detector {channel} is subtracted, as phconvert does, which moves "
            f"its times by {shift:+.6g} ns. The format's text adds it instead. If this file means "
            f"that, correct the delays by {-2 * shift:+.6g} ns.",
            stacklevel=2,
        )
    return shift


def _read_tags(
    tags: Times, detectors: Array, period: float | None, options: Options
) -> Photons | Trace:
    detected, fired = clock.split_channels(detectors, options)
    if fired is not None:
        return clock.make_trace(tags.select(detected), tags.select(fired), options)
    if period is None:
        raise InputError(
            "The file has no nanotimes and no laser_repetition_rate, so its times are on a running "
            f"clock. Give {flag('period')} or {flag('sync_channel')}."
        )
    return clock.periodic_trace(tags.select(detected), period)


def _is_spot(name: str) -> bool:
    return re.fullmatch(r"photon_data\d*", name) is not None


def _spot(root: Fields, options: Options) -> str:
    spots = sorted(v.path[0] for v in root.values() if v.path[1:] == ("timestamps",))
    spots = [spot for spot in spots if _is_spot(spot)]
    wanted = (options.variable or "").strip("/")
    if wanted in spots or (len(spots) == 1 and not wanted):
        return wanted or spots[0]
    if not spots:
        raise InputError("The file says that it is Photon-HDF5, but has no photon_data/timestamps.")
    raise InputError(f"There are the spots {', '.join(spots)}. Choose one with {flag('variable')}.")


def _number(fields: Fields, name: str) -> float | None:
    """The field's one value other than 0, if it has one."""
    if name not in fields or fields[name].kind != "numbers":
        return None
    stated = set(np.ravel(fields[name].values).tolist()) - {0}
    return check_positive(name, stated.pop()) if len(stated) == 1 else None


def _scalar(fields: Fields, name: str) -> float:
    """The field's value, which may be negative, or 0 if it has no one value."""
    field = fields.get(name)
    return float(field.values.item()) if field and (field.kind, field.size) == ("numbers", 1) else 0


def _detector_settings(root: Fields, group: str, channel: int) -> dict[str, float]:
    """The settings of the timer that the file states for this detector alone."""
    ids, spots = root.get("setup/detectors/id"), root.get("setup/detectors/spot")
    ours = ids.values.ravel() == channel if ids else np.zeros(0, bool)
    number = group.removeprefix("photon_data")
    # Each spot may number its detectors anew.
    if ours.sum() > 1 and number and spots and spots.size == ours.size:
        ours &= spots.values.ravel() == int(number)
    own = {}
    for name in ("tcspc_unit", "tcspc_num_bins", "tcspc_offset"):
        # Some releases of phconvert spell these in the plural.
        each = root.get(f"setup/detectors/{name}") or root.get(f"setup/detectors/{name}s")
        if each and each.kind == "numbers" and each.size == ours.size and ours.any():
            own[name] = float(each.values.ravel()[ours][0])
        elif each and name == "tcspc_offset" and np.any(each.values != 0):
            raise InputError(
                f"{each.name} has no entry for detector {channel}. Give it one number for each "
                "entry of setup/detectors/id."
            )
    return own


def _timer_setting(spot: Fields, own: Mapping[str, float], name: str) -> float | None:
    """A setting that the file states for the detector, or else for all."""
    if name in own:
        return check_positive(name, own[name])
    return _number(spot, f"nanotimes_specs/{name}")
