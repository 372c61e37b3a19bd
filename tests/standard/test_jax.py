"""Gradients of JAX functions, with the real library."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import proxicbo_core as pc
from proxicbo_core import kit

POINTS = np.random.default_rng(0).standard_normal((3, 4))


def rosenbrock(x):
    return jnp.sum(100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2, axis=-1)


def branching(x):
    return rosenbrock(x) if x[0] < 100 else jnp.sum(x)


@pytest.mark.parametrize("function", [rosenbrock, jax.jit(rosenbrock), branching])
def test_the_gradient_is_exact_in_float64(function):
    batched = kit.adapt("gradient", (function, POINTS[0], function(POINTS[0])))
    values, gradients = batched(POINTS)
    np.testing.assert_allclose(values, scipy.optimize.rosen(POINTS.T), rtol=1e-13)
    np.testing.assert_allclose(gradients, list(map(scipy.optimize.rosen_der, POINTS)), rtol=1e-12)
    assert jnp.ones(1).dtype == np.float32, "JAX's global setting must stay."


@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_sees_what_float32_would_lose(vectorized):
    def lifted(x, height):
        return rosenbrock(x) + height

    options = {"args": (1e4,), "vectorized": vectorized, "restarts": 0, "seeding": False}
    result = pc.minimize(lifted, bounds=[(-2, 2)] * 2, seed=0, **options)
    np.testing.assert_allclose(result.solution, 1, atol=1e-4)


@pytest.mark.parametrize("way", ["automatic", "given", "as a float"])
def test_a_jitted_function_that_has_run_before_gets_doubles(way):
    centre = np.array([1e6 + 0.03, 2.0])
    cost = jax.jit(lambda x: jnp.sum((x - centre) ** 2))
    cost(centre)
    fun = (lambda x: float(cost(x))) if way == "as a float" else cost
    jac = jax.grad(cost) if way == "given" else None
    result = pc.minimize(fun, [1e6, 1], jac=jac, convex=True)
    np.testing.assert_allclose(result.solution, centre, 0, 1e-3)
    assert cost(centre).dtype == np.float32


def test_a_constraint_gets_doubles():
    circle = {"type": "eq", "fun": lambda x: jnp.sum(x**2) - 1}
    result = pc.minimize(lambda x: 3 * x[0] + 4 * x[1], [1.0, 0], constraints=circle, convex=True)
    np.testing.assert_allclose(result.solution, [-0.6, -0.8], atol=1e-5)


def test_a_function_that_refuses_doubles_runs_in_single_precision():
    def cost(x):
        return float(jnp.sum(jax.lax.sub(jnp.asarray(x), np.float32([1, 2])) ** 2))

    result = pc.minimize(cost, bounds=[(0, 3)] * 2, max_evals=600, seed=0)
    np.testing.assert_allclose(result.solution, [1, 2], atol=0.05)


def test_a_function_that_leaves_jax_gets_differences_and_a_warning():
    def mixed(x):
        return jnp.sum(np.asarray(x - 0.5) ** 2)

    with pytest.warns(UserWarning, match="finite differences"):
        result = pc.minimize(mixed, [0.0, 1.0], convex=True, seed=0)
    np.testing.assert_allclose(result.solution, 0.5, atol=1e-3)


def test_no_library_is_imported_unless_the_user_has():
    code = (
        "import sys, proxicbo_core as pc;"
        "pc.minimize(lambda x: x @ x, [1.0], convex=True);"
        "pc.kit.adapt('prox', 1);"
        "print({'jax', 'pyproximal', 'pylops', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
