"""Fits against SciPy, closed forms and NIST."""

import functools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import proxicbo_core as pc
from proxicbo_fitting import fit

T = np.linspace(0, 10, 64)
BOUNDS = {"a": (0, 10), "rate": (0, 3), "omega": (0, 18)}
TRUTH = (2.0, 0.3, 11.0)


def ringing(t, a, rate, omega):
    return a * np.exp(-rate * t) * np.cos(omega * t)


def decay(t, a, tau, floor):
    return a * np.exp(-t / tau) + floor


def noisy(*shape, sigma=0.1, seed=0):
    return ringing(T, *TRUTH) + sigma * np.random.default_rng(seed).normal(size=(*shape, len(T)))


@pytest.mark.parametrize("absolute", [True, False])
@pytest.mark.parametrize("sigma", [None, 0.05 + 0.02 * T])
def test_it_is_curve_fit_started_at_the_truth(sigma, absolute):
    y = noisy()
    known = absolute and sigma is not None
    best, covariance = optimize.curve_fit(
        ringing, T, y, TRUTH, sigma, known, xtol=1e-14, ftol=1e-14
    )
    result = fit(ringing, T, y, bounds=BOUNDS, sigma=sigma, absolute_sigma=absolute, seed=0)
    assert result.converged
    assert result.parameter.values.tolist() == ["a", "rate", "omega"]
    np.testing.assert_allclose(result.solution, best, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(result.best_fit, ringing(T, *best), atol=1e-5)


@settings(max_examples=10)
@given(st.integers(-12, 12), st.integers(-9, 9))
def test_units_do_not_matter(height, length):
    k, s = 10.0**height, 10.0**length
    bounds = {"a": (0, 10 * k), "rate": (0, 3 / s), "omega": (0, 18 / s)}
    best, covariance = optimize.curve_fit(ringing, T, noisy(), TRUTH)
    result = fit(ringing, T * s, noisy() * k, bounds=bounds, seed=0)
    np.testing.assert_allclose(result.solution / [k, 1 / s, 1 / s], best, rtol=1e-4)
    np.testing.assert_allclose(
        result.stderr / [k, 1 / s, 1 / s], np.diag(covariance) ** 0.5, rtol=1e-3
    )


def test_a_line_needs_no_bounds_and_may_pass_through_zero():
    y = 3 * T + np.random.default_rng(0).normal(size=len(T))
    y -= stats.linregress(T, y).intercept
    line, result = stats.linregress(T, y), fit(lambda t, m, c: m * t + c, T, y, seed=0)
    np.testing.assert_allclose(result.solution, [line.slope, 0], atol=1e-7)
    np.testing.assert_allclose(result.stderr, [line.stderr, line.intercept_stderr], rtol=1e-6)


def test_bounds_of_many_decades_and_a_fixed_parameter():
    t = T * 1e-7
    y = decay(t, 4e-3, 2e-7, 1e-3)
    result = fit(decay, t, y, bounds={"a": (1e-9, 1e9), "tau": (1e-15, 1e3), "floor": 1e-3}, seed=0)
    assert result.converged
    np.testing.assert_allclose(result.solution, [4e-3, 2e-7, 1e-3], rtol=1e-8)
    assert result.stderr[2] == 0
    assert not (result.at_bound | result.undetermined | result.ambiguous).any()


@pytest.mark.parametrize("floor", [(0, 50), (None, None)])
def test_poisson_is_scipys_maximum_likelihood(floor):
    counts = np.random.default_rng(0).poisson(decay(T, 30, 1.5, 0.5))
    best = optimize.minimize(
        lambda p: -stats.poisson.logpmf(counts, decay(T, *np.abs(p))).sum(),
        (30, 1.5, 0.5),
        method="Nelder-Mead",
        tol=1e-10,
    )
    result = fit(
        decay, T, counts, bounds={"tau": (0.01, 100), "floor": floor}, likelihood="poisson", seed=0
    )
    np.testing.assert_allclose(result.solution, best.x, rtol=1e-4)
    assert result.objective == pytest.approx(best.fun)
    slopes = optimize.approx_fprime(best.x, lambda p: decay(T, *p))
    fisher = slopes.T / decay(T, *best.x) @ slopes
    np.testing.assert_allclose(result.covariance, np.linalg.inv(fisher), rtol=1e-3)


def test_huber_is_scipys_and_needs_no_scale():
    y = noisy()
    y[[5, 20, 41]] += [30, -8, 15]
    best = optimize.least_squares(lambda p: ringing(T, *p) - y, TRUTH, loss="huber", f_scale=0.1345)
    result = fit(ringing, T, y, bounds=BOUNDS, sigma=0.1, likelihood="huber", seed=0)
    np.testing.assert_allclose(result.solution, best.x, rtol=1e-4)
    assert not result.misfit
    tiny = fit(ringing, T, 1e-6 * y, bounds=BOUNDS | {"a": (0, 1e-5)}, likelihood="huber", seed=0)
    assert (abs(tiny.solution * [1e6, 1, 1] - best.x) < result.stderr / 2).all()
    np.testing.assert_allclose(tiny.stderr * [1e6, 1, 1], result.stderr, rtol=0.2)


def test_a_strangers_likelihood():
    class Cauchy:
        def __init__(self, data, batch):
            self.data, self.batch = data, len(data)

        def take(self, index):
            return Cauchy(self.data[index], True)

        def value(self, prediction):
            return self.value_and_grad(prediction)[0]

        def value_and_grad(self, prediction):
            r = prediction - self.data[:, None]
            return np.log1p(r * r).sum(-1), 2 * r / (1 + r * r)

    class Plugin:
        @pc.hookimpl
        def proxicbo_likelihoods(self):
            return {"test-cauchy": Cauchy}

    pc.register(Plugin(), "cauchy")
    y = ringing(T, *TRUTH) + 0.1 * np.random.default_rng(0).standard_cauchy(len(T))
    best = optimize.least_squares(lambda p: (ringing(T, *p) - y) / 0.1, TRUTH, loss="cauchy")
    result = fit(ringing, T, y, bounds=BOUNDS, sigma=0.1, likelihood="test-cauchy", seed=0)
    np.testing.assert_allclose(result.solution, best.x, rtol=1e-4)


@pytest.mark.parametrize("name", ["l1", "simplex"])
def test_a_prox_against_cvxpy(name):
    import cvxpy

    basis = np.cos(np.outer([1, 2, 3, 4], T))
    y = [0.8, 0, 0.5, -0.02] @ basis + 0.05 * np.random.default_rng(0).normal(size=len(T))
    v = cvxpy.Variable(4)
    cost = cvxpy.sum_squares(v @ basis - y) / 2 + (2 * cvxpy.norm1(v) if name == "l1" else 0)
    cvxpy.Problem(cvxpy.Minimize(cost), [v >= 0, cvxpy.sum(v) == 1] * (name != "l1")).solve()

    def waves(t, a, b, c, d):
        return a * np.cos(t) + b * np.cos(2 * t) + c * np.cos(3 * t) + d * np.cos(4 * t)

    prox = pc.create("prox", name, **({"weight": 2} if name == "l1" else {}))
    result = fit(waves, T, y, prox=prox, seed=0)
    np.testing.assert_allclose(result.solution, v.value, atol=1e-5)
    assert result.at_bound.values.tolist() == [False, True, False, True]


def test_complex_data_are_their_two_parts():
    def spin(t, a, rate, omega):
        return a * np.exp((1j * omega - rate) * t)

    y = spin(T, *TRUTH) + np.random.default_rng(0).normal(0, 0.1, 128).view(complex)
    best, covariance = optimize.curve_fit(
        lambda t, *p: spin(T, *p).view(float), T, y.view(float), TRUTH
    )
    result = fit(spin, T, y, bounds=BOUNDS, seed=0)
    np.testing.assert_allclose(result.solution, best, rtol=1e-5)
    np.testing.assert_allclose(result.stderr, np.diag(covariance) ** 0.5, rtol=1e-3)
    np.testing.assert_allclose(result.best_fit, spin(T, *best), atol=1e-4)


def test_gaps_are_left_out_and_an_empty_curve_stops_nothing():
    y = np.ma.masked_array(noisy(4), False)
    y[0, ::3], y[1, 2:], y[2] = np.nan, np.nan, np.ma.masked
    y.data[3, 10:30], y.mask[3, 10:30] = 1e9, True
    result = fit(ringing, T, y, bounds=BOUNDS, seed=0)
    assert result.status.values.tolist() == ["converged", *["too_few_points"] * 2, "converged"]
    assert result.solution[1:3].isnull().all()
    for row in (0, 3):
        kept = np.isfinite(y[row].filled(np.nan))
        best, covariance = optimize.curve_fit(ringing, T[kept], y.data[row, kept], TRUTH)
        np.testing.assert_allclose(result.solution[row], best, rtol=1e-4)
        np.testing.assert_allclose(result.stderr[row], np.diag(covariance) ** 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("start", "span", "degree"), [(1.7e9, 3600, 1), (5e9, 2e3, 1), (1550, 10, 3)]
)
def test_a_polynomial_far_from_zero(start, span, degree):
    x, y = start + span * T / 10, np.random.default_rng(0).normal(np.sin(T / 4), 0.02)
    model = (
        (lambda x, a, b: a * x + b)
        if degree == 1
        else lambda x, a, b, c, d: ((a * x + b) * x + c) * x + d
    )
    best, covariance = np.polyfit(x - start, y, degree, cov=True)
    result = fit(model, x, y, seed=0)
    assert result.converged
    np.testing.assert_allclose(result.best_fit, np.polyval(best, x - start), atol=1e-4)
    white = result.stderr[0] / result.inflation[0]
    assert white == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)


