"""ProxiCBO's step with noise that follows the cloud's covariance.

``X <- v_alpha + noise``, then ``V <- prox_{mu g}(X - mu grad f(X))``: Algorithm 1 with a full pull
to the consensus point. That point and the noise's law learn from the ``X`` whose ``V`` came out
best. The gradient term is taken only while it pays for its evaluations.

The cloud is small and its law needs an eigendecomposition, so both stay on the host.
"""

import numpy as np

from .._base.arrays import Array, expand, flatten
from .._base.errors import InputError
from .._problem.objective import Objective
from .._problem.parts import TINY_STEP
from .descent import descend
from .spread import Spread, rates
from .state import State

FEWEST_PARTICLES = 4  # CMA-ES's usual size, 4 + 3 ln(entries), for one entry
RUNAWAY = 1e25  # times the problem's scale, taken as divergence; a round figure
# Empirical.
_LEAST_GAIN = 0.1  # of a worthwhile gradient step, as a share of the cloud's temperature
_REST = 10  # steps without the gradient, after one that gained less


def first_covariance_state(objective: Objective, cloud: Array) -> State:
    """The state whose noise has the mean and the spread of these particles."""
    if cloud.shape[1] < FEWEST_PARTICLES:
        raise InputError(
            f"noise='covariance' needs at least {FEWEST_PARTICLES} particles, not {cloud.shape[1]}."
        )
    points = flatten(cloud).astype(np.float64)
    centre, deviation = points.mean(axis=1), points.std(axis=1)
    scale = objective.problem.scale.ravel()
    # An entry in which all particles agree, as on a bound, spreads like the others.
    usual = (deviation / scale).mean(axis=1, keepdims=True)
    flat = np.ptp(points, axis=1) == 0
    deviation = np.where(flat, np.where(flat.all(axis=1)[:, None], 0.1, usual) * scale, deviation)
    energy = objective.energy(cloud)
    z = (points - centre[:, None]) / deviation[:, None]
    rest = np.zeros(len(cloud), dtype=np.int64)
    extra = {"centre": centre, "z": z, "merit": energy, "rest": rest}
    return State(cloud, energy, extra=extra | vars(Spread.along_axes(deviation)))


def covariance_step(objective: Objective, state: State, rng: np.random.Generator) -> State:
    extra = dict(state.extra)
    centre, z, merit, rest = (extra.pop(name) for name in ("centre", "z", "merit", "rest"))
    spread, weights = Spread(**extra), rates(*z.shape[1:]).consensus
    problems = np.arange(len(z))[:, None]
    ranked = z[problems, merit.argsort(axis=1, kind="stable")]
    centre = centre + spread.noise((weights @ ranked[:, : len(weights)])[:, None])[:, 0]
    spread = spread.learn(ranked)

    z = rng.standard_normal(z.shape)
    drawn = (centre[:, None] + spread.noise(z)).reshape(state.cloud.shape)
    inside = objective.project(drawn.astype(objective.dtype, copy=False))
    deviation, heat, mu = spread.deviation, _temperature(state.energy), state.mu
    # Differences or a Jacobian would cost each particle an evaluation an entry, which never pays.
    cheap = objective.has_own_gradient and not getattr(objective, "has_gauss_newton", False)
    if cheap and rest.min() <= 0:
        cloud, energy, mu, gain = _gradient_step(objective, inside, mu)
        better = energy.argsort(axis=1, kind="stable")[:, : len(weights)]
        centre = centre + weights @ flatten(cloud - inside)[problems, better]
        rest = np.where(gain > _LEAST_GAIN * heat, 0, _REST)
    else:
        cloud = _proximal_step(objective, drawn, inside, deviation, heat)
        energy, rest = objective.energy(cloud), rest - 1

    # All points beyond a constraint share one energy, so only their distance can call them back.
    outside = np.square(flatten(drawn - inside) / deviation[:, None]).mean(axis=2)
    reach = np.abs(centre)
    done = (deviation <= 4 * np.spacing(reach)).all(axis=1)
    done |= ~(reach + deviation < RUNAWAY * objective.problem.scale.ravel()).all(axis=1)
    merit = energy + np.where(heat > 0, heat, 1e-300)[:, None] * outside
    extra = {"centre": centre, "z": z, "merit": merit, "rest": rest, **vars(spread)}
    return State(cloud, energy, mu, done=done, extra=extra)


def _proximal_step(
    objective: Objective, drawn: Array, inside: Array, deviation: Array, heat: Array
) -> Array:
    """The step for an f that is taken as flat. Where g is only a constraint, it is ``inside``."""
    if not objective.penalty(inside).any():
        return inside
    # A cloud of this variance at this temperature sits in a curvature of their ratio.
    mu = np.square(deviation).mean(axis=1) / np.where(heat > 0, heat, np.inf)
    mu = np.maximum(mu, TINY_STEP)[:, None] * np.ones(drawn.shape[:2])
    return objective.prox(drawn, expand(mu, drawn))


def _gradient_step(
    objective: Objective, points: Array, mu: Array | None
) -> tuple[Array, Array, Array, Array]:
    """The moved particles, their energies, the step size they now share, and their usual gain."""
    value, slope = objective.value_and_grad(points)
    before = value + objective.penalty(points)
    moved = descend(objective, State(points, before, mu, value, slope), points)
    assert moved.mu is not None
    shared = np.exp(np.log(moved.mu).mean(axis=1, keepdims=True)).clip(1e-200)
    gain = np.median(before - moved.energy, axis=1)
    return moved.cloud, moved.energy, shared * np.ones_like(before), gain


def _temperature(energy: Array) -> Array:
    """How much the energy varies among the better particles; 0 if that is not finite."""
    ordered = np.sort(energy, axis=1)
    heat = ordered[:, energy.shape[1] // 2] - ordered[:, energy.shape[1] // 10]
    return np.where(np.isfinite(heat), heat, 0)
