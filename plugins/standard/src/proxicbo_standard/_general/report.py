"""What the general search found, for the ``attrs`` of a single problem's result."""

import json
from dataclasses import replace

import numpy as np

from .archive import Archive
from .verdict import CHANCE, missed_basin

# Round figures that keep the attributes short.
_LISTED = 10  # minima
_MOST_ENTRIES = 100  # of a listed point
_BOUND = (
    "With {:.0%} confidence, no lower one has a basin of over {:.2g} times the size of its own."
)


def of_archive(archive: Archive, status: str) -> dict[str, str | float]:
    """``minima`` lists the lowest ones, as JSON because netCDF has no nested values."""
    minima = [
        replace(best, count=archive.agreeing) for best in archive.minima[:1] if archive.settled
    ]
    minima += [
        other
        for other in archive.valleys[1:]
        if other.settled and (other.smooth or other.count > 1)
    ]
    small = archive.problem.scale.size <= _MOST_ENTRIES
    listed = [
        {"objective": float(minimum.level), "count": int(minimum.count)}
        | ({"solution": minimum.point.tolist()} if small else {})
        for minimum in minima[:_LISTED]
    ]
    notes: dict[str, str | float] = {"n_minima": len(minima), "minima": json.dumps(listed)}
    if minima and status in ("converged", "unconfirmed"):
        lowest = ", ".join(f"{m.level:.6g} ({_times(m.count)})" for m in minima[:3])
        found = "one minimum:" if len(minima) == 1 else f"{len(minima)} distinct minima, from"
        notes["message"] = f"The attempts found {found} {lowest}.{_caution(archive)}"
        if (basin := missed_basin(archive)) < np.inf:
            notes["missed_basin"] = basin
            notes["message"] = f"{notes['message']} {_BOUND.format(1 - CHANCE, basin)}"
    return notes


def of_noise(deviation: float) -> dict[str, str | float]:
    return {"noise": deviation, "message": f"Its standard deviation is about {deviation:.2g}."}


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


def _caution(archive: Archive) -> str:
    problem, on_plateau = archive.problem, archive.idle.any()
    entries = np.flatnonzero(archive.idle if on_plateau else archive.held)
    if not entries.size:
        return ""
    names = [repr(problem.names[n]) if problem.names else f"entry {n}" for n in entries[:3]]
    which = ", ".join(names) + (f" and {len(entries) - 3} more" if len(entries) > 3 else "")
    if on_plateau:
        return f" The lowest is on a plateau, where the objective does not depend on {which}."
    return f" The lowest is on a bound of {which}."
