"""PicoQuant's PTU files, decoded by ptufile."""

from pathlib import Path
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_memory, check_positive
from proxicbo_standard.files import check_bytes, parsing

from ..._data.photons import Photons
from ..._data.trace import Trace
from . import clock
from .options import Options, flag
from .ptu_image import read_image
from .times import Times, header_tick
from .vendors import library, on_timer

_KIND = "a PicoQuant PTU file"
# The format's code for this type of record.
_PICOHARP_T2 = 0x00010203


def read(path: Path, **options: Any) -> Photons | Trace:
    settings = Options(**options)
    ptufile = library("ptufile", "Reading PTU files", "ptu")
    size = path.stat().st_size
    check_bytes("The file", size)
    with parsing(_KIND), ptufile.PtuFile(path, trimdims="TH") as ptu:
        stored = (size - ptu.record_offset) // 4
        # ptufile would log the shortfall and go on with a part of the measurement.
        if stored < max(ptu.number_records, 1):
            raise ValueError(f"it has {stored:,} of {ptu.number_records:,} records")
        if not ptu.is_t3:
            return _read_t2(ptu, settings)
        return _read_t3(ptu, settings)


def _read_t3(ptu: Any, options: Options) -> Photons:
    options.allow(
        "a PTU file in T3 mode", "channel", *(["frames"] if ptu.measurement_ndim == 3 else [])
    )
    width = header_tick(ptu.tcspc_resolution, options)
    period = check_positive("The header's period", f"{ptu.global_resolution * 1e9:.15g}")
    options.settle("period", period)
    channel = clock.pick_channel(list(ptu.active_channels), options)
    known: dict[str, Any] = {"bin_width": width, "period": period}
    if ptu.measurement_ndim == 2:
        raise InputError("PTU line scans cannot be read. Record in point or image mode.")
    records = ptu.decode_records()
    if ptu.measurement_ndim == 3:
        photons = read_image(ptu, records, channel, known, apart=bool(options.frames))
    else:
        ours, pulses = records[records["channel"] == channel], int(records["time"].max()) + 1
        photons = clock.point(
            ours["dtime"] * width, sent=ours["time"] * period, pulses=pulses, **known
        )
    # The card takes the acquisition offset, in ns, off each time. The inputs' own offsets make up
    # for cables, and so stay applied.
    return on_timer(photons, 0, ptu.number_bins_max, float(ptu.tags.get("MeasDesc_Offset", 0)))


def _read_t2(ptu: Any, options: Options) -> Photons | Trace:
    options.allow("a PTU file in T2 mode", "channel", "sync_channel")
    if ptu.measurement_ndim > 1:
        raise InputError("PTU scans in T2 mode cannot be read. Record scans in T3 mode.")
    tags, channels = _t2_events(ptu, options)
    times = Times(tags, header_tick(ptu.global_resolution, options))
    detected, fired = clock.split_channels(channels, options)
    if fired is not None:
        pulses, divider = times.select(fired), int(ptu.tags.get("HWSync_Divider", 1))
        if divider > 1 and options.sync_channel is None:
            pulses = _undivided(pulses, divider, float(ptu.tags.get("TTResult_SyncRate", 0)))
        return clock.make_trace(times.select(detected), pulses, options)
    if options.period is None:
        raise InputError(
            f"The sync input recorded no pulses. Give {flag('sync_channel')} or {flag('period')}."
        )
    return clock.periodic_trace(times.select(detected), options.period)


def _undivided(syncs: Times, divider: int, hertz: float) -> Times:
    """Every pulse of the laser, of which the sync input recorded one in ``divider``."""
    ticks = np.sort(syncs.values)
    gaps = np.diff(ticks)
    if not len(gaps) or np.ptp(gaps) > max(0.02 * gaps.min(), 2):
        raise InputError(
            f"The sync divider is {divider}, so most pulses were not recorded, and those that were "
            "are not evenly spaced. Record with a divider of 1."
        )
    # The header's rate is the laser's own. If the syncs come that fast, none is missing.
    if abs(gaps.mean() * syncs.unit * 1e-9 * hertz - 1) < 0.1:
        return syncs
    check_memory(
        f"Listing {divider * len(ticks):,} pulses", 24 * divider * len(ticks), "Use T3 mode."
    )
    since = np.rint(np.outer(np.append(gaps, gaps[-1]), np.arange(divider) / divider))
    return Times((ticks[:, None] + since.astype(np.int64)).ravel(), syncs.unit)


def _t2_events(ptu: Any, options: Options) -> tuple[Array, Array]:
    """The time tags and channels, without overflows and markers."""
    records = ptu.decode_records()
    events = records["channel"] >= 0
    channels = records["channel"][events]
    if ptu.record_type != _PICOHARP_T2:
        # ptufile reports both the sync input and input 0 as channel 0. The top bit tells which.
        channels[ptu.read_records()[events] >= 2**31] = clock.SYNC
    elif options.sync_channel is None and options.channel != 0:
        channels[channels == 0] = clock.SYNC
    return records["time"][events].astype(np.int64), channels
