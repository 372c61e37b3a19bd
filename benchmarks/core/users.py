"""``minimize`` on users' composite problems, beside basin hopping and many local descents.

All get the same evaluations, and a run that does not judge its answer stops at the known one. Half
of the peers' starts are shrunk towards zero, which helps them under l1.
"""

import argparse
import contextlib
import itertools
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any
from unittest import mock

import numpy as np
from numpy.random import Generator
from scipy.optimize import basinhopping
from threadpoolctl import threadpool_limits

from benchmarks.core.further_problems import OTHER_TERMS, UNSEEN
from benchmarks.core.user_problems import TUNED, Pair, Problem, Smooth, cluster, robust
from benchmarks.report import print_table
from proxicbo_core.kit import Array
from proxicbo_standard._general import moves, survey

KINDS = TUNED | UNSEEN | OTHER_TERMS
KINDS["cluster38"] = lambda rng: cluster(rng, 38)
KINDS |= {f"robust{n}": lambda rng, n=n: robust(rng, n, rows=1000) for n in (1000, 3000)}
# The arms that each ablation takes away, by move and by whether g is heavier.
ABLATIONS = {"every move": lambda move, heavy: False}
ABLATIONS |= {f"no {m}": lambda move, heavy, m=m: move == m for m in moves.MOVES}
ABLATIONS["no heavier g"] = lambda move, heavy: heavy
ABLATIONS["independent starts"] = lambda move, heavy: heavy or move != "fresh"


class Finished(Exception):
    pass


class Watched:
    """f, with its count, its time, and the evaluation that first solved the problem."""

    def __init__(self, problem: Problem, budget: int, stops: bool) -> None:
        self.problem, self.budget, self.stops = problem, budget or np.inf, stops
        self.evals, self.seconds, self.solved_at = 0, 0.0, None

    def __call__(self, x: Array) -> Pair:
        began = time.process_time()
        value, gradient = self.problem.f(x)
        self.evals += len(x)
        if self.evals > self.budget:
            raise Finished
        near = not self.solved_at and value.min() <= self.problem.target
        if near and (value + self.problem.penalty(x)).min() <= self.problem.target:
            self.solved_at = self.evals
            if self.stops:
                raise Finished
        self.seconds += time.process_time() - began
        return value, gradient


def run_peer(method: str, problem: Problem, f: Smooth, rng: Generator) -> None:
    def draw() -> Array:
        shrink = 10 ** rng.uniform(-1.5, 0) if rng.random() < 0.5 else 1
        shrunk = (problem.weight > 0) | (problem.term is not None)
        return rng.uniform(problem.low, problem.high) * np.where(shrunk, shrink, 1)

    if method == "basinhopping":
        # Its own rule adapts the step. The temperature is a hundredth of the minimum's size.
        # The descent brings its own f, so the function that SciPy asks for is never called.
        local = {"method": lambda fun, x0, **_: problem.descend(x0, f)}
        heat = 0.01 * abs(problem.reference)
        basinhopping(np.sum, draw(), 10**9, heat, minimizer_kwargs=local, rng=rng)
    while True:
        (problem.descend if method == "L-BFGS-B" else problem.accelerate)(draw(), f)


def ablated(gone: Callable[[str, bool], bool]) -> Any:
    choose = moves.Shares.choose
    kept = [not gone(move, heavy) for move in moves.MOVES for heavy in (False, True)]
    return mock.patch.object(moves.Shares, "choose", lambda s, arms, *a: choose(s, arms & kept, *a))


def run(task: tuple[str, str, int, int]) -> tuple[float, ...]:
    """Whether it was solved and converged; its evaluations to the answer and in all; its times."""
    method, kind, seed, budget = task
    problem = KINDS[kind](np.random.default_rng(seed))
    f, began = Watched(problem, budget, stops=method != "minimize"), time.process_time()
    with contextlib.suppress(Finished), np.errstate(all="ignore"):
        if method == "minimize":
            result = problem.minimize(f, seed=seed, max_evals=budget or None)
            verdict = result.objective.item() <= problem.target, result.converged.item()
            return *verdict, f.solved_at or np.inf, f.evals, time.process_time() - began, f.seconds
        if method == "until solved":
            converged = problem.minimize(f, seed=seed, max_evals=budget or None).converged.item()
            return False, converged, np.inf, f.evals, np.nan, np.nan
        if method in ABLATIONS:
            # The covariance swarm would bring consensus in again.
            alone = mock.patch.object(survey, "_SWARM_DELAY", np.inf)
            with ablated(ABLATIONS[method]), alone:
                problem.minimize(f, seed=seed, max_evals=budget, agreement=10**6, restarts=10**6)
        else:
            run_peer(method, problem, f, np.random.default_rng([seed, 1]))
    return bool(f.solved_at), False, f.solved_at or np.inf, f.evals, np.nan, np.nan


def verdict_row(name: str, runs: Array) -> list[str]:
    right, converged, first, evals, seconds, in_f = runs.T
    right, converged = right > 0, converged > 0
    return [
        name,
        f"{(converged & ~right).sum()} of {converged.sum()}",
        f"{(converged & right).sum()} of {right.sum()}",
        f"{np.median(first):,.0f}",
        f"{np.median(evals):,.0f}",
        f"{np.median(1e6 * (seconds - in_f) / evals):.0f}",
        f"{np.median(seconds / in_f):.2f}",
    ]


def main() -> None:
    methods = ["minimize", "basinhopping", "L-BFGS-B", "APG"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(TUNED))
    parser.add_argument(
        "--methods", nargs="+", choices=[*methods, "until solved", *ABLATIONS], default=methods
    )
    parser.add_argument("--seeds", type=int, default=10, help="how many")
    parser.add_argument("--first", type=int, default=701, help="seed; tuning used 0 to 80")
    parser.add_argument("--evals", type=int, default=60_000, help="0 for the default of minimize")
    parser.add_argument("--workers", type=int, default=2, help="processes")
    given = parser.parse_args()
    axes = given.methods, given.kinds, range(given.first, given.first + given.seeds)
    with ProcessPoolExecutor(given.workers, None, threadpool_limits, (1,)) as pool:
        runs = list(pool.map(run, itertools.product(*axes, [given.evals])))
    runs = np.reshape(runs, (*map(len, axes), -1))
    solved = runs[..., 0].sum(axis=2).astype(int)
    rows = ([m, *row, f"**{row.sum()}**"] for m, row in zip(given.methods, solved, strict=True))
    print_table([f"Solved of {given.seeds}", *given.kinds, "All"], rows)
    if "until solved" in given.methods:
        wrong = runs[given.methods.index("until solved"), ..., 1].sum(axis=1).astype(int)
        print_table(["", *given.kinds], [["Wrong, but converged", *wrong]])
    if "minimize" in given.methods:
        ours = runs[given.methods.index("minimize")]
        header = ["Kind", "Wrong, of the converged", "Confirmed, of the right"]
        header += [
            "Evaluations to the answer",
            "In all",
            "Own microseconds a point",
            "Time over f's",
        ]
        named = [*zip(given.kinds, ours, strict=True), ("**All**", np.concatenate(ours))]
        print_table(header, itertools.starmap(verdict_row, named))


if __name__ == "__main__":
    main()
