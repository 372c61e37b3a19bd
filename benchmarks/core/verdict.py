"""What each demand of the general search's verdict buys, on the fits and on BBOB.

A demand is worth its evaluations if more wrong answers are called converged without it.
"""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.core import bbob, fits
from benchmarks.core.bbob_problems import FUNCTIONS
from benchmarks.report import print_table
from proxicbo_standard._general import archive, verdict


def not_asking_for(kind: str) -> Any:
    lacking = verdict.lacking
    return mock.patch.object(
        verdict, "lacking", lambda c, s, kinds, spent: lacking(c, s, set(kinds) - {kind}, spent)
    )


ABLATIONS = {
    "Everything": contextlib.nullcontext,
    "No more attempts while they are cheap": lambda: mock.patch.object(verdict, "_AMPLE", 0),
    "No more on a bound or plateau": lambda: mock.patch.object(verdict, "trap", return_value=None),
    "No more for minima met once": lambda: mock.patch.object(archive.Archive, "met_once", 0),
    "No more for each miss": lambda: mock.patch.object(archive.Archive, "misses", 0),
    "No wide swarm asked for": lambda: not_asking_for("swarm"),
    "No hops from the best asked for": lambda: not_asking_for("nearby"),
}


def runs(seeds: list[int]) -> Iterator[tuple[bool, bool, int]]:
    """Whether each run was right, whether it converged, and its evaluations."""
    for seed in seeds:
        for function in FUNCTIONS:
            record = bbob.run(bbob.OURS, function, 2, seed)
            yield bbob.solved(record), record["status"] == "converged", record["evals"]
        yield from (fits.fitted(name, seed)[:3] for name in fits.RECIPES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[12, 13, 14, 15])
    seeds, rows = parser.parse_args().seeds, []
    for name, ablation in ABLATIONS.items():
        with ablation():
            right, converged, evals = np.array(list(runs(seeds))).T
        wrong = f"{(converged > right).sum()} of {converged.sum()}"
        rows.append([name, f"{right.sum()} of {right.size}", wrong, f"{evals.mean():,.0f}"])
    print_table(["", "Solved", "Wrong, of the converged", "Evaluations, mean"], rows)


if __name__ == "__main__":
    main()
