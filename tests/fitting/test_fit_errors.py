"""Error bars under noise that is not white, and models as users write them."""

import contextlib

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import proxicbo_core as pc
from proxicbo_fitting import fit, intervals, predict, report
from proxicbo_fitting._starts import sweep

X = np.linspace(0, 1, 200)
TRUTH = np.array([1, 0.2, 0.05])
NEIGHBOURS = 0.01**2 * 0.7 ** np.abs(np.subtract.outer(range(200), range(200)))


def decay(x, height, time, level):
    return height * np.exp(-x / time) + level


def line(x, slope, offset):
    return slope * x + offset


def noise(kind, curves=300, seed=0):
    white = np.random.default_rng(seed).normal(0, 0.01, (curves, X.size + 50))
    if kind == "correlated":
        return lfilter([0.51**0.5], [1, -0.7], white)[:, 50:]
    if kind == "smoothed":
        return lfilter(np.ones(4) / 2, 1, white)[:, 50:]
    return white[:, 50:] * (decay(X, *TRUTH) if kind == "uneven" else 1)


def local(data, **options):
    return fit(decay, X, data, guess=TRUTH, search="local", **options)


@pytest.mark.parametrize("kind", ["correlated", "smoothed", "uneven"])
def test_the_errors_are_the_scatter_of_repeated_fits(kind):
    result = local(decay(X, *TRUTH) + noise(kind))
    np.testing.assert_allclose(result.stderr.median("dim_0"), result.solution.std("dim_0"), 0.25)
    assert result["uneven" if kind == "uneven" else "correlated"].mean() > 0.95
    assert "allow for" in result.attrs["message"]
    assert "white noise" in report(result.isel(dim_0=0))
    band = predict(result, decay, [0.0, 0.5])
    np.testing.assert_allclose(band.stderr.median("dim_0"), band.value.std("dim_0"), 0.25)


def test_under_white_noise_they_are_those_of_curve_fit():
    data = decay(X, *TRUTH) + noise("white")
    result = local(data)
    plain = np.flatnonzero(~(result.correlated | result.uneven))
    assert len(plain) > 0.95 * len(data)
    assert (result.inflation[plain] == 1).all()
    theirs = curve_fit(decay, X, data[plain[0]], TRUTH)[1]
    np.testing.assert_allclose(result.covariance[plain[0]], theirs, 1e-4)


@pytest.mark.parametrize("shared", [None, ["slope"]])
def test_intervals_follow_the_same_covariance(shared):
    result = fit(line, X, X + noise("correlated", 3), shared=shared, seed=0)
    assert result.inflation.min() > 1.5
    for part in (result, result.isel(dim_0=1)):
        ends = intervals(part, line)
        np.testing.assert_allclose(ends.upper - ends.lower, 2 * 1.97 * part.stderr, 0.02)


@pytest.mark.parametrize("kind", ["correlated", "unlike curves"])
def test_a_shared_parameter_has_the_sandwich_of_the_true_noise(kind):
    levels = np.geomspace(0.1, 10, 30) if kind == "unlike curves" else np.ones(30)
    each = NEIGHBOURS if kind == "correlated" else 1e-4 * np.eye(200)
    result = fit(line, X, X + levels[:, None] * noise(kind, 30), shared=["slope"], seed=0)
    design = np.column_stack([np.tile(X, 30), np.eye(30).repeat(200, axis=0)])
    rows = np.linalg.pinv(design).reshape(31, 30, 200) * levels[:, None]
    exact = np.sqrt(np.sum(rows @ each * rows, axis=(1, 2)))
    assert result.stderr[0, 0] == pytest.approx(exact[0], rel=0.2)
    assert np.median(result.stderr[:, 1] / exact[1:]) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("absolute", [True, False])
def test_a_known_covariance_is_that_of_curve_fit(absolute, tmp_path):
    data = decay(X, *TRUTH) + noise("correlated", 1)[0]
    data[5] = np.nan
    seen = np.isfinite(data)
    best, theirs = curve_fit(decay, X[seen], data[seen], TRUTH, NEIGHBOURS[seen][:, seen], absolute)
    options = {"covariance": NEIGHBOURS, "absolute_sigma": absolute, "false_alarm": 1e-6}
    result = fit(decay, X, data, bounds={"time": (0.01, 1)}, seed=0, **options)
    np.testing.assert_allclose(result.solution, best, 1e-5)
    np.testing.assert_allclose(result.covariance, theirs, 1e-3)
    np.testing.assert_allclose(result.best_fit, decay(X, *best), 1e-5)
    pc.save(result, tmp_path / "fit.nc")
    ends = intervals(pc.load(tmp_path / "fit.nc"), decay)
    np.testing.assert_allclose(ends.upper - ends.lower, 2 * 1.96 * result.stderr, 0.06)


def test_curves_with_unlike_gaps_cannot_share_a_covariance():
    with pytest.raises(pc.InputError, match="lack the same points"):
        local(np.where(np.eye(2, 200), np.nan, 1), covariance=NEIGHBOURS)


