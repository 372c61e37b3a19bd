"""Beck and Teboulle's FISTA, as one step of a cloud."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, expand
from .._problem.objective import Objective
from .descent import descend
from .state import State


def accelerate(
    objective: Objective,
    state: State,
    mu: float | None = None,
    *,
    restart: bool = True,
    project: Callable[[Array], Array] | None = None,
) -> State:
    """Take one accelerated proximal gradient step from each particle.

    The step is ``V <- prox_{mu g}(Y - mu grad f(Y))``, then ``t' = (1 + sqrt(1 + 4 t^2)) / 2`` and
    ``Y <- V + (t - 1) / t' (V - V_previous)``.

    Parameters
    ----------
    objective : Objective
        The objective that the solver was given.
    state : State
        The state before the step. Its ``extra`` holds Y as "ahead", and "t"; without them the
        particles start at rest.
    mu : float, optional
        A fixed step size. By default it adapts, as in ``descend``.
    restart : bool, default True
        Whether a particle that went uphill loses its momentum.
    project : callable, optional
        Moves Y to where f may be evaluated. By default ``objective.confine``.

    Returns
    -------
    State
        That of ``descend``, with the new ``extra``.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> class Fista:
    ...     name = "fista"
    ...     def init(self, objective, cloud):
    ...         return pc.kit.first_state(objective, cloud)
    ...     def step(self, objective, state, rng):
    ...         return pc.kit.accelerate(objective, state)
    >>> result = pc.minimize(lambda x: (x[0] - 2) ** 2, [4.0], solver=Fista(), plain=True, seed=0)
    >>> result.solution.values.round(3).tolist()
    [2.0]
    """
    new = descend(objective, state, state.extra.get("ahead", state.cloud), mu)
    t = state.extra.get("t", np.ones(state.energy.shape, objective.dtype))
    if restart:
        t = np.where(new.energy > state.energy, 1, t)
    next_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
    ahead = new.cloud + expand((t - 1) / next_t, new.cloud) * (new.cloud - state.cloud)
    return replace(new, extra={"ahead": (project or objective.confine)(ahead), "t": next_t})
