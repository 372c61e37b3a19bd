"""A pulse that is only nearly right. Times here are in pulse widths."""

import numpy as np
import pytest
from scipy import stats

import proxicbo_lidar as lidar
from benchmarks.lidar.flaws import EDGES, FLAWS
from proxicbo_lidar._trace.ranging import Request, range_trace

TRUTH = np.random.default_rng(0).uniform(40, 100, (1, 60))


def scan(before, photons):
    rates = photons * (np.diff(before(EDGES - TRUTH[..., None])) + 1e-5)
    return lidar.Photons.from_histograms(np.random.default_rng(1).poisson(rates), bin_width=0.2)


def with_ghost(share, later):
    return lambda t: (1 - share) * stats.norm.cdf(t) + share * stats.norm.cdf(t - later)


@pytest.mark.parametrize("flaw", list(FLAWS))
@pytest.mark.parametrize("photons", [1e3, 1e6])
def test_a_flaw_of_a_percent_is_one_return_with_an_honest_error(flaw, photons):
    one, several = (
        lidar.reconstruct(scan(FLAWS[flaw], photons), pulse_width=1, max_returns=n) for n in (1, 3)
    )
    assert one.misfit.mean() < 0.06
    assert (several.n_returns == 1).mean() > 0.93
    error = one.delay - TRUTH
    assert (abs(error) < 1.96 * one.delay_stderr).mean() > 0.85
    assert one.delay_stderr.median() < 3 * np.sqrt((error**2).mean())


def test_the_share_is_the_distance_between_the_two_laws():
    result = lidar.reconstruct(scan(stats.norm(0, 1.3).cdf, 1e6), pulse_width=1)
    t = np.linspace(-9, 9, 2001)
    distance = np.abs(stats.norm.pdf(t) - stats.norm.pdf(t, 0, 1.3)).sum() * (t[1] - t[0]) / 2
    np.testing.assert_allclose(result.misfit_share, distance, rtol=0.12)
    assert result.misfit.all()
    assert lidar.reconstruct(scan(stats.norm.cdf, 1e6), pulse_width=1).misfit_share.max() < 2e-3


@pytest.mark.parametrize(("share", "misfit"), [(5e-4, False), (0.08, True)])
def test_a_far_ghost_leaves_the_error_alone(share, misfit):
    ghostly, clean = (
        lidar.reconstruct(scan(with_ghost(own, 70), 1e5), pulse_width=1) for own in (share, 0)
    )
    assert (ghostly.misfit == misfit).all()
    assert ghostly.delay_stderr.median() < 1.5 * clean.delay_stderr.median()


def test_min_signal_is_the_weakest_return_that_is_reported():
    photons = scan(with_ghost(2e-3, 70), 1e5)
    found = [
        lidar.reconstruct(photons, pulse_width=1, max_returns=2, min_signal=least)
        for least in (100, 400, 2e5)
    ]
    assert [result.n_returns.median() for result in found] == [2, 1, 0]
    np.testing.assert_allclose(found[1].delay[..., 0], TRUTH, atol=0.02)
    assert not lidar.reconstruct(photons, pulse_width=1, min_signal=2e5).detected.any()


@pytest.mark.parametrize("detector", ["free_running", "synchronous"])
def test_pile_up_without_a_detector_is_a_misfit(detector):
    model = {"pulse_width": 0.5, "detector": detector, "dead_time": 30}
    photons = lidar.simulate_scan(TRUTH - 30, 2000, 400, period=100, pulses=2000, seed=0, **model)
    assert lidar.reconstruct(photons, pulse_width=0.5, dead_time=0).misfit.mean() > 0.7


def test_one_bright_trace_shows_a_pulse_with_a_long_tail():
    laws = stats.exponnorm(0.6, 50, 0.5), stats.exponnorm(10, 50, 0.5)
    rates = 1e6 * np.diff(0.7 * laws[0].cdf(EDGES) + 0.3 * laws[1].cdf(EDGES)) + 3
    trace = lidar.Photons.from_histograms(
        np.random.default_rng(0).poisson([[rates]]), bin_width=0.2
    )
    result = range_trace(trace, Request(*[None] * 5, 1, None, None, 0.01, 0, "centroid")).result
    assert not result.misfit
    assert result.delay == pytest.approx(0.7 * laws[0].mean() + 0.3 * laws[1].mean(), abs=0.03)


def test_a_block_on_a_table_is_two_surfaces(shared_data):
    counts = np.load(shared_data / "lidar" / "tmf8820_block.npz")["counts"]
    result = lidar.reconstruct(
        lidar.Photons.from_histograms(counts, bin_width=0.091), max_returns=4
    )
    assert result.n_returns.median() == 2


def test_likely_pile_up_widens_the_error_to_its_bias():
    model = {"pulse_width": 0.5, "detector": "free_running", "dead_time": 50}
    photons = lidar.simulate_scan(
        np.full((8, 8), 20), 250, 5, period=100, pulses=500, seed=0, **model
    )
    with pytest.warns(RuntimeWarning, match="dead time"):
        result = lidar.reconstruct(photons, pulse_width=0.5)
    error = result.delay - 20
    assert error.mean() < -0.04
    assert (abs(error) < 1.96 * result.delay_stderr).mean() > 0.9
    assert result.delay_stderr.mean() < 2 * np.sqrt((error**2).mean())
