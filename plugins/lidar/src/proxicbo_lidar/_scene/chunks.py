"""Cuts a scan into bands of rows, and runs a function over them here or on a cluster.

The bands depend on the scan alone, so the result does not depend on where they run.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Budget, run_parts

from .._data.photons import Photons, Scan
from .._fit.fit import Columns, blank_columns
from .._fit.window import Window

# Round figures that bound the memory of one band.
_MOST_PIXELS = 50_000
_MOST_ENTRIES = 8_000_000


@dataclass(frozen=True)
class Band:
    """The rows ``start:stop`` of a scan, with a margin of neighbours.

    ``source`` is the photons of the rows ``first:last``, or the scan on disk that holds them.
    """

    start: int
    stop: int
    first: int
    last: int
    source: Scan
    window: Window
    mask: Array | None
    late: Array | None

    def load(self) -> Photons:
        """The admitted photons of the rows ``first:last``."""
        if isinstance(self.source, Photons):
            return self.window.admit(self.source, self.mask)
        # A dense cube is far larger than its photons, so it is read in small pieces.
        size = _rows_that_fit(self.source)
        pieces = [
            self.window.admit(
                self.source.rows(row, min(row + size, self.last)),
                None if self.mask is None else self.mask[row - self.first :][:size],
            )
            for row in range(self.first, self.last, size)
        ]
        return stack(pieces)


@dataclass(frozen=True)
class Scene:
    """A scan, which of its photons count, and how late each pixel's timer runs, in ns."""

    scan: Scan
    window: Window
    mask: Array | None
    late: Array | None = None

    def band(self, start: int, stop: int, margin: int = 0) -> Band:
        first, last = max(0, start - margin), min(self.scan.shape[0], stop + margin)
        source = self.scan.rows(first, last) if isinstance(self.scan, Photons) else self.scan
        mask, late = (None if own is None else own[first:last] for own in (self.mask, self.late))
        return Band(start, stop, first, last, source, self.window, mask, late)

    @property
    def band_height(self) -> int:
        return _rows_that_fit(self.scan)

    def sample(self, entries: int, height: int = 1) -> Photons:
        """Strips of rows from all over the scan, with about this many times in all.

        Higher strips serve to pool neighbours, so their times are on one clock.
        """
        strips = max(self.scan.shape[0] // height, 1)
        # In this order, the strips taken so far are always spread evenly.
        order = np.argsort((np.arange(strips) * 0.618034 + 0.5) % 1)
        pieces, total = [], 0
        for top in height * order:
            band = self.band(top, top + height)
            pieces.append(aligned(band.load(), band.late if height > 1 else None, self.window))
            total += len(pieces[-1].times)
            if total >= entries:
                break
        return stack(pieces)


def aligned(photons: Photons, late: Array | None, window: Window) -> Photons:
    """Less each pixel's offset. What then leaves the window enters at its other end, so that the
    background stays even."""
    if late is None:
        return photons
    since, length = photons.times - window.start, window.stop - window.start
    shifted = (since - late.ravel()[photons.pixel]) % (length or np.inf)
    inside = (since >= 0) & (since <= length)
    return replace(photons, times=window.start + np.where(inside, shifted, since))


def stack(pieces: list[Photons]) -> Photons:
    """Scans of one width, one below the other."""
    first = pieces[0]
    sizes = np.concatenate([np.diff(piece.offsets) for piece in pieces])
    counts = [piece.counts for piece in pieces if piece.counts is not None]
    return Photons(
        times=np.concatenate([piece.times for piece in pieces]),
        offsets=np.concatenate([[0], np.cumsum(sizes)]),
        counts=np.concatenate(counts) if counts else None,
        shape=(sum(piece.shape[0] for piece in pieces), first.shape[1]),
        bin_width=first.bin_width,
    )


def crop(photons: Photons, first: int, last: int) -> Photons:
    """The columns ``first:last``."""
    sizes = np.diff(photons.offsets).reshape(photons.shape)
    inside = np.zeros(sizes.shape, dtype=bool)
    inside[:, first:last] = True
    kept = photons.select(np.repeat(inside.ravel(), sizes.ravel()))
    offsets = np.append(0, np.cumsum(sizes[:, first:last]))
    return replace(kept, offsets=offsets, shape=(len(sizes), last - first))


def _rows_that_fit(scan: Scan) -> int:
    pixels = min(_MOST_PIXELS, _MOST_ENTRIES / max(scan.entries_per_pixel(), 1))
    return max(1, int(pixels // scan.shape[1]))


def run_bands(
    function: Callable[[Band], tuple[Columns, dict[str, Any]]],
    scene: Scene,
    *,
    height: int,
    margin: int,
    surfaces: int,
    budget: Budget,
    workers: int | None,
    client: Any,
    progress: bool | None,
) -> tuple[Columns, dict[str, Any]]:
    """Every band's columns, joined. The pixels of one that was not done have only a status."""
    rows, cols = scene.scan.shape
    bands = [scene.band(row, min(row + height, rows), margin) for row in range(0, rows, height)]
    columns, records = blank_columns(rows * cols, surfaces, "interrupted"), dict[int, Any]()

    def keep(band: Band, outcome: tuple[Columns, dict[str, Any]]) -> None:
        for name, values in outcome[0].items():
            columns[name][band.start * cols : band.stop * cols] = values
        if outcome[1]:
            records[band.start] = outcome[1]

    undone = run_parts(
        function,
        bands,
        keep,
        budget,
        workers=workers,
        client=client,
        label="rows",
        progress=progress,
    )
    for band, status, _ in undone:
        columns["status"][band.start * cols : band.stop * cols] = status
    if not records:
        return columns, {}
    limited = [record["limit_reached"] for record in records.values()]
    limited += [each.status == "budget" for each in undone]
    return columns, records[min(records)] | {"limit_reached": int(any(limited))}


def band_options(options: dict[str, Any], *place: int) -> dict[str, Any]:
    """The options of ``solve``, with a seed of this place's own."""
    seed = np.random.SeedSequence(options["seed"], spawn_key=place).generate_state(1)[0]
    return options | {"seed": int(seed), "progress": False}
