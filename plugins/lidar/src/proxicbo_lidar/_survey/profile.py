"""The profile of a background that is not flat, as fog, water and afterpulses make it.

All pixels share the profile, and each has its own amount of it. Unlike a surface, it has no narrow
peak. So whatever stands out narrowly, in a block of pixels or in all of them, is taken for a return
and left out, and the rest is smoothed. No profile, a broad one and a more detailed one then compete
for the held-out photons in those cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import kl_div

from proxicbo_core.kit import Array

from .._data.defaults import TOLERANCE
from .._data.shape import Shape
from .._model.background import Curve
from .cells import MOST_CELLS, RETURN, Cells, aligned, block_side, cell_edges
from .humps import HUMPS, broad_part, length_of, on_hump, onsets, running_rate, without_peaks
from .sample import SCORED_ENTRIES, Sample

# These values are empirical.
_CURVED = 1.05  # the factor by which a hump may exceed the stretches under it
_BROAD = 0.25  # of the window
_MINOR, _OF_MINOR = 0.3, 60  # a share of the returns' photons; and the factor on what it must gain
_OF_WINDOW = 0.1  # the least that fog spans, beside a dim pulse that is not known
_OF_BEND = 0.1  # the error of a cell, as a share of the second difference
_MOST_GROWTH = 10  # in one round. Where all cells are left out, nothing else holds the curve.
_ROUNDS, _FINER, _RIVAL_RETURNS = 3, 8, 2


class Profile(NamedTuple):
    """``onsets`` are the times at which it rises as sharply as a pulse, and then lasts."""

    curve: Curve
    onsets: Array


def find_profile(sample: Sample, pulse: Shape, *, guessed: bool) -> Profile | None:
    """None if flat light and the capture will do. The pulse may be ``guessed``, and too narrow."""
    if not len(sample.lags.lag):
        return None
    cells, best = Cells.of(sample, pulse), None
    step = cells.edges[1] - cells.edges[0]
    broad = int(np.clip(_BROAD * len(cells.edges), HUMPS[1], HUMPS[0]))
    for hump in dict.fromkeys((broad, HUMPS[1])) if len(cells.edges) > 2 * HUMPS[1] else ():
        rival = None if best is None else best[0]
        curve = _challenge(cells, hump, rival, sample.material)
        best = best if curve is None else (curve, hump)
    if best is None or length_of(best[0]) * step < guessed * _shortest_fog(sample):
        return None
    (curve, hump), some = best, sample.some(SCORED_ENTRIES)
    # A return that was too faint to be left out may be all that the profile has found.
    ours, theirs = (
        some.score(pulse, own, _RIVAL_RETURNS, refit=True).total
        for own in (_as_curve(cells.edges, curve, 1), None)
    )
    if ours - theirs < some.material / 2:
        return None
    counts = cells.seen + cells.unseen
    for _ in range(_ROUNDS):
        curve = _refit(cells, counts, cells.clear_of_returns(counts, curve, hump), curve, hump)
    finer = int(np.clip(step / max(sample.lags.tick, pulse.core / 4), 1, _FINER))
    return Profile(_as_curve(cells.edges, curve, finer), cells.edges[onsets(curve)])


def _as_curve(edges: Array, levels: Array, finer: int) -> Curve:
    places = (np.arange(finer * len(levels)) + 0.5) / finer - 0.5
    fine = np.interp(places, np.arange(len(levels)), levels)
    # Enough photons reveal that it is not exact, most of all where it bends within a cell.
    bend = maximum_filter1d(np.abs(np.diff(np.pad(levels, 1), 2)), RETURN)
    error, step = TOLERANCE * levels + _OF_BEND * bend, edges[1] - edges[0]
    doubt = np.repeat(error**2 * RETURN * step / 2, finer)
    return Curve(edges[0], step / finer, fine[None], doubt=doubt[None])


def broad_light(sample: Sample, width: float, *, peaks: bool = False) -> Curve | None:
    """At a glance, all in the sum of the pixels that is too broad for a pulse of this width.

    With ``peaks``, it is the whole sum of both halves, which only unlike pixels can improve on.
    """
    lags = aligned(sample)[0]
    ends = lags.lag.min() - lags.tick / 2, lags.lag.max() + lags.tick / 2
    least = 1e-9 if peaks else _shortest_fog(sample) / HUMPS[-1]
    edges = cell_edges(ends, lags.tick, max(width, least), MOST_CELLS)
    if len(edges) <= HUMPS[-1] and not peaks:
        return None
    counts = np.histogram(
        lags.lag,
        len(edges) - 1,
        (edges[0], edges[-1]),
        weights=lags.weight if peaks else sample.first_half,
    )[0]
    levels = counts if peaks else broad_part(counts, np.ones(len(counts)), HUMPS[-1])
    # It is dark beyond the photons. Within a period, the dark before them comes after them.
    step, before = edges[1] - edges[0], int(not lags.period)
    return Curve(edges[0] - before * step, step, np.pad(levels, (before, 1))[None])


def _challenge(cells: Cells, hump: int, rival: Array | None, material: float) -> Array | None:
    """A profile with humps of at least this length, if it clearly beats the ``rival``."""
    exposure, counts = (own.sum(axis=(0, 1), dtype=float) for own in (cells.armed, cells.seen))
    if cells.capture is not None:
        counts -= cells.parts(cells.seen, None, cells.armed > 0)[1].sum(axis=(0, 1))
        counts -= exposure * min(running_rate(counts, exposure, RETURN).min(), 0)
    broad = broad_part(counts.clip(0), exposure, hump)
    curve = _above_floor(broad, exposure)
    # The sum of all pixels shows the most that a profile could gain, and costs little to look at.
    gain = kl_div(broad, broad @ exposure / exposure.sum()) @ exposure
    if gain < material * _suspicion(curve * exposure, counts - _CURVED * broad * exposure):
        return None
    if rival is not None:
        curve = _refit(
            cells, cells.seen, cells.clear_of_returns(cells.seen, rival, hump), rival, hump
        )
    for done in range(_ROUNDS + 1):
        clear = cells.clear_of_returns(cells.seen, curve, hump)
        parts = cells.parts(cells.seen, curve, clear)
        expected = parts.sum(axis=0)
        theirs = cells.parts(cells.seen, rival, clear).sum(axis=0)
        gain = _log_ratio(cells.unseen[clear], expected[clear], theirs[clear])
        returns = (~clear * (cells.unseen - expected)).sum(axis=(0, 1))
        needed = material * _suspicion(parts[-1].sum(axis=(0, 1)), returns)
        if done < _ROUNDS:
            # The first curves are rough, and leave more to the returns than is theirs.
            needed = min(needed, material * _OF_MINOR) * (done + 1) / (_ROUNDS + 1)
        if gain < needed:
            return None
        if done < _ROUNDS:
            curve = _refit(cells, cells.seen, clear, curve, hump)
    # With no return beside it, a short hump is itself the surface.
    return None if _is_short(curve) and returns[~on_hump(curve)].sum() < material else curve


def _suspicion(profile: Array, returns: Array) -> float:
    """The factor on what a profile must gain, given its photons and the returns' in each cell.

    Returns bring reflections and faint neighbours, which a profile would cost their detection.
    """
    if _is_short(profile) and returns[on_hump(profile)].clip(0).sum() > _MINOR * profile.sum():
        return np.inf
    return _OF_MINOR if profile.sum() < _MINOR * returns.clip(0).sum() else 1.0


def _is_short(curve: Array) -> bool:
    return length_of(curve) < min(HUMPS[0], _BROAD * len(curve))


def _shortest_fog(sample: Sample) -> float:
    """In ns, while the pulse is not known.

    A dim pixel cannot place its own return, so any curve that shows where the surfaces lie predicts
    its photons better than a return does. Only a curve that spans much of the window is fog then.
    """
    photons = sample.lags.photons
    dim = block_side(photons[photons > 0].mean()) > 1 and len(photons) > 1
    return _OF_WINDOW * float(np.ptp(sample.lags.lag)) if dim else 0.0


def _log_ratio(counts: Array, ours: Array, theirs: Array) -> float:
    ours, theirs = (own.astype(np.float64).clip(1e-9) for own in (ours, theirs))
    return float(counts @ np.log(ours / theirs) - (ours - theirs).sum())


def _refit(cells: Cells, counts: Array, clear: Array, curve: Array, hump: int) -> Array:
    """The smooth curve that best explains the clear cells, beside each block's other light."""
    from .._data.spline import fit_rate  # It needs parts of SciPy that are slow to import.

    parts = cells.parts(counts, curve, clear)
    amount = parts[-1].sum(axis=2) / (cells.armed * curve).sum(axis=2).clip(1e-30)
    seen, exposure, flat, others = (
        (clear * own).sum(axis=(0, 1), dtype=float)
        for own in (counts, amount[..., None] * cells.armed, parts[0], parts[:-1].sum(axis=0))
    )
    # Some of the flat light goes with the curve, so that its logarithm exists and it can fall.
    lift = 0.5 * flat.sum() / max(exposure.sum(), 1e-300) + 1e-9 * curve.max()
    offset, knots = (others - lift * exposure).clip(0), np.linspace(0, len(curve), 4)
    fitted = fit_rate(seen, exposure, curve + lift, knots, offset)[0]
    fitted = _above_floor(fitted.clip(max=_MOST_GROWTH * (curve.max() + lift)), exposure)
    return np.minimum(fitted, _CURVED * without_peaks(fitted, fitted, hump))


def _above_floor(curve: Array, exposure: Array) -> Array:
    shown = curve[exposure >= 0.1 * np.median(exposure)]
    return (curve - shown.min()).clip(1e-9 * curve.max())
