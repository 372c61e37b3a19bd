"""``estimate`` against the truth, the bound and SciPy."""

import numpy as np
import pytest
import scipy.optimize
import xarray as xr
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar

SETTING = {"duration": 5e5, "pulse_width": 0.1, "max_delay": 500, "seed": 0}


@pytest.fixture(scope="module")
def trace():
    return lidar.simulate(seed=1)


def estimate(traces, **options):
    detections, pulses = [t.detections for t in traces], [t.pulses for t in traces]
    return lidar.estimate(detections, pulses, **SETTING | options)


def test_the_estimate_is_scipys_minimum_of_the_literal_likelihood(trace):
    lags = trace.detections[:, None] - trace.pulses

    def literal(x):
        rates = x[0] * stats.norm.pdf(lags, x[2], 0.1).sum(axis=1) + 1e-4 * x[1]
        return 500 * x[0] + 50 * x[1] - np.log(rates).sum()

    best = scipy.optimize.minimize(literal, [0.1, 1, 234], method="Nelder-Mead", tol=1e-8)
    result = lidar.estimate(trace.detections, trace.pulses, **SETTING)
    found = [result.signal, 1e4 * result.background, result.delay]
    np.testing.assert_allclose(found, best.x, atol=1e-3)
    assert result.objective == pytest.approx(best.fun, abs=1e-5)
    assert result.distance == pytest.approx(best.x[2] * 0.299792458 / 2)
    assert result.converged
    assert result.detected


@pytest.mark.parametrize("doppler", [False, True])
def test_errors_match_the_bound_and_intervals_cover(doppler):
    rng = np.random.default_rng(0)
    truth = {"signal": 0.1, "background": 1e-4, "velocity": -20.0 * doppler}
    delays, pulses = rng.uniform(1, 499, 600), np.sort(rng.uniform(0, 1e6, 1000))
    traces = [
        lidar.simulate(delay=d, pulses=pulses, duration=1e6, seed=rng, **truth) for d in delays
    ]
    result = estimate(traces, duration=1e6, doppler=doppler)
    if not doppler:
        del truth["velocity"]
    bound = lidar.cramer_rao(pulses, duration=1e6, pulse_width=0.1, delay=234, **truth)
    for name, value in (truth | {"delay": delays}).items():
        error = result[name] - value
        assert np.sqrt((error**2).mean()) == pytest.approx(bound[name].item(), rel=0.1)
        assert 0.92 < (abs(error) < 1.96 * result[f"{name}_stderr"]).mean() < 0.98
    assert result.delay.dims == ("trace",)


def test_the_swarm_finds_the_return_from_the_papers_uniform_start():
    def problem(seeded):
        return pc.create("problem", "lidar-static", trials=20, seeded=seeded)

    assert (abs(pc.solve(problem(False), seed=0).solution[:, 2] - 234) < 0.1).mean() > 0.8
    alone = pc.solve(problem(False), solver="pg", max_steps=50, seed=0)
    assert (abs(alone.solution[:, 2] - 234) < 0.1).mean() < 0.5


@pytest.mark.parametrize("solver", ["matched_filter", "pg", "apg", "cbo", "projcbo"])
def test_the_baselines_run(trace, solver):
    result = lidar.estimate(trace.detections, trace.pulses, solver=solver, **SETTING)
    assert abs(result.delay - 234) < 0.05
    assert result.attrs["solver"] == solver


def test_a_fast_target_over_a_long_run_smears_over_many_widths():
    trace = lidar.simulate(velocity=-310, pulses=2000, duration=2e7, background=1e-5, seed=0)
    result = estimate([trace], duration=2e7, doppler=True, max_speed=500)
    assert abs(result.velocity + 310) < 4 * result.velocity_stderr < 1


def test_order_and_clock_do_not_matter(trace):
    ticks = [np.round(1000 * times).astype(np.int64) for times in (trace.detections, trace.pulses)]
    expected = lidar.estimate(*ticks, bin_width=0.001, **SETTING)
    hours = 3 * 3600 * 10**12
    result = lidar.estimate(*(t[::-1] + hours for t in ticks), bin_width=0.001, **SETTING)
    assert result.delay == expected.delay


