"""What the name of a dimension says of its role."""

from collections.abc import Hashable

_NAMES = {
    "T": "t time frame timepoint",
    "C": "c s channel colour color rgb rgba band wavelength",
    "Z": "z plane slice depth",
    "Y": "y row height lat latitude northing dec",
    "X": "x col column width lon longitude easting ra",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
DIMS = {"T": "time", "Z": "plane", "C": "channel", "Y": "row", "X": "col"}
ANGLES = {"lat", "latitude", "dec", "lon", "longitude", "ra"}
MOST_COLOURS = 4  # red, green, blue and alpha


def letter_of(dim: Hashable) -> str | None:
    """T for time, C for channels, and Z, Y or X for a direction in space."""
    name = str(dim).lower()
    return _LETTERS.get(name) or _LETTERS.get(name.removesuffix("s"))