@pytest.mark.parametrize("origin", [1550, 2e4])
def test_a_peak_on_a_baseline_far_from_zero(origin):
    def line(x, a, centre, width, b, c, d):
        return a * np.exp(-(((x - centre) / width) ** 2)) + (b * x + c) * x + d

    y = np.random.default_rng(0).normal(line(T, 2, 6, 0.5, 0.02, -0.1, 1), 0.05)
    best, covariance = optimize.curve_fit(line, T, y, (2, 6, 0.5, 0.02, -0.1, 1))
    bounds = {"centre": (origin, origin + 10), "width": (0.1, 2)}
    result = fit(line, T + origin, y, bounds=bounds, seed=0)
    assert result.converged
    np.testing.assert_allclose(result.solution[:3] - [0, origin, 0], best[:3], rtol=1e-3)
    np.testing.assert_allclose(result.stderr[:3], np.diag(covariance)[:3] ** 0.5, rtol=1e-2)


def test_a_gap_in_x_and_a_partial_model():
    x = np.where(np.arange(64) == 9, np.nan, T)
    model = functools.partial(ringing, rate=0.3)
    best, covariance = optimize.curve_fit(
        lambda t, a, w: model(t, a, omega=w), np.delete(T, 9), np.delete(noisy(), 9), (2, 11)
    )
    result = fit(model, x, noisy(), bounds={"omega": (0, 18)}, seed=0)
    np.testing.assert_allclose(result.solution, best, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3, atol=1e-9)


