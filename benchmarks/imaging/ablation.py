"""What is lost without each rule of the noise, the weight and the verdict."""

import argparse
import contextlib
import functools
import multiprocessing
import warnings
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.imaging.flawed_cases import FLAWS, WRONG_BLURS, Flawed, projector
from benchmarks.imaging.weight import FIRST_SEED, NOISES, PICTURES, TASKS, Case, picture
from benchmarks.report import print_table
from proxicbo_imaging import reconstruct

SIZE = 80
# What stands in for each rule, by its place in the package.
RULES: dict[str, dict[str, Any]] = {
    "A spectrum of the noise": {"_noise.shown.shaped_noise": lambda *_, **__: None},
    "Only if it is symmetric": {"_noise.patches.Patches.skew": lambda *_: 0.0},
    "A level that follows the brightness": {"_noise.patches._UNEVEN": np.inf},
    "Edges do not raise that level": {"_noise.patches.Patches._typical": lambda *_: np.inf},
    "A camera's numbers are no counts": {"_noise.reading._COUNTS": (0, np.inf)},
    "Least squares and a local weight": {"_reconstruct.one_image.evened": lambda own, *_: own},
    "The Wiener step": {"_weight.refit.Refit.best_share": lambda *_: 0.0},
    "TV must win clearly behind a blur": {"_weight.rule._SHARPER": 0.0},
    "A narrower blur": {"_weight.rule.narrowed_if_better": lambda best, *_: best},
    "The upturn of its spectrum": {"_weight.narrower._upturn": lambda *_: 0.5},
    "A fit with an unknown outside": {"_weight.rule._with_edges": lambda best: best},
    "Held-out data may raise the weight": {"_weight.rule._raised": lambda best, *_: best},
    "They add a little to it": {"_weight.held_out._CAUTION": 1.0},
    "Sharp projections are no noise": {"_weight.rule._is_overrated": lambda *_: False},
}

# The tasks that a rule can touch, where those are not all.
ONLY = dict.fromkeys([*RULES][7:11], "deblur") | {"The Wiener step": "denoise inpaint"}
ONLY |= {"Sharp projections are no noise": "project"}


class Sharp(Case):
    """Exact projections of a picture, with little noise."""

    def __init__(self, name: str, task: str, noise: str, size: int, seed: int) -> None:
        self.truth, self.peak, self.model = picture(name, size // 2), 1, projector(size // 2, 20)
        rays = (self.model @ self.truth.ravel()).reshape(20, -1)
        self.data = np.random.default_rng(seed).normal(rays, 0.05)
        self.options = {"shape": self.truth.shape, "bounds": (0, None)}


def outcome(rule: str, case: tuple[Any, ...]) -> tuple[float, bool]:
    kind, *arguments = case
    own = kind(*arguments)
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for place, value in RULES.get(rule, {}).items():
            stack.enter_context(mock.patch(f"proxicbo_imaging.{place}", value))
        prox = "tv" if arguments[1] == "project" else "auto"
        result = reconstruct(own.data, own.model, **own.options, prox=prox, tolerance=1e-3)
    return own.psnr(result.solution), bool(result.misfit)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", nargs="+", default=["shepp_logan_phantom", *PICTURES[::3]])
    parser.add_argument("--rules", nargs="+", default=list(RULES))
    given = parser.parse_args()
    kinds = [(Flawed, *own) for own in FLAWS if own[1] != "unlike channels"]
    kinds += [(Flawed, "deblur", own) for own in WRONG_BLURS] + [(Sharp, "project", "")]
    kinds += [(Case, task, noise) for task in TASKS for noise in NOISES]
    cases = [
        (kind, name, task, noise, SIZE, FIRST_SEED + number)
        for kind, task, noise in kinds
        for number, name in enumerate(given.pictures)
    ]
    with multiprocessing.get_context("spawn").Pool() as pool:
        usual, flagged = np.transpose(pool.map(functools.partial(outcome, ""), cases, 1))

        def row(rule: str) -> list[Any]:
            touched = [n for n, case in enumerate(cases) if case[2] in ONLY.get(rule, case[2])]
            outcomes = pool.map(functools.partial(outcome, rule), [cases[n] for n in touched], 1)
            found, misfit = np.transpose(outcomes)
            loss, more = usual[touched] - found, misfit - flagged[touched]
            changed = f"{np.sum(loss > 0.5)}, {np.sum(loss < -0.5)}"
            verdicts = f"{np.sum(more < 0)}, {np.sum(more > 0)}"
            return [rule, len(loss), f"{loss.mean():.2f}", f"{loss.max():.1f}", changed, verdicts]

        header = [
            "Without",
            "Cases",
            "Mean loss, dB",
            "Worst",
            "Worse, better",
            "Fewer, more misfits",
        ]
        print_table(header, map(row, given.rules))


if __name__ == "__main__":
    main()
