"""The proximal gradient step, with a fixed step size or one that each particle adapts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, expand, inner
from .._base.device import HOST, device_of
from .._base.kinds import namespace, to_host
from .._problem.counted import CountedObjective
from .._problem.objective import Objective
from .state import State

# Empirical round figures.
_FIRST_MOVE = 0.05  # of the problem's scale
_SHRINK, _GROW = 0.1, 1.5  # the extreme factors on a step size in one step


def first_state(objective: Objective, cloud: Array, *, gradient: bool = False) -> State:
    """Evaluate the starting particles, as a solver's ``init`` must.

    Parameters
    ----------
    objective : Objective
        The objective that the solver was given.
    cloud : numpy.ndarray
        The particles, of shape ``(problem, particle, *shape)``.
    gradient : bool, default False
        Whether to keep the gradient of ``f`` too. ``descend`` then keeps it up to date.

    Returns
    -------
    State
        The cloud with its ``energy``, of shape ``(problem, particle)``, with ``value``, and if
        asked with ``gradient``.

    Examples
    --------
    A solver that leaves its particles where they start:

    >>> import proxicbo_core as pc
    >>> class Still:
    ...     name = "still"
    ...     def init(self, objective, cloud):
    ...         return pc.kit.first_state(objective, cloud)
    ...     def step(self, objective, state, rng):
    ...         return state
    >>> result = pc.minimize(
    ...     lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)],
    ...     solver=Still(), start=[[0.0], [3.0]], plain=True, max_steps=1, seed=0,
    ... )
    >>> result.solution.values.tolist(), result.objective.item()
    ([3.0], 1.0)
    """
    value, penalty, slope = objective.terms(cloud, gradient=gradient)
    return State(cloud, value + penalty, value=value, gradient=slope)


def step_sizes(objective: Objective, state: State, point: Array, slope: Array) -> Array:
    """Each particle's adapted step size. The first moves it a twentieth of the problem's scale."""
    if state.mu is not None and not _own_step(objective):
        return state.mu
    if objective.has_own_metric:
        return np.ones(point.shape[:2])
    xp = namespace(slope)
    slope = xp.astype(slope, xp.float64)
    move = objective.metric(point) * slope / objective.resident(objective.problem.scale, slope)
    mu = _FIRST_MOVE / np.sqrt(inner(move, move) / objective.problem.scale.size)
    return np.where(np.isfinite(mu) & (mu > 0), mu, 1.0)


def forward_backward(
    objective: Objective, point: Array, slope: Array, mu: Any
) -> tuple[Array, Any]:
    """``prox(point - step slope)``, and that step: ``mu`` times the metric."""
    if isinstance(mu, np.ndarray):
        mu = expand(mu.astype(point.dtype) if namespace(point) is np else mu, point)
    step = mu * objective.metric(point)
    return objective.prox(point - step * slope, step), step


def descend(objective: Objective, state: State, point: Array, mu: float | None = None) -> State:
    """Take one proximal gradient step from each particle.

    The step is ``V <- prox_{mu g}(point - mu grad f(point))``, with ``mu`` scaled in each entry by
    the objective's metric if one is in use.

    Parameters
    ----------
    objective : Objective
        The objective that the solver was given.
    state : State
        The state before the step, which holds the adapted step sizes. Its gradient, if it has one,
        is reused when ``point`` is ``state.cloud`` itself.
    point : numpy.ndarray
        Where the step starts, of shape ``(problem, particle, *shape)``.
    mu : float, optional
        A fixed step size. By default each particle sets its next step from the curvature that it
        met in this one, which costs no evaluation, and stays at ``point`` if it overshot. If the
        problem's ``Descent`` has a ``step``, as that of a small nonlinear ``DataFit`` has, the
        adaptive step is that one.

    Returns
    -------
    State
        The moved cloud, of the shape of ``point``, with its ``energy`` and ``value``. It has ``mu``
        if the step adapts, and ``gradient`` if ``state`` has one. ``done`` and ``extra`` are not
        carried over.

    Examples
    --------
    On ``(x - 2)**2``, each step of size 0.25 halves the distance to the minimum.

    >>> import proxicbo_core as pc
    >>> class ProximalGradient:
    ...     name = "my_proximal_gradient"
    ...     def init(self, objective, cloud):
    ...         return pc.kit.first_state(objective, cloud, gradient=True)
    ...     def step(self, objective, state, rng):
    ...         return pc.kit.descend(objective, state, state.cloud, mu=0.25)
    >>> result = pc.minimize(
    ...     lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)],
    ...     solver=ProximalGradient(), start=[[4.0]], plain=True, max_steps=2, seed=0,
    ... )
    >>> result.solution.values.round(3).tolist()
    [2.5]
    """
    keeps_gradient = state.gradient is not None
    known = state.gradient if point is state.cloud and state.value is not None else None
    if mu is not None:
        slope = objective.gradient(point) if known is None else known
        cloud, _ = forward_backward(objective, point, slope, mu if np.ndim(mu) else float(mu))
        return first_state(objective, cloud, gradient=keeps_gradient)
    if own_step := _own_step(objective):
        before = state.moved_to(HOST)
        start = before.cloud if point is state.cloud else to_host(point)
        return own_step(objective, before, start).moved_to(device_of(point))
    value, slope = objective.value_and_grad(point) if known is None else (state.value, known)
    assert value is not None
    sizes = step_sizes(objective, state, point, slope)
    cloud, step = forward_backward(objective, point, slope, sizes)
    new_value, new_slope = (
        objective.value_and_grad(cloud) if keeps_gradient else (objective.value(cloud), None)
    )
    ratio = _relative_curvature(objective, cloud - point, step, slope, value, new_value)
    sizes = sizes * np.clip(1 / np.maximum(ratio, 1e-3), _SHRINK, _GROW)
    # Up to a relative curvature of 2 the step is certain to have lowered f + g.
    if (overshot := ratio > 2).any():
        xp, back = namespace(cloud), expand(overshot, cloud)
        cloud, new_value = xp.where(back, point, cloud), np.where(overshot, value, new_value)
        new_slope = None if new_slope is None else xp.where(back, slope, new_slope)
    return State(cloud, new_value + objective.penalty(cloud), sizes, new_value, new_slope)


def _own_step(objective: Objective) -> Callable[[Objective, State, Array], State] | None:
    """The step that the problem's descent offers to a swarm, if it has one."""
    if isinstance(objective, CountedObjective) and objective.searching:
        return getattr(objective.descents[0], "step", None)
    return None


def _relative_curvature(
    objective: Objective, move: Array, step: Any, slope: Array, before: Array, after: Array
) -> Array:
    """The step size times the curvature of f along the move; 1 where the move says nothing."""
    allowed = 0.5 * inner(move, move / step)
    noise = 8 * objective.precision * np.abs(before)
    excess = after - before - inner(slope, move)
    ratio = (excess - noise) / allowed
    ratio = np.where(np.isnan(ratio), np.inf, ratio)
    return np.where(np.isfinite(before) & (allowed != 0), ratio, 1.0)
