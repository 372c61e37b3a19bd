"""What an archive must show before its best minimum is called converged.

Suppose that a lower minimum exists, and is about as easy to reach as the best known. Then each
independent attempt that reached the best might as well have found the other, and the chance that
none did falls about e-fold with each. Descents that share a parent are not independent, so a whole
population counts once. Each population that ends elsewhere, and each minimum that was met only
once, shows that more is unseen (Good and Turing), and raises the number that is needed.
"""

from collections.abc import Collection

import numpy as np

from proxicbo_core.kit import Settings

from .archive import Archive

KINDS = ("descents", "swarm", "nearby")
# Times ``agreement``. A bound or a plateau draws attempts whether or not it is the lowest place.
_IF_CHEAP = {None: 2, "bound": 6, "plateau": np.inf}  # empirical, as are the next two
_USUAL_SINGLES = 2  # minima met only once, which even a simple landscape shows
_RUNAWAY = 1e22  # times the problem's scale: a little short of where descents and swarms give up
_AMPLE = 5000  # gradients, or their worth in differences


def lacking(archive: Archive, settings: Settings, kinds: Collection[str], spent: float) -> set[str]:
    """The kinds of attempt that could still change the verdict; none once it is ``converged``.

    Each of ``kinds`` must have had its chance. ``spent`` is the work so far, in gradients.
    """
    if not archive.minima:
        return set(KINDS)
    if settings.agreement == 1 and _agreed(archive, 1):
        return set()
    missing = {
        "descents": not archive.populations,
        "swarm": archive.swarms < 1 + archive.rugged,
        "nearby": bool(archive.populations) and not archive.explored,
    }
    if wanted := {kind for kind in kinds if missing[kind]}:
        return wanted
    if _agreed(archive, _agreement_needed(archive, settings, spent)):
        # Distinct minima can share a level, and the way down then lies between them.
        return {"nearby"} if len(archive.populations) > max(1, archive.pooled) else set()
    best = archive.minima[0]
    if best.descents <= max(1, archive.misses):
        return set(KINDS)
    # On a kink descents only get stuck, so more of them cannot find the floor.
    return {"descents"} if best.settled or best.smooth or "swarm" not in kinds else {"swarm"}


def _agreement_needed(archive: Archive, settings: Settings, spent: float) -> float:
    """More are asked for until the work is ample, since they are cheap until then."""
    least = settings.agreement
    needed: float = min(least + archive.misses, 3 * least - 1)
    unseen = max(0, archive.met_once - _USUAL_SINGLES)
    if spent < _AMPLE:
        needed = max(needed, _IF_CHEAP[trap(archive)] * least - 1)
    if unseen:
        needed = max(needed, 2 * (least + unseen * (spent < 2 * _AMPLE)) - 1)
    return min(needed, settings.restarts + 1)


def supported(archive: Archive, settings: Settings, kinds: Collection[str]) -> bool:
    """The verdict once the budget or the restarts have run out, which asks for less."""
    if not _agreed(archive, min(settings.agreement, settings.restarts + 1)):
        return False
    best = archive.minima[0]
    if best.count > settings.restarts or "descents" not in kinds:
        return True
    if not archive.populations:
        return not archive.rugged and trap(archive) is None
    # In a funnel swarms reach what descents cannot, so that the populations' misses say nothing.
    return archive.agreeing > archive.misses or not best.descents


def trap(archive: Archive) -> str | None:
    """Why attempts could agree on the best minimum without its being the lowest."""
    if archive.idle.any():
        return "plateau"
    return "bound" if archive.held.any() else None


def _agreed(archive: Archive, agreeing: float) -> bool:
    if not archive.minima:
        return False
    best = archive.minima[0]
    # Attempts that all stall where random points do agree, but prove nothing.
    flat = archive.typical - best.level <= archive.resolution and archive.rise <= archive.rounding
    runaway = (np.abs(best.point) > _RUNAWAY * archive.problem.scale).any()
    return bool(archive.agreeing >= agreeing and archive.settled and not flat and not runaway)
