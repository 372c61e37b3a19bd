"""What goes into a paper, against lmfit and closed forms."""

import lmfit
import numpy as np
import pint
import pytest
import xarray as xr
from scipy import optimize, stats

import proxicbo_core as pc
from proxicbo_fitting import fit, intervals, predict, report

X = np.linspace(0, 10, 60)
BOUNDS = {"a": (0, 10), "centre": (0, 10), "width": (0.1, 5)}
START = {"a": 1.0, "centre": 5.0, "width": 1.0}


def peak(x, a, centre, width):
    return a * np.exp(-0.5 * ((x - centre) / width) ** 2)


def line(x, m, c):
    return m * x + c


Y = np.random.default_rng(1).normal(peak(X, *START.values()), 0.2)


@pytest.mark.parametrize("sigma", [None, 0.15 + X / 100])
def test_the_statistics_are_lmfits(sigma):
    weights = None if sigma is None else 1 / sigma
    theirs = lmfit.Model(peak).fit(Y, x=X, weights=weights, **START)
    ours = fit(peak, X, Y, bounds=BOUNDS, sigma=sigma, seed=0)
    np.testing.assert_allclose(
        [ours.chi_square, ours.dof, ours.aic, ours.bic, ours.correlation[0, 2]],
        [theirs.chisqr, theirs.nfree, theirs.aic, theirs.bic, theirs.params["a"].correl["width"]],
        rtol=1e-3,
    )
    text = report(ours)
    assert f"{theirs.aic:.2f}" in text
    assert f"± {float(ours.stderr[1]):.2g}" in text


def test_intervals_are_lmfits_also_after_a_save(tmp_path):
    theirs = lmfit.Model(peak).fit(Y, x=X, **START).conf_interval(sigmas=[0.95])
    ends = np.array([[row[0][1], row[2][1]] for row in theirs.values()])
    pc.save(fit(peak, X, Y, bounds=BOUNDS, seed=0), tmp_path / "fit.nc")
    result = pc.load(tmp_path / "fit.nc")
    ours = intervals(result, peak) - result.solution
    wanted = ends.T - result.solution.values
    np.testing.assert_allclose([ours.lower, ours.upper], wanted, rtol=0.01)


def test_intervals_and_the_band_of_many_lines_are_the_textbooks():
    y = np.random.default_rng(0).normal(X, size=(2, 3, 60))
    result, one = fit(line, X, y, seed=0), stats.linregress(X, y[1, 2])
    ends = intervals(result, line, 0.9).isel(dim_0=1, dim_1=2, parameter=0)
    half = stats.t.ppf(0.95, 58) * one.stderr
    np.testing.assert_allclose([one.slope - ends.lower, ends.upper - one.slope], half, 2e-3)
    new = np.array([-3.0, 20.0])
    band = predict(result, line, new).isel(dim_0=1, dim_1=2)
    np.testing.assert_allclose(band.value, line(new, one.slope, one.intercept), 1e-6)
    np.testing.assert_allclose(band.stderr, one.stderr * np.hypot(X.std(), new - 5), 1e-4)
    assert "Curves" in report(result)


def test_where_there_is_no_peak_its_interval_is_open():
    noise = np.random.default_rng(3).normal(0, 0.2, 60)
    ends = intervals(fit(peak, X, noise, bounds=BOUNDS, sigma=0.2, seed=0), peak, 0.999)
    np.testing.assert_allclose(ends.lower, [0, 0, 0.1], atol=1e-9)


def test_the_level_is_shared_among_minima_that_fit_nearly_as_well():
    """One peak is fitted to two. With two contenders, 95% leaves 1.25% beyond each end."""
    y = peak(X, 1, 2.5, 0.4) + peak(X, 0.99, 7.5, 0.4)
    result = fit(peak, X, y, bounds=BOUNDS | {"width": (0.1, 0.8)}, sigma=0.2, seed=0)
    ends = intervals(result, peak)
    assert ends.lower[1] < 2.5 < 7.5 < ends.upper[1]
    held = optimize.least_squares(
        lambda p: (peak(X, ends.upper[0].item(), *p) - y) / 0.2, [2.5, 0.4]
    )
    rise = (held.cost - result.chi_square.item() / 2) / result.inflation[0].item() ** 2
    assert rise == pytest.approx(stats.norm.isf(0.0125) ** 2 / 2, rel=0.02)


def test_intervals_refuse_another_model():
    with pytest.raises(pc.InputError, match="the one that was fitted"):
        intervals(fit(line, X, Y, seed=0), lambda x, m, c: m * x**2 + c)


def test_a_local_search_stays_in_the_valley_of_its_guess():
    y = peak(X, 2, 2, 0.4) + peak(X, 1, 8, 0.4)
    result = fit(peak, X, y, guess={"centre": 7.8, "width": 0.5}, search="local")
    np.testing.assert_allclose(result.solution, [1, 8, 0.4], 1e-4)
    assert result.n_attempts == 1
    assert "local" in result.attrs["message"]
    with pytest.raises(pc.InputError, match="guess of width"):
        fit(peak, X, y, guess={"centre": 7.8}, search="local")


def test_quantities_are_converted():
    unit, plain = pint.UnitRegistry(), fit(peak, X, Y, bounds=BOUNDS, sigma=0.2, seed=0)
    bounds = BOUNDS | {"centre": (0 * unit.ms, 1e4 * unit.ms)}
    result = fit(peak, X * unit.s, Y * unit.V, bounds=bounds, sigma=200 * unit.mV, seed=0)
    np.testing.assert_allclose([result.solution, result.stderr], [plain.solution, plain.stderr])


def test_a_sigma_in_an_unrelated_unit_is_refused():
    data, sigma = (xr.DataArray(Y**2, {"x": X}, attrs={"units": own}) for own in ("V", "dB"))
    with pytest.raises(pc.InputError, match="in dB"):
        fit(line, "x", data, sigma=sigma, seed=0)


def test_a_label_that_the_result_needs_gives_way():
    data = xr.DataArray([Y, Y], {"status": ["cold", "warm"], "x": X})
    result = fit(line, "x", data, seed=0)
    assert result.status.sel(status_="warm") == "converged"
    assert intervals(result, line).lower.dims == ("status_", "parameter")
