"""Tunes the plain solvers of the sparse studies, on other trials than those that are reported.

Each candidate runs the paper's test at the reference setting. Where none succeeds, the mean excess
of the objective over the minimum ranks them.
"""

import argparse
import itertools
from typing import Any

import numpy as np

import proxicbo_core as pc
from benchmarks.report import print_table
from proxicbo_core.study import Study
from proxicbo_quantization._paper import curves, problem

SEED = 1000
STEP_SIZES = (1e-3, 1.3e-3, 1.6e-3, 2e-3, 2.5e-3, 3e-3, 3.6e-3, 4.3e-3)


def grid(**values: Any) -> list[dict[str, Any]]:
    return [dict(zip(values, own, strict=True)) for own in itertools.product(*values.values())]


CANDIDATES = {
    "proxicbo": grid(
        mu=[2.5e-3], lambda1=[0.001, 0.0028, 0.02], sigma1=[0.15, 0.25, 0.35], alpha=[0.3, np.inf]
    ),
    "pg": grid(mu=STEP_SIZES),
    "apg": grid(mu=STEP_SIZES, restart=[False, True]),
    "cbo": grid(lambda1=[0.02, 0.05, 0.1, 0.3], sigma1=[0.1, 0.2, 0.3, 0.5], alpha=[np.inf]),
    "at zero": grid(mu=[2.5e-3], lambda1=[0.0028], sigma1=[0.03, 0.06, 0.1, 0.15, 0.25]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=list(CANDIDATES), help="by default all")
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--device")
    options = parser.parse_args()
    solvers = {
        f"{name} {setting}": curves.plain(name, **setting)
        for name in options.solvers
        for setting in CANDIDATES[name]
    }
    design: dict[str, Any] = {"particles": [100], "settings": [problem.WEIGHT], "batch": 5}
    study = Study(problem.at_weight, solvers=solvers, trials=options.trials, **design)
    result = pc.run_study(study, seed=SEED, workers=options.workers, device=options.device)
    result["excess"] = result.objective / result.reference_objective - 1
    means = result.squeeze(["particles", "setting"]).mean("trial")
    rows = [
        (label, f"{rate:.0%}", f"{excess:.3f}")
        for label, rate, excess in zip(
            solvers, means.success.values, means.excess.values, strict=True
        )
    ]
    print_table(["Setting", "Success", "Mean excess"], rows)


if __name__ == "__main__":
    main()
