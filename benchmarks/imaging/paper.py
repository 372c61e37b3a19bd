"""The paper's image experiment: Algorithm 1, PG, APG and projCBO on the phantom at beta = 4.

All start from the same flat images and have the same number of fixed steps. The paper judges the
best point as it stands; the SNR after one polish shows whether that was in the right basin.
``tune`` tries settings of each solver, with a small cloud and a fast stand-in for the matrix.
``run`` takes the best of them to other trials.
"""

import argparse
import itertools
import time
from typing import Any

import numpy as np

import proxicbo_core as pc
import proxicbo_imaging as imaging
import proxicbo_quantization as quantization
from benchmarks.report import print_table
from proxicbo_core.kit import Array
from proxicbo_core.study import snr
from proxicbo_quantization._data.structured import StructuredMatrix

FIRST_SEED = 100_000
OMEGA, WEIGHT = 12.0, 4e-4 * 4 * 64**2
STEP_SIZES = (1.6e-3, 2e-3, 2.5e-3, 2.8e-3, 3.1e-3, 3.4e-3, 3.7e-3, 4.3e-3, 5.5e-3, 6.5e-3, 7.5e-3)
CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "proxicbo": [
        {"mu": mu, "lambda1": pull, "sigma1": noise, "alpha": np.inf}
        for mu in (2.5e-3, 4e-3, 4.5e-3, 5e-3, 5.5e-3, 6.5e-3)
        for pull, noise in ((0.003, 0.25), (0.003, 0.7), (0.05, 0.3), (0.05, 0.9))
    ],
    "pg": [{"mu": mu} for mu in STEP_SIZES],
    "apg": [{"mu": mu} for mu in STEP_SIZES],
    "projcbo": [
        {"lambda1": pull, "sigma1": noise, "alpha": np.inf}
        for pull, noise in itertools.product((0.05, 0.2, 0.6), (0.2, 0.5, 1.0))
    ],
}
TUNED: dict[str, dict[str, Any]] = {
    "proxicbo": {"mu": 5.5e-3, "lambda1": 0.05, "sigma1": 0.3, "alpha": np.inf},
    "apg": {"mu": 2.8e-3},
    "projcbo": {"lambda1": 0.6, "sigma1": 1.0, "alpha": np.inf},
    "pg": {"mu": 6.5e-3},
}


class StandIn(StructuredMatrix):
    """Fast random rotations around the singular values of a normal matrix, on which the stable
    step sizes depend. A normal matrix is just that, with uniformly random rotations."""

    def stretch(self, rng: np.random.Generator) -> "StandIn":
        values = np.linalg.svd(rng.standard_normal((1024, 256)), compute_uv=False) / 32
        self.values = np.resize(values, self.shape[1]).astype(np.float32)
        self.rotation = StructuredMatrix.draw(self.shape[1], self.shape[1], rng)
        return self

    def multiply(self, vectors: Array) -> Array:
        return super().multiply(self.values * self.rotation.multiply(vectors))

    def multiply_transposed(self, vectors: Array) -> Array:
        return self.rotation.multiply_transposed(self.values * super().multiply_transposed(vectors))


class Trial:
    def __init__(self, seed: int, particles: int, stand_in: bool) -> None:
        self.truth, self.seed = imaging.load_image("phantom", 64), seed
        rng = np.random.default_rng([seed, 1])
        matrix = StandIn.draw(4 * 64**2, 64**2, rng).stretch(rng) if stand_in else None
        measured = quantization.encode(self.truth, omega=OMEGA, matrix=matrix, seed=seed)
        self.bits = measured.bits
        self.model = pc.create(
            "forward", "one_bit", matrix=measured.matrix, dither=measured.dither, omega=OMEGA
        )
        levels = np.random.default_rng(seed).random((particles, 1, 1))
        self.start = levels * np.ones(self.truth.shape)

    def solve(self, **settings: Any) -> Any:
        return imaging.reconstruct(
            self.bits, self.model, shape=(64, 64), bounds=(0, 1), weight=WEIGHT, seed=self.seed,
            **settings,
        )  # fmt: skip

    def polish(self, image: Any) -> Any:
        return self.solve(solver="pg", start=image[None], plain=True, max_steps=0, polish=1)

    def score(self, solver: str, options: dict[str, Any], steps: int) -> list[float]:
        """The objective and the SNR after the steps, the same after the polish, and the cost."""
        began = time.process_time()
        found = self.solve(solver=solver, start=self.start, plain=True, max_steps=steps, **options)
        seconds = time.process_time() - began
        ends = found, self.polish(found.solution.values)
        return [*itertools.chain(*map(self.measure, ends)), seconds]

    def measure(self, result: Any) -> tuple[float, float]:
        return float(result.objective), snr(result.solution.values[None], self.truth)[0]


def rows(options: argparse.Namespace) -> Any:
    if options.task == "tune":
        trials = [Trial(seed, options.particles or 32, True) for seed in range(options.trials)]
        for solver in options.solvers:
            for setting in CANDIDATES[solver]:
                scores = [trial.score(solver, setting, options.steps) for trial in trials]
                yield f"{solver} {setting}", *np.mean(scores, axis=0).round(1)
        return
    for seed in range(FIRST_SEED + options.first, FIRST_SEED + options.first + options.trials):
        trial = Trial(seed, options.particles or 500, options.stand_in)
        best = trial.measure(trial.polish(trial.truth))
        yield f"{seed}, from the truth", "", "", *np.round(best, 1), ""
        for solver in options.solvers:
            yield (
                f"{seed}, {solver}",
                *np.round(trial.score(solver, TUNED[solver], options.steps), 1),
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["tune", "run"])
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial")
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--solvers", nargs="+", default=list(CANDIDATES), choices=CANDIDATES)
    parser.add_argument("--particles", type=int, help="32 to tune, and 500 to run")
    parser.add_argument("--stand-in", action="store_true", help="run on the fast matrix")
    header = ["Run", "Objective", "SNR", "Polished objective", "Its SNR", "CPU seconds"]
    print_table(header, rows(parser.parse_args()))


if __name__ == "__main__":
    main()
