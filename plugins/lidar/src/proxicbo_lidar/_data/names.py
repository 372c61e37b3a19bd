"""What the name of a column or a variable says: its role, and its unit."""

import re
import unicodedata
from typing import NamedTuple

from .units import parse_time, unit_in_ns

ROLES = {
    "row": "row y line iy py",
    "col": "col column x ix px",
    "time": (
        "time t tick tof timeofflight toa timeofarrival arrival arrivaltime timestamp tag timetag "
        "delay delaytime dtime nanotime microtime bin timebin bincenter bincentre detection "
        "detectiontime detectiontick photontime timesincepulse tt"
    ),
    "counts": "count n hist histogram photoncount nphoton weight intensity frequency",
    "channel": "channel chan ch detector",
    "pulses": (
        "pulse pulsetime pulsetick pulsetag sync synctime synctick synctag trigger triggertime "
        "laser lasertime"
    ),
    "skip": "skip index id frame event record unnamed0",
}
_ROLE_OF = {word: role for role, words in ROLES.items() for word in words.split()}
_PLACE = re.compile(r"(?:pixel|pix)?(row|col|column|[xy])(?:pixel|pix|px|index|idx|number)?")
_TICKS = ("tick", "ticks", "bin", "bins")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


class Name(NamedTuple):
    """A name without its case, punctuation and unit; and that unit, as a time or as a rate."""

    stem: str
    unit: float | None = None
    hertz: float | None = None


def parse_name(label: str) -> Name:
    """Split names such as "Time (ps)", "bin_width_ns", "tofNs" or "t / 8 ps"."""
    label = unicodedata.normalize("NFKC", label)
    # Capitals may mark words, or may be just how someone types.
    for text in (label, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)):
        words = re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", text.casefold())
        if len(words) < 2:
            continue
        *rest, last = words
        if last in _HERTZ:
            return Name("".join(rest), hertz=_HERTZ[last])
        if last in _TICKS and "".join(rest).removesuffix("s") in _ROLE_OF:
            return Name("".join(rest))
        if unit := unit_in_ns(last):
            # In "time_2_ps" the number counts columns; in "time_8ps" it is the tick.
            if len(rest) > 1 and re.search(r"\d ?[^\W\d_]+\W*$", text) and rest[-1][0].isdigit():
                unit = parse_time(rest.pop() + last)
            return Name("".join(word for word in rest if word != "in"), unit or None)
    return Name("".join(words))


def role_of(label: str) -> str | None:
    """One of ``ROLES``, or None for a name that says nothing."""
    name = parse_name(label)
    place = _PLACE.fullmatch(name.stem)
    stem = place[1] if place else name.stem
    role = _ROLE_OF.get(stem) or _ROLE_OF.get(stem.removesuffix("s"))
    if name.unit and role not in ("time", "pulses"):
        return None
    return role


def is_frame(label: str) -> bool:
    return re.fullmatch(r"frames?(index|idx|id|number|no)?", parse_name(label).stem) is not None
