"""``reconstruct(spatial=True)``. Times here are in pulse widths."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import proxicbo_lidar as lidar
from benchmarks.lidar.stages import ABLATIONS

Y, X = np.mgrid[:80, :80]
SKY, POLE = Y < 22, (X == 60) & (Y > 26)
DEPTH = np.select([POLE, SKY, np.hypot(X - 30, Y - 50) < 15], [40, np.nan, 70], 120 + 0.3 * Y)


def scan(signal=2, background=2, depth=DEPTH, window=(0, 200)):
    return lidar.simulate_scan(depth, signal, background, window=window, pulse_width=1, seed=0)


def reconstruct(photons, **options):
    return lidar.reconstruct(photons, pulse_width=1, spatial=True, seed=0, **options)


def errors(delay, depth=DEPTH):
    return np.nan_to_num(np.abs(np.asarray(delay) - depth), nan=np.inf)[np.isfinite(depth)]


def with_extra(photons, pixel, times):
    row, col = np.divmod(np.concatenate([photons.pixel, pixel]), 80)
    times = np.concatenate([photons.times, times])
    return lidar.Photons.from_list(row, col, times, shape=(80, 80), window=photons.window)


@pytest.mark.parametrize(("signal", "background"), [(1, 1), (2, 20)])
def test_it_beats_pooling_at_every_radius(signal, background):
    photons = scan(signal, background)
    found = errors(reconstruct(photons).delay)
    cube = np.zeros((6400, 801))
    np.add.at(cube, (photons.pixel, np.round(4 * photons.times).astype(int)), 1)
    cube = gaussian_filter1d(cube, 5).reshape(80, 80, -1)
    for radius in (0.7, 1, 1.5, 3):
        pooled = errors(gaussian_filter(cube, (radius, radius, 0)).argmax(axis=2) / 4)
        assert np.mean(found > 3) < 0.5 * np.mean(pooled > 3)
        assert np.median(found) < np.median(pooled)


def test_a_pole_stays_empty_pixels_fill_and_the_sky_has_no_depth():
    result = reconstruct(scan())
    assert np.mean(abs(result.delay.values[POLE] - 40) < 3) > 0.75
    empty = (result.photons.values == 0) & ~SKY
    assert np.mean(abs(result.delay.values - DEPTH)[empty] < 3) > 0.9
    assert result.detected.values[~SKY].mean() > 0.95
    assert result.detected.values[SKY].mean() < 0.05
    assert (result.status[:8] == "no_return").mean() > 0.8
    assert result.signal.values[~SKY].mean() == pytest.approx(2, rel=0.05)
    assert np.nanmean((abs(result.delay - DEPTH) < 2 * result.delay_stderr).values[~SKY]) > 0.8


def test_a_window_of_a_hundred_thousand_pulse_widths():
    depth = 500 * np.nan_to_num(DEPTH - 0.3 * Y * (DEPTH > 100), nan=150) + 0.2 * X
    result = reconstruct(scan(1, 10, depth, (0, 1e5)))
    assert np.mean(errors(result.delay, depth) > 3) < 0.015


def test_backscatter_and_hot_pixels_do_not_mislead():
    rng = np.random.default_rng(1)
    pixel = np.concatenate([rng.integers(6400, size=6400 * 12), np.full(3000, 70 * 80 + 10)])
    times = np.concatenate([rng.exponential(12, 6400 * 12), rng.uniform(0, 200, 3000)])
    result = reconstruct(with_extra(scan(), pixel, times))
    assert np.mean(errors(result.delay) > 3) < 0.02
    assert abs(result.delay[70, 10] - DEPTH[70, 10]) < 3


def test_a_weaker_second_return_does_not_speckle_the_map():
    rng, depth = np.random.default_rng(1), np.full((80, 80), 60.0)
    result = reconstruct(
        with_extra(scan(1, 0.2, depth), rng.integers(6400, size=2500), rng.normal(90, 1, 2500))
    )
    assert np.mean(errors(result.delay, depth) > 3) < 0.01


@pytest.mark.parametrize("background", [0.3, 10])
def test_background_alone_is_not_a_surface(background):
    assert reconstruct(scan(0, background)).detected.mean() <= 0.015


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (3, 2)])
def test_tiny_and_empty_scans(shape):
    result = reconstruct(scan(10, 1, np.full(shape, 50.0)))
    np.testing.assert_allclose(result.delay, 50, atol=1.5)
    assert (reconstruct(scan(0, 0, np.full(shape, 50.0))).status == "empty").all()


BOX = (abs(X - 40) < 8) & (abs(Y - 40) < 8)


@pytest.mark.parametrize(
    ("signal", "background"),
    [(50, 1), (500, 1), (3, np.where(X > 60, 10, 1)), (0, np.where(X > 60, 30, 0.2)), (2, X / 4)],
)
def test_neither_a_bright_object_nor_sunlight_fills_the_sky(signal, background):
    detected = reconstruct(scan(signal, background, np.where(BOX, 50, np.nan))).detected.values
    assert detected[~BOX].mean() < 0.02
    assert signal == 0 or detected[BOX].mean() > 0.95


def test_a_hot_pixel_leaves_no_hole_and_no_trouble_for_the_pulse_estimate():
    photons = scan(4, 1 + 30_000 * ((X == 32) & (Y == 32)), np.full((80, 80), 50.0))
    result = lidar.reconstruct(photons, spatial=True, seed=0)
    assert result.detected.mean() > 0.99
    assert result.detected[29:36, 29:36].sum() >= 47
    assert result.attrs["pulse_width"] == pytest.approx(1, rel=0.25)


def test_a_rough_surface_keeps_its_roughness_and_honest_errors():
    depth = np.random.default_rng(0).normal(100, 1, (60, 60))
    result = reconstruct(scan(10, 1, depth))
    assert np.median(errors(result.delay, depth)) < 0.3
    assert (abs(result.delay - depth) > 3 * result.delay_stderr).mean() < 0.05


def test_layers_are_kept_apart_and_the_nearer_of_two_equals_has_no_seam():
    depth = np.stack(
        np.broadcast_arrays(40.0, 90 + 0.1 * np.arange(150) * np.ones((20, 1))), axis=2
    )
    photons = scan(2, 2, depth)
    result = reconstruct(photons, max_returns=3)
    assert (result.n_returns == 2).mean() > 0.97
    assert np.nanmedian(abs(result.delay[..., :2] - depth)) < 0.1
    assert (abs(reconstruct(photons).delay - 40) < 1).mean() > 0.98


def test_bright_struts_keep_their_detail_and_the_sky_between_them():
    struts = ((X % 12 == 0) | ((X + Y) % 17 == 0)) & (X > 30) & (Y < 55)
    rough = np.random.default_rng(0).normal(60, 0.7, X.shape)
    depth = np.select([struts, Y > 60], [rough, 100.0], np.nan)
    result = reconstruct(scan(np.where(struts, 40, 1), 3, depth))
    error = abs(result.delay.values - depth)
    assert np.median(error[struts]) < 0.15
    assert np.median(error[Y > 60]) < 0.12
    assert result.detected.values[np.isnan(depth)].mean() < 0.015


def test_hot_pixels_need_no_mask():
    hot = np.random.default_rng(0).random(X.shape) < 0.02
    depth = 100 + 0.2 * Y
    photons = scan(1, np.where(hot, 20 + 30 * X, 1), depth)
    unmasked, masked = reconstruct(photons), reconstruct(photons, mask=hot)
    assert np.mean(errors(unmasked.delay, depth) ** 2) < 1.3 * np.mean(
        errors(masked.delay, depth) ** 2
    )
    assert unmasked.attrs["hot_pixels"] == pytest.approx(hot.sum(), rel=0.1)


def trusted(result):
    return (result.converged & result.detected & ~result.misfit).values


@pytest.mark.parametrize("leaves", [0.3, 1])
def test_in_foliage_the_pixels_that_only_follow_their_neighbours_are_not_trusted(leaves):
    rng = np.random.default_rng(1)
    depth = np.where(rng.random(X.shape) < leaves, rng.uniform(40, 100, X.shape), 150)
    result = reconstruct(scan(3, 3, depth))
    wrong, rough = np.abs(result.delay.values - depth) > 3, (result.status == "rough").values
    assert wrong[trusted(result)].mean() < 0.03
    assert wrong[rough].mean() > 0.2
    assert np.median(result.delay_stderr.values[rough]) > 3
    assert "more photons" in result.attrs["message"]


def test_edges_and_poles_are_not_called_rough():
    assert (reconstruct(scan()).status == "rough").mean() < 0.002


def test_errors_cover_a_roughness_that_no_pixel_can_show():
    depth = np.random.default_rng(1).normal(100, 1, X.shape)
    result = reconstruct(scan(1, 1, depth))
    assert (abs(result.delay - depth) < 1.96 * result.delay_stderr).mean() > 0.85


def test_a_speck_that_its_own_pixel_shows_is_not_trusted_at_the_wall():
    specks = (X % 8 == 4) & (Y % 8 == 4)
    depth = np.where(specks, 60.0, 120.0)
    photons = scan(3, 1, depth)
    alone, result = lidar.reconstruct(photons, pulse_width=1), reconstruct(photons)
    shown = specks & trusted(alone) & (abs(alone.delay.values - 60) < 3)
    assert shown.sum() > 50
    assert (trusted(result) & (abs(result.delay.values - 60) > 3))[shown].mean() < 0.1
    assert result.misfit.values[~specks].mean() < 0.02


def test_a_glitch_at_the_start_of_the_window_does_not_displace_the_scene():
    pixels = np.flatnonzero(np.random.default_rng(0).random(X.size) < 0.6)
    result = reconstruct(with_extra(scan(3, 10), pixels, np.full(len(pixels), 0.01)))
    assert np.mean(errors(result.delay) > 3) < 0.03
    assert trusted(result)[SKY].mean() < 0.05


@pytest.mark.parametrize("stage", ["No straight edges", "No threads"])
def test_edges_and_threads_each_save_wrong_pixels(stage):
    def saves(seed):
        photons = lidar.simulate_scan(DEPTH, 1, 3, window=(0, 200), pulse_width=1, seed=seed)
        with ABLATIONS[stage]():
            without = np.mean(errors(reconstruct(photons).delay) > 3)
        return np.mean(errors(reconstruct(photons).delay) > 3) < 0.85 * without

    assert any(saves(seed) for seed in range(4))


def test_the_smoothing_follows_the_scene():
    depth = 100 + np.where(X < 40, 1.5 * np.sin(X / 1.5) * np.sin(Y / 1.5), 0)
    photons = scan(10, 2, depth)
    with ABLATIONS["One smoothing length"]():
        without = errors(reconstruct(photons).delay, depth).mean()
    assert errors(reconstruct(photons).delay, depth).mean() < 0.7 * without


def test_a_bright_speck_needs_no_neighbours():
    photons = with_extra(
        scan(), np.full(40, 5 * 80 + 9), np.random.default_rng(0).normal(33.3, 1, 40)
    )
    assert reconstruct(photons).delay[5, 9] == pytest.approx(33.3, abs=0.6)
