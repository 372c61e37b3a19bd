"""Pixelwise ``reconstruct``."""

from pathlib import Path

import numpy as np
import pytest
import scipy.special
import xarray as xr
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from proxicbo_lidar._scene import reconstruct as module

WINDOW = (0.0, 40.0)
DELAY = np.linspace(10, 30, 900).reshape(30, 30)


def scan(signal=20, background=10, delay=DELAY, seed=0, **pulse):
    pulse = pulse or {"pulse_width": 0.2}
    return lidar.simulate_scan(delay, signal, background, window=WINDOW, seed=seed, **pulse)


def test_maps_are_unbiased_with_honest_errors_and_units():
    result = lidar.reconstruct(scan(), pulse_width=0.2, seed=0)
    z = (result.delay - DELAY) / result.delay_stderr
    assert abs(z.mean()) < 0.1
    assert z.std() == pytest.approx(1, abs=0.1)
    assert result.signal.mean() == pytest.approx(20, rel=0.03)
    assert result.background.mean() == pytest.approx(10 / 40, rel=0.05)
    assert (result.signal.dims, result.signal.units) == (("row", "col"), "photons/pixel")
    known = lidar.reconstruct(scan(), pulse_width=0.2, pulses=1000, seed=0)
    np.testing.assert_allclose(known.signal, result.signal / 1000)
    assert known.signal.units == "photons/pulse"
    with pytest.warns(RuntimeWarning, match="dead time"):
        lidar.reconstruct(scan(), pulse_width=0.2, pulses=30)


def test_empty_and_masked_pixels_get_no_depth():
    cells = [[[5.1, 30, 4.9], [], [7.0, 7.0]]]
    result = lidar.reconstruct(cells, pulse_width=0.2, mask=[[False, False, True]])
    assert result.status.values.tolist() == [["converged", "empty", "masked"]]
    np.testing.assert_allclose(result.delay, [[5, np.nan, np.nan]], atol=1e-3)


def test_the_matched_filter_finds_the_peak_of_its_formula():
    photons = scan(signal=4, delay=DELAY[:3])
    result = lidar.reconstruct(photons, pulse_width=0.2, solver="matched_filter")

    def output(times, delays):
        return np.log1p(5 * 40 * stats.norm.pdf(times[:, None], delays, 0.2)).sum(axis=0)

    shortfall = [
        output(times, np.arange(0, 40, 0.01)).max() - output(times, delay)[0]
        for times, delay in zip(
            np.split(photons.times, photons.offsets[1:-1]), result.delay.values.ravel(), strict=True
        )
    ]
    assert np.median(shortfall) < 0.01


@pytest.mark.parametrize("spatial", [False, True])
def test_a_return_wraps_around_the_period(spatial):
    photons = scan(delay=np.full((20, 20), 20.0))
    times = (photons.times - 20.05) % 40
    wrapped = lidar.Photons(times=times, offsets=photons.offsets, shape=(20, 20), period=40)
    result = lidar.reconstruct(wrapped, pulse_width=0.2, spatial=spatial, seed=0)
    assert abs(((result.delay - 39.95 + 20) % 40 - 20).mean()) < 0.01
    assert result.signal.mean() == pytest.approx(20, rel=0.05)


def test_a_gate_through_the_pulse_biases_nothing():
    photons = scan(signal=400, delay=np.full((15, 15), 20.0))
    result = lidar.reconstruct(photons, pulse_width=0.2, gate=(19.8, 35), seed=0)
    assert result.delay.mean() == pytest.approx(20, abs=0.005)
    assert result.signal.mean() == pytest.approx(400, rel=0.02)


def test_bins_wider_than_the_pulse_are_fitted_exactly():
    delay = np.linspace(10, 11, 25).reshape(5, 5, 1)
    cube = np.rint(1e6 * np.diff(stats.norm.cdf(0.5 * np.arange(81) - 0.25, delay, 0.2)) + 300)
    result = lidar.reconstruct(lidar.Photons.from_histograms(cube, bin_width=0.5), pulse_width=0.2)
    np.testing.assert_allclose(result.delay, delay[..., 0], atol=1e-3)
    np.testing.assert_allclose(result.signal, 1e6, rtol=1e-3)


