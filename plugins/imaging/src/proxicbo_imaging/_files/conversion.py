"""What a change of format can carry of an image's labels, and what it cannot."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from proxicbo_core.kit import unit_of

from .._data.names import letter_of
from .stored import Picture


class Even(NamedTuple):
    start: float
    step: float
    unit: str


def even_axis(image: xr.DataArray, dim: Hashable) -> Even | None:
    """The coordinate, if it is numbers in even steps."""
    if dim not in image.coords or (own := image[dim]).dtype.kind not in "iuf" or own.size < 2:
        return None
    start, step = float(own[0]), (float(own[-1]) - float(own[0])) / (own.size - 1)
    error = np.abs(own.values - start - step * np.arange(own.size)).max()
    even = error < 0.01 * abs(step)
    return Even(start, float(f"{step:.12g}"), unit_of(own) or "") if even else None


def plane_of(image: xr.DataArray) -> list[Hashable]:
    """The dimensions of its rows and columns: by their names, or else the last but channels."""
    named = {letter_of(dim): dim for dim in image.dims}
    if "Y" in named and "X" in named:
        return [named["Y"], named["X"]]
    others = [dim for dim in image.dims if letter_of(dim) != "C"]
    return (others if len(others) > 1 else list(image.dims))[-2:]


def left_behind(picture: Picture, image: xr.DataArray, carried: Collection[Hashable]) -> list[str]:
    """``carried`` lists coordinates and attributes, and "name" for the picture's own."""
    lost = [f"the coordinate {name!r}" for name in image.coords if name not in carried]
    lost += [f"the attribute {name!r}" for name in image.attrs if name not in carried]
    named = picture.name and "name" not in carried
    return [*lost, *[f"the name {picture.name!r}"] * bool(named), *picture.source.rest]