def test_two_predictors():
    def bump(xy, a, x0, y0):
        x, y = xy
        return a * np.exp(-((x - x0) ** 2 + (y - y0) ** 2))

    grid = np.mgrid[:12, :12].reshape(2, -1)
    result = fit(bump, grid, bump(grid, 2, 3.3, 8.1), bounds={"x0": (0, 11), "y0": (0, 11)}, seed=0)
    np.testing.assert_allclose(result.solution, [2, 3.3, 8.1])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_model_that_does_not_broadcast():
    def scalar(t, a, tau, floor):
        return [a * math.exp(-time / tau) + floor for time in t]

    result = fit(scalar, T[::4], decay(T[::4], 3, 2, 1), bounds={"tau": (0, 9)}, seed=0)
    np.testing.assert_allclose(result.solution, [3, 2, 1])


def test_a_model_that_broadcasts_wrongly():
    def normalised(t, a, tau):
        return a * np.exp(-t / tau) / np.exp(-t / tau).sum()

    with pytest.warns(UserWarning, match="axis=-1"):
        result = fit(normalised, T, normalised(T, 3, 2), bounds={"tau": (0.1, 9)}, seed=0)
    np.testing.assert_allclose(result.solution, [3, 2])


def test_a_model_that_broadcasts_wrongly_only_near_the_answer():
    def shifted(t, a, tau):
        return a * np.exp(-t / tau) + np.any(abs(tau - 2) < 1e-3) * np.std(a * t) / 1e4

    y = [shifted(T, a, 2) for a in (3, 5)]
    with pytest.warns(UserWarning, match="axis=-1"):
        results = [fit(shifted, T, y, bounds={"tau": (0.1, 9)}, seed=seed) for seed in range(4)]
    # A search can end just outside the narrow range in which the model goes wrong.
    assert any(np.allclose(own.solution, [[3, 2], [5, 2]], rtol=1e-7) for own in results)