@pytest.mark.parametrize("signal", [1, 10])
def test_the_pulse_shape_is_estimated_from_the_scan(signal):
    pulse, law = lidar.Pulse.emg(0.08, 0.2), stats.exponnorm(2.5, -0.2, 0.08)
    side = 200 if signal == 1 else 60
    delay = np.random.default_rng(0).uniform(10, 30, (side, side))
    result = lidar.reconstruct(scan(signal, signal / 2, delay, pulse=pulse), seed=0)
    misplaced = abs(result.pulse - law.pdf(result.pulse_time)).integrate("pulse_time") / 2
    assert misplaced < 0.08


@pytest.mark.parametrize("signal", [4, 30])
def test_a_skewed_pulse_biases_neither_dim_nor_bright_pixels(signal):
    pulse = lidar.Pulse.emg(0.03, 0.3)
    result = lidar.reconstruct(scan(signal, 0.1, pulse=pulse), pulse=pulse, seed=0)
    error = (result.delay - DELAY).where(result.detected)
    assert abs(error.mean()) < 0.015
    assert (abs(error) < 2 * result.delay_stderr).sum() > 0.9 * result.detected.sum()


@pytest.mark.parametrize("background", [2, 8, 100])
def test_false_alarms_keep_their_rate(background):
    photons = scan(0, background, np.full((100, 100), np.nan))
    assert (
        0.02 / 1.5
        < lidar.reconstruct(photons, pulse_width=0.2, false_alarm=0.02).detected.mean()
        < 0.03
    )


def test_ctrl_c_keeps_the_finished_rows(monkeypatch):
    fit_band = module._fit_band

    def interrupted(band, **options):
        if band.start:
            raise KeyboardInterrupt
        return fit_band(band, **options)

    monkeypatch.setattr("proxicbo_lidar._scene.scene._MOST_PIXELS", 300)
    monkeypatch.setattr(module, "_fit_band", interrupted)
    result = lidar.reconstruct(scan(), pulse_width=0.2)
    assert result.converged[:10].all()
    assert (result.status[10:] == "interrupted").all()


def test_a_scene_survives_netcdf_and_one_of_format_1_still_opens(tmp_path):
    result = lidar.reconstruct(scan(delay=DELAY[:2]), pulse=lidar.Pulse.emg(0.1, 0.1))
    pc.save(result, tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)
    old = pc.load(Path(__file__).parent / "samples" / "scene-v1.nc")
    np.testing.assert_allclose(old.delay, [[5, np.nan]], atol=1e-3)
    assert old.status.values.tolist() == [["converged", "empty"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pulse_width": -1}, "positive"),
        ({"pulse_width": 240}, "units"),
        ({"gate": (9, 3)}, "empty range"),
        ({"gate": (50, 60)}, "empty range"),
        ({"mask": np.zeros((2, 2))}, "mask"),
        ({"photons": [[[1.0, np.nan]]]}, "NaN"),
        ({"photons": [[[1.0]], [[1.0], [2.0]]]}, "equal length"),
        ({"photons": np.ones((3, 3, 50), dtype=int)}, "from_histograms"),
        ({"photons": "scan.mat"}, "read_photons"),
        ({"photons": scan(signal=0), "pulse_width": None}, "cannot be estimated"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pc.InputError, match=message):
        lidar.reconstruct(**{"photons": scan(), "pulse_width": 0.2} | options)


@pytest.mark.parametrize(("share", "spatial", "least"), [(0.5, False, 2.74), (0.125, True, 3.1)])
def test_the_face_scan_predicts_photons_it_has_not_seen(shared_data, share, spatial, least):
    photons = lidar.read_photons(shared_data / "lidar" / "data_face.mat", bin_width=0.008)
    keep = np.random.default_rng(0).random(len(photons.times)) < share
    delay = lidar.reconstruct(photons.select(keep), pulse_width=0.24, spatial=spatial, seed=0).delay
    density = stats.norm.pdf(photons.times, delay.values.ravel()[photons.pixel], 0.24)[~keep]
    assert np.log(0.15 + 0.85 * 56 * np.nan_to_num(density)).mean() > least


@pytest.mark.parametrize("signal", [30, 500])
def test_bins_ten_times_as_wide_as_the_pulse(signal):
    rng = np.random.default_rng(0)
    delay = 20 + rng.random((20, 20))
    shares = np.diff(scipy.special.ndtr((np.arange(51) - 0.5 - delay[..., None]) / 0.1))
    photons = lidar.Photons.from_histograms(rng.poisson(signal * shares + 0.2), bin_width=1)
    result = lidar.reconstruct(photons, pulse_width=0.1)
    assert result.misfit.mean() < 0.03
    assert (abs(result.delay - delay) < 1.96 * result.delay_stderr).mean() > 0.9
