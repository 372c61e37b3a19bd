"""Several returns, and the test of misfit. Times here are in pulse widths."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar

TAILED = lidar.Pulse.emg(0.6, 0.8)
GAUSSIAN = lidar.Pulse.gaussian(1)


def scan(offsets, signal, background=40, size=600, pulse=GAUSSIAN, seed=0):
    rng = np.random.default_rng(seed)
    delay = rng.uniform(20, 150, (1, size, 1)) + np.asarray(offsets)
    return delay, lidar.simulate_scan(
        delay, signal, background, window=(0, 200), pulse=pulse, seed=rng
    )


@given(st.integers(0, 10_000), st.floats(4, 40))
def test_two_returns_are_a_minimum_of_the_literal_likelihood(seed, apart):
    _, photons = scan([0, apart], [80, 50], size=1, seed=seed)
    result = lidar.reconstruct(photons, pulse_width=1, max_returns=2).squeeze()

    def literal(x):
        rate = x[4] / 200 + stats.norm.pdf(photons.times[:, None], x[:2]) @ x[2:4]
        return x[2:].sum() - np.log(rate).sum()

    found = np.array([*result.delay, *result.signal, 200 * result.background])
    assert literal(found) == pytest.approx(result.objective.item(), abs=1e-4)
    assert np.abs(scipy.optimize.approx_fprime(found, literal, 1e-6)).max() < 0.01


@pytest.mark.parametrize("pulse", [GAUSSIAN, TAILED])
def test_close_returns_are_counted_with_honest_errors(pulse):
    delay, photons = scan([0, 3], [60, 30], pulse=pulse)
    result = lidar.reconstruct(photons, pulse=pulse, max_returns=4, seed=0)
    assert result.delay.dims == result.signal_stderr.dims == ("row", "col", "surface")
    assert (result.n_returns == result.delay.count("surface")).all()
    right = result.n_returns.values == 2
    assert right.mean() > 0.97
    for name, truth in (("delay", delay), ("signal", [60, 30])):
        z = ((result[name][..., :2] - truth) / result[f"{name}_stderr"][..., :2]).values[right]
        np.testing.assert_allclose(z.std(axis=0), 1, atol=0.13)
    assert result.misfit.mean() < 0.025


@pytest.mark.parametrize("apart", [3, 40])
def test_a_missing_return_is_a_misfit_whose_error_spans_both(apart):
    delay, photons = scan([0, apart], [60, 30], size=200)
    result = lidar.reconstruct(photons, pulse_width=1, seed=0)
    assert result.misfit.mean() > 0.97
    assert (abs(result.delay - delay[..., 1]) < 3 * result.delay_stderr).mean() > 0.95
    assert result.attrs["message"].startswith("Misfit in")
    assert "Try more returns" in result.attrs["message"]
    assert not {"surface", "n_returns"} & set(result.variables)


@pytest.mark.parametrize(("signal", "background"), [(20, 10), (60, 40), (90, 0.5)])
def test_false_misfits_and_false_returns_keep_their_rate(signal, background):
    _, photons = scan([0], signal, background, size=3000)
    options = {"pulse_width": 1, "false_alarm": 0.03, "seed": 0}
    result = lidar.reconstruct(photons, **options)
    # A faint false return beside a bright one is within the tolerance, so the rate may be lower.
    assert 0.005 * (signal < 50) < result.misfit.mean() < 0.045
    assert not result.attrs["message"].startswith("Misfit")
    assert (lidar.reconstruct(photons, max_returns=3, **options).n_returns > 1).mean() < 0.045


@pytest.mark.parametrize("width", [0.6, 1.6])
def test_a_wrong_pulse_is_a_misfit(width):
    result = lidar.reconstruct(scan([0], 300, size=50)[1], pulse_width=width)
    assert result.misfit.mean() > 0.9


@pytest.mark.parametrize("bin_width", [0.05, 0.7, 3])
@pytest.mark.parametrize("slope", [0, 0.3])
def test_bright_histograms_fit_on_a_background_that_slopes(bin_width, slope):
    edges = bin_width * (np.arange(int(150 / bin_width) + 1) - 0.5)
    rng = np.random.default_rng(0)
    delay = rng.uniform(30, 120, (1, 60))
    returns = 1e5 * np.diff(stats.norm.cdf(edges, delay[..., None]))
    cube = rng.poisson(returns + bin_width * (100 + slope * edges[1:]))
    result = lidar.reconstruct(
        lidar.Photons.from_histograms(cube, bin_width=bin_width), pulse_width=1
    )
    assert result.misfit.mean() < 0.07
    assert (abs(result.delay - delay) < 3 * result.delay_stderr).mean() > 0.95


def test_nothing_to_find_gives_no_returns():
    result = lidar.reconstruct(scan([0], 0, size=1000)[1], pulse_width=1, max_returns=3)
    none = result.n_returns == 0
    assert none.mean() > 0.98
    assert (none == ~result.detected).all()
    assert (result.status.values[none] == "no_return").all()
    assert result.distance.where(none).isnull().all()


@pytest.mark.parametrize("apart", [(3, 6), (30, 40)])
def test_the_pulse_is_estimated_from_layers_and_its_tail_is_no_return(apart):
    pulse = lidar.Pulse.emg(0.4, 0.9)
    offsets = np.random.default_rng(1).uniform(*apart, (1, 400, 1)) * [0, 1]
    result = lidar.reconstruct(scan(offsets, [60, 30], 10, 400, pulse)[1], max_returns=4, seed=0)
    assert (result.n_returns == 2).mean() > 0.93
    assert result.attrs["pulse_width"] == pytest.approx(pulse.width, rel=0.2)


def test_returns_wrap_around_the_period_and_stay_in_order():
    delay = np.broadcast_to([49.8, 4.0], (1, 100, 2))
    photons = lidar.simulate_scan(delay, [80, 40], 10, period=50, pulse_width=1, seed=0)
    result = lidar.reconstruct(photons, pulse_width=1, max_returns=2)
    assert (result.delay.diff("surface") > 0).all()
    assert (abs(result.delay - 4).min("surface") < 0.7).all()
    assert result.signal.sum("surface").mean() == pytest.approx(120, rel=0.03)


def test_a_trace_has_returns_with_velocities_of_their_own():
    truth = {"delay": [120.0, 300.0], "velocity": [25.0, -10.0], "signal": [0.05, 0.1]}
    trace = lidar.simulate(pulses=2000, duration=4e6, seed=0, **truth)
    options = {"duration": 4e6, "pulse_width": 0.1, "max_delay": 500, "doppler": True}
    result = lidar.estimate(trace.detections, trace.pulses, max_returns=3, **options)
    assert (result.n_returns, result.misfit) == (2, False)
    for name, values in truth.items():
        assert (abs(result[name][:2] - values) < 3.5 * result[f"{name}_stderr"][:2]).all()
    assert lidar.estimate(trace.detections, trace.pulses, **options).misfit


def test_pulses_in_bursts_are_no_misfit():
    pulses = np.add.outer(2000.0 * np.arange(200), [0, 7, 19, 24, 41]).ravel()
    setting = {"duration": 4e5, "pulse_width": 0.1}
    traces = [lidar.simulate(pulses=pulses, background=1e-3, seed=s, **setting) for s in range(150)]
    result = lidar.estimate(
        [t.detections for t in traces], pulses, max_delay=500, dead_time=0, **setting
    )
    assert (abs(result.delay - 234) < 0.1).all()
    assert result.misfit.mean() < 0.05


def test_the_offset_and_the_peak_move_the_result_as_stated():
    _, photons = scan([0], 50, size=5, pulse=TAILED)
    plain = lidar.reconstruct(photons, pulse=TAILED)
    moved = lidar.reconstruct(photons, pulse=TAILED, distance_offset=9000, reference="peak")
    law = stats.exponnorm(0.8 / 0.6, -0.8, 0.6)
    mode = scipy.optimize.minimize_scalar(lambda t: -law.pdf(t), bracket=(-1, 0)).x
    np.testing.assert_allclose(moved.delay - plain.delay, mode, atol=0.01)
    np.testing.assert_allclose(moved.distance, 9000 + moved.delay * 0.299792458 / 2)
    assert abs(moved.pulse.idxmax()) < 0.04


def test_hot_pixels_are_found_but_sunlight_is_not():
    background = np.where(np.arange(40) < 20, 3.0, 30.0) * np.ones((40, 1))
    background[[5, 6, 30], [5, 5, 33]] = 400
    photons = lidar.simulate_scan(
        np.full((40, 40), np.nan), 0, background, window=(0, 200), pulse_width=1, seed=0
    )
    result = lidar.reconstruct(photons, pulse_width=1)
    assert np.argwhere(result.status.values == "hot").tolist() == [[5, 5], [6, 5], [30, 33]]
    assert result.attrs["hot_pixels"] == 3


@pytest.mark.parametrize(
    "options",
    [
        {"max_returns": 0},
        {"max_returns": 1.5},
        {"max_returns": 99},
        {"reference": "edge"},
        {"distance_offset": np.nan},
    ],
)
def test_bad_keywords_are_named(options):
    with pytest.raises(pc.InputError, match=next(iter(options))):
        lidar.reconstruct([[[1.0]]], pulse_width=1, **options)


def test_the_mannequin_behind_the_screen_is_found(shared_data):
    photons = lidar.read_photons(shared_data / "lidar" / "two_layer.mat", bin_width=0.008).rows(
        0, 40
    )
    assert lidar.reconstruct(photons).misfit.mean() > 0.85
    delay = lidar.reconstruct(photons, max_returns=4).delay
    assert (abs(delay - 34.7) < 0.6).any("surface").mean() > 0.9
    assert (abs(delay - 49.6) < 2.4).any("surface").mean() > 0.97
    assert (abs(delay - 36) < 0.6).any("surface").mean() < 0.02
