"""Photon-minus-pulse differences, sorted once so that an evaluation is a binary search."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from proxicbo_core.kit import Array, check_memory, for_slices

from .._data.photons import Photons
from .background import FLAT, Background
from .compiled import outer
from .exposure import Steps, gate_steps, shifted_steps
from .kernel import sort_together

# A round figure for the size of a slice of work.
_SLICE_PIXELS = 8000


@dataclass(frozen=True)
class Lags:
    """The data of a batch of problems, each a trace or a pixel.

    Attributes:
        offsets: Problem p owns the pairs ``offsets[p]:offsets[p + 1]``.
        lag: The time from pulse to photon of each pair, rising within a problem.
        weight: The number of photons that a pair stands for.
        photons: Each problem's photons, paired or not.
        pulses: Its number of pulses, the paper's K; 1 where times are folded onto one pulse.
        exposure: The time for which its detector was armed: the paper's t_a, or the length of
            the folded window, less any dead time.
        sent: When each pair's pulse was fired; empty for a static target.
        sent_moments: For each problem the mean, mean square, least and greatest time of its pulses.
        links: For each pair, the previous and the next pair of the same photon within its
            problem, or -1; empty where a photon has only one pair.
        period: The period at which lags wrap around, or 0.
        steps: The exposure at each lag.
        tick: The timer's resolution, or 0.
        background: Its shape in each problem, if it is not flat. It has weighted ``exposure`` too.
        contrast: One over that shape at each pair; empty under a flat one.
        null_lead: The nats by which another shape would do better, were there no return.
        most_ratio: The most nats that the returns may claim, under a capture.
        ends: The lags between which photons were recorded, if that is not the range searched.
    """

    offsets: Array
    lag: Array
    weight: Array
    photons: Array
    pulses: Array
    exposure: Array
    sent: Array = field(default_factory=lambda: np.empty(0))
    sent_moments: Array | None = None
    links: Array = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    period: float = 0.0
    steps: Steps = field(default_factory=gate_steps)
    tick: float = 0.0
    background: Background = FLAT
    contrast: Array = field(default_factory=lambda: np.empty(0))
    null_lead: Array | None = None
    most_ratio: Array | None = None
    ends: tuple[float, float] | None = None

    @functools.cached_property
    def owner(self) -> Array:
        """The problem of each pair."""
        return np.repeat(np.arange(len(self.photons)), np.diff(self.offsets))

    def stray_at(self, problem: Array, lag: Array) -> Array:
        """The background's shape, whose mean is 1."""
        if not self.background.terms.size:
            return np.ones(len(lag))
        return self.background.at(problem, lag, self.tick, self.period)

    def with_weights(self, weight: Array) -> "Lags":
        """The pairs, each as a photon of its own, that keep some of this weight."""
        kept = np.flatnonzero(weight)
        return replace(
            _reordered(self, kept),
            offsets=kept.searchsorted(self.offsets),
            weight=weight[kept],
            photons=np.bincount(self.owner, weight, len(self.photons)).astype(np.float64),
        )

    def take(self, problems: Array) -> "Lags":
        """Some problems, in their order, under a flat background."""

        def owned(offsets: Array) -> tuple[Array, Array]:
            sizes = np.diff(offsets)[problems]
            new = np.append(0, np.cumsum(sizes))
            return new, np.repeat(offsets[problems] - new[:-1], sizes) + np.arange(new[-1])

        (offsets, pairs), steps, moments = owned(self.offsets), self.steps, self.sent_moments
        if len(steps.offsets) > 2:
            first, rows = owned(steps.offsets)
            steps = Steps(first, steps.rows[rows])
        return replace(
            _reordered(self, pairs),
            offsets=offsets,
            steps=steps,
            sent_moments=None if moments is None else moments[problems],
            **{name: getattr(self, name)[problems] for name in ("photons", "pulses", "exposure")},
        )

    def on_one_clock(self, late: Array) -> "Lags":
        """Less each problem's own offset. Its window moves along."""
        lag, period = self.lag - late[self.owner], self.period
        moved = replace(
            self,
            lag=lag % period if period else lag,
            steps=shifted_steps(self.steps, late, period),
            background=self.background.earlier(late) if self.contrast.size else FLAT,
        )
        if period:
            return _reordered(moved, np.lexsort((moved.lag, self.owner)))
        ends = self.ends and (self.ends[0] - late.max(), self.ends[1] - late.min())
        return replace(moved, ends=ends)


def _reordered(lags: Lags, order: Array) -> Lags:
    sent, contrast = (own[order] if own.size else own for own in (lags.sent, lags.contrast))
    lag, weight, links = lags.lag[order], lags.weight[order], lags.links[:0]
    return replace(lags, lag=lag, weight=weight, sent=sent, contrast=contrast, links=links)


