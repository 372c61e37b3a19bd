"""``minimize`` with its defaults, against known minima."""

import itertools
import time
import traceback

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, curve_fit, rosen, rosen_der
from scipy.stats import ortho_group

import proxicbo_core as pc


def rastrigin(z):
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(-1)


@pytest.mark.parametrize(
    "given_as",
    [
        {"fun": rosen},
        {"fun": rosen, "jac": rosen_der},
        {"fun": rosen, "jac": "3-point"},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": lambda x: rosen(x.T), "vectorized": True},
        {"fun": lambda x: (rosen(x.T), rosen_der(x.T).T), "jac": True, "vectorized": True},
        {"fun": lambda x, a, b: np.array([a * rosen(x) + b]), "args": (2, 0)},
    ],
)
def test_every_way_of_giving_a_function(given_as):
    result = pc.minimize(x0=[-1.2, 1, 0], seed=0, **given_as)
    np.testing.assert_allclose(result.solution, 1, atol=1e-5)
    assert result.converged
    assert result.n_agreed >= 3


def test_a_rotated_rastrigin():
    turn, shift = ortho_group.rvs(4, random_state=0), np.array([1.3, -2.2, 0.4, 2.9])
    call = {"bounds": [(-5, 5)] * 4, "vectorized": True}
    ends = (
        pc.minimize(lambda x: rastrigin((x - shift) @ turn), seed=seed, **call).solution
        for seed in range(5)
    )
    # About one run in twenty misses. Two of five must not, and the rest need not run.
    found = (end for end in ends if np.allclose(end, shift, atol=1e-6))
    assert len(list(itertools.islice(found, 2))) == 2


def test_a_deceptive_function_whose_trend_leads_away_from_its_minimum():
    def schwefel(x):
        return -(x * np.sin(np.sqrt(np.abs(x)))).sum(-1)

    result = pc.minimize(schwefel, bounds=[(-500, 500)] * 6, vectorized=True, seed=0)
    np.testing.assert_allclose(result.solution, 420.9687, atol=1e-2)


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e8), (1e-3, -1e4)])
def test_scale_and_offset_do_not_matter(scale, offset):
    result = pc.minimize(
        lambda x: scale * rastrigin(x - 1.5) + offset, bounds=[(-5, 5)] * 2, seed=0
    )
    np.testing.assert_allclose(result.solution, 1.5, atol=1e-3)
    assert result.converged


@pytest.mark.parametrize("bounded", [True, False])
def test_parameters_ten_orders_of_magnitude_apart(bounded):
    t = np.linspace(0, 4e5, 40)

    def model(t, height, rate, floor):
        return height * np.exp(-rate * t) + floor

    y = model(t, 3e5, 2e-5, 40) + np.random.default_rng(0).normal(0, 10, 40)
    expected = curve_fit(model, t, y, [3e5, 2e-5, 40])[0]
    where = {"bounds": [(0, 1e7), (0, 1e-3), (0, 1e3)]} if bounded else {"x0": [1e5, 1e-4, 1]}
    result = pc.minimize(lambda p: np.sum((y - model(t, *p)) ** 2), seed=0, **where)
    np.testing.assert_allclose(result.solution, expected, rtol=1e-5)


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sampled_from(["proxicbo", "pg", "apg", "cbo", "projcbo"]))
def test_no_evaluation_leaves_the_bounds(seed, solver):
    target = np.random.default_rng(seed).normal(0, 2, 5)
    lower, upper = np.array([0, -np.inf, 0.5, -1e-9, -1]), np.array([np.inf, 0, 0.5, 1e-9, 1])

    def fun(x):
        assert ((x >= lower) & (x <= upper)).all()
        return ((x - target) ** 2).sum(-1)

    result = pc.minimize(
        fun,
        upper.clip(max=9),
        bounds=Bounds(lower, upper),
        vectorized=True,
        seed=seed,
        solver=solver,
    )
    np.testing.assert_allclose(result.solution, np.clip(target, lower, upper), atol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_most_of_the_box_may_be_undefined(bad):
    def fun(x):
        return ((x - 3) ** 2).sum() if (x > 2).all() else bad

    result = pc.minimize(fun, bounds=[(-5, 5)] * 2, seed=0)
    np.testing.assert_allclose(result.solution, 3, atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "status"),
    [(lambda x: np.nan, "non_finite"), (lambda x: 1.0, "unconfirmed"), (lambda x: x[0], "budget")],
)
def test_no_minimum_is_never_called_converged(fun, status):
    result = pc.minimize(fun, [0.0], max_evals=4000, seed=0)
    assert (result.status.item(), result.converged.item()) == (status, False)


