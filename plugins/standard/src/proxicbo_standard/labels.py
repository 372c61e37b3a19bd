"""Units and coordinates of arguments, for plugins. docs/labels.md describes what users see."""

from ._labels.alignment import align, free_names, is_named, option_for, unmarked, with_coords
from ._labels.units import check_noise, in_unit, magnitude

__all__ = [
    "align",
    "check_noise",
    "free_names",
    "in_unit",
    "is_named",
    "magnitude",
    "option_for",
    "unmarked",
    "with_coords",
]
