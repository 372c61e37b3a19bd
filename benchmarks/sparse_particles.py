"""Is ProxiCBO with 200 particles as good as the baselines with 2,000, without seeding?"""

import argparse
import dataclasses

import proxicbo_core as pc
from proxicbo_core.study import summarize

SEED = 100_000
LABELS = ("Algorithm 1", "PG", "APG", "CBO")


def skip(label: str, particles: int) -> bool:
    return label == "Algorithm 1" and particles > 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--workers", type=int, help="processes, which beat threads here")
    options = parser.parse_args()
    whole = pc.create("study", "sparse-success", size="default")
    solvers = {label: whole.solvers[label] for label in LABELS}
    study = dataclasses.replace(whole, solvers=solvers, particles=[200, 2000], skip=skip)
    result = pc.run_study(study, trials=options.trials, seed=SEED, workers=options.workers)
    rates, seconds = summarize(result, "success", "rate"), result.time.mean("trial")
    print(f"| Solver | Particles | Success in {options.trials} | 95% interval | Time a trial |")
    print("| --- | --- | --- | --- | --- |")
    for label, particles in study.cells():
        cell = {"solver": label, "particles": particles}
        rate, low, high = (rates[name].sel(cell).item() for name in ("estimate", "low", "high"))
        time = seconds.sel(cell).item()
        print(f"| {label} | {particles:,} | {rate:.0%} | {low:.0%} to {high:.0%} | {time:.1f} s |")


if __name__ == "__main__":
    main()
