"""The options that every built-in reader takes. ``read_photons`` describes them."""

import math
import os
from dataclasses import dataclass, fields

from proxicbo_core import InputError
from proxicbo_core.kit import check_count, check_positive


def flag(option: str, value: object = None) -> str:
    """An option as Python and the command line spell it."""
    dashed = "--" + option.replace("_", "-")
    if value is True:
        return f"{option}=True ({dashed})"
    return f"{option}= ({dashed})" if value is None else f"{option}={value!r} ({dashed} {value})"


@dataclass
class Options:
    bin_width: float | None = None
    variable: str | None = None
    columns: str | None = None
    first_index: int | None = None
    time_axis: int | None = None
    period: float | None = None
    channel: int | None = None
    sync_channel: int | None = None
    pulse_file: str | os.PathLike[str] | None = None
    stream: bool | None = None
    frames: bool | None = None
    # Not an option of users: the file is a pulse response, of which only the shape matters.
    response: bool = False

    def __post_init__(self) -> None:
        for name in ("bin_width", "period"):
            if getattr(self, name) is not None:
                setattr(self, name, check_positive(f"{name}, in ns,", getattr(self, name)))
        for name, least in {"first_index": 0, "time_axis": -4, "channel": 0}.items():
            if getattr(self, name) is not None:
                setattr(self, name, check_count(name, getattr(self, name), least=least))
        if self.sync_channel is not None:
            self.sync_channel = check_count("sync_channel", self.sync_channel, least=-1)
        for name in ("variable", "columns"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a string, not {getattr(self, name)!r}.")
        if self.first_index not in (None, 0, 1):
            raise InputError(f"{flag('first_index')} must be 0 or 1, not {self.first_index}.")

    def allow(self, what: str, *names: str) -> None:
        """Refuse the other options: one that does nothing shows a wrong idea of the file."""
        for field in fields(self):
            value = getattr(self, field.name)
            given = value is not None and value is not False
            if given and field.name not in ("bin_width", "period", "response", *names):
                raise InputError(f"{flag(field.name)} does not apply to {what}. Leave it out.")

    def settle(self, name: str, stated: float | None) -> float | None:
        """The ``bin_width`` or ``period`` that the file states or the user gives."""
        given = getattr(self, name)
        # A period in a header is measured, and so is never quite the laser's nominal one.
        tolerance = 1e-3 if name == "period" else 1e-6
        if stated and given and not math.isclose(stated, given, rel_tol=tolerance):
            raise InputError(
                f"The file states {stated:.10g} ns where {flag(name)} gives {given:.10g} ns. "
                "Leave the option out, or correct the file."
            )
        return stated or given
