"""How an image that is too large for one solve is cut into tiles.

Tiles overlap by the blur's reach and a margin, which is cut off again.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from proxicbo_core import InputError

from .._forward.blur import Blur
from .recipe import Recipe, even_sides

# Values in a tile with its margins, which take about 200 bytes each, so below a gigabyte in all.
_TILE = 1 << 22
_MARGIN = 16  # pixels, over which TV forgets a cut; a round figure


class Tile(NamedTuple):
    """Its ``place`` among the tiles, its ``window`` of the image, and the ``core`` of that."""

    place: tuple[int, ...]
    window: tuple[slice, ...]
    core: tuple[slice, ...]


def tiles_of(chunks: tuple[tuple[int, ...], ...], depths: list[int]) -> Iterator[Tile]:
    along_axes = []
    for sizes, depth in zip(chunks, depths, strict=True):
        edges, spans = [0, *itertools.accumulate(sizes)], []
        for number, (start, stop) in enumerate(itertools.pairwise(edges)):
            first = max(0, start - depth)
            spans.append((number, slice(first, stop + depth), slice(start - first, stop - first)))
        along_axes.append(spans)
    return (Tile(*zip(*spans, strict=True)) for spans in itertools.product(*along_axes))


def tiling(
    space: tuple[int, ...], channels: int, recipe: Recipe
) -> tuple[tuple[Any, ...], list[int]]:
    """The sizes of the tiles along each axis, and how far they reach into their neighbours."""
    if math.prod(space) * channels <= _TILE:
        return tuple((size,) for size in space), [0] * len(space)
    reach = np.zeros(len(space), int)
    for blur in recipe.blurs:
        if blur["boundary"] != "unknown":
            raise InputError("An image this large is cut into tiles, so its boundary is 'unknown'.")
        reach = np.maximum(reach, np.array(Blur(space, **blur).kernel.shape) // 2)
    chunks, depths = [], []
    for size, side, depth in zip(
        space, even_sides(space, _TILE / channels), reach + _MARGIN, strict=True
    ):
        count = 1 if side == size else math.ceil(size / max(side - 2 * depth, 2 * depth))
        chunks.append(tuple(np.diff(np.linspace(0, size, count + 1).astype(int)).tolist()))
        depths.append(int(depth) * (count > 1))
    return tuple(chunks), depths
