"""``converged`` must be earned: by an archive of the minima, on a repeatable function."""

import json

import numpy as np
import pyproximal
import pytest
import scipy.special
from scipy.optimize import curve_fit, rosen, rosen_der

import proxicbo_core as pc


def fit(model, x, truth, noise, seed, **where):
    """The result, and SciPy's sum of squares from the truth."""
    y = model(x, *truth) + np.random.default_rng(0).normal(0, noise, x.size)
    least = np.sum((model(x, *curve_fit(model, x, y, truth)[0]) - y) ** 2)

    def cost(p):
        return np.square(model(x, *p.T[..., None]) - y).sum(-1)

    return pc.minimize(cost, vectorized=True, seed=seed, **where), least


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_basin_on_a_bound_does_not_hide_a_narrow_one(seed):
    result, least = fit(
        lambda t, w: np.sin(w * t), np.linspace(0, 90, 200), [3.7], 0.1, seed, bounds=[(0, 6)]
    )
    assert result.objective == pytest.approx(least)


@pytest.mark.parametrize("seed", range(2))
def test_a_plateau_does_not_hide_a_peak(seed):
    def peak(x, height, centre, width):
        return height * np.exp(-(((x - centre) / width) ** 2))

    bounds = [(0, 1e4), (0, 2000), (0.01, 500)]
    result, least = fit(peak, np.linspace(600, 800, 80), [30, 690, 6], 1, seed, bounds=bounds)
    assert result.objective == pytest.approx(least)


def test_a_bound_and_an_idle_parameter_are_named():
    result = pc.minimize(lambda x: x[0] ** 2, bounds={"a": (-1, 1), "b": (0, 1)}, seed=0)
    assert "does not depend on 'b'" in result.attrs["message"]
    result = pc.minimize(lambda x: x @ x, bounds={"a": (-1, 1), "b": (1, 2)}, seed=0)
    assert result.converged
    assert "on a bound of 'b'" in result.attrs["message"]


def test_the_distinct_minima_are_reported_with_their_counts(tmp_path):
    curve = np.polynomial.Polynomial([0, 0.3, -2, 0, 1])
    result = pc.minimize(lambda x: curve(x[0]), bounds=[(-2, 2)], agreement=30, seed=1)
    pc.save(result, tmp_path / "result.nc")
    minima = json.loads(pc.load(tmp_path / "result.nc").attrs["minima"])
    wanted = np.sort(curve.deriv().roots())[[0, 2]]
    # A descent that starts on the hilltop between them may be listed too.
    assert [minimum["solution"][0] for minimum in minima[:2]] == pytest.approx(wanted, abs=0.01)
    assert minima[0]["count"] == result.n_agreed
    assert result.attrs["n_minima"] == len(minima) > 1


@pytest.mark.parametrize(("agreement", "bound"), [(3, 0.4), (9, 0.12)])
def test_the_message_bounds_the_basin_that_could_have_been_missed(agreement, bound):
    result = pc.minimize(lambda x: x @ x, bounds=[(-1, 2)] * 2, agreement=agreement, seed=0)
    basin = result.attrs["missed_basin"]
    assert (1 + basin) ** -result.n_agreed.item() == pytest.approx(0.05)
    assert bound / 2 < basin <= bound
    assert f"{basin:.2g} times" in result.attrs["message"]


def test_a_narrow_well_on_a_slope_is_found():
    """The modified Rosenbrock function, whose best random points all lie in the wide valley."""

    def well(v):
        return 74 + rosen(v.T) - 400 * np.exp(-np.square(v + 1).sum(-1) / 0.1)

    options = {"bounds": [(-2, 2)] * 2, "vectorized": True, "max_evals": 5000, "restarts": 12}
    assert sum(pc.minimize(well, seed=s, **options).objective < 35 for s in range(12)) >= 11


def test_starts_on_the_simplex_are_sparse_and_dense():
    starts = []

    def cost(x):
        starts.extend(np.count_nonzero(x, axis=1))
        return np.zeros(len(x)), np.zeros(x.shape)

    options = {"jac": True, "vectorized": True, "prox": pc.create("prox", "simplex")}
    pc.minimize(cost, np.full(100, 0.01), max_evals=2000, seed=0, **options)
    assert np.mean(np.less(starts, 10)) > 0.03
    assert np.mean(np.greater(starts, 50)) > 0.2


