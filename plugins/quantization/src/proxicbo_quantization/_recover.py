"""``recover``."""

from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Solver, describe_status

from ._model import OneBit
from ._sparse import automatic_weight, judge_sparse, sparse_problem


def recover(
    bits: Any,
    matrix: Any,
    dither: Any,
    *,
    omega: float,
    weight: float | None = None,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Recover a sparse signal ``x`` from ``bits = sign(sin(omega (matrix @ x + dither)))``.

    Minimises ``|bits - sin(omega (matrix @ x + dither))|^2 / 2 + weight |x|_1``. The effort grows
    until the answer explains the bits better than chance could. If it never does, ``converged`` is
    false, ``status`` is "rejected" and ``attrs["message"]`` says what to try.

    Args:
        bits: -1/+1, 0/1 or booleans, one for each row of ``matrix``.
        matrix: Dense, sparse or a LinearOperator.
        dither: One number for each row.
        omega: Pi over the width of a bin.
        weight: By default it follows from the size and scale of the matrix, and ``omega``.
        solver, particles, seed, **settings: As for ``proxicbo_core.solve``.

    Returns:
        What ``solve`` returns, with ``weight``, ``consistency`` (the share of the bits that
        ``solution`` reproduces) and ``evidence`` (by how many bits it beats chance).
    """
    model = OneBit(matrix, dither, omega)
    signs = model.prepare(bits)
    problem = sparse_problem(model, signs, weight)
    result = pc.solve(problem, solver=solver, particles=particles, seed=seed, **settings)
    point, used = result.solution.values, float(problem.g.l1)
    result["weight"], result["consistency"], result["evidence"] = used, np.nan, np.nan
    result.attrs["omega"] = model.omega
    if not np.isfinite(point).all():
        return result
    verdict = judge_sparse(model, signs, point)
    result["consistency"], result["evidence"] = verdict.consistency, verdict.evidence
    advice = {"rejected": f"Recovery failed. {_what_to_try(model, used, point)}"}
    result.attrs["message"] = f"{describe_status(result.status.values, advice)} {verdict}"
    return result


def _what_to_try(model: OneBit, weight: float, point: np.ndarray) -> str:
    suitable = automatic_weight(model)
    if not point.any() and weight <= 2 * suitable:
        return "The best point is zero. If the signal is faint, lower the weight or raise omega."
    if weight > 2 * suitable:
        return f"The weight {weight:.3g} may be too large: about {suitable:.3g} suits these data."
    return (
        "Check omega, the matrix and the dither. If they are right, the signal is too large or too "
        "dense for this omega: raise restarts, or measure with a lower omega or more bits."
    )
