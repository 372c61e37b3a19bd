"""Runs a function over the bands of a scan, here or on a cluster.

The bands depend on the scan alone, so the result does not depend on where they run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxicbo_core.kit import Budget, run_parts

from .._fit.fit import Columns, blank_columns
from .scene import Band, Scene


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
    rows, cols = scene.scan.height, scene.scan.shape[1]
    bands = [scene.band(*span, margin) for span in scene.spans(height)]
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
