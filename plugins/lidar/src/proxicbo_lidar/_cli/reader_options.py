"""The flags of the commands that read photons: one for each keyword of ``read_photons``.

Each defaults to None. Times arrive in ns.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from proxicbo_core import InputError

from .._data.units import parse_time


def time_option(*names: str, **settings: Any) -> Any:
    """A ``typer.Option`` that takes a time with its unit and gives it in ns."""
    return typer.Option(*names, parser=_parse, metavar="TIME", **settings)


def _parse(text: str) -> float:
    try:
        return parse_time(text)
    except InputError as error:
        # Typer would replace the message of any other ValueError by the bare value.
        raise typer.BadParameter(str(error)) from None


def parse_options(pairs: list[str]) -> dict[str, Any]:
    """The keywords for a response, from pairs such as ``bin_width=8ps``."""
    kinds: dict[str, Any] = {"bin_width": parse_time, "period": parse_time, "pulse_file": Path}
    kinds |= dict.fromkeys(("variable", "columns"), str)
    kinds |= dict.fromkeys(("channel", "sync_channel", "first_index", "time_axis"), int)
    kinds |= {"floor": _number, "window": lambda text: tuple(map(parse_time, text.split(",")))}
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        key = key.replace("-", "_")
        if not equals or key not in kinds:
            raise InputError(f"{pair!r} is not KEY=VALUE with one of the keys {', '.join(kinds)}.")
        if kinds[key] is int and not text.removeprefix("-").isdecimal():
            raise InputError(f"{key} must be a whole number, not {text!r}.")
        options[key] = kinds[key](text)
    return options


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"floor must be a number of counts, not {text!r}.") from None


def _flag(name: str, explanation: str, make: Any = typer.Option, **settings: Any) -> Any:
    return make(name, help=explanation, rich_help_panel="Reading the file", **settings)


BinWidth = Annotated[
    float | None,
    _flag("--bin-width", "Length of one tick or histogram bin, such as 8ps.", time_option),
]
Period = Annotated[
    float | None, _flag("--period", "Time between pulses, such as 100ns.", time_option)
]
Variable = Annotated[
    str | None, _flag("--variable", "The variable or column with the photons.", metavar="NAME")
]
Columns = Annotated[
    str | None,
    _flag("--columns", "What a table's columns hold, such as row,col,time.", metavar="ROLES"),
]
FirstIndex = Annotated[
    int | None, _flag("--first-index", "The number of the first row and column: 0 or 1.")
]
TimeAxis = Annotated[
    int | None, _flag("--time-axis", "The axis of a cube that is time, counted from 0.")
]
Channel = Annotated[int | None, _flag("--channel", "The detector's channel.")]
SyncChannel = Annotated[
    int | None, _flag("--sync-channel", "The channel that records the laser's pulses.")
]
PulseFile = Annotated[
    Path | None, _flag("--pulse-file", "A second file, with the times of the pulses.")
]
Stream = Annotated[
    bool | None,
    _flag(
        "--stream/--no-stream", "Leave a cube on disk, or load it. By default, its size decides."
    ),
]
Frames = Annotated[bool, _flag("--frames", "The file is a sequence of scans, to be kept apart.")]
