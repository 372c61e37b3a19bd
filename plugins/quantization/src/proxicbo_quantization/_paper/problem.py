"""The paper's sparse problem, alone and as a batch of trials.

The paper's weights make zero the minimiser, so these are a tenth of them.
"""

import math
from collections.abc import Sequence

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Index, choose_seed
from proxicbo_core.study import Trials, snr

from .._data.measurement import Measurement
from .._recover.encode import simulate
from .._recover.one_bit import OneBit
from .._recover.sparse import sparse_problem
from .stack import Stack

# The reference setting. The weight is a tenth of the paper's printed 0.25 |y|^2, which is 200.
ENTRIES, BITS, OMEGA, WEIGHT = 200, 800, 14.0, 20.0


class Batch(pc.Problem):
    """Trials from the paper's start. ``members`` poses each with the aids of ``recover``."""

    def __init__(self, members: Sequence[pc.Problem], omega: float) -> None:
        super().__init__(
            Stack([own.f.forward.fuse(own.f.likelihood) for own in members]),
            members[0].g,
            scale=math.sqrt(ENTRIES) / omega,
            start=_standard_normal,
            defaults={"seeding": False, "max_steps": 60, "patience": 20, "rtol": 1e-4},
            dims=("entry",),
        )
        self.members, self.omega = members, omega
        for member in members:
            member.start = _standard_normal


def _standard_normal(rng: np.random.Generator, index: Index, particles: int) -> Array:
    return rng.standard_normal((len(index), particles, ENTRIES))


def at_weight(rng: np.random.Generator, weight: float, count: int, omega: float = OMEGA) -> Trials:
    measured = [simulate(omega=omega, seed=choose_seed(rng)) for _ in range(count)]
    truth = np.stack([own.signal for own in measured])
    problem = Batch([pose(own, weight) for own in measured], omega)
    return Trials(problem, truth, measure=lambda result: {"snr": snr(result.solution, truth)})


def at_beta(rng: np.random.Generator, beta: float, count: int) -> Trials:
    return at_weight(rng, 0.005 * beta * BITS, count)


def at_omega(rng: np.random.Generator, omega: float, count: int) -> Trials:
    return at_weight(rng, 0.03 * BITS, count, omega)


def pose(measured: Measurement, weight: float | None) -> pc.Problem:
    model = OneBit(measured.matrix, measured.dither, measured.omega)
    return sparse_problem(model, model.prepare(measured.bits), weight)


def simulated_problem(
    size: int = 200,
    sparsity: int = 10,
    omega: float = 14.0,
    weight: float | None = None,
    flip: float = 0.0,
    data_seed: int = 0,
) -> pc.Problem:
    """Recover a simulated sparse signal from four bits an entry."""
    measured = simulate(size=size, sparsity=sparsity, omega=omega, flip=flip, seed=data_seed)
    return pose(measured, weight)
