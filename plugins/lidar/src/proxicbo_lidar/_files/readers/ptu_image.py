"""Places the photons of a PTU image by the scanner's line markers."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from ..._data.photons import Photons
from .limits import check_pixels

# A round figure that bounds the memory.
_RECORDS_AT_ONCE = 2**18


@dataclass(frozen=True)
class _Lines:
    """Line k holds the records ``first[k]:last[k]``, and lasts ``length[k]`` pulses."""

    first: Array
    last: Array
    length: Array
    frame: Array  # how many frame markers came before it


def read_image(
    ptu: Any, records: Array, channel: int, known: dict[str, Any], *, apart: bool
) -> Photons:
    """The complete frames, ``apart`` or summed, so that every pixel has had the same pulses."""
    rows, cols = ptu.lines_in_frame, ptu.pixels_in_line
    check_pixels(rows, cols)
    lines = _find_lines(ptu, records)
    row, height = _assign_rows(lines.frame, rows)
    used, bins = np.flatnonzero(row >= 0), ptu.number_bins_max
    frames, place = len(used) // height if apart else 1, row.copy()
    place[used] += apart * rows * (np.arange(len(used)) // height)
    check_pixels(frames * rows, cols)
    # Each photon becomes one number, its pixel and bin, which sorts into the scan's order.
    keys, filled = np.empty(len(records), np.min_scalar_type(frames * rows * cols * bins)), 0
    sizes = (lines.last - lines.first)[used]
    for block in np.split(used, np.flatnonzero(np.diff(sizes.cumsum() // _RECORDS_AT_ONCE)) + 1):
        found = _keys(ptu, records, channel, lines, block, row, place)
        keys[filled : filled + len(found)] = found
        filled += len(found)
    if not filled:
        raise InputError(f"No photon of channel {channel} lies within a line of the image.")
    keys = keys[:filled]
    keys.sort()
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    pixel, tick = np.divmod(keys[starts], bins)
    return Photons(
        times=tick * known["bin_width"],
        counts=np.diff(starts, append=filled),
        offsets=pixel.searchsorted(np.arange(frames * rows * cols + 1, dtype=keys.dtype)),
        shape=(rows, cols),
        frames=frames if apart else None,
        # A resonant mirror dwells longer on some pixels than on others.
        pulses=None
        if ptu.is_sinusoidal
        else float(lines.length[used].sum() / (frames * height * cols)),
        **known,
    )


def _keys(
    ptu: Any, records: Array, channel: int, lines: _Lines, block: Array, row: Array, place: Array
) -> Array:
    """Those of the photons in the lines ``block``, whose ``place`` counts on through the frames."""
    first, last, cols = lines.first[block], lines.last[block], ptu.pixels_in_line
    part = records[first[0] : last[-1]]
    ours = np.flatnonzero(part["channel"] == channel)
    counts = np.diff(ours.searchsorted(first - first[0]), append=len(ours))
    since = part["time"][ours].view(np.int64) - records["time"][first].view(np.int64).repeat(counts)
    length = lines.length[block].repeat(counts)
    inside = (since >= 0) & (since < length)
    if ptu.is_bidirectional:
        since = np.where((row[block] % 2 == 1).repeat(counts), length - 1 - since, since)
    if ptu.is_sinusoidal:
        # The header gives the percentage of the mirror's amplitude that the line covers.
        covered = ptu.tags["ImgHdr_SinCorrection"] / 100
        if not 0 < covered <= 1:
            raise ValueError(f"its sinusoidal correction is {covered:.0%}")
        since = length * (0.5 + np.sin(np.arcsin(covered) * (2 * since / length - 1)) / 2 / covered)
    col = (since * cols / length).astype(np.int64)
    pixel = (place[block] * cols).repeat(counts) + np.minimum(col, cols - 1)
    return np.asarray(pixel * ptu.number_bins_max + part["dtime"][ours])[inside]


def _find_lines(ptu: Any, records: Array) -> _Lines:
    marked = np.flatnonzero(records["marker"])
    marked = marked[records["channel"][marked] < 0]
    start = ptu.line_start_mask
    stop = 0 if ptu.line_stop_mask == start else ptu.line_stop_mask
    frame = 0 if ptu.frame_change_mask in (start, stop) else ptu.frame_change_mask
    first, stops, frames = (
        marked[records["marker"][marked] & m != 0] for m in (start, stop, frame)
    )
    if not len(first):
        raise InputError("The image has no line markers. Check the scanner's marker cables.")
    time, end = records["time"].view(np.int64), len(records) - 1
    following = np.append(first[1:], end)
    last = np.append(stops, end + 1)[stops.searchsorted(first, side="right")]
    stopped = last <= following
    last = np.minimum(last, following)
    length = (time[last] - time[first]).astype(np.float64)
    usual = _usual_length(ptu, length[stopped], length[:-1])
    # Where a stop marker is lost, or the scanner gives none, a line is as long as the others.
    cut_short = not stopped[-1] and length[-1] < usual * (1 - 1 / ptu.pixels_in_line)
    length = np.where(stopped, length, usual)
    last = np.where(stopped, last, np.append(first[1:], end + 1))
    whole = slice(-1 if cut_short and len(stops) and len(first) > 1 else None)
    after = frames.searchsorted(first, side="right")
    return _Lines(first[whole], last[whole], length[whole].clip(1), after[whole])


def _usual_length(ptu: Any, stopped: Array, spacing: Array) -> float:
    if len(stopped):
        return float(np.median(stopped))
    dwell = ptu.tags.get("ImgHdr_TimePerPixel", 0) * 1e-3 / ptu.global_resolution
    if dwell <= 0 and not len(spacing):
        raise InputError("The image has one line, and no stop marker or dwell time to end it.")
    return float(dwell * ptu.pixels_in_line if dwell > 0 else np.median(spacing))


def _assign_rows(frame: Array, rows: int) -> tuple[Array, int]:
    """Each line's row, or -1 in an incomplete frame; and how many rows the frames reach."""
    _, first, counts = np.unique(frame, return_index=True, return_counts=True)
    height = min(rows, int(counts.max()))
    place = np.arange(len(frame)) - first.repeat(counts)
    row = np.where(place < (counts // height * height).repeat(counts), place % height, -1)
    if height < rows:
        warnings.warn(
            f"Every frame is incomplete, with at most {height} of {rows} lines. The last "
            f"{rows - height} row(s) are left empty.",
            stacklevel=2,
        )
    if spare := np.count_nonzero(row < 0):
        warnings.warn(
            f"{spare} line(s) belong to an incomplete frame, and are left out. There are "
            f"{(len(row) - spare) // height} complete frame(s).",
            stacklevel=2,
        )
    return row, height
