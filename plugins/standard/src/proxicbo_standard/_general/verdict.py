"""What an archive must show before its best minimum is called converged.

Suppose that a lower minimum exists, whose basin is r times the size of the best one known. Each
independent attempt that ended in the best had the odds r of ending there instead. So all k of them
missed it with the chance (1 + r) ** -k, which bounds r. Descents that share a parent are not
independent, so a population's hops count once.
"""

import math
from collections.abc import Collection

import numpy as np

from proxicbo_core.kit import Settings

from .archive import Archive

KINDS = ("descents", "swarm", "nearby")
CHANCE = 0.05
_USUAL_AGREEMENT = 3
# Empirical: the bound that ends a search, and the one that is enough once its budget has run out.
_BOUND, _LOOSEST = 0.4, 1.0
_RUNAWAY = 1e22  # times the problem's scale: a little short of where descents and swarms give up


def missed_basin(archive: Archive) -> float:
    """The largest that a lower minimum's basin can be, over the best one's, but for ``CHANCE``."""
    if not archive.minima:
        return math.inf
    best = archive.minima[0]
    # Attempts that all stall where random points do agree, but prove nothing.
    flat = archive.typical - best.level <= archive.resolution and archive.rise <= archive.rounding
    runaway = (np.abs(best.point) > _RUNAWAY * archive.problem.scale).any()
    sound = archive.agreeing and archive.settled and not flat and not runaway
    return CHANCE ** (-1 / archive.agreeing) - 1 if sound else math.inf


def is_within(bound: float, archive: Archive, settings: Settings) -> bool:
    """A higher ``agreement`` asks for more attempts in proportion; fewer restarts allow no more."""
    needed = math.log(1 / CHANCE) / math.log1p(bound) * settings.agreement / _USUAL_AGREEMENT
    needed = min(needed if settings.agreement > 1 else 1, settings.restarts + 1)
    return archive.agreeing >= needed and missed_basin(archive) < math.inf


def lacking(archive: Archive, settings: Settings, kinds: Collection[str]) -> set[str]:
    """The kinds of attempt that could still change the verdict; none once it is ``converged``.

    Each of ``kinds`` must have had its chance.
    """
    if not archive.minima:
        return set(KINDS)
    enough, best = is_within(_BOUND, archive, settings), archive.minima[0]
    if enough and settings.agreement == 1:
        return set()
    untried = {"descents": not archive.populations, "swarm": archive.swarms < 1 + archive.rugged}
    if (wanted := {kind for kind in kinds if untried.get(kind)}) or enough:
        return wanted
    if best.descents <= max(1, archive.misses):
        return set(KINDS)
    # On a kink descents only get stuck, so more of them cannot find the floor.
    return {"descents"} if best.settled or best.smooth or "swarm" not in kinds else {"swarm"}


def supported(archive: Archive, settings: Settings) -> bool:
    """The verdict once the budget or the restarts have run out."""
    return is_within(_LOOSEST, archive, settings)
