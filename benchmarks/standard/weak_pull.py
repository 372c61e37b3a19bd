"""Whether the weak pull that suits sparse recovery helps the defaults on other problems.

It is tried in the solver, with adaptive steps and a polish; and in the general search's move
towards the better of two minima.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import proxicbo_quantization as quantization
from benchmarks.core.user_problems import TUNED
from benchmarks.report import print_table
from benchmarks.standard.phase_retrieval import RECOVERED
from proxicbo_core.kit import Consensus
from proxicbo_standard._general import moves

WEAK: dict[str, Any] = {"lambda1": 0.0028, "sigma1": 0.25}
FIRST_SEED, EVALS = 801, 20_000


def one_bit(weak: bool, seed: int) -> bool:
    measured = quantization.simulate(seed=seed)
    options = {"seeding": False, "restarts": 0, "seed": seed, **(WEAK if weak else {})}
    given = measured.bits, measured.matrix, measured.dither
    result = quantization.recover(*given, omega=measured.omega, **options)
    error = np.linalg.norm(result.solution - measured.signal)
    return bool(error < RECOVERED * np.linalg.norm(measured.signal))


def solved(task: tuple[str, str, bool, int]) -> bool:
    where, kind, weak, seed = task
    if kind == "one-bit":
        return one_bit(weak, seed)
    problem = TUNED[kind](np.random.default_rng(seed))
    if where == "The solver":
        swarm = {"particles": 20, "max_steps": 400, "plain": True, "polish": 1}
        result = problem.minimize(seed=seed, **swarm, **(WEAK if weak else {}))
    else:
        pull = Consensus(alpha=np.inf, **WEAK) if weak else vars(moves)["_PULL"]
        with mock.patch.object(moves, "_PULL", pull):
            result = problem.minimize(seed=seed, max_evals=EVALS)
    return result.objective.item() <= problem.target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="for each composite kind")
    count = parser.parse_args().seeds
    cases = [
        ("The solver", "composite", list(TUNED), count),
        ("The general search", "composite", list(TUNED), count),
        ("The solver", "one-bit, unseeded", ["one-bit"], 40 * count),
    ]
    with ProcessPoolExecutor(2, None, threadpool_limits, (1,)) as pool:

        def cell(where: str, kinds: list[str], seeds: int, weak: bool) -> str:
            tasks = itertools.product([where], kinds, [weak], FIRST_SEED + np.arange(seeds))
            outcomes = list(pool.map(solved, tasks))
            return f"{sum(outcomes)} of {len(outcomes)}"

        rows = (
            (where, name, *(cell(where, kinds, seeds, weak) for weak in (False, True)))
            for where, name, kinds, seeds in cases
        )
        print_table(["In", "Problems", "As it is", "With the weak pull"], rows)


if __name__ == "__main__":
    main()
