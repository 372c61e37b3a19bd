"""Becker & Hickl's SDT files of histograms.

sdtfile supplies the layouts of the headers. The blocks are unpacked here, because its releases for
Python 3.11 know neither LZ4 nor padding, and none checks a size first.
"""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_positive
from proxicbo_standard.files import check_bytes, parsing

from ..._data.photons import Photons
from ..._data.pieces import stack
from .options import Options
from .times import header_tick
from .vendors import from_counts, library, on_timer, pick_curve, shifted, tac_bins

# The other kinds of block hold correlations and count rates.
_DECAYS = ("DECAY_BLOCK", "PAGE_BLOCK", "IMG_BLOCK")
# The format fixes these codes.
_MANY_BLOCKS, _ZIP, _LZ4 = 0x7FFF, 0x1000, 0x4000
_ZOOM_ON, _ZOOM_PARTS = 0x10, 16
_VALID, _CHECKSUM, _FULL_BIN = 0x5555, 0x55AA, 0xFFFF


def read(path: Path, **options: Any) -> Photons:
    settings = Options(**options)
    settings.allow("an SDT file", "channel", "frames")
    layouts = library("sdtfile", "Reading SDT files", "sdt").sdtfile
    check_bytes("The file", path.stat().st_size)
    with parsing("a Becker & Hickl SDT file"):
        blocks = [
            [(counts, setup) for counts in _split(block, kind, setup)]
            for block, kind, setup in _decay_blocks(path.read_bytes(), layouts)
        ]
    # Each frame of a sequence is a block. Otherwise all blocks' curves are channels.
    frames = blocks if settings.frames and blocks else [[own for block in blocks for own in block]]
    if (
        settings.frames
        and len({tuple((c.shape, _timing(s)) for c, s in own) for own in frames}) > 1
    ):
        raise InputError("The blocks differ in their size or timing, so they are not frames.")
    lit = {k: np.array([own[k][0].any() for own in frames]) for k in range(len(frames[0]))}
    channel = pick_curve(lit, settings)
    (tac_range, gain, zoom), setup = _timing(frames[0][channel][1]), frames[0][channel][1]
    bins, gain = frames[0][channel][0].shape[-1], check_positive("The header's TAC gain", gain)
    # The zoom spreads one sixteenth of the timer's range over all the bins.
    parts, skipped = (_ZOOM_PARTS, bins * (zoom % _ZOOM_PARTS)) if zoom & _ZOOM_ON else (1, 0)
    width = header_tick(tac_range / (gain * bins * parts), settings)
    scans = [
        from_counts(_in_photons(counts, int(own["incr"])), bin_width=width, period=settings.period)
        for counts, own in (frame[channel] for frame in frames)
    ]
    count = len(scans) if settings.frames else None
    photons = replace(stack(scans), shape=scans[0].shape, frames=count)
    limits = tac_bins(float(setup["tac_ll"]), float(setup["tac_lh"]), bins * parts)
    first, stop = np.subtract(limits, skipped).clip(0, bins)
    return shifted(on_timer(photons, first, stop), skipped * width)


def _timing(setup: Any) -> tuple[float, float, int]:
    return float(setup["tac_r"]), float(setup["tac_g"]), int(setup["adc_zoom"])


