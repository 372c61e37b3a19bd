"""What a fit says about itself: error bars, flags and status."""

import numpy as np
import pytest
from scipy import optimize

from proxicbo_fitting import fit
from proxicbo_fitting._statistics import verdict

T = np.linspace(0, 10, 64)
DECAY_BOUNDS = {"a": (0, 1e4), "tau": (0.05, 50)}


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def wave(t, a, omega, phase):
    return a * np.cos(omega * t + phase)


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, len(T)))


@pytest.mark.parametrize("kind", ["estimated", "known", "poisson", "sparse", "huber"])
@pytest.mark.slow
def test_intervals_cover_and_misfits_are_as_rare_as_stated(kind):
    truth = np.array([15 if kind == "sparse" else 200, 2.0])
    rng, clean = np.random.default_rng(1), np.tile(decay(T, *truth), (2000, 1))
    data, options = {
        "estimated": (rng.normal(clean, 4), {}),
        "known": (rng.normal(clean, 1 + T), {"sigma": 1 + T}),
        "huber": (clean + 3 * rng.standard_t(2, clean.shape), {"likelihood": "huber"}),
    }.get(kind, (rng.poisson(clean), {"likelihood": "poisson"}))
    result = fit(decay, T, data, bounds=DECAY_BOUNDS, false_alarm=0.1, seed=0, **options)
    assert result.converged.all()
    covered = (abs(result.solution - truth) < 1.96 * result.stderr).mean("dim_0")
    np.testing.assert_allclose(covered, 0.95, atol=0.03)
    stated = 0 if kind in ("estimated", "huber") else 0.1
    assert result.misfit.mean() == pytest.approx(stated, abs=0.04)


@pytest.mark.parametrize(
    "options", [{"sigma": 3}, {"likelihood": "poisson"}, {"sigma": 1, "likelihood": "huber"}]
)
def test_a_wrong_model_is_a_misfit(options):
    counts = np.random.default_rng(0).poisson(decay(T, 500, 0.4) + decay(T, 100, 4))
    result = fit(decay, T, counts, bounds=DECAY_BOUNDS, seed=0, **options)
    assert result.misfit
    assert "does not fit" in result.message


def test_a_parameter_on_a_bound_has_no_error_bar():
    result = fit(decay, T, decay(T, 50, 3) + noise(), bounds={"tau": (0.1, 2)}, seed=0)
    assert result.at_bound.values.tolist() == [False, True]
    assert np.isnan(result.stderr).values.tolist() == [False, True]
    assert "a constraint, and so without an error bar: tau" in result.message


def test_parameters_that_the_data_do_not_determine():
    def redundant(t, a, b, tau, unused):
        return a * b * np.exp(-t / tau)

    y = decay(T, 50, 3) + noise()
    result = fit(
        redundant, T, y, bounds=dict.fromkeys(["a", "b", "tau", "unused"], (1, 30)), sigma=1, seed=0
    )
    assert result.undetermined.values.tolist() == [True, True, False, True]
    covariance = optimize.curve_fit(decay, T, y, (50, 3), np.ones(64), True)[1]
    np.testing.assert_allclose(
        result.stderr, [np.inf, np.inf, covariance[1, 1] ** 0.5, np.inf], rtol=1e-3
    )


def test_a_sharp_step_gets_no_small_error():
    def step(t, place, before, after):
        return np.where(t < place, before, after)

    # The bound lies just past a point, so that a difference spans the jump.
    result = fit(
        step,
        T,
        step(T, 5, 0, 2) + 0.3 * noise(),
        bounds={"place": (T[31] - 1, T[31] + 1e-7)},
        seed=0,
    )
    assert result.undetermined[0]


def test_an_alias_is_a_second_minimum():
    y, sampling = wave(T, 1, 3, 0.5) + 0.1 * noise(), 2 * np.pi / T[1]
    bounds = {"a": (0, 5), "omega": (0, sampling), "phase": (-3, 3)}
    # About one search in eight meets only one of the two.
    results = (fit(wave, T, y, bounds=bounds, seed=seed) for seed in range(6))
    result = next(result for result in results if result.ambiguous)
    assert result.solution[1] + result.alternative[1] == pytest.approx(sampling, abs=0.01)
    assert not fit(wave, T, y, bounds=bounds | {"omega": (0, sampling / 2)}, seed=0).ambiguous


def test_pure_noise_gives_no_clean_frequency():
    bounds = {"a": (0, 5), "omega": (0.5, 19), "phase": (-np.pi, np.pi)}
    result = fit(wave, T, noise(20), bounds=bounds, seed=0)
    assert (result.ambiguous | ~result.converged).mean() > 0.7


def test_a_batch_of_three_peaks_is_as_good_as_a_start_at_the_truth():
    def peaks(x, a, m, s, b, n, u, c, o, v):
        return sum(h / (1 + ((x - at) / w) ** 2) for h, at, w in ((a, m, s), (b, n, u), (c, o, v)))

    rng, x = np.random.default_rng(0), np.linspace(0, 10, 150)
    truth = rng.uniform(
        [1, 1, 0.1, 1, 4, 0.1, 1, 7, 0.1], [5, 3, 0.4, 5, 6, 0.4, 5, 9, 0.4], (12, 9)
    )
    y = rng.normal(peaks(x, *truth.T[..., None]), 0.1)
    bounds = dict(zip("amsbnucov", [(0, 10), (0, 10), (0.03, 3)] * 3, strict=True))
    result = fit(peaks, x, y, bounds=bounds, seed=0)
    local = [
        optimize.least_squares(lambda p, y=y: peaks(x, *p) - y, p).cost
        for p, y in zip(truth, y, strict=True)
    ]
    assert (result.objective <= np.array(local) * (1 + 1e-6)).all()