def test_a_registered_forward_model():
    matrix = np.vander(T, 3)
    y = matrix @ [0.1, -1, 2] + noisy()
    result = fit("linear", {"matrix": matrix}, y, seed=0)
    np.testing.assert_allclose(result.solution, np.linalg.lstsq(matrix, y)[0], rtol=1e-6)


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("proxicbo_fitting._fit.apart._CHUNK_CURVES", 40)
    results = []
    for threads in "12":
        monkeypatch.setenv("PROXICBO_THREADS", threads)
        results.append(fit(ringing, T, noisy(45), bounds=BOUNDS, seed=5))
    assert results[0].identical(results[1])


def test_ctrl_c_keeps_the_finished_curves(monkeypatch):
    monkeypatch.setattr("proxicbo_fitting._fit.apart._CHUNK_CURVES", 40)
    monkeypatch.setenv("PROXICBO_THREADS", "1")
    calls = []

    def counted(t, a, rate, omega):
        calls.append(None)
        if len(calls) == fuse:
            raise KeyboardInterrupt
        return ringing(t, a, rate, omega)

    fuse = 0
    fit(counted, T, noisy(120), bounds=BOUNDS, seed=0)
    fuse = len(calls) + len(calls) * 2 // 3
    status = fit(counted, T, noisy(120), bounds=BOUNDS, seed=0).status.values
    assert (status[0], status[-1]) == ("converged", "interrupted")


NIST = {
    "Eckerle4": lambda x, a, b, c: a / b * np.exp(-0.5 * ((x - c) / b) ** 2),
    "MGH09": lambda x, a, b, c, d: a * (x * x + x * b) / (x * x + x * c + d),
    "MGH17": lambda x, a, b, c, d, e: a + b * np.exp(-x * d) + c * np.exp(-x * e),
}


@pytest.mark.parametrize("name", NIST)
def test_nists_certified_values(shared_data, name):
    text = (shared_data / "nist" / f"{name}.dat").read_text()
    table = np.array([row.split() for row in re.findall(r"b\d += +(.+)", text)], dtype=float)
    y, x = np.loadtxt(text.splitlines()[60:], unpack=True)
    ends = 2 * np.abs(table[:, :3]).max(axis=1) * np.sign(table[:, 2])
    bounds = {name: sorted([0, end]) for name, end in zip("abcde", ends, strict=False)}
    result = fit(NIST[name], x, y, bounds=bounds, seed=0)
    np.testing.assert_allclose(result.solution, table[:, 2], rtol=1e-5)
    np.testing.assert_allclose(result.stderr / result.inflation, table[:, 3], rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": T[:-1]}, "x has 63 points, but each curve has 64"),
        ({"data": noisy(3).T}, "x has 64 points, but each curve has 3"),
        ({"data": [[1, 2], [3]]}, "Pad shorter rows"),
        ({"bounds": {"omgea": (0, 1)}}, "'omgea', but the model's parameters are a, rate, omega"),
        ({"bounds": ([0, 0, 0], [9, 9, 9])}, "by name"),
        ({"bounds": {"a": (2, 1)}}, "bounds of a"),
        ({"guess": {"a": 50}}, "outside its bounds"),
        ({"model": lambda t, a, rate, omega: a * t[1:]}, r"output has shape \(63,\)"),
        ({"model": lambda t, a, rate, omega: 1j * a * t}, "complex"),
        ({"model": lambda t: t, "bounds": None}, "no parameters"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": 1 - T}, "sigma must be positive"),
        ({"sigma": np.eye(64)}, "goes in covariance"),
        ({"covariance": np.eye(63)}, r"shape \(64, 64\)"),
        ({"covariance": np.ones(64)}, "go in sigma"),
        ({"covariance": np.ones((64, 64))}, "not positive definite"),
        ({"covariance": -np.eye(64)}, "not positive definite"),
        ({"covariance": np.tri(64)}, "not symmetric"),
        ({"covariance": np.eye(64), "sigma": 1}, "not both"),
        ({"sigma": 1, "likelihood": "poisson"}, "Leave out sigma"),
        ({"likelihood": "poisson"}, "cannot be negative"),
        ({"likelihood": "gauss"}, "Did you mean 'gaussian'"),
        ({"dim": "time"}, "DataArray"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    arguments = {"model": ringing, "x": T, "data": noisy(), "bounds": BOUNDS} | changes
    with pytest.raises(pc.ProxiCBOError, match=message):
        fit(**arguments)
