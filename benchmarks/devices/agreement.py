"""The paper's sparse solvers on the same trials, in NumPy, array-api-strict and PyTorch."""

import argparse
import dataclasses

import array_api_strict
import numpy as np

import proxicbo_core as pc
from benchmarks.report import print_table

SOLVERS = ("Algorithm 1", "PG", "APG")
DEVICES = {"NumPy": None, "array-api-strict": array_api_strict.Device("device1"), "PyTorch": "cpu"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    study = pc.create("study", "sparse-success")
    solvers = {label: study.solvers[label] for label in SOLVERS}
    study = dataclasses.replace(study, solvers=solvers, particles=[50], skip=None)
    run = {"trials": options.trials, "workers": options.workers, "seed": 7}
    results = {name: pc.run_study(study, device=own, **run) for name, own in DEVICES.items()}

    def cell(name: str, solver: str) -> str:
        own, host = (results[key].success.sel(solver=solver).values for key in (name, "NumPy"))
        return f"{own.sum():.0f}" + f" ({np.sum(own != host)} differ)" * (name != "NumPy")

    rows = [(solver, *(cell(name, solver) for name in DEVICES)) for solver in SOLVERS]
    print_table([f"Successes in {options.trials} trials", *DEVICES], rows)


if __name__ == "__main__":
    main()
