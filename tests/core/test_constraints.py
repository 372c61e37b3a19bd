"""``constraints=``, against closed forms and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import proxicbo_core as pc

BOX = [(-3, 3)] * 2


@pytest.mark.parametrize(
    "constraints",
    [
        NonlinearConstraint(lambda x: x @ x, 2, 2),
        NonlinearConstraint(lambda x: 1e-12 * (x @ x), -np.inf, 2e-12),
        NonlinearConstraint(lambda x: 1e12 * (x @ x), 2e12, 2e12),
        {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (2,)},
        [{"type": "eq", "fun": lambda x: x @ x - 2}] * 2,
        LinearConstraint(scipy.sparse.eye_array(2), -1, [1, 2]),
    ],
)
def test_every_form_and_scale_of_constraint(constraints):
    result = pc.minimize(np.sum, bounds=BOX, constraints=constraints, seed=0)
    np.testing.assert_allclose(result.solution, -1, atol=1e-5)
    assert result.converged


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([0.0, 1.5]))
def test_a_quadratic_programme_agrees_with_cvxpy(seed, with_gradient, weight):
    rng = np.random.default_rng(seed)
    target, A, x = rng.normal(0, 2, 5), rng.normal(size=(4, 5)), cp.Variable(5)
    cost = cp.Minimize(cp.sum_squares(x - target) + weight * cp.norm1(x))
    least = cp.Problem(cost, [A[0] @ x == 0, A[1:] @ x <= 1, cp.abs(x) <= 2]).solve("CLARABEL")
    result = pc.minimize(
        lambda v: np.sum((v - target) ** 2),
        jac=(lambda v: 2 * (v - target)) if with_gradient else None,
        bounds=[(-2, 2)] * 5,
        constraints=LinearConstraint(A, [0, -np.inf, -np.inf, -np.inf], [0, 1, 1, 1]),
        prox=pc.create("prox", "l1", weight=weight),
        convex=True,
        seed=0,
    )
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result.violation < 1e-9


def test_the_better_of_two_feasible_islands_is_found():
    def nearest(x):
        return min(np.hypot(*(x - 2)), 5 * np.hypot(*(x + 2)))

    islands = NonlinearConstraint(nearest, 0, 0.5)
    result = pc.minimize(lambda x: x[0], [2, 2], bounds=BOX, constraints=islands, seed=0)
    np.testing.assert_allclose(result.solution, [-2.1, -2], atol=1e-4)


def test_an_infeasible_problem_says_so():
    apart = [{"type": "ineq", "fun": lambda x: 1 - x @ x}, LinearConstraint([1, 0], 2, np.inf)]
    result = pc.minimize(np.sum, bounds=BOX, constraints=apart, max_evals=4000, seed=0)
    assert (result.status.item(), result.converged.item()) == ("infeasible", False)
    x = result.solution.values
    assert result.violation == pytest.approx(max(x @ x - 1, 2 - x[0]))
    # The least possible is 0.697. Nine in ten points of the box are beyond 1.7.
    assert 0.69 < result.violation < 1.5


@pytest.mark.parametrize("budget", [10, 45, 200])
def test_a_short_run_reports_a_feasible_point_at_its_true_value(budget):
    inside = NonlinearConstraint(lambda x: x @ x, 0, 4)
    result = pc.minimize(np.sum, [0, 0], bounds=BOX, constraints=inside, max_evals=budget, seed=0)
    assert result.violation < 1e-8
    assert result.objective == pytest.approx(result.solution.sum())
    assert result.n_evals <= budget


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": np.sum}, "NonlinearConstraint"),
        ({"constraints": {"type": "less", "fun": np.sum}}, "'eq'"),
        ({"constraints": {"type": "ineq", "fun": lambda x: x[0] > 0}}, "return a - b"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "3 columns"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, "inverted"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, "gives 1 value"),
    ],
)
def test_bad_constraints_are_named(options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.minimize(np.sum, bounds=BOX, **options)


@pytest.mark.parametrize("seed", range(4))
def test_keep_feasible_keeps_every_call_within_linear_constraints(seed):
    rng = np.random.default_rng(seed)
    matrix, aim, calls = rng.normal(size=(4, 4)), rng.normal(0, 3, 4), []
    lower, upper = np.array([-np.inf, -np.inf, -1, 0.2]), np.array([0.5, 0.3, 1, 0.2])

    def cost(x):
        calls.append(x)
        return ((x - aim) @ (x - aim), 2 * (x - aim)) if seed % 2 else (x - aim) @ (x - aim)

    options = {"bounds": [(-2, 2)] * 4, "jac": bool(seed % 2), "restarts": 2, "seed": 0}
    free = pc.minimize(cost, constraints=LinearConstraint(matrix, lower, upper), **options)
    calls.clear()
    kept = pc.minimize(cost, constraints=LinearConstraint(matrix, lower, upper, True), **options)
    values = np.array(calls) @ matrix.T
    assert (values >= lower - 1e-12).all()
    assert (values <= upper + 1e-12).all()
    np.testing.assert_allclose(kept.solution, free.solution, atol=1e-4)


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (NonlinearConstraint(np.sum, 0, 1, keep_feasible=True), "only for a LinearConstraint"),
        (LinearConstraint([1, 1], 5, keep_feasible=True), "no room"),
    ],
)
def test_keep_feasible_is_refused_where_it_cannot_be_kept(constraint, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.minimize(np.sum, bounds=[(0, 1)] * 2, constraints=constraint)
