"""The paper's image recovery, as a problem and as a study."""

import functools
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import choose_seed
from proxicbo_core.study import Panel, Study, Trials, snr

from ._files.images import load_image
from ._forward.one_bit import measure
from ._model.inverse import Inverse
from ._model.posed import Posed
from ._reconstruct.problem import rugged_problem
from ._solvers.pyramid import CONSENSUS

# The paper's 1e-4 m, at its size and omega. At four bits a pixel it need not change with the size.
_WEIGHT_PER_BETA = 1e-4 * 4 * 64**2


def weight(size: str = "default") -> Study:
    side, omega, particles, steps = {
        "quick": (32, 9.0, 4, 80),
        "default": (64, 12.0, 8, 120),
        "full": (64, 12.0, 500, 300),
    }[size]
    # The steps are tuned at omega = 12 and beta = 4. The curvature grows as the square of omega.
    mu = 1e-3 * (12 / omega) ** 2
    plain: dict[str, Any] = {"plain": True, "max_steps": steps}
    return Study(
        functools.partial(_prepare, side, omega),
        solvers={
            "ProxiCBO, default" + ("" if size == "full" else ", restarts=0"): (
                {} if size == "full" else {"restarts": 0}
            ),
            "Algorithm 1": plain | {"mu": 5.5 * mu, "alpha": np.inf, **CONSENSUS},
            "PG": plain | {"solver": "pg", "mu": 6.5 * mu},
            "APG": plain | {"solver": "apg", "mu": 2.8 * mu},
            "projCBO": plain
            | {"solver": "projcbo", "lambda1": 0.6, "sigma1": 1.0, "alpha": np.inf},
        },
        particles=[particles],
        settings={"quick": [4, 8], "default": [2, 4, 6, 10], "full": [1, 2, 4, 6, 8, 10]}[size],
        setting_label="beta (weight = 1.64 beta omega / 12)",
        trials={"quick": 3, "default": 10, "full": 100}[size],
        panels=[
            Panel(
                "snr",
                against="setting",
                label="SNR (dB)",
                references={"minimiser": "reference_snr"},
            )
        ],
        units={"snr": "dB"},
        parameters={"side": side, "omega": omega},
        seconds={"quick": 3, "default": 110, "full": 6000}[size],
        title="SNR of the phantom from one-bit measurements against the weight",
    )


def _prepare(side: int, omega: float, rng: np.random.Generator, beta: float, count: int) -> Trials:
    truth = load_image("phantom", side)
    bits, model = measure(truth, omega, choose_seed(rng))
    inverse = _in_unit_box(bits, model, truth.shape)
    problem = rugged_problem(inverse, _WEIGHT_PER_BETA * beta * omega / 12)
    return Trials(problem, truth, measure=lambda result: {"snr": snr(result.solution, truth)})


def simulated_problem(
    image: str = "phantom",
    size: int = 64,
    omega: float = 12.0,
    weight: float | None = None,
    data_seed: int = 0,
) -> pc.Problem:
    """Recover an image with pixels from 0 to 1 from four bits a pixel."""
    truth = load_image(image, size)
    bits, model = measure(truth, omega, data_seed)
    return rugged_problem(_in_unit_box(bits, model, truth.shape), weight)


def _in_unit_box(bits: Any, model: Any, shape: tuple[int, ...]) -> Inverse:
    return Inverse(Posed(bits, model, shape, (0, 1)).checked())
