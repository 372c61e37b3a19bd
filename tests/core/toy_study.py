"""A small study that tests register, in their own process and in others.

``python -m core.toy_study ARGUMENTS`` is the command line with this study registered.
"""

import os
import signal
import sys
from dataclasses import dataclass

import numpy as np

import proxicbo_core as pc
from proxicbo_core._cli.app import main
from proxicbo_core.study import Panel, Study, Trials

PLAIN = {"plain": True, "max_steps": 15, "mu": 0.01}


@dataclass
class Ripples:
    """Rastrigin's function plus 1, shifted for each problem of a batch."""

    centres: np.ndarray
    depth: float

    def take(self, index):
        return Ripples(self.centres[index], self.depth)

    def value(self, v):
        return self.value_and_grad(v)[0]

    def value_and_grad(self, v):
        _count_down()
        x = v - self.centres[:, None]
        value = 1 + (x**2 + self.depth * (1 - np.cos(2 * np.pi * x))).sum(-1)
        return value, 2 * x + 2 * np.pi * self.depth * np.sin(2 * np.pi * x)


def _count_down():
    """Send this process the signal TOY_SIGNAL at the evaluation number TOY_FUSE."""
    if "TOY_FUSE" in os.environ:
        os.environ["TOY_FUSE"] = str(int(os.environ["TOY_FUSE"]) - 1)
        if os.environ["TOY_FUSE"] == "0":
            signal.raise_signal(getattr(signal, os.environ["TOY_SIGNAL"]))


def prepare(rng, depth, count):
    centres = rng.uniform(-2, 2, (count, 2))
    problem = pc.Problem(Ripples(centres, depth), shape=(2,), batch=count, scale=2.0)

    def measure(result):
        return {"first_error": result.solution.values[:, 0] - centres[:, 0]}

    return Trials(problem, centres, measure=measure, extras={"first_truth": centres[:, 0]})


def toy(size="default", **changes):
    fields = {
        "solvers": {"alone": PLAIN | {"lambda1": 0, "sigma1": 0}, "together": PLAIN},
        "particles": [3, 30],
        "settings": [0.5, 2.0],
        "setting_label": "depth",
        "trials": {"quick": 4, "default": 10, "full": 12}[size],
        "batch": 4,
        "skip": lambda solver, particles: (solver, particles) == ("together", 30),
        "curves": {"floor": [0.1, 0.2]},
        "units": {"first_error": "m"},
        "panels": [
            Panel("success", "rate", label="success rate"),
            Panel("first_error", "rmse", against="setting", references={"floor": "floor"}),
            Panel("first_error", "scatter", select={"particles": 3, "setting": 2.0}),
        ],
        "title": "Ripples",
    }
    return Study(changes.pop("prepare", prepare), **fields | changes)


@pc.hookimpl
def proxicbo_studies():
    return {"toy": "core.toy_study:toy"}


if __name__ == "__main__":
    pc.register(sys.modules[__name__], "toy")
    main()
