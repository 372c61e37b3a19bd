"""The simulated sparse problem."""

import proxicbo_core as pc

from ._encode import simulate
from ._measurement import Measurement
from ._model import OneBit
from ._sparse import sparse_problem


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
