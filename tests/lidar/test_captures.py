"""A capture of the background for each pixel. Times here are in bins."""

import numpy as np
import pytest
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar

BINS, WIDTH = np.arange(200), 1.5
ROW, COL = np.mgrid[:16, :16]


def bump(centre):
    return stats.norm.pdf(BINS, np.asarray(centre, float)[..., None], WIDTH)


def scan(rates, seed=0):
    cube = np.random.default_rng(seed).poisson(rates, (*ROW.shape, np.shape(rates)[-1]))
    return lidar.Photons.from_histograms(cube, bin_width=1)


def fit(rates, capture, **options):
    return lidar.reconstruct(scan(rates), pulse_width=WIDTH, background=capture, **options)


FOG = BINS * np.exp(-BINS / 15) / 225
ROOMS = {
    "glass that is brighter at one side": 0.3 + 8 * ROW[..., None] * bump(20),
    "hot pixels in fog": 100 * FOG + np.where((7 * ROW + COL) % 23 == 0, 10, 0.1)[..., None],
    "a peak of each pixel's own": 0.3 + 200 * bump(20 + (37 * ROW + 11 * COL) % 150),
    "a slanting wall": 0.3 + 60 * bump(40 + 3 * COL),
}


@pytest.mark.parametrize("room", list(ROOMS))
@pytest.mark.parametrize("exposure", [1, 20])
def test_an_empty_room_is_empty_and_a_surface_in_it_is_found(room, exposure):
    capture = scan(exposure * ROOMS[room], seed=1)
    result = fit(ROOMS[room] + 40 * (COL < 4)[..., None] * bump(185), capture)
    assert result.detected[:, 4:].mean() < 0.05
    assert ((abs(result.delay - 185) < 2) & result.detected & ~result.misfit)[:, :4].mean() > 0.85


def test_the_noise_of_a_short_capture_is_allowed_for():
    room = 0.3 + 4000 * bump(20 + (37 * ROW + 11 * COL) % 150)
    assert fit(room, scan(room / 10, seed=1)).detected.mean() < 0.06


def test_a_sparse_capture_leans_on_the_other_pixels():
    room = 0.5 + 150 * FOG
    result = fit(room + 15 * bump(120), scan(room / 50, seed=1))
    assert ((abs(result.delay - 120) < 3) & result.detected).mean() > 0.85


def test_an_object_hides_the_wall_behind_it_but_not_the_glass():
    glass, wall, near = 0.1 + 300 * bump(20), 300 * bump(150 + COL), (COL < 8)[..., None]
    result = fit(glass + np.where(near, 50 * bump(90), wall), scan(10 * (glass + wall), seed=1))
    assert ((abs(result.delay - 90) < 1) & result.detected & ~result.misfit)[:, :8].mean() > 0.9
    assert result.detected[:, 8:].mean() < 0.05


def test_fog_is_fitted_beside_a_capture_that_lacks_it():
    dark = ROOMS["glass that is brighter at one side"]
    result = fit(dark + 300 * FOG + 30 * bump(150), scan(20 * dark, seed=1))
    assert ((abs(result.delay - 150) < 2) & ~result.misfit).mean() > 0.9


@pytest.mark.parametrize(("step", "first"), [(0.25, -7.125), (2, -2.5), (None, 0)])
def test_a_capture_has_bins_and_an_origin_of_its_own(step, first):
    rng, glass = np.random.default_rng(1), 40 * (1 + ROW.ravel())
    counts = rng.poisson(glass + 1200)
    pixel = np.repeat(np.arange(glass.size), counts)
    lit = rng.random(len(pixel)) < (glass / (glass + 1200))[pixel]
    times = np.where(lit, rng.normal(20, 2.5, len(pixel)), rng.uniform(-20, 220, len(pixel)))
    times = first + step * np.round((times - first) / step) if step else times
    capture = lidar.Photons.from_list(*np.divmod(pixel, 16), times, bin_width=step)
    room = 0.5 + 4 * (1 + ROW[..., None]) * np.diff(stats.norm.cdf(np.arange(201) - 0.5, 20, 2.5))
    assert fit(room, capture).detected.mean() < 0.05