def test_a_band_takes_a_parameter_on_its_bound_as_free():
    data = line(X, 1, -0.01) + noise("white", 1)[0]
    held, free = (
        fit(line, X, data, sigma=0.01, bounds={"offset": (low, None)}, false_alarm=1e-12, seed=0)
        for low in (0, None)
    )
    assert held.at_bound.values.tolist() == [False, True]
    np.testing.assert_allclose(*(predict(own, line, X).stderr for own in (held, free)), 1e-4)


def test_the_share_that_is_zero_is_the_one_on_a_bound():
    def blend(x, a, b, c):
        return a + b * x + c * x**2

    bounds, data = dict.fromkeys("abc", (0, 1)), blend(X, 0.5, 0.6, -0.1)
    result = fit(blend, X, data, bounds=bounds, constraints="a + b + c == 1", sigma=0.1, seed=0)
    assert result.at_bound.values.tolist() == [False, False, True]


def test_a_shared_line_that_only_all_the_curves_show():
    def peak(x, height, centre):
        return height * np.exp(-(((x - centre) / 0.015) ** 2))

    data = np.random.default_rng(0).normal(peak(X, 0.35, 0.613), 1, (200, 200))
    data[:20] *= 1.5
    data[:20] += peak(X, 0.7, 0.2) - peak(X, 0.5, 0.613)
    bounds = {"centre": (0, 1), "height": (0, None)}
    result = fit(peak, X, data, shared=["centre"], bounds=bounds, seed=0)
    assert result.solution[0, 1] == pytest.approx(0.613, abs=0.01)


def test_a_local_fit_stays_near_its_guess():
    def guarded(x, height, time, level):
        assert np.all(np.abs(np.log(time / 0.2)) < 0.5)
        return decay(x, height, time, level)

    result = fit(guarded, X, decay(X, *TRUTH) + noise("white", 1)[0], guess=TRUTH, search="local")
    assert result.converged
    assert np.isfinite(intervals(result, guarded).upper).all()


@pytest.mark.parametrize(
    ("model", "x", "truth"),
    [
        (lambda x, a, b: np.concatenate([a * x, b * x]), X[:100], [1, 2]),
        (lambda edges, a, b: a * np.diff(edges**2) + b, np.linspace(0, 1, 201), [100, 2]),
        (lambda x, level: level, X, [3]),
        (lambda x, a, b: a * x / x.max() + b, np.where(X < 0.9, X, np.nan), [1, 2]),
        (lambda x, a, b: a * x[0] + b * x[1], np.where(X < 0.9, [X, X**2], np.nan), [1, 2]),
    ],
)
def test_models_that_curve_fit_takes(model, x, truth):
    seen = np.isfinite(np.atleast_2d(x)).all(axis=0)
    clean = model(x[..., seen], *truth) * np.ones(200 - np.sum(~seen))
    data = np.pad(clean, (0, np.sum(~seen))) + noise("white", 1)[0]
    expected = curve_fit(model, x[..., seen], data[: clean.size], truth)[0]
    result = fit(model, x, data, seed=0)
    np.testing.assert_allclose(result.solution, expected, 1e-6)
    band = predict(result, model, x[..., seen])
    np.testing.assert_allclose(band.value, result.best_fit[: clean.size])
    assert np.isfinite(intervals(result, model, x=x).upper).all()


def test_a_pattern_is_not_vouched_for_where_the_shapes_were_too_many(monkeypatch):
    """A second tone, half as strong, stands for what a far better fit would explain."""
    monkeypatch.setattr(sweep, "_MOST_NUMBERS", 20_000)

    def tone(x, height, rate):
        return height * np.sin(rate * x)

    options = {"bounds": {"rate": (0, 600)}, "guess": {"rate": 300}, "seed": 0}
    assert not fit(tone, X, tone(X, 1, 300) + tone(X, 0.5, 40), **options).converged


@pytest.mark.parametrize("padded", [False, True])
def test_a_minimum_over_x_does_not_mix_the_curves(padded):
    def late(x, height, level):
        return decay(x - x.min(), height, 0.2, level)

    x = np.tile(X[::5], (50, 1))
    x[17] += 0.1
    data = np.array([late(row, 1, 0.05) for row in x])
    x[3, 30:] = np.nan if padded else x[3, 30:]
    with contextlib.nullcontext() if padded else pytest.warns(UserWarning, match="axis=-1"):
        result = fit(late, x, data, seed=0)
    np.testing.assert_allclose(result.solution, np.tile([1, 0.05], (50, 1)), 1e-6)


def test_intervals_of_a_result_that_was_cut_or_masked():
    data = X + noise("correlated", 3)
    result = fit(line, X, data, covariance=NEIGHBOURS, shared=["slope"], seed=0)
    for part in (result.isel(dim_0=[0, 0, 0]), result.where(result.dim_0 >= 0)):
        ends = intervals(part, line)
        np.testing.assert_allclose((ends.upper + ends.lower) / 2, part.solution, atol=1e-4)
    for cut in ({"x": slice(50), "other_x": slice(50)}, {"parameter": [0]}):
        with pytest.raises(pc.InputError, match="all the p"):
            intervals(result.isel(cut), line)
