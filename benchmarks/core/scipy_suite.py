"""``minimize`` on SciPy's ``go_benchmark_functions``, from its repository. They need asv_runner."""

import argparse
import functools
import importlib
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import proxicbo_core as pc
from benchmarks.report import print_table

# Two give another value at each call, and the stated minimum of the third is outside its bounds.
_LEFT_OUT = ("Stochastic", "XinSheYang01", "Meyer")


@functools.cache
def functions(folder: Path) -> dict[str, Any]:
    """``folder`` is benchmarks/benchmarks in a checkout of SciPy."""
    package = importlib.util.module_from_spec(importlib.machinery.ModuleSpec("suite", None))
    package.__path__, sys.modules["suite"] = [str(folder)], package
    module = importlib.import_module("suite.go_benchmark_functions")
    kinds = {kind.__name__: kind for kind in module.Benchmark.__subclasses__()}
    return {name: kinds[name] for name in sorted(kinds) if name not in _LEFT_OUT}


def run(folder: Path, name: str, seed: int) -> tuple[bool, bool, int]:
    """Whether it was solved, whether it converged, and its evaluations."""
    own = functions(folder)[name]()
    with np.errstate(all="ignore"):
        result = pc.minimize(own.fun, bounds=own.bounds, seed=seed)
        # Some stated minima are rounded, or lower than the function at the stated place.
        places = [np.ravel(place).astype(float) for place in own.global_optimum or ()]
        there = [own.fun(place) for place in places[:1] if place.size == own.N]
    lowest = np.nan_to_num(np.fmax.reduce([own.fglob, *there]))
    right = result.objective.item() <= lowest + 1e-4 * max(1, abs(lowest))
    return bool(right), result.converged.item(), result.n_evals.item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="benchmarks/benchmarks in a checkout of SciPy")
    parser.add_argument("--seeds", nargs="+", type=int, default=[701, 702, 703])
    given = parser.parse_args()
    names, seeds = zip(*itertools.product(functions(given.folder), given.seeds), strict=True)
    with ProcessPoolExecutor(2, None, threadpool_limits, (1,)) as pool:
        runs = list(pool.map(functools.partial(run, given.folder), names, seeds))
    right, converged, evals = np.transpose(runs)
    wrong = np.array(names)[converged > right]
    row = [f"{right.sum()} of {len(right)}", f"{len(wrong)} of {converged.sum()}"]
    row += [f"{np.median(evals):,.0f}", f"{evals.mean():,.0f}", " ".join(wrong)]
    header = ["Solved", "Wrong, of the converged", "Evaluations, median", "Mean", "Wrong"]
    print_table(header, [row])


if __name__ == "__main__":
    main()