def _decay_blocks(data: bytes, layouts: ModuleType) -> Iterator[tuple[Array, str, Any]]:
    """Each block's counts over (curve, bin), its kind, and the settings of its measurement."""

    def part(start: int, length: int) -> bytes:
        if min(start, length) < 0 or start + length > len(data):
            raise ValueError(f"it needs {start + length:,} bytes, but has {len(data):,}")
        return data[start : start + length]

    def record(layout: Any, start: int, length: int | None = None) -> Any:
        # Older software wrote fewer settings. Those that it lacks are 0.
        dtype = np.dtype(layout).newbyteorder("<")
        stored = part(start, dtype.itemsize if length is None else length)
        return np.frombuffer(stored.ljust(dtype.itemsize, b"\0"), dtype, 1)[0]

    head = record(layouts.FILE_HEADER, 0)
    if head["header_valid"] != _VALID and head["chksum"] != _CHECKSUM:
        raise ValueError("its header is not marked as valid")
    place, blocks, total = int(head["data_block_offs"]), int(head["no_of_data_blocks"]), 0
    first_setup, each = int(head["meas_desc_block_offs"]), int(head["meas_desc_block_length"])
    for _ in range(head["reserved1"] if blocks == _MANY_BLOCKS else blocks):
        block = record(layouts.BLOCK_HEADER, place)
        start, following = int(block["data_offs"]), int(block["next_block_offs"])
        length, code = int(block["block_length"]), int(block["block_type"])
        number = int(block["meas_desc_block_no"])
        if start <= place or not 0 <= number < head["no_of_meas_desc_blocks"]:
            raise ValueError(f"the block at byte {place:,} has no valid header")
        stored = part(start, following - start if code & (_ZIP | _LZ4) else length)
        place, kind = following, layouts.BlockType(code)
        total += max(length, block.nbytes)
        check_bytes("The file", total)
        if kind.contents in _DECAYS and length:
            setup = record(layouts.MEASURE_INFO, first_setup + number * each, each)
            counts = np.frombuffer(_unpack(stored, code, length), kind.dtype)
            # The field has 16 bits, so 65,536 bins are stored as 0.
            yield counts.reshape(-1, int(setup["adc_re"]) % 2**16 or 2**16), kind.contents, setup


def _unpack(stored: bytes, code: int, length: int) -> bytes:
    if code & _LZ4:
        codecs = library("imagecodecs", "Reading SDT files packed with LZ4", "sdt")
        stored = codecs.lz4f_decode(stored, out=length)
    elif code & _ZIP:
        # Some writers leave out the archive's last byte, which is 0.
        with zipfile.ZipFile(io.BytesIO(stored + b"\0")) as archive:
            check_bytes("The file", archive.infolist()[0].file_size)
            stored = archive.read(archive.infolist()[0])[:length]
    if len(stored) != length:
        raise ValueError(f"a block unpacks to {len(stored):,} of its {length:,} bytes")
    return stored


def _split(curves: Array, kind: str, setup: Any) -> Array:
    """A block's images, one for each routed detector; or its curves, if it is no image."""
    imaged, fits = kind == "IMG_BLOCK", []
    # The settings keep the sizes of both imaging modes, whichever was used.
    for mode in ("image", "scan") if imaged else ("scan", "image"):
        rows, cols, across, down = (int(setup[f"{mode}_{a}"]) for a in ("y", "x", "rx", "ry"))
        routes = (1, across * down, _power_of_two(across) * _power_of_two(down))
        heights = (rows, _power_of_two(rows))
        widths = (cols, _power_of_two(cols), cols + -cols % 4)
        for height, width, count in itertools.product(heights, widths, routes):
            if min(rows, cols) > 0 and count * height * width == len(curves):
                images = curves.reshape(count, height, width, -1)
                padding = (images[:, rows:], images[:, :rows, cols:])
                fits.append((sum(map(np.count_nonzero, padding)), images[:, :rows, :cols]))
    # Several paddings may give the block's size. The true one is empty.
    lost, images = min(fits, key=lambda fit: fit[0] > 0, default=(0, curves))
    if imaged and lost:
        warnings.warn(
            f"{lost:,} bin(s) with counts lie outside the stated image of {images.shape[1]} x "
            f"{images.shape[2]} pixels, and are left out.",
            stacklevel=2,
        )
    if imaged and not fits and len(curves) > 1:
        warnings.warn(
            f"An image's {len(curves):,} curves do not fit its stated size of {setup['image_y']} x "
            f"{setup['image_x']} pixels, so each is read as a channel of its own.",
            stacklevel=2,
        )
    return curves if lost and not imaged else images


def _power_of_two(size: int) -> int:
    return 1 << max(size - 1, 0).bit_length()


def _in_photons(counts: Array, increment: int) -> Array:
    """The card adds ``increment`` to a bin for each photon, until the bin is full."""
    if increment <= 1:
        return counts
    if ((counts % increment != 0) & (counts != _FULL_BIN)).any():
        warnings.warn(
            f"The file states a count increment of {increment}, but its counts are not multiples "
            "of that, so each is read as one photon. If they were processed, give the raw ones.",
            stacklevel=2,
        )
        return counts
    return counts // increment
