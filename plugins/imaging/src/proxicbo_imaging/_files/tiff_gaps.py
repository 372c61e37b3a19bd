"""The pixels that a TIFF does not hold, and for which tifffile gives zeros."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from proxicbo_core.kit import Array
from proxicbo_standard import files

from .tiff_labels import NO_DATA

_LERC = 34887  # a compression, which keeps a mask of its own


def absent_frames(series: Any) -> Array:
    """Such as the last planes of an acquisition that was ended early."""
    frames = series.size // series.keyframe.size * series.keyframe.imagedepth
    if series.kind != "ome":
        return np.zeros(frames, bool)
    return np.repeat([page is None for page in series], series.keyframe.imagedepth)


def gaps(tiff: Any, series: Any, path: Path) -> Any:
    """True where a pixel is missing. It broadcasts over (frame, row, col, sample)."""
    page = series.keyframe
    found: Any = absent_frames(series)[:, None, None, None]
    masks = [
        own.asarray for own in tiff.series if own.keyframe.is_mask and own.shape == page.shaped[2:4]
    ]
    if masks:
        found = found | (masks[0]()[..., None] == 0)
    elif (beside := path.with_name(f"{path.name}.msk")).is_file():
        found = found | (tifffile.imread(files.check_file(beside), key=0)[..., None] == 0)
    sparse = NO_DATA in page.tags and 0 in page.databytecounts
    return (
        found | _unwritten(page)
        if len(series) == 1 and (sparse or page.compression == _LERC)
        else found
    )


def _unwritten(page: Any) -> Array:
    """GDAL leaves out a tile that has no data, and LERC any such pixel."""
    found = np.zeros(page.shaped, bool)
    for data, number in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        _, (plane, _, top, left, _), (_, rows, cols, _) = page.decode(None, number)
        part = found[plane, 0, top : top + rows, left : left + cols]
        if data is None:
            part[...] = NO_DATA in page.tags
        elif (
            page.compression == _LERC
            and (seen := imagecodecs.lerc_decode(data, masks=True)[1]) is not None
        ):
            part[...] = ~seen.reshape(-1, cols, 1)[: len(part), : part.shape[1]]
    return np.moveaxis(found[:, 0], 0, -1).reshape(1, *page.shaped[2:4], -1)