@pytest.mark.parametrize(
    ("prox", "convex"),
    [
        (pyproximal.L0Ball(3), False),
        (pyproximal.L0(0.1), False),
        (pyproximal.SCAD(0.1), False),
        (pyproximal.Huber(0.1), True),
        (pyproximal.L1Ball(8, 2.0), True),
    ],
)
def test_a_problem_is_convex_only_if_g_is(prox, convex):
    f = pc.DataFit(np.eye(8), pc.create("likelihood", "gaussian", data=np.arange(8.0)))
    assert pc.Problem(f, prox).convex == convex


def test_a_kink_is_no_reason_for_doubt():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    result = pc.minimize(
        lambda x: np.abs((x - 1) @ turn) @ [1, 50], bounds=[(-5, 5)] * 2, vectorized=True, seed=0
    )
    assert result.converged
    assert result.objective < 1e-6
    assert result.n_evals < 15_000


def test_descents_that_agree_short_of_a_kink_leave_it_to_the_swarm():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]

    def ridge(x):
        z = (x - 1) @ turn.T
        return z[..., 0] ** 2 + 100 * np.linalg.norm(z[..., 1:], axis=-1)

    result = pc.minimize(ridge, bounds=[(-5, 5)] * 5, vectorized=True, seed=0)
    assert result.converged
    assert result.objective < 1e-5
    assert result.n_evals < 50_000


def test_a_landscape_without_order_is_not_confirmed():
    rng = np.random.default_rng(0)
    waves, phases = rng.normal(0, 60, (4, 30)), rng.uniform(0, 7, 30)
    result = pc.minimize(
        lambda x: np.sin(x @ waves + phases).sum(-1),
        bounds=[(0, 1)] * 4,
        vectorized=True,
        max_evals=15_000,
        seed=0,
    )
    assert not result.converged
    assert result.attrs["n_minima"] > 5


@pytest.mark.parametrize("options", [{"max_evals": 8000}, {"max_evals": 300}, {"convex": True}])
def test_noise_is_named_and_its_luckiest_draw_is_not_reported(options):
    rng, calls = np.random.default_rng(0), []

    def fun(x):
        calls.append(len(x))
        return np.square(x - 1).sum(-1) + 0.5 * rng.normal(size=len(x))

    result = pc.minimize(fun, bounds=[(-4, 4)] * 2, vectorized=True, seed=0, **options)
    assert result.status == "noisy"
    assert result.attrs["noise"] == pytest.approx(0.5, rel=0.6)
    assert result.objective == pytest.approx(np.square(result.solution - 1).sum(), abs=0.5)
    assert result.n_evals == sum(calls) <= options.get("max_evals", np.inf)
    if sum(calls) > 5000:
        np.testing.assert_allclose(result.solution, 1, atol=0.2)


def test_rounding_that_varies_is_not_noise():
    rng = np.random.default_rng(0)
    result = pc.minimize(
        lambda x: (1 + x @ x) * (1 + 1e-15 * rng.normal()), bounds=[(-1, 2)] * 2, seed=0
    )
    assert result.converged


@pytest.mark.parametrize("options", [{"max_evals": 3000}, {"convex": True}])
def test_a_wrong_gradient_is_found(options):
    with pytest.warns(UserWarning, match="jac does not match"):
        result = pc.minimize(
            rosen, [0.0, 0, 0], jac=lambda x: rosen_der(x) + np.array([0, 9, 0]), seed=0, **options
        )
    assert not result.converged
    assert "gradient is wrong" in result.attrs["message"]
    assert result.n_evals <= options.get("max_evals", np.inf)


def test_a_right_gradient_is_not_blamed_for_a_failure():
    result = pc.minimize(rosen, np.zeros(20), jac=rosen_der, max_evals=700, seed=0)
    assert not result.converged
    assert "gradient" not in result.attrs["message"]


@pytest.mark.slow
def test_a_narrow_minimum_among_many_that_are_met_once():
    """The fringes alias onto the samples, and that false minimum draws the most attempts."""
    q, rng = np.linspace(0.01, 0.5, 100), np.random.default_rng(0)

    def airy(a, r, c):
        return np.log(a * (2 * scipy.special.j1(q * r) / (q * r)) ** 2 + c)

    seen, bounds = rng.normal(airy(1e3, 45, 0.05), 0.05), [(1, 1e6), (1, 500), (1e-6, 100)]
    for seed in range(3):
        result = pc.minimize(
            lambda p: np.sum((airy(*p) - seen) ** 2), bounds=bounds, seed=seed, max_evals=30_000
        )
        assert result.objective < 1 or not result.converged