@pytest.mark.slow
def test_a_needle_that_is_missed_is_not_converged(monkeypatch):
    monkeypatch.setattr("proxicbo_fitting._starts.sweep._MOST_NUMBERS", 2_000_000)
    x = np.sort(np.random.default_rng(0).uniform(0, 10, 64))
    result = fit(
        wave, x, wave(x, 1, 3e6 + 0.3, 0.5), bounds={"omega": (1, 1e7), "phase": (-3, 3)}, seed=0
    )
    assert result.objective > 1
    assert not result.converged


def test_a_model_without_values():
    result = fit(lambda t, a: np.log(a - 5 - t), T, T, bounds={"a": (0, 1)}, seed=0)
    assert result.status == "non_finite"
    assert result.solution.isnull().all()


def test_wild_outliers_do_not_hide_a_fast_wave():
    def wave(t, a, rate, omega):
        return a * np.exp(-rate * t) * np.cos(omega * t)

    rng, t = np.random.default_rng(3), np.linspace(0, 10, 64)
    omega = rng.uniform(9, 16, (200, 1))
    clean = wave(t, 2, 0.3, omega)
    y = clean + 0.1 * rng.standard_cauchy(clean.shape)
    bounds = {"a": (0, 10), "rate": (0, 3), "omega": (0, 18)}
    result = fit(wave, t, y, bounds=bounds, sigma=0.1, likelihood="huber", seed=0)
    ours, true = (np.abs(curve - y).sum(axis=1) for curve in (result.best_fit.values, clean))
    assert not ((abs(result.solution[:, 2] - omega[:, 0]) > 0.5) & (ours > true)).any()


def test_a_phase_does_not_stick_on_the_wrong_side_of_pi():
    def tones(t, a, w, p, b, v, q):
        return a * np.sin(w * t + p) + b * np.sin(v * t + q)

    truth, turn = [1.5, 6.2, -2.3, 0.7, 6.7, -3.0], (-np.pi, np.pi)
    curves = tones(T, *truth) + 0.2 * noise(60)
    bounds = dict(zip("awpbvq", [(0, 5), (0, 15), turn] * 2, strict=True))
    result = fit(tones, T, curves, bounds=bounds, seed=0)
    free = [optimize.curve_fit(tones, T, y, truth)[0] for y in curves]
    least = np.array([np.sum((tones(T, *p) - y) ** 2) for p, y in zip(free, curves, strict=True)])
    higher = np.sum((result.best_fit - curves) ** 2, axis=1) > least + 1e-3
    assert not (higher & result.converged).any()


def test_a_wide_valley_does_not_win_over_a_deeper_narrow_one():
    """About one search in 25 misses."""
    bounds, found = {"a": (0, 5), "omega": (0, 50), "phase": (-np.pi, np.pi)}, 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.uniform(0, 100, 60))
        y = wave(t, 1, 31.4, 0.3) + wave(t, 0.6, 0.2, 0) + rng.normal(0, 0.3, t.size)
        best = optimize.curve_fit(wave, t, y, [1, 31.4, 0.3])[0]
        found += np.allclose(fit(wave, t, y, bounds=bounds, seed=seed).solution, best, atol=1e-3)
    assert found >= 4


def test_residuals_that_follow_their_neighbours_are_marked():
    def correlated(curves):
        return fit(decay, T, curves, bounds=DECAY_BOUNDS, seed=0).correlated.mean()

    clean = decay(T, 100, 3)
    assert correlated(clean + noise(500)) < 0.015
    assert correlated(clean * (1 + 0.03 * noise(500))) < 0.04
    assert correlated(clean + noise(50).cumsum(axis=1) / 5) > 0.9
    assert correlated(clean + decay(T, 100, 0.4) + noise(50)) > 0.9
    assert not correlated(clean)


def test_the_message_of_a_batch_says_how_many_flags_chance_explains():
    result = fit(decay, T, decay(T, 200, 2) + noise(200), sigma=1, false_alarm=0.05, seed=0)
    assert 0 < result.misfit.sum() < 25
    assert "Up to about 10 are expected by chance." in result.attrs["message"]


def test_a_pattern_in_the_residuals_prolongs_the_search(monkeypatch):
    """In one case of five, all attempts end on the hump and only further tries find the line."""

    def peak(x, a, centre, width, level):
        return a * np.exp(-0.5 * ((x - centre) / width) ** 2) + level

    x, rng = np.linspace(0, 10, 200), np.random.default_rng(0)

    def is_saved():
        line = rng.uniform(2, 3), rng.uniform(1, 9), 0.04, 0
        y = rng.normal(peak(x, 0.5, rng.uniform(2, 8), 1.5, 0) + peak(x, *line), 0.1)
        call = {"bounds": {"centre": (0, 10), "width": (0.02, 5)}, "seed": rng.integers(999)}
        at_the_line = optimize.least_squares(lambda p: peak(x, *p) - y, line).cost
        with monkeypatch.context() as patch:
            patch.setattr(verdict, "pattern_chance", lambda _, residuals: np.ones(len(residuals)))
            blind = fit(peak, x, y, **call)
        return blind.objective > 1.001 * at_the_line >= fit(peak, x, y, **call).objective

    assert any(is_saved() for _ in range(60))
