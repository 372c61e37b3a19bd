"""Data that break the model must not collapse the weight, and the result must describe them."""

import numpy as np
import pytest
import scipy.ndimage

import proxicbo_core as pc
import proxicbo_imaging as imaging
from benchmarks.imaging.flawed_cases import Flawed, UnlikeChannels, projector
from benchmarks.imaging.weight import picture

DISCS = sum(
    level * (np.hypot(*np.ogrid[-row : 64 - row, -col : 64 - col]) < 7)
    for row, col, level in [(15, 20, 1), (40, 45, 0.6), (48, 14, 0.3)]
)


@pytest.mark.parametrize(
    ("task", "flaw", "said"),
    [
        ("deblur", "a camera, taken as Poisson", "poisson_gaussian"),
        ("denoise", "shared over 0.7", "share their noise"),
        ("deblur", "shared over 1", "share their noise"),
        ("denoise", "hot pixels", "left out"),
        ("deblur", "hot pixels", "left out"),
        ("deblur", "JPEG, 85", "RMS"),
        ("project", "a finer object", "RMS"),
    ],
)
def test_the_weight_stays_near_the_best(task, flaw, said):
    case = Flawed("camera", task, flaw, 80, 0)
    result = case.solve(tolerance=1e-4)
    assert case.loss(result) < 1
    assert said in result.attrs["message"]
    assert result.converged


@pytest.mark.parametrize("task", ["denoise", "deblur"])
def test_unlike_channels_get_a_weight_each(task):
    case = UnlikeChannels("camera", task, "", 64, 0)
    result = case.solve()
    assert case.loss(result) < 1
    again = case.solve(weight=result.channel_weight.values)
    np.testing.assert_allclose(again.solution / case.peak, result.solution / case.peak, atol=0.02)


def test_like_channels_share_their_weight_and_an_empty_one_does_no_harm():
    noisy = np.random.default_rng(0).normal(np.dstack([DISCS] * 3), 0.1)
    assert "channel_weight" not in imaging.restore(noisy)
    noisy[..., 2] = 0
    result = imaging.restore(noisy)
    assert result.converged
    assert np.std(result.solution[..., 0] - DISCS) < 0.04
    assert np.abs(result.solution[..., 2]).max() < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_corners_are_no_spikes(seed):
    result = imaging.restore(np.random.default_rng(seed).normal(DISCS, 0.01))
    assert result.converged
    assert np.std(result.solution - DISCS) < 0.005


@pytest.mark.parametrize(("upper", "misfit"), [(0.4, True), (0.99, False)])
@pytest.mark.parametrize("operator", [False, True])
def test_bounds_that_cut_the_scene_show_in_the_residuals(upper, misfit, operator):
    scene, rng = DISCS[::2, ::2], np.random.default_rng(0)
    model = projector(32, 24) if operator else pc.create("forward", "mask", mask=scene > -1)
    data = rng.normal((model @ scene.ravel()).reshape(24, -1) if operator else scene, 0.02)
    result = imaging.reconstruct(data, model, shape=scene.shape, bounds=(0, upper))
    assert result.misfit == misfit
    assert ("Check the forward model and the bounds" in result.attrs["message"]) == misfit


def test_the_residual_is_the_data_less_their_prediction():
    rng, blur = np.random.default_rng(0), pc.create("forward", "blur", shape=(64, 64), sigma=1)
    counts = 1.0 * rng.poisson(blur.apply(50 * DISCS) + 3)
    counts[5, 7] = np.nan
    options = {"likelihood": "poisson", "likelihood_options": {"background": 3}}
    result = imaging.reconstruct(counts, blur, shape=(64, 64), **options)
    expected = counts - 3 - scipy.ndimage.gaussian_filter(result.solution.values, 1)
    np.testing.assert_allclose(result.residual.transpose("row", "col"), expected, atol=1e-9)
    assert result.converged
    assert "poisson_gaussian" not in result.attrs["message"]


def test_least_noise_raises_the_weight():
    noisy = np.random.default_rng(0).normal(DISCS, 0.02)
    assert imaging.restore(noisy, least_noise=0.2).weight > 5 * imaging.restore(noisy).weight


@pytest.mark.parametrize(("width", "misfit"), [(1.125, True), (1.5, False)])
def test_too_wide_a_blur_shows_on_a_texture_whose_spectrum_hides_it(width, misfit):
    blurred = scipy.ndimage.gaussian_filter(picture("brick", 160)[16:-16, 16:-16], width)
    data = np.random.default_rng(0).normal(blurred, 0.003)
    result = imaging.restore(data, blur=1.5, boundary="reflect", tolerance=1e-3)
    assert result.misfit == misfit


@pytest.mark.parametrize("options", [{}, {"sigma": 0.1}])
def test_sharp_projections_are_not_taken_for_noise(options):
    truth = imaging.load_image("phantom", 36)
    row, col = np.indices(truth.shape).reshape(2, -1) - 17.5
    angles = np.linspace(0, np.pi, 19, endpoint=False)[:, None, None]
    offsets = row * np.cos(angles) + col * np.sin(angles) - (np.arange(36)[:, None] - 17.5)
    matrix = (1 - np.abs(offsets)).clip(0).reshape(-1, truth.size)
    data = np.random.default_rng(0).normal(matrix @ truth.ravel(), 0.1).reshape(19, 36)
    result = imaging.reconstruct(
        data, matrix, shape=truth.shape, bounds=(0, None), likelihood_options=options, seed=0
    )
    assert not result.misfit
    assert np.sqrt(np.mean((result.solution - truth) ** 2)) < 0.04


@pytest.mark.parametrize("kind", ["band", "rows", "colour"])
def test_noise_of_any_spectrum_is_removed(kind):
    """None has the spectrum of a round Gaussian filter."""
    rng, truth = np.random.default_rng(0), np.kron(DISCS[::2, ::2], np.ones((3, 3)))
    truth, white = scipy.ndimage.gaussian_filter(truth, 1), rng.normal(size=(3, 96, 96))
    radius = np.hypot(*np.ix_(*[np.fft.fftfreq(96)] * 2))
    noise = np.fft.ifft2(np.fft.fft2(white[0]) * (radius < 0.33)).real
    if kind == "rows":
        noise = scipy.ndimage.gaussian_filter(white[0], (0, 0.9))
    if kind == "colour":
        tints = 3 * scipy.ndimage.gaussian_filter(white[1:], (0, 2, 2))
        noise, truth = np.dstack([noise + tints[0], noise, noise + tints[1]]), truth[..., None]
    result = imaging.restore(truth + 0.05 * noise / noise.std())
    assert "share their noise" in result.attrs["message"]
    assert np.std(result.solution.values - truth) < 0.6 * 0.05


def test_soft_texture_behind_a_shake_is_no_noise():
    kernel = np.eye(7) / 7
    scene = scipy.ndimage.gaussian_filter(picture("gravel", 512)[:80, :80], 1)
    data = np.random.default_rng(0).normal(scipy.ndimage.convolve(scene, kernel), 0.003)
    found, told = (imaging.restore(data, kernel=kernel, sigma=own) for own in (None, 0.003))
    assert np.std(found.solution - scene) < 1.1 * np.std(told.solution - scene)