@pytest.mark.parametrize("budget", [2, 7, 100, 1000, 3000])
def test_the_budget_of_evaluations_is_strict_and_counted(budget):
    values = []
    result = pc.minimize(
        lambda x: values.append(rosen(x)) or values[-1], [0] * 6, max_evals=budget, seed=0
    )
    assert result.n_evals == len(values) <= budget
    assert result.objective == pytest.approx(rosen(result.solution.values))
    assert not result.converged


def test_the_budget_of_seconds(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: 0.01 * len(calls))
    result = pc.minimize(lambda x: calls.append(1) or rosen(x), [0] * 6, max_seconds=2, seed=0)
    assert 150 <= len(calls) <= 202
    assert result.status == "budget"


@pytest.mark.parametrize(("d", "with_gradient"), [(12, False), (90, True)])
@pytest.mark.parametrize("term", ["l1", "box", "both"])
def test_least_squares_agrees_with_cvxpy(term, d, with_gradient):
    rng = np.random.default_rng(d)
    A, y = rng.normal(size=(d + 5, d)), rng.normal(size=d + 5)
    x, weight = cp.Variable(d), 0.0 if term == "box" else 1.5
    limits = [] if term == "l1" else [x >= -0.1, x <= 0.2]
    cost = cp.Minimize(0.5 * cp.sum_squares(A @ x - y) + weight * cp.norm1(x))
    optimum = cp.Problem(cost, limits).solve("CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13)
    result = pc.minimize(
        lambda v: 0.5 * ((v @ A.T - y) ** 2).sum(-1),
        np.zeros(d),
        jac=(lambda v: (v @ A.T - y) @ A) if with_gradient else None,
        bounds=[(-0.1, 0.2)] * d if limits else None,
        prox=pc.create("prox", "l1", weight=weight),
        vectorized=True,
        convex=with_gradient,
        seed=0,
    )
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1e-9)
    np.testing.assert_allclose(result.solution, x.value, atol=1e-6)
    np.testing.assert_array_equal(result.solution == 0, np.abs(x.value) < 1e-8)


@pytest.mark.slow
def test_a_prox_that_couples_entries_combines_with_bounds():
    target, x = np.array([2.0, 1.0, -3.0]), cp.Variable(3)
    cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x) <= 1, x >= -0.2]).solve()
    ball = pc.create("prox", "l2_ball", radius=1)
    result = pc.minimize(
        lambda v: ((v - target) ** 2).sum(), bounds=[(-0.2, 5)] * 3, prox=ball, seed=0
    )
    np.testing.assert_allclose(result.solution, x.value, atol=1e-4)


def test_a_single_precision_function():
    result = pc.minimize(lambda x: np.float32(1 + rosen(x)), bounds=[(-2, 2)] * 2, seed=0)
    np.testing.assert_allclose(result.solution, 1, atol=5e-3)


def test_names_label_the_result():
    def fun(x):
        return (x[0] - 1) ** 2 + (x[1] - 2) ** 2

    for where in (
        {"bounds": {"a": (0, 5), "b": (0, 5)}},
        {"x0": {"a": 0, "b": 0}, "bounds": {"b": (0, None)}},
        {"x0": [0, 0], "names": ["a", "b"]},
    ):
        assert pc.minimize(fun, seed=0, **where).solution.sel(parameter="b") == pytest.approx(2)


def test_a_function_may_overwrite_its_argument():
    def fun(x):
        x -= 2
        return x @ x

    np.testing.assert_allclose(pc.minimize(fun, [0, 0], seed=0).solution, 2, atol=1e-6)


