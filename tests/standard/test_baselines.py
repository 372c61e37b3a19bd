"""Each solver, step for step, against its formula written out for one particle at a time."""

import numpy as np
import pytest

import proxicbo_core as pc

WEIGHT, BOUND, MU, STEPS = 0.3, 1.5, 0.02, 12
START = np.random.default_rng(0).uniform(-BOUND, BOUND, (5, 3))
CONSENSUS = {"lambda1": 0.8, "sigma1": 1.1, "dt": 0.3, "alpha": 2.0}


def f(x):
    return np.sum((x - 1.2) ** 2 - np.cos(4 * x), axis=-1)


def gradient(x):
    return 2 * (x - 1.2) + 4 * np.sin(4 * x)


def energy(x):
    return f(x) + WEIGHT * np.abs(x).sum() if np.abs(x).max() <= BOUND else np.inf


def prox(x):
    return np.clip(np.sign(x) * np.maximum(np.abs(x) - MU * WEIGHT, 0), -BOUND, BOUND)


class Term:
    value, gradient = staticmethod(f), staticmethod(gradient)


def problem():
    g = pc.create("prox", "l1_box", weight=WEIGHT, lower=-BOUND, upper=BOUND)
    return pc.Problem(Term(), g, shape=(3,))


class KnownNoise:
    """Runs a solver on a random stream that the literal version can repeat."""

    def __init__(self, name, options):
        self.name, self.solver = name, pc.create("solver", name, **options)
        self.init, self.rng = self.solver.init, np.random.default_rng(7)

    def step(self, objective, state, rng):
        return self.solver.step(objective, state, self.rng)


def clouds(name, **options):
    solver = KnownNoise(name, options)
    settings = {"plain": True, "max_steps": STEPS, "history": "cloud"}
    return pc.solve(problem(), solver=solver, start=START, **settings).history_cloud.values[1:]


def consensus_step(cloud, rng):
    weights = np.array([np.exp(-CONSENSUS["alpha"] * energy(x)) for x in cloud])
    point = weights @ cloud / weights.sum()
    drift, spread = CONSENSUS["lambda1"] * CONSENSUS["dt"], CONSENSUS["sigma1"] * np.sqrt(0.3)
    noise = [np.diag(x - point) @ rng.standard_normal(3) for x in cloud]
    return cloud - drift * (cloud - point) + spread * np.array(noise)


def test_pg():
    x = START
    for ours in clouds("pg", mu=MU):
        x = prox(x - MU * gradient(x))
        np.testing.assert_allclose(ours, x, atol=1e-12)


def test_apg():
    x, y, t = START, START, 1.0
    for ours in clouds("apg", mu=MU):
        new_x, new_t = prox(y - MU * gradient(y)), (1 + np.sqrt(1 + 4 * t**2)) / 2
        x, y, t = new_x, new_x + (t - 1) / new_t * (new_x - x), new_t
        np.testing.assert_allclose(ours, x, atol=1e-12)


@pytest.mark.parametrize(("name", "bound"), [("cbo", np.inf), ("projcbo", BOUND)])
def test_cbo(name, bound):
    x, rng, reach = START, np.random.default_rng(7), 0
    for ours in clouds(name, **CONSENSUS):
        x = np.clip(consensus_step(x, rng), -bound, bound)
        np.testing.assert_allclose(ours, x, atol=1e-10)
        reach = max(reach, np.abs(x).max())
    assert reach >= BOUND, "The run must meet the bound, or the two solvers are not told apart."


def test_sde():
    x, rng = START, np.random.default_rng(7)
    for ours in clouds("sde", **CONSENSUS, lambda2=0.04, sigma2=0.03, mu=MU):
        mapping = (x - prox(x - MU * gradient(x))) / MU
        x = consensus_step(x, rng) - 0.04 * 0.3 * mapping
        x += 0.03 * np.sqrt(0.3) * mapping * rng.standard_normal(x.shape)
        np.testing.assert_allclose(ours, x, atol=1e-10)


def test_sde_without_consensus_follows_the_gradient_flow():
    fit = pc.DataFit(np.eye(2), pc.create("likelihood", "gaussian", data=[0, 0]))
    options = {"lambda1": 0, "sigma1": 0, "sigma2": 0, "lambda2": 2, "dt": 0.001}
    result = pc.solve(pc.Problem(fit), solver="sde", start=[[1, -3]], max_steps=500, **options)
    np.testing.assert_allclose(result.solution, np.array([1, -3]) / np.e, rtol=2e-3)


@pytest.mark.parametrize("plain", [True, False])
def test_one_seed_starts_every_solver_from_the_same_particles(plain):
    settings = {"particles": 6, "seed": 3, "max_steps": 1, "history": "cloud", "plain": plain}
    starts = [
        pc.solve(problem(), solver=name, restarts=0, polish=0, **settings).history_cloud[0]
        for name in ("proxicbo", "pg", "apg", "cbo", "projcbo", "sde")
    ]
    assert len(np.unique(starts[0])) > 6
    np.testing.assert_array_equal(starts, [starts[0]] * 6)


def test_adapted_apg_beats_pg_on_an_ill_conditioned_lasso():
    sizes = np.geomspace(0.03, 1, 8)
    fit = pc.DataFit(np.diag(sizes), pc.create("likelihood", "gaussian", data=np.ones(8)))
    posed = pc.Problem(fit, pc.create("prox", "l1", weight=0.01))
    exact = (sizes - 0.01) / sizes**2
    pg, apg = (
        abs(pc.solve(posed, solver=name, plain=True, max_steps=300, seed=0).solution - exact).max()
        for name in ("pg", "apg")
    )
    assert apg < 0.05 * pg


@pytest.mark.parametrize("name", ["cbo", "projcbo", "apg", "sde"])
def test_a_confined_f_is_never_called_outside(name):
    def guarded(x):
        assert np.abs(x).max() <= BOUND
        return -x.sum()

    bounds = [(-BOUND, BOUND)] * 2
    result = pc.minimize(guarded, bounds=bounds, solver=name, plain=True, max_steps=40, seed=0)
    assert np.isfinite(result.objective)


@pytest.mark.parametrize(
    ("name", "option"), [("pg", "mu"), ("apg", "mu"), ("cbo", "sigma1"), ("sde", "lambda2")]
)
def test_negative_parameters_are_refused(name, option):
    with pytest.raises(pc.InputError, match=option):
        pc.create("solver", name, **{option: -1})
