"""What each demand of the general search's verdict buys, on the fits and on BBOB.

A demand is worth its evaluations if more wrong answers are called converged without it.
"""

import argparse
import contextlib
import functools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.core import bbob, fits
from benchmarks.core.bbob_problems import FUNCTIONS
from benchmarks.report import print_table
from proxicbo_standard._general import sampling, verdict


def without_swarms() -> Any:
    lacking = verdict.lacking
    return mock.patch.object(
        verdict, "lacking", lambda a, s, kinds: lacking(a, s, {*kinds} - {"swarm"})
    )


ABLATIONS = {
    "Everything": contextlib.nullcontext,
    "A bound of 1 in place of 0.4": lambda: mock.patch.object(verdict, "_BOUND", 1.0),
    "No isolated starts": lambda: mock.patch.object(sampling, "_ISOLATED", 0),
    "No wide swarm asked for": without_swarms,
}


def runs(seeds: list[int]) -> Iterator[tuple[bool, bool, int]]:
    """Whether each run was right, whether it converged, and its evaluations."""
    for seed in seeds:
        for function in FUNCTIONS:
            record = bbob.run(bbob.OURS, function, 2, seed)
            yield bbob.solved(record), record["status"] == "converged", record["evals"]
        yield from (fits.fitted(name, seed)[:3] for name in fits.RECIPES)


def row(seeds: list[int], name: str) -> list[str]:
    with ABLATIONS[name]():
        right, converged, evals = np.array(list(runs(seeds))).T
    wrong = f"{(converged > right).sum()} of {converged.sum()}"
    return [name, f"{right.sum()} of {right.size}", wrong, f"{evals.mean():,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=[12, 13])
    with ProcessPoolExecutor(2, None, threadpool_limits, (1,)) as pool:
        rows = pool.map(functools.partial(row, parser.parse_args().seeds), ABLATIONS)
        print_table(["", "Solved", "Wrong, of the converged", "Evaluations, mean"], rows)


if __name__ == "__main__":
    main()