def time_moments(sent: Array) -> list[float]:
    return [sent.mean(), np.square(sent).mean(), sent.min(), sent.max()]


def pair_traces(
    detections: Sequence[Array],
    pulses: Sequence[Array],
    durations: Array,
    *,
    tick: float,
    lags: tuple[float, float],
    moving: bool,
) -> Lags:
    """Pair each photon with every pulse that lies within ``lags`` before it.

    Times are sorted, counted from the start, and in units of ``tick`` ns. Integer times are
    subtracted as integers.
    """
    spans = []
    for times, fired in zip(detections, pulses, strict=True):
        early, late = lags[0] / tick, lags[1] / tick
        if times.dtype.kind == "i":
            early, late = int(np.floor(early)), int(np.ceil(late))
        spans.append((fired.searchsorted(times - late), fired.searchsorted(times - early, "right")))
    offsets = np.concatenate([[0], np.cumsum([(last - first).sum() for first, last in spans])])
    total = int(offsets[-1])
    check_memory(f"Pairing photons with pulses ({total:,} pairs)", 80 * total, "Lower max_delay.")
    lag, sent, links = np.empty(total), np.empty(total), np.empty((total, 2), dtype=np.int64)
    for times, fired, span, base in zip(detections, pulses, spans, offsets, strict=False):
        _pair(times, fired, *span, tick, lag[base:], sent[base:], links[base:])
    return Lags(
        offsets,
        lag,
        np.ones(total),
        photons=np.array([len(times) for times in detections], dtype=np.float64),
        pulses=np.array([len(fired) for fired in pulses], dtype=np.float64),
        exposure=np.array(durations, dtype=np.float64),
        sent=sent if moving else np.empty(0),
        sent_moments=np.array([time_moments(tick * fired) for fired in pulses]) if moving else None,
        links=links,
        tick=tick * all(times.dtype.kind == "i" for times in detections),
    )


def fold_scan(
    photons: Photons,
    exposure: float | Array,
    period: float = 0.0,
    steps: Steps | None = None,
    moving: bool = False,
) -> Lags:
    """The lags of a scan: its times as they are, sorted within each pixel."""
    pixels, offsets = len(photons.offsets) - 1, np.array(photons.offsets)
    lag, sent = np.array(photons.times), photons.sent if moving else None
    # The counts can ride along with the times; with a third column, their places must.
    weight = np.ones(len(lag)) if photons.counts is None else np.array(photons.counts)
    rider = weight if sent is None else np.arange(len(lag), dtype=np.float64)
    for_slices(lambda *rows: _sort_pixels(rows, offsets, lag, rider), pixels, _SLICE_PIXELS)
    if sent is not None:
        weight, sent = weight[rider.astype(np.int64)], sent[rider.astype(np.int64)]
    before = offsets if photons.counts is None else np.append(0, np.cumsum(weight))[offsets]
    return Lags(
        offsets,
        lag,
        weight,
        photons=np.diff(before).astype(np.float64),
        pulses=np.ones(pixels),
        exposure=np.full(pixels, exposure, dtype=np.float64),
        sent=np.empty(0) if sent is None else sent,
        sent_moments=None if sent is None else np.tile(time_moments(sent), (pixels, 1)),
        period=period,
        steps=steps or gate_steps(),
        tick=photons.bin_width or 0.0,
    )


def _pair(times: Array, fired: Array, first: Array, last: Array, tick: float, *out: Array) -> None:
    """Fill the lags, sending times and links of one trace."""
    sizes = last - first
    photon = np.repeat(np.arange(len(times)), sizes)
    pulse = np.arange(len(photon)) - np.repeat(np.cumsum(sizes) - last, sizes)
    raw = (times[photon] - fired[pulse]) * tick
    order = np.argsort(raw)
    lag, sent, links = (column[: len(order)] for column in out)
    lag[:], sent[:] = raw[order], fired[pulse[order]] * tick
    _link(photon[order], np.full(len(times), -1), links)


@outer
def _link(photon: Array, latest: Array, links: Array) -> None:
    for place in range(len(photon)):
        before = latest[photon[place]]
        links[place, 0], links[place, 1] = before, -1
        if before >= 0:
            links[before, 1] = place
        latest[photon[place]] = place


@outer
def _sort_pixels(rows: tuple[int, int], offsets: Array, lag: Array, rider: Array) -> None:
    for pixel in range(*rows):
        start, stop = offsets[pixel], offsets[pixel + 1]
        sort_together(lag[start:stop], rider[start:stop])
