"""Hot pixels, dead lines and saturation are left out or censored. What is real stays."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import proxicbo_core as pc
import proxicbo_imaging as imaging

SCENE = 20 + 200 * imaging.load_image("camera", 64)
NOISES = {
    "gaussian": {},
    "poisson": {"poisson": True},
    "huber": {"outliers": 20},
    "camera": {"camera": True},
    "given weight": {"weight": 3.0},
}


def rms(image, truth):
    return np.sqrt(np.mean((np.asarray(image) - truth) ** 2))


@pytest.mark.parametrize("blur", [None, 1.2])
@pytest.mark.parametrize("noise", NOISES)
def test_a_flawed_frame_comes_out_as_a_clean_one(noise, blur):
    rng = np.random.default_rng(0)
    clean = 1.0 * rng.poisson(gaussian_filter(SCENE, blur or 0))
    flawed = clean.copy()
    flawed.flat[rng.choice(clean.size, 12, replace=False)] = 900
    flawed[7, 20:22], flawed[30], flawed[:, 50] = 900, 0, 255
    found, wanted = (imaging.restore(own, blur=blur, **NOISES[noise]) for own in (flawed, clean))
    assert found.converged
    np.testing.assert_array_equal(found.excluded, flawed != clean)
    assert rms(found.solution, SCENE) < 1.15 * rms(wanted.solution, SCENE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [0.6, 0.8, 1.2])
def test_stars_stay_while_hot_pixels_among_them_go(width, seed):
    rng, (row, col) = np.random.default_rng(seed), np.mgrid[:96, :96]
    places = np.mgrid[8:96:16, 8:96:16].reshape(2, -1) + rng.uniform(-0.5, 0.5, (2, 36))
    peaks = np.geomspace(100, 30_000, 36)
    squares = (row[..., None] - places[0]) ** 2 + (col[..., None] - places[1]) ** 2
    counts = rng.poisson(20 + np.exp(-squares / 2 / width**2) @ peaks)
    hot = (row % 32 == 16) & (col % 32 == 16)
    result = imaging.restore(counts + 3000 * hot, poisson=True, weight=0.01)
    np.testing.assert_array_equal(result.excluded, hot)


def test_thin_lines_stay():
    scene = np.eye(64) + np.pad(np.ones((1, 64)), [(40, 23), (0, 0)])
    scene[10, 30:36] = 1
    result = imaging.restore(np.random.default_rng(0).normal(scene, 0.02))
    assert not result.excluded.any()
    assert np.std(result.solution - scene) < 0.015


def test_a_noisy_line_that_is_sharper_than_the_blur_goes():
    rng = np.random.default_rng(0)
    data = rng.normal(gaussian_filter(SCENE, 1.5), 2)
    data[:, 40] += 60
    assert imaging.restore(data, blur=1.5).excluded.all("row").values.nonzero()[0].tolist() == [40]


@pytest.mark.parametrize("rate", [0.003, 0.05, 0.5])
def test_single_photons_and_empty_rows_are_no_flaws(rate):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rate, (96, 96))
    assert not imaging.restore(counts, poisson=True).excluded.any()
    # A photomultiplier gives each photon a height of its own.
    heights = np.rint(rng.normal(10 + 8 * rng.gamma(counts + 1e-9), 1))
    assert rate < 0.01 or not imaging.restore(heights, weight=1).excluded.any()


@pytest.mark.parametrize("rate", [0.05, 0.2])
def test_events_on_a_floor_of_exact_zeros_keep_their_light(rate):
    """Mass cytometry counts ions, in numbers that are not quite whole."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rate, (96, 96)) * rng.uniform(1, 1.3, (96, 96))
    assert imaging.restore(counts).solution.mean() == pytest.approx(counts.mean(), rel=0.02)


def test_nothing_is_excluded_if_that_is_switched_off():
    data = np.random.default_rng(0).normal(0, 1, (32, 32)) + 100 * np.pad([[1]], [(9, 22)] * 2)
    assert imaging.restore(data).solution.max() < 5
    kept = imaging.restore(data, exclude=False)
    assert kept.solution.max() > 90
    assert not kept.excluded.any()


def test_a_series_marks_each_frame():
    series = np.random.default_rng(0).normal(SCENE[:32, :32], 3, (2, 32, 32))
    series[1, 5, 6] = 2000
    for given in (series, da.from_array(series)):
        result = imaging.restore(given, axes="TYX").compute()
        assert np.argwhere(result.excluded.values).tolist() == [[1, 5, 6]]


def test_a_likelihood_object_loses_its_hot_pixels_too():
    data = np.random.default_rng(0).normal(gaussian_filter(SCENE, 1), 3)
    data[9, 9] = 5000
    blur = pc.create("forward", "blur", shape=data.shape, sigma=1)
    own = pc.create("likelihood", "gaussian", data=data)
    found, wanted = (
        imaging.reconstruct(data, blur, shape=data.shape, likelihood=way)
        for way in (own, "gaussian")
    )
    assert rms(found.solution, wanted.solution.values) < 0.5


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_saturated_pixels_are_lower_limits(likelihood, cvxpy_variation):
    truth = 10 + 100 * np.pad(np.ones((7, 7)), 4)
    data = np.random.default_rng(0).poisson(gaussian_filter(truth, 1)).clip(max=70).ravel()
    matrix = (
        gaussian_filter(np.eye(truth.size).reshape(-1, *truth.shape), (0, 1, 1))
        .reshape(truth.size, -1)
        .T
    )
    x, below = cp.Variable(truth.shape), cp.Variable(truth.size)
    predicted = matrix @ cp.vec(x, order="C")
    cost = cp.sum_squares(below - data) / 2
    if likelihood == "poisson":
        cost = cp.sum(below) - data @ cp.log(below)
    limits = [below <= predicted, below[data < 70] == predicted[data < 70], x >= 0]
    cp.Problem(cp.Minimize(cost + 0.05 * cvxpy_variation(x)), limits).solve("CLARABEL")
    options = {
        "likelihood": likelihood,
        "boundary": "reflect",
        "bounds": (0, None),
        "tolerance": 1e-7,
    }
    result = imaging.restore(data.reshape(truth.shape), blur=1, weight=0.05, **options)
    np.testing.assert_array_equal(result.excluded.values.ravel(), data == 70)
    assert rms(result.solution, x.value) < 0.1
    assert result.solution.max() > 80
