"""The kernel against the literal formula, and the bound against closed forms and quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from proxicbo_lidar._fit.window import Window

C = 299_792_458.0
PULSES = {
    "gaussian": (lidar.Pulse.gaussian(0.3), stats.norm(0, 0.3), 1e-10),
    "emg": (lidar.Pulse.emg(0.2, 0.4), stats.exponnorm(2, -0.4, 0.2), 2e-4),
}


def rate(t, theta, pulses, density):
    S, b, tau, v = (*theta, 0.0)[:4]
    centres = C * tau / (C - v) + (C + v) / (C - v) * pulses
    return S * density(t[:, None] - centres).sum(axis=1) + b


def differences(function, theta, steps):
    rows = [function(theta + step) - function(theta - step) for step in np.diag(steps)]
    return (np.array(rows).T / (2 * steps)).T


@given(st.integers(0, 10_000), st.booleans(), st.booleans(), st.sampled_from(list(PULSES)))
def test_value_and_gradient_match_the_literal_formula(seed, doppler, periodic, kind):
    pulse, law, tolerance = PULSES[kind]
    rng = np.random.default_rng(seed)
    # Pulses 2 ns apart overlap, so that a photon belongs to several.
    pulses = np.arange(100) * 2.0 if periodic else rng.uniform(0, 200, 100)
    trace = lidar.simulate(
        signal=0.3, background=0.1, delay=7, pulses=pulses, duration=220, pulse=pulse, seed=seed
    )
    theta = np.array([0.3, 0.1, 7.0, 3e4][: 3 + doppler]) * rng.uniform(0.5, 1.5, 3 + doppler)

    def literal(theta):
        logs = np.log(rate(trace.detections, theta, pulses, law.pdf)).sum()
        return theta[0] * 100 + theta[1] * 220 - logs

    options = {"duration": 220, "max_delay": 15, "doppler": doppler, "max_speed": 5e4}
    model = pc.create(
        "forward", "lidar", detections=trace.detections, pulses=pulses, pulse=pulse, **options
    )
    likelihood = pc.create("likelihood", "point_process")
    value, gradient = pc.DataFit(model, likelihood).value_and_grad(theta[None, None])
    assert value.item() == pytest.approx(literal(theta), rel=tolerance)
    expected = differences(literal, theta, 1e-6 * theta)
    np.testing.assert_allclose(
        gradient[0, 0] * theta,
        expected * theta,
        rtol=1e-7 + 50 * tolerance,
        atol=1e-5 + 3e3 * tolerance,
    )
    unfused, cotangent = likelihood.value_and_grad(model.apply(theta))
    assert unfused == pytest.approx(value.item())
    np.testing.assert_allclose(model.pullback(theta, cotangent), gradient[0, 0], rtol=1e-6)


@pytest.mark.parametrize("kind", PULSES)
@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("delay", [0.1, 6.0, 11.9])
def test_folded_times_wrap_around_or_are_cut_by_the_gate(kind, periodic, delay):
    pulse, law, tolerance = PULSES[kind]
    rng = np.random.default_rng(0)
    times, counts = rng.uniform(0, 12, 60), rng.integers(1, 4, 60)
    photons = lidar.Photons(times=times, counts=counts, offsets=[0, 60], shape=(1, 1))
    window = Window(0, 12, period=12) if periodic else Window(0, 12, cuts=True)

    def literal(theta):
        turns = np.array([-12.0, 0, 12] if periodic else [0.0])
        mass = 1 if periodic else law.cdf(12 - theta[2]) - law.cdf(-theta[2])
        return theta[0] * mass + theta[1] * 12 - counts @ np.log(rate(times, theta, turns, law.pdf))

    theta = np.array([20.0, 5.0, delay])
    value, gradient = window.likelihood(photons, pulse._shape).value_and_grad(theta[None, None])
    assert value.item() == pytest.approx(literal(theta), rel=tolerance)
    expected = differences(literal, theta, np.full(3, 1e-6))
    np.testing.assert_allclose(gradient[0, 0], expected, atol=1e-6 + 300 * tolerance)


def test_without_background_the_bound_has_its_closed_form():
    pulses = np.arange(1000) * 1000.0
    bound = lidar.cramer_rao(
        pulses, duration=1e6, signal=0.1, background=1e-12, delay=234, velocity=0, pulse_width=0.1
    )
    assert bound.signal == pytest.approx(0.01, rel=1e-4)
    assert bound.velocity == pytest.approx(0.01 * C / (2 * pulses.std()), rel=1e-4)
    assert bound.delay == pytest.approx(0.02, rel=2e-3)


def test_the_bound_inverts_the_fisher_information_of_overlapping_returns():
    pulses, theta = np.random.default_rng(0).uniform(0, 40, 30), np.array([2.0, 0.7, 12.0, 1e4])
    t, density = np.linspace(0, 50, 20_001), stats.norm(0, 0.3).pdf
    slopes = differences(lambda x: rate(t, x, pulses, density), theta, 1e-6 * theta)
    fisher = np.trapezoid(slopes[:, None] * slopes / rate(t, theta, pulses, density), t)
    names = ["signal", "background", "delay", "velocity"]
    truth = dict(zip(names, theta, strict=True))
    bound = lidar.cramer_rao(pulses, duration=50, pulse_width=0.3, **truth)
    np.testing.assert_allclose(
        bound[names].to_array(), np.diag(np.linalg.inv(fisher)) ** 0.5, rtol=5e-3
    )


@pytest.mark.parametrize("kind", PULSES)
def test_the_simulator_draws_from_the_pulse(kind):
    pulse, law, _ = PULSES[kind]
    trace = lidar.simulate(
        signal=5000, background=0, delay=20, pulses=[0.0], duration=50, pulse=pulse, seed=0
    )
    assert abs(len(trace.detections) - 5000) < 4 * np.sqrt(5000)
    assert stats.kstest(trace.detections - 20, law.cdf).pvalue > 0.01
    assert pulse.width == pytest.approx(law.std(), rel=1e-3)


def test_a_measured_response_loses_its_background_and_is_centred():
    law, times = PULSES["emg"][1], np.arange(0, 50, 0.02)
    counts = np.random.default_rng(0).poisson(20 + 1e5 * law.pdf(times - 12.3))
    grid = np.linspace(-3, 5, 200)
    np.testing.assert_allclose(
        lidar.Pulse.measured(times, counts).density(grid), law.pdf(grid), atol=0.02
    )
