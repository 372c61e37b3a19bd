"""``reconstruct``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Solver, describe_status

from ._inverse import Inverse
from ._problem import image_problem, judge_image

_ADVICE = {
    "rejected": "Recovery failed. Check the forward model, the shape, the bounds and the weight. "
    "If they are right, the image has too much contrast for these measurements: raise restarts, "
    "or take more or coarser measurements.",
}
_UNPROVEN = "The problem is not convex and its model has no test, so this minimum may be local."


def reconstruct(
    data: Any,
    forward: Any,
    *,
    shape: tuple[int, int],
    weight: float | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    likelihood: Any = "gaussian",
    likelihood_options: Mapping[str, Any] | None = None,
    isotropic: bool = True,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    **settings: Any,
) -> xr.Dataset:
    """The image within ``bounds`` that minimises ``likelihood(forward(image)) + weight TV(image)``.

    A convex problem is solved with one particle. Any other is searched from coarse to fine.

    Args:
        data: The measurements.
        forward: A forward model, a matrix or a LinearOperator. One that takes vectors is given the
            pixels row by row.
        shape: ``(rows, cols)``.
        weight: By default it is chosen from the noise in the data.
        bounds: ``(lower, upper)`` for every pixel. Poisson data have a lower bound of 0 by default.
        likelihood: A registered name, or a likelihood that already holds the data.
        likelihood_options: Its options, such as ``sigma`` or ``background``.
        isotropic: Whether TV is isotropic.
        solver, particles, seed, **settings: As for ``proxicbo_core.solve``.

    Returns:
        What ``solve`` returns, with ``solution`` over ("row", "col"), and ``weight``. One-bit data
        add ``consistency`` and ``evidence``.
    """
    inverse = Inverse(data, forward, shape, bounds, likelihood, likelihood_options, isotropic)
    problem = image_problem(inverse, weight)
    result = pc.solve(problem, solver=solver, particles=particles, seed=seed, **settings)
    result["weight"], image = problem.g.weight, result.solution.values
    message = describe_status(result.status.values, _ADVICE)
    if problem.accept is not None:
        result["consistency"] = result["evidence"] = np.nan
        if np.isfinite(image).all():
            verdict = judge_image(inverse, image)
            result["consistency"], result["evidence"] = verdict.consistency, verdict.evidence
            message = f"{message} {verdict}"
    elif not problem.convex:
        message = f"{message} {_UNPROVEN}"
    result.attrs["message"] = message
    return result