def test_an_exception_reaches_the_user_with_its_traceback():
    def my_model(x):
        if x[0] > 0.9:
            raise ZeroDivisionError("mine")
        return -x[0]

    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        pc.minimize(my_model, bounds=[(0, 1)], seed=0)
    assert traceback.extract_tb(caught.tb)[-1].name == "my_model"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "x0 or bounds"),
        ({"bounds": [(1, 0), (0, 1)]}, "inverted"),
        ({"bounds": (0, 1)}, "pair for each"),
        ({"bounds": [(0, np.nan)]}, "NaN"),
        ({"x0": [0, np.nan]}, "NaN"),
        ({"x0": [0, 0, 0], "bounds": [(0, 1)] * 2}, "2 pairs"),
        ({"x0": [0, 0], "names": ["a"]}, "names"),
        ({"x0": {"a": 0}, "bounds": {"b": (0, 1)}}, "names"),
        ({"x0": [0, 0], "jac": lambda x: x[:1]}, "gradient"),
        ({"x0": [0, 0], "jac": True}, "value, gradient"),
        ({"x0": [0, 0], "fun": lambda x: x}, r"one real number.*residuals r.*np.sum\(r \*\* 2\)"),
        ({"x0": [0, 0], "fun": lambda x: (1.0, x)}, "jac=True"),
        ({"x0": [0, 0], "fun": lambda x: x[0] + 1j}, r"complex.*np.abs\(r\)"),
        ({"x0": [0, 0], "integrality": [True, False]}, "Round those parameters"),
        ({"x0": [0, 0], "noise": "covariance", "sigma1": 1}, "sets sigma1 itself"),
        ({"x0": [0, 0], "fun": lambda x: None}, "one real number"),
        ({"x0": [0, 0], "vectorized": True}, "vectorized"),
        ({"x0": [0, 0], "prox": "l1"}, "create"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.minimize(**{"fun": lambda x: np.sum(x**2), **arguments})


@pytest.mark.parametrize("x0", [None, [0.5, 2]])
@pytest.mark.parametrize("low", [0, -1e12])
@pytest.mark.slow
def test_huge_bounds_that_stand_for_none(low, x0):
    result = pc.minimize(
        lambda x: rosen(x.T), x0, bounds=[(low, 1e12)] * 2, vectorized=True, seed=1
    )
    np.testing.assert_allclose(result.solution, 1, atol=1e-5)


def test_a_tiny_guess_that_stands_for_zero():
    result = pc.minimize(lambda x: np.sum((x - 3) ** 2), [1e-16, 1], seed=1)
    np.testing.assert_allclose(result.solution, 3, atol=1e-6)


def test_a_valley_of_equal_minima_is_confirmed():
    result = pc.minimize(lambda x: (x[0] * x[1] - 1) ** 2, bounds=[(0, 3)] * 2, seed=0)
    assert result.converged
    assert result.attrs["n_minima"] == 1


def test_a_small_budget_keeps_the_guess_and_reaches_an_easy_minimum():
    assert pc.minimize(rosen, [1, 1], max_evals=5, seed=0).objective == 0
    sphere = pc.minimize(lambda x: np.sum((x - 3) ** 2), np.zeros(50), max_evals=1500, seed=0)
    assert sphere.objective < 1e-6


def test_the_function_gets_named_parameters_in_the_order_of_x0():
    bounds = {"b": (10, 30), "a": (0, 2)}
    result = pc.minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 20) ** 2, {"a": 0, "b": 11}, bounds=bounds
    )
    assert result.objective < 1e-12


def test_noise_is_not_passed_off_as_a_convex_minimum():
    rng = np.random.default_rng(0)
    result = pc.minimize(
        lambda x: np.sum((x - 3) ** 2) + 1e-3 * rng.normal(), [0, 0], convex=True, seed=0
    )
    assert not result.converged


def test_a_start_outside_the_bounds_is_pointed_out():
    with pytest.warns(UserWarning, match=r"x0 is outside.*'b' is 4, not within \(5, 9\)"):
        pc.minimize(rosen, {"a": 1, "b": 4}, bounds=([0, 2], [5, 9]), max_evals=20)


def test_bounds_that_fix_everything_are_pointed_out():
    with pytest.warns(UserWarning, match="fix every parameter"):
        result = pc.minimize(rosen, bounds=([0, 0], [5, 5]))
    assert result.n_evals < 100


@pytest.mark.parametrize(
    ("typed", "meant"), [("max_eval", "max_evals"), ("bound", "bounds"), ("lamda1", "lambda1")]
)
def test_an_unknown_keyword_gets_its_near_match(typed, meant):
    with pytest.raises(pc.InputError, match=f"^Unknown keyword '{typed}'. Did you mean '{meant}'"):
        pc.minimize(np.sum, **{typed: 1})
