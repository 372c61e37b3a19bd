"""The success test and the intervals, against SciPy and against their stated coverage."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr

from proxicbo_core.study import snr, succeeded, summarize


def summary(values, statistic):
    dims = ("setting", "trial")[-np.ndim(values) :]
    return summarize(xr.Dataset({"x": (dims, values)}), "x", statistic)


@pytest.mark.parametrize(
    ("objective", "minimum", "expected"),
    [
        (100.09, 100, True),
        (100.11, 100, False),
        (-99.91, -100, True),
        (-50, -100, False),
        (-101, -100, True),
        (0, 0, True),
        (1e-9, 0, False),
        (np.nan, 1, False),
    ],
)
def test_success(objective, minimum, expected):
    assert succeeded(objective, minimum) == expected


def test_snr():
    truth = np.arange(6.0).reshape(2, 3)
    np.testing.assert_allclose(snr([1.1 * truth, 0 * truth, truth], truth), [20, 0, np.inf])


@pytest.mark.parametrize("wins", [0, 1, 17, 40])
def test_rate_has_wilsons_interval(wins):
    ours = summary(1.0 * (np.arange(40) < wins), "rate")
    theirs = scipy.stats.binomtest(wins, 40).proportion_ci(method="wilson")
    np.testing.assert_allclose([ours.low, ours.high], theirs, atol=1e-12)


def test_mean_has_students_interval():
    values = np.random.default_rng(0).normal(3, 2, 7)
    ours = summary(values, "mean")
    theirs = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose([ours.low, ours.high], theirs)


def test_rmse_interval_covers_the_truth_19_times_in_20():
    ours = summary(np.random.default_rng(0).normal(0, 3, (2000, 200)), "rmse")
    assert 0.93 < ((ours.low < 3) & (ours.high > 3)).mean() < 0.965


def test_a_failed_trial_is_not_dropped_and_one_trial_has_no_interval():
    assert summary([1.0, np.nan, 2.0], "rmse").estimate.isnull()
    assert summary([1.0], "mean").low.isnull()
