"""ProxiCBO against a slow, literal Algorithm 1 that is fed the same noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import proxicbo_core as pc
from proxicbo_core.kit import Consensus

WEIGHT, LOWER, UPPER = 0.3, -1.5, 2.0


class Ripples:
    def value(self, v):
        return (v**2 + np.cos(3 * v)).sum(-1)

    def gradient(self, v):
        return 2 * v - 3 * np.sin(3 * v)


def energy(v):
    return Ripples().value(v) + WEIGHT * np.abs(v).sum()


def prox_gradient(v, mu):
    moved = v - mu * Ripples().gradient(v)
    return np.clip(np.sign(moved) * np.maximum(np.abs(moved) - mu * WEIGHT, 0), LOWER, UPPER)


def literal_step(cloud, z1, z2, *, lambda1, sigma1, sigma2, dt, mu, alpha, noise):
    def D(v):
        return np.diag(v) if noise == "anisotropic" else np.linalg.norm(v) * np.eye(len(v))

    weights = [np.exp(-alpha * energy(v)) for v in cloud]
    point = sum(w * v for w, v in zip(weights, cloud, strict=True)) / sum(weights)
    new = []
    for i, v in enumerate(cloud):
        moved = (
            v
            - lambda1 * (v - point) * dt
            + sigma1 * D(v - point) @ z1[i] * np.sqrt(dt)
            + sigma2 * D((v - prox_gradient(v, mu)) / mu) @ z2[i] * np.sqrt(dt)
        )
        new.append(prox_gradient(moved, mu))
    return np.array(new)


class Recording:
    """Stands between a solver and its generator, and keeps the noise."""

    def __init__(self, solver):
        self.solver, self.name, self.literal, self.noise = solver, solver.name, solver.literal, []
        self.init = solver.init

    def standard_normal(self, shape, dtype):
        self.noise.append(self.rng.standard_normal(shape))
        return self.noise[-1].copy()

    def step(self, objective, state, rng):
        self.rng = rng
        return self.solver.step(objective, state, self)


def problem():
    g = pc.create("prox", "l1_box", weight=WEIGHT, lower=LOWER, upper=UPPER)
    return pc.Problem(Ripples(), g, shape=(4,))


@pytest.mark.parametrize("noise", ["anisotropic", "isotropic"])
@pytest.mark.parametrize("keep", ["best", "last"])
def test_explicit_parameters_give_algorithm_1_step_for_step(noise, keep):
    options = {"lambda1": 1.1, "sigma1": 1.7, "sigma2": 0.4, "dt": 0.1, "mu": 0.03, "alpha": 2.0}
    solver = Recording(pc.create("solver", "proxicbo", noise=noise, **options))
    clouds = [np.random.default_rng(0).uniform(LOWER, UPPER, (7, 4))]
    result = pc.solve(
        problem(), solver=solver, start=clouds[0], max_steps=12, history="cloud", keep=keep, seed=1
    )
    for z1, z2 in zip(solver.noise[::2], solver.noise[1::2], strict=True):
        clouds.append(literal_step(clouds[-1], z1[0], z2[0], noise=noise, **options))
    assert len(clouds) == 13
    np.testing.assert_allclose(result.history_cloud, clouds, atol=1e-10)
    best = min(np.concatenate(clouds) if keep == "best" else clouds[-1], key=energy)
    np.testing.assert_allclose(result.solution, best, atol=1e-10)
    assert result.objective == pytest.approx(energy(best))


@pytest.mark.parametrize("sigma2", [0.0, 0.1])
def test_a_step_costs_two_evaluations_a_particle(sigma2):
    result = pc.solve(problem(), mu=0.01, alpha=5, sigma2=sigma2, particles=6, max_steps=10)
    assert result.n_evals == 6 * (1 + 2 * 10) + 1


@given(st.integers(0, 1000), st.floats(-1e9, 1e9), st.floats(0, 1e4))
def test_the_consensus_point_is_the_softmax_mean_at_any_offset(seed, offset, alpha):
    rng = np.random.default_rng(seed)
    cloud, energies = rng.normal(size=(2, 9, 3)), rng.normal(size=(2, 9)) + offset
    weights = softmax(-alpha * (energies - offset), axis=1)
    point = Consensus(alpha=alpha).point(cloud, energies)
    np.testing.assert_allclose(point[:, 0], np.einsum("pn,pnd->pd", weights, cloud), atol=1e-9)


@pytest.mark.parametrize("alpha", [None, 0.0, 1.0, np.inf])
def test_particles_without_a_finite_energy_have_no_say(alpha):
    cloud = np.array([[[np.nan], [3.0], [1e300]]])
    assert Consensus(alpha=alpha).point(cloud, np.array([[np.inf, 7.0, np.inf]])).item() == 3.0


def test_the_automatic_alpha_has_no_units():
    rng = np.random.default_rng(0)
    cloud, energies = rng.normal(size=(1, 40, 2)), rng.normal(size=(1, 40))
    point = Consensus().point(cloud, energies)
    np.testing.assert_allclose(Consensus().point(cloud, 1e9 * energies + 5), point)
    assert not np.allclose(point[0, 0], cloud[0, energies.argmin()])
