"""The simulated sparse problem."""

import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array

from ._encode import simulate
from ._measurement import Measurement
from ._model import OneBit
from ._sparse import sparse_problem

REFERENCE_WEIGHT = 20.0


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


def descend_from(problem: pc.Problem, truth: Array) -> xr.Dataset:
    """The paper's estimate of the global minimum: proximal gradient descent from the truth."""
    return pc.solve(
        problem, solver="pg", start=truth[None], plain=True, max_steps=100, polish=1, seed=0
    )