def test_picosecond_ticks_stay_exact_hours_into_a_run_and_kilometres_away():
    pulses = np.arange(40) * 10**15 + 1
    detections = pulses + 66_712_819 + np.tile([-3, 3], 20)
    options = {
        "duration": 4e13,
        "pulse_width": 0.02,
        "max_delay": 1e5,
        "bin_width": 0.001,
        "dead_time": 0,
    }
    assert lidar.estimate(detections, pulses, **options).delay == pytest.approx(
        66_712.819, abs=1e-5
    )


def test_returns_after_the_end_do_not_bias_the_signal():
    pulses = np.sort(np.random.default_rng(0).uniform(0, 1e5, 2000))
    trace = lidar.simulate(delay=5e4, pulses=pulses, duration=1e5, seed=0)
    result = estimate([trace], duration=1e5, min_delay=4.9e4, max_delay=5.1e4)
    assert abs(result.signal - 0.1) < 0.025


def test_what_cannot_be_trusted_says_so(trace):
    periodic = lidar.simulate(pulses=np.arange(2500) * 200.0, seed=0)
    empty = lidar.simulate(signal=0, background=0, seed=0)
    result = estimate([trace, periodic, empty, lidar.simulate(delay=500.15, seed=0)])
    assert list(result.status) == ["converged", "ambiguous", "empty", "at_limit"]
    assert list(result.converged) == [True, False, False, False]
    assert np.isnan(result.distance[2])
    assert estimate([periodic], max_delay=200).delay == pytest.approx(34, abs=0.05)


def test_false_alarms_keep_their_rate():
    result = estimate([lidar.simulate(signal=0, seed=s) for s in range(2000)], false_alarm=0.03)
    assert 0.02 < result.detected.mean() < 0.045


def test_a_high_count_rate_is_warned_of(trace, recwarn):
    assert "warning" not in estimate([trace]).attrs
    assert not recwarn
    with pytest.warns(RuntimeWarning, match="dead time"):
        assert "dead time" in estimate([lidar.simulate(signal=0.8, seed=0)]).attrs["warning"]


@pytest.mark.parametrize("wait", [0, 2e6])
def test_the_exposure_begins_and_ends_with_the_pulses(trace, wait):
    times = trace.detections + wait, trace.pulses + wait
    long, exact = lidar.estimate(*times, **SETTING | {"duration": 5e6}), estimate([trace])
    assert long.background == pytest.approx(exact.background.item(), rel=0.05)


def test_the_result_survives_netcdf(trace, tmp_path):
    result = lidar.estimate(trace.detections, trace.pulses, **SETTING)
    pc.save(result, tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detections": [1.0, np.nan]}, "NaN"),
        ({"pulses": []}, "pulses is empty"),
        ({"pulse_width": 0}, "pulse_width must be positive"),
        ({"pulse_width": None, "detections": [1.0, 2e5]}, "pulse_width"),
        ({"max_delay": 0}, "max_delay must be positive"),
        ({"min_delay": 600}, "range is empty"),
        ({"duration": -1}, "duration must be positive"),
        ({"duration": 0.5}, "unit"),
        ({"detections": [[1.0], [2.0]], "pulses": [[0.0]] * 3}, "Mismatched lengths"),
        ({"detections": np.float32([1e9]), "duration": 1e9}, "coarser than the pulse"),
        ({"false_alarm": 2}, "false_alarm"),
    ],
)
def test_bad_input_is_named(trace, change, message):
    arguments = {"detections": trace.detections, "pulses": trace.pulses} | SETTING | change
    with pytest.raises(pc.InputError, match=message):
        lidar.estimate(**arguments)


@pytest.mark.parametrize(
    ("inside", "status"), [(20, "converged"), (280, "converged"), (300.1, "at_limit")]
)
def test_a_satellite_is_at_its_limit_only_there(inside, status):
    known = {"duration": 2e7, "pulse_width": 0.1}
    trace = lidar.simulate(
        delay=5e6 + inside, velocity=5000, background=1e-6, pulses=1000, seed=0, **known
    )
    limits = {"min_delay": 5e6, "max_delay": 5e6 + 300, "max_speed": 8000}
    result = lidar.estimate(trace.detections, trace.pulses, doppler=True, **limits, **known)
    assert result.delay - 5e6 == pytest.approx(inside, abs=0.2)
    assert result.status == status
