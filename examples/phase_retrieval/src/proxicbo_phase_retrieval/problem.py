"""The problem, from measured magnitudes or from simulated ones."""

import numpy as np
from numpy.typing import ArrayLike

import proxicbo_core as pc
from proxicbo_core.kit import Array, as_finite_array, check_count

from .magnitude import Magnitude

# Five times the weight removes most false minima, so most of the search runs there.
_SETTINGS = {
    "particles": 50,
    "continuation": [(5.0, 90)],
    "max_steps": 10,
    "patience": None,
    "seeding": False,
    "polish": 1,
    "restarts": 9,
    "agreement": 2,
}


def pose(matrix: ArrayLike, magnitudes: ArrayLike, weight: float = 0.02) -> pc.Problem:
    """Least squares on the magnitudes plus l1, for a matrix with entries of variance about 1.

    ``weight`` is relative to the data, so that it suits a signal of any size.
    """
    magnitudes = as_finite_array("magnitudes", magnitudes, ndim=1)
    if (magnitudes < 0).any() or not magnitudes.any():
        raise pc.InputError("magnitudes must be zero or positive, and not all zero.")
    norm = np.sqrt(np.mean(magnitudes**2))
    forward = Magnitude(matrix, smoothing=0.1 * norm)
    data = np.hypot(magnitudes, forward.smoothing)
    return pc.Problem(
        pc.DataFit(forward, pc.create("likelihood", "gaussian", data=data)),
        pc.create("prox", "l1", weight=weight * len(data) * norm),
        scale=norm / np.sqrt(forward.shape[0]),
        defaults=_SETTINGS,
        tuning={"proxicbo": {"lambda1": 0.02, "sigma1": 0.3}},
    )


def simulate(
    rng: np.random.Generator, size: int, sparsity: int, measurements: int
) -> tuple[Array, Array]:
    """A standard normal matrix, and a signal with ``sparsity`` standard normal entries."""
    signal = np.zeros(check_count("size", size))
    if check_count("sparsity", sparsity) > size:
        raise pc.InputError(f"sparsity is {sparsity}, but the signal has only {size} entries.")
    signal[rng.choice(size, sparsity, replace=False)] = rng.standard_normal(sparsity)
    return rng.standard_normal((check_count("measurements", measurements), size)), signal


def simulated_problem(
    size: int = 100, sparsity: int = 8, measurements: int = 100, data_seed: int = 0
) -> pc.Problem:
    """A random instance. ``simulate`` with the same seed gives its signal."""
    rng = np.random.default_rng(check_count("data_seed", data_seed, least=0))
    matrix, signal = simulate(rng, size, sparsity, measurements)
    return pose(matrix, np.abs(matrix @ signal))
