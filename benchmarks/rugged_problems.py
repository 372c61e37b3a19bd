"""Shifted and rotated Rastrigin, Ackley and Griewank functions, alone and with an l1 term."""

import numpy as np
from nist_problems import Case
from scipy.stats import ortho_group

from proxicbo_core.kit import Array


def rastrigin(z: Array) -> float:
    return float(z @ z + 10 * (len(z) - np.cos(2 * np.pi * z).sum()))


def ackley(z: Array) -> float:
    ripple = np.exp(np.cos(2 * np.pi * z).sum() / len(z))
    return float(20 + np.e - 20 * np.exp(-0.2 * np.sqrt(z @ z / len(z))) - ripple)


def griewank(z: Array) -> float:
    return float(1 + z @ z / 4000 - np.cos(z / np.sqrt(np.arange(1, len(z) + 1))).prod())


# For each function: the half-width of its usual box, and an l1 weight. The weight is small enough
# that the minimum stays in the basin of the shift.
FUNCTIONS = {rastrigin: (5.12, 0.1), ackley: (32.768, 0.01), griewank: (600.0, 1e-4)}


def draw_cases(seed: int) -> list[Case]:
    """Each function at d = 5 and 20. With l1, the shift is sparse.

    Solved means within 1e-3 of the value at the shift, which no other basin comes near.
    """
    rng, cases = np.random.default_rng(seed), []
    for function, (reach, weight) in FUNCTIONS.items():
        for d in (5, 20):
            for l1 in (0.0, weight):
                shift = rng.uniform(-0.6 * reach, 0.6 * reach, d)
                shift[max(2, d // 4) if l1 else d :] = 0
                turn = ortho_group.rvs(d, random_state=rng)

                def fun(x: Array, f=function, turn: Array = turn, shift: Array = shift) -> float:  # noqa: ANN001
                    return f(turn @ (x - shift))

                name = f"{function.__name__}, d = {d}{', l1' if l1 else ''}"
                box = np.tile([-reach, reach], (d, 1))
                cases.append(Case(name, fun, box, l1 * np.abs(shift).sum() + 1e-3, l1))
    return cases