@pytest.mark.parametrize("pooled", [False, True])
def test_the_capture_follows_each_pixels_timer(pooled):
    late = np.random.default_rng(2).uniform(-6, 6, ROW.shape)
    late -= np.median(late)
    room = 0.05 + 100 * bump(26 + late)
    one = np.random.default_rng(1).poisson(100 * (0.05 + 100 * bump(26)))
    capture = one if pooled else scan(room / 10, seed=1)
    assert fit(room, capture, delay_offset=late).detected.mean() < 0.06


@pytest.mark.slow
def test_a_bright_capture_is_no_surface_in_the_spatial_mode():
    room = 0.01 + 60 * ROW[..., None] * bump(20)
    result = fit(room + 300 * (COL < 12)[..., None] * bump(150), scan(20 * room, 1), spatial=True)
    assert result.detected[:, 13:].mean() < 0.05
    assert (abs(result.delay[:, :12] - 150) < 1).all()


def test_the_captures_own_peak_shows_the_pulse_of_an_empty_room():
    room = ROOMS["a slanting wall"]
    result = lidar.reconstruct(scan(room), background=scan(20 * room, seed=1))
    assert result.attrs["pulse_width"] == pytest.approx(WIDTH, rel=0.15)
    assert result.detected.mean() < 0.05


def test_a_masked_pixel_needs_no_offset():
    late = np.where(ROW + COL == 3, np.nan, 1.0 + ROW)
    photons = scan(0.1 + 50 * bump(101 + ROW))
    result = lidar.reconstruct(photons, pulse_width=WIDTH, delay_offset=late, mask=np.isnan(late))
    assert abs(result.delay - 100).max() < 1.2
    with pytest.raises(pc.InputError, match=r"delay_offset.*mask"):
        lidar.reconstruct(photons, pulse_width=WIDTH, delay_offset=late)


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        (np.ones((16, 15, 200), int), "16 x 15 pixels"),
        (np.ones(120, int), "covers -0.5 to 119.5"),
        (np.full(200, 0.3), "not photon counts"),
        (-np.ones(200, int), "negative"),
    ],
)
def test_a_bad_capture_is_named(capture, message):
    with pytest.raises(pc.InputError, match=f"background.*{message}"):
        fit(0.3 + 0 * BINS, capture)


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("further", [0, 60])
def test_a_wall_that_has_gone_does_not_make_the_glass_a_surface(further, spatial):
    glass = 0.05 + 100 * bump(15)
    capture = scan(10 * (glass + 60 * bump(120)), seed=1)
    result = fit(glass + further * bump(170), capture, spatial=spatial)
    assert (result.detected & (abs(result.delay - 170) > 2)).mean() < 0.04
    assert not further or (result.detected & ~result.misfit).mean() > 0.9


@pytest.mark.parametrize("drift", [-0.4, 0.75])
def test_the_timing_may_drift_after_the_capture(drift):
    room = 0.05 + 1000 * bump(15 + drift) + 20 * (COL < 8)[..., None] * bump(120)
    result = fit(room, scan(10 * (0.05 + 1000 * bump(15)), seed=1))
    assert result.detected[:, 8:].mean() < 0.05
    assert (result.detected & ~result.misfit & (abs(result.delay - 120) < 2))[:, :8].mean() > 0.9


@pytest.mark.parametrize("step", [1.25, 5])
def test_a_capture_in_coarser_bins_makes_no_surface(step):
    edges = step * (np.arange(200 / step + 2) - 0.5)
    rates = 0.05 * step + 1000 * np.diff(stats.norm.cdf(edges, 15.6, WIDTH))
    cube = np.random.default_rng(1).poisson(10 * rates, (*ROW.shape, len(rates)))
    capture = lidar.Photons.from_histograms(cube, bin_width=step)
    assert fit(0.05 + 1000 * bump(15.6), capture).detected.mean() < 0.04


@pytest.mark.parametrize("spatial", [False, True])
def test_a_capture_with_no_photons_to_fit(spatial):
    capture = scan(0.3 + 50 * bump(15))
    assert (fit(0 * BINS, capture, spatial=spatial).status == "empty").all()
    assert not fit(0.3 + 0 * BINS, capture, spatial=spatial, mask=ROW >= 0).detected.any()
