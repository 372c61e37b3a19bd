"""Closed bins, backscatter, captures and timing offsets. Times here are in pulse widths."""

import numpy as np
import pytest
import scipy.optimize
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from benchmarks.lidar.flaws import FOGS, foggy_scan

WALL = 300 + 0.4 * np.arange(20) + np.zeros((20, 1))
BINS = np.arange(400)


def scan(rates, shape=(20, 20), seed=0, **known):
    cube = np.random.default_rng(seed).poisson(rates, (*shape, len(BINS)))
    return lidar.Photons.from_histograms(cube, bin_width=1, **known)


@pytest.mark.parametrize(
    ("is_open", "period"),
    [(BINS < 90, None), (abs(BINS - 190) < 150, None), (abs(BINS - 200) > 60, 400)],
)
@pytest.mark.parametrize("level", [0.05, 3])
def test_closed_bins_are_no_darkness(is_open, period, level):
    result = lidar.reconstruct(scan(level * is_open, period=period), pulse_width=1)
    assert result.detected.mean() < 0.03
    assert np.ptp(result.attrs["window"]) == pytest.approx(is_open.sum())
    assert result.background.mean() == pytest.approx(level, rel=0.45 if level < 1 else 0.05)


def test_a_return_in_a_window_that_wraps_keeps_its_delay():
    rates = 0.1 * (abs(BINS - 200) > 60) + 50 * stats.norm.pdf(BINS, 30, 1)
    result = lidar.reconstruct(scan(rates, (2, 20), period=400), pulse_width=1)
    np.testing.assert_allclose(result.delay, 30, atol=0.7)


def test_a_return_without_background_closes_nothing():
    result = lidar.reconstruct(scan(200 * stats.norm.pdf(BINS, 100, 4)), pulse_width=4)
    assert np.ptp(result.attrs["window"]) == 400
    assert result.detected.all()


@pytest.mark.parametrize("fog", list(FOGS))
def test_a_wall_is_found_behind_backscatter_and_backscatter_is_no_wall(fog):
    lit, bare = (
        lidar.reconstruct(foggy_scan(fog, WALL, n, 1000, 0), pulse_width=1) for n in (25, 0)
    )
    assert (lit.detected & ~lit.misfit).mean() > 0.95
    assert 0.9 < (abs(lit.delay - WALL) < 1.96 * lit.delay_stderr).mean() < 0.99
    assert bare.detected.mean() < 0.03
    times = lit.background_time.values
    expected = 500 * (FOGS[fog](times + 0.25) - FOGS[fog](times - 0.25)) / 0.5
    assert np.median(np.abs(lit.background_profile - expected)) < 0.03


def test_the_fit_under_a_profile_is_a_minimum_of_the_literal_likelihood():
    photons = foggy_scan("from the start", WALL[:1, :1], 60, 3000, 0)
    result = lidar.reconstruct(photons, pulse_width=1).squeeze()
    levels = result.background_profile.values
    profile, whole = levels[np.rint(2 * photons.times).astype(int)], levels.sum() / 2

    def literal(x):
        rate = x[2] * profile + x[1] * stats.norm.pdf(
            photons.times, x[0], np.hypot(1, 0.5 / 12**0.5)
        )
        return x[1] + x[2] * whole - photons.counts @ np.log(rate)

    found = np.array([result.delay, result.signal, result.background])
    assert literal(found) - scipy.optimize.minimize(literal, found).fun < 0.01


def test_the_pulse_is_estimated_behind_backscatter():
    result = lidar.reconstruct(foggy_scan("from the start", WALL[:4], 25, 1000, 0))
    assert result.attrs["pulse_width"] == pytest.approx(1, rel=0.15)
    assert (abs(result.delay - WALL[:4]) < 2).all()


@pytest.mark.parametrize("signal", [1, 8])
@pytest.mark.parametrize("spread", ["slope", "layers"])
def test_surfaces_over_many_widths_are_no_backscatter(spread, signal):
    depth = np.mgrid[:60, :60][1]
    depth = 60 + depth if spread == "slope" else np.dstack([100 + 0 * depth, 105 + 0.1 * depth])
    photons = lidar.simulate_scan(depth, signal, 2, window=(0, 240), pulse_width=1, seed=0)
    assert "background_profile" not in lidar.reconstruct(photons, pulse_width=1)


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_capture_takes_out_a_reflection_that_would_pass_for_a_surface(as_counts):
    stray = 0.05 + 80 * stats.norm.pdf(BINS, 20, 1.5)
    photons, dark = scan(stray + 0.3 + 30 * stats.norm.pdf(BINS, 250, 1)), scan(stray, seed=1)
    assert lidar.reconstruct(photons, pulse_width=1).delay.median() == pytest.approx(20, abs=0.3)
    capture = np.bincount(dark.times.astype(int), dark.counts) if as_counts else dark
    result = lidar.reconstruct(photons, pulse_width=1, background=capture)
    assert (abs(result.delay - 250) < 1).mean() > 0.99
    assert result.misfit.mean() < 0.03


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("timing", [{"window": (0, 200)}, {"period": 200}])
def test_each_pixel_has_its_timing_offset(spatial, timing):
    late = np.random.default_rng(0).normal(12, 8, (30, 30))
    photons = lidar.simulate_scan(
        80 + late, 2 if spatial else 30, 2, pulse_width=1, seed=0, **timing
    )
    result = lidar.reconstruct(photons, pulse_width=1, spatial=spatial, delay_offset=late)
    assert (abs(result.delay - 80) < 0.7).mean() > 0.98


