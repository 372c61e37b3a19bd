"""The theorem's quantities, against arithmetic by hand and a closed form."""

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import theory

SDE = {"lambda1": 3, "sigma1": 1, "lambda2": 0.2, "sigma2": 0.1, "mu": 0.25}


def test_the_formulas():
    solver = pc.create("solver", "sde", **SDE)
    # K = 2 * 3 + 4 = 10, so the condition is 6 - 1 - 2 - 1.
    assert theory.condition(solver, 3) == pytest.approx(2)
    assert theory.decay_rate(solver, 3) == pytest.approx(1)
    assert theory.horizon(solver, 3, initial=np.e**5, tolerance=4) == pytest.approx(5)


def test_algorithm_1_has_lambda2_equal_to_mu_over_dt():
    solver = pc.create("solver", "proxicbo", lambda1=3, sigma1=1, sigma2=0, mu=0.25, dt=1.25)
    assert theory.condition(solver, 3) == pytest.approx(3)


@pytest.mark.parametrize("mu", [1e-9, 1e-3, 1.0, 1e3])
def test_the_default_solver_misses_the_condition_for_any_step_even_on_a_linear_f(mu):
    assert theory.condition(pc.create("solver", "proxicbo", mu=mu), lipschitz=0) < 0


def test_where_the_theorem_is_silent():
    solver = pc.create("solver", "sde", **SDE)
    with pytest.raises(pc.InputError, match="promises nothing"):
        theory.decay_rate(solver, 30)
    with pytest.raises(pc.InputError, match="above the tolerance"):
        theory.horizon(solver, 3, initial=1, tolerance=2)
    with pytest.raises(pc.InputError, match="anisotropic"):
        theory.condition(pc.create("solver", "sde", noise="isotropic"), 1)
    for name in ("proxicbo", "pg"):
        with pytest.raises(pc.InputError, match="fixed"):
            theory.condition(pc.create("solver", name), 1)


def test_the_distance_of_clouds_that_contract_at_a_known_rate():
    centres = np.array([[1.0, 2], [-3, 0]])
    f = pc.DataFit(np.eye(2), pc.create("likelihood", "gaussian", data=centres, batch=True))
    start = centres[:, None] + [[3, 4], [0, 1]]
    options = {"solver": "pg", "mu": 0.5, "plain": True, "max_steps": 3, "history": "cloud"}
    result = pc.solve(pc.Problem(f), start=start, **options)
    expected = 13 * 0.25 ** np.arange(4)
    np.testing.assert_allclose(theory.squared_wasserstein(result, centres), [expected] * 2)
    single = theory.squared_wasserstein(result.isel(problem=1), centres[1])
    assert single.dims == ("step",)
    np.testing.assert_allclose(single, expected)
    with pytest.raises(pc.InputError, match="shape"):
        theory.squared_wasserstein(result, [1, 2, 3])
    with pytest.raises(pc.InputError, match="history"):
        theory.squared_wasserstein(result.drop_vars("history_cloud"), centres)
