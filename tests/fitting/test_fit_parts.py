"""Many curves: what is finished is kept, and what cannot be done costs the rest nothing."""

import numpy as np
import pytest

import proxicbo_fitting as fitting

T = np.linspace(0, 10, 50)
TAU = {"tau": (0.05, 50)}


def decay(t, amplitude, tau):
    return amplitude * np.exp(-t / tau)


def decays(count):
    rng = np.random.default_rng(0)
    return decay(T, rng.uniform(1, 5, (count, 1)), 2.0) + rng.normal(0, 0.1, (count, T.size))


def test_a_curve_on_which_the_model_raises_costs_the_others_nothing():
    def model(t, amplitude, tau):
        if np.any((amplitude > 990) & (amplitude < 1010)):
            raise FloatingPointError("overflow in the model")
        return decay(t, amplitude, tau)

    data = decays(6)
    data[4] = decay(T, 1000, 2.0)
    with pytest.warns(UserWarning, match="'failed'.*overflow in the model"):
        result = fitting.fit(
            model, T, data, bounds=TAU, guess={"amplitude": 3, "tau": 2}, search="local"
        )
    assert result.status.values.tolist() == ["converged"] * 4 + ["failed", "converged"]
    assert result.solution[4].isnull().all()
    np.testing.assert_allclose(result.solution[5].sel(parameter="tau"), 2, atol=0.5)


def test_a_model_that_raises_on_the_first_curve_is_tried_out_on_another():
    def model(t, amplitude, tau, kind):
        if np.any(kind == 1):
            raise ValueError("no such kind")
        return decay(t, amplitude, tau)

    with pytest.warns(UserWarning, match="no such kind"):
        result = fitting.fit(model, T, decays(5), bounds=TAU | {"kind": np.eye(5)[0]}, seed=0)
    assert result.status.values.tolist() == ["failed"] + ["converged"] * 4


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
def test_ctrl_c_ends_intervals(share):
    calls, press = 0, None

    def model(t, amplitude, tau):
        nonlocal calls
        calls += 1
        if calls == press:
            raise KeyboardInterrupt
        return decay(t, amplitude, tau)

    result = fitting.fit(model, T, decays(4), bounds=TAU, seed=0)
    calls = 0
    fitting.intervals(result, model)
    whole, calls, press = calls, 0, int(share * calls)
    ends = fitting.intervals(result, model)
    assert calls < whole
    assert (ends.status == "interrupted").all()
    assert ends.lower.isnull().all()


@pytest.mark.parametrize("search", ["starts", "local"])
@pytest.mark.parametrize("x", [1.7e9 + np.linspace(0, 4e5, 80), np.linspace(1549, 1551, 80)])
def test_a_baseline_far_from_zero_is_fitted_to_the_end(x, search):
    """NumPy's polynomial fit maps x onto the unit interval, where nothing is ill-conditioned."""
    u = (x - x.mean()) / np.ptp(x)
    y = 3 + u - 2 * u**2 + np.random.default_rng(0).normal(0, 0.01, x.size)
    least = np.sum((np.polynomial.Polynomial.fit(x, y, 2)(x) - y) ** 2)
    guess = dict.fromkeys("abc", 0.0)
    result = fitting.fit(lambda x, a, b, c: a + b * x + c * x**2, x, y, guess=guess, search=search)
    assert np.sum((result.best_fit.values - y) ** 2) == pytest.approx(least, rel=1e-4)