@pytest.mark.parametrize(
    "options",
    [
        {"background": 3},
        {"background": np.zeros(400)},
        {"delay_offset": np.zeros((2, 3))},
        {"min_signal": -1},
    ],
)
def test_bad_keywords_are_named(options):
    with pytest.raises(pc.InputError, match=next(iter(options))):
        lidar.reconstruct(scan(0.1), pulse_width=1, **options)


def test_the_spatial_mode_does_not_wrap_a_wall_around_the_window():
    late = np.random.default_rng(0).uniform(-10, 10, (20, 20))
    photons = scan(0.02 + 20 * stats.norm.pdf(BINS, 402 + late[..., None]))
    result = lidar.reconstruct(photons, pulse_width=1, delay_offset=late, spatial=True)
    right = (abs(result.delay - 402) < 3).values
    assert (result.detected & result.converged & ~right).mean() < 0.02
    assert right[late < -6].mean() > 0.9


def test_each_pixel_has_its_own_amounts_of_fog_and_of_flat_light():
    row, col = np.mgrid[:20, :20, :1][:2]
    result = lidar.reconstruct(
        scan(20 * row * stats.gamma.pdf(BINS, 2, 0, 30) + 0.05 * 1.3**col), pulse_width=1
    )
    assert result.detected.mean() < 0.04
    assert result.misfit.mean() < 0.04


def foggy_trace(signal, seed, glass=0, period=200.0):
    rng, pulses = np.random.default_rng(seed), period * np.arange(5000)
    parts = rng.gamma(2, 6, 2000), rng.normal(120, 0.3, signal), rng.normal(60, 0.3, glass)
    lags = np.concatenate([*parts, rng.uniform(0, period, 100)])
    return lidar.Trace(detections=rng.choice(pulses, len(lags)) + lags, pulses=pulses, duration=1e6)


@pytest.mark.parametrize(
    "options", [{"pulse_width": 0.3}, {"doppler": True, "pulse_width": 0.3}, {}]
)
def test_traces_behind_fog(options):
    traces = [foggy_trace(40, seed) for seed in range(6)]
    known = {"duration": 1e6, "max_delay": 199, **options}
    alone = [lidar.estimate(own.detections, own.pulses, **known).delay for own in traces]
    assert (abs(np.array(alone) - 120) < 0.4).sum() >= 5
    batch = lidar.estimate([own.detections for own in traces], traces[0].pulses, **known)
    assert (abs(batch.delay - 120) < 0.4).all()
    assert batch.signal.mean() == pytest.approx(40 / 5000, rel=0.2)


def test_a_trace_has_a_capture():
    trace, dark = foggy_trace(25, 0, glass=100), foggy_trace(0, 1, glass=100)
    known = {"duration": 1e6, "max_delay": 199, "pulse_width": 0.3}
    assert abs(lidar.estimate(trace.detections, trace.pulses, **known).delay - 60) < 0.3
    result = lidar.estimate(trace.detections, trace.pulses, background=dark, **known)
    assert abs(result.delay - 120) < 0.3


def test_a_traces_range_gate_is_no_return():
    rng, pulses = np.random.default_rng(0), 500.0 * np.arange(2000)
    traces = [rng.choice(pulses, 200) + rng.uniform(200, 240, 200) for _ in range(100)]
    result = lidar.estimate(traces, pulses, duration=1e6, pulse_width=0.2, max_delay=499)
    assert result.detected.mean() < 0.06


def test_fog_alone_in_a_trace_is_no_pulse():
    trace = foggy_trace(0, 0)
    with pytest.raises(pc.InputError, match="like fog"):
        lidar.estimate(trace.detections, trace.pulses, duration=1e6, max_delay=199)


def test_unbinned_times_with_a_capture_and_no_pulse():
    trace, dark = foggy_trace(200, 0, glass=100), foggy_trace(0, 1, glass=100)
    result = lidar.estimate(
        trace.detections, trace.pulses, duration=1e6, max_delay=199, background=dark
    )
    assert abs(result.delay - 120) < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_a_dim_rough_surface_is_no_backscatter(seed):
    depth = np.random.default_rng(seed).normal(100, 4, (40, 40))
    photons = lidar.simulate_scan(depth, 3, 30, window=(0, 240), pulse_width=1, seed=seed)
    assert "background_profile" not in lidar.reconstruct(photons, pulse_width=1)


@pytest.mark.slow
def test_the_search_over_velocity_is_not_drawn_to_the_edge_of_the_fog():
    traces = [foggy_trace(40, seed) for seed in range(20)]
    known = {"duration": 1e6, "max_delay": 199, "pulse_width": 0.3, "dead_time": 0}
    detections = [own.detections for own in traces]
    result = lidar.estimate(detections, traces[0].pulses, doppler=True, **known)
    assert (abs(result.delay - 120) < 1).all()
