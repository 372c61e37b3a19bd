"""The pulse that is estimated from a scan. Times here are in bins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from benchmarks.lidar.random_scans import outcomes

EDGES = np.arange(301) - 0.5
DELAY = np.random.default_rng(0).uniform(150, 250, (12, 12))


def scan(rates, seed=0):
    cube = np.random.default_rng(seed).poisson(rates, (*DELAY.shape, len(rates.T)))
    return lidar.Photons.from_histograms(cube, bin_width=1)


def returns(law, delay=DELAY):
    return np.diff(law.cdf(EDGES - np.asarray(delay)[..., None] + law.mean()))


@settings(max_examples=8)
@given(st.floats(0.6, 5), st.floats(1.5, 3.3), st.integers(0, 999))
def test_the_width_is_right_from_night_to_daylight(width, decades, seed):
    signal = 10**decades
    flat = signal**2 / 64 / (4 * width) * np.random.default_rng(seed).choice([1e-3, 1])
    result = lidar.reconstruct(scan(signal * returns(stats.norm(0, width)) + flat, seed))
    assert result.attrs["pulse_width"] == pytest.approx(width, rel=0.25)
    assert (abs(result.delay - DELAY) < 4 * result.delay_stderr).mean() > 0.9


@pytest.mark.parametrize("delay", [DELAY, 200.3 + 0 * DELAY], ids=["rough", "flat wall"])
@pytest.mark.parametrize("around", ["flat", "fog", "closed bins"])
def test_a_tail_is_told_from_the_background(delay, around):
    law = stats.exponnorm(2, 0, 1.2)
    rates = 300 * returns(law, delay) + 0.5
    rates += 1500 * np.diff(stats.gamma.cdf(EDGES, 2, 0, 25)) * (around == "fog")
    rates = np.pad(rates, [(0, 0), (0, 0), (0, 900 * (around == "closed bins"))])
    result = lidar.reconstruct(scan(rates))
    assert abs((result.delay - delay).mean()) < 0.2
    assert result.misfit.mean() < 0.06


def test_a_plain_shape_is_kept_where_it_will_do():
    assert "pulse" not in lidar.reconstruct(scan(30 * returns(stats.norm(0, 2)) + 0.1))


def test_a_shoulder_needs_the_free_shape():
    rates = 3000 * (0.7 * returns(stats.norm(0, 2)) + 0.3 * returns(stats.norm(0, 2), DELAY - 4.5))
    assert lidar.reconstruct(scan(rates + 0.1)).misfit.mean() < 0.06


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (np.full(300, 5.0), "no return stands out"),
        (5.0 * (abs(np.arange(300) - 150) < 15), "cannot be estimated"),
        (0.1 + 500 * np.diff(stats.gamma.cdf(EDGES, 2, 0, 30)), "cannot be estimated"),
    ],
    ids=["daylight", "a gate", "fog"],
)
def test_background_alone_is_no_pulse(rates, cause):
    with pytest.raises(pc.InputError, match=cause):
        lidar.reconstruct(scan(rates))


@pytest.mark.slow
def test_few_random_scans_have_a_fault():
    assert sum(bool(found) for _, found in outcomes(range(2000, 2010))) <= 2
