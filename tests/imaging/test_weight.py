import itertools
import time

import numpy as np
import pytest
import scipy.ndimage
import scipy.special
import skimage

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_imaging._model.inverse import Inverse
from proxicbo_imaging._model.posed import Posed
from proxicbo_imaging._noise.reading import read_noise
from proxicbo_imaging._weight.path import descend


def noise_of(data, **options):
    model = pc.create("forward", "mask", mask=np.ones(data.shape))
    return read_noise(Inverse(Posed(data, model, data.shape, **options).checked()))


def loss(truth, data, model, **options):
    """In dB, against the best of the weights around the chosen one."""

    def solve(weight):
        return imaging.reconstruct(data, model, shape=truth.shape, weight=weight, **options)

    chosen = solve(None)
    others = [solve(float(chosen.weight) * factor) for factor in (0.3, 0.7, 1.4, 3)]
    errors = [np.mean((result.solution.values - truth) ** 2) for result in (chosen, *others)]
    assert chosen.converged
    assert chosen.path_weight.min() <= chosen.weight <= chosen.path_weight.max()
    return 10 * np.log10(errors[0] / min(errors))


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "overdispersed", "huber"])
@pytest.mark.parametrize("task", ["denoise", "deblur", "inpaint"])
def test_the_default_is_near_the_best(task, noise):
    # The seed is the one that users take: no probe of ours may resemble its numbers.
    truth, rng = 3 * imaging.load_image("camera", 64), np.random.default_rng(0)
    seen = rng.random(truth.shape) < (0.6 if task == "inpaint" else 1)
    model = pc.create("forward", "mask", mask=seen)
    if task == "deblur":
        model = pc.create("forward", "blur", shape=truth.shape, sigma=1)
    mean, options = model.apply(truth), {"likelihood": noise.replace("overdispersed", "poisson")}
    data = rng.poisson(mean) if noise == "poisson" else rng.normal(mean, 0.1)
    if noise == "overdispersed":
        truth, data = 100 * truth, 10 * rng.poisson(10 * mean)
    if noise == "huber":
        data = np.where(rng.random(mean.shape) < 0.1, 3 * rng.integers(2, size=mean.shape), data)
        options["likelihood_options"] = {"delta": 0.15}
    # The gain of so few pixels, with gaps between them, is read only roughly.
    allowed = 2.5 if (task, noise) == ("inpaint", "overdispersed") else 1
    assert loss(truth, data, model, tolerance=1e-4, **options) < allowed


def test_a_stated_sigma_keeps_fine_texture():
    truth = skimage.transform.resize(skimage.data.grass(), (64, 64))
    data = np.random.default_rng(0).normal(truth, 0.01)
    model = pc.create("forward", "mask", mask=truth > 0)
    assert loss(truth, data, model, likelihood_options={"sigma": 0.01}) < 0.2


@pytest.mark.parametrize(("stated", "misfit"), [(0.01, True), (0.085, False), (0.2, False)])
def test_a_stated_sigma_is_believed_and_tested(stated, misfit):
    data = np.random.default_rng(0).normal(imaging.load_image("camera", 64), 0.1)
    result = imaging.restore(data, sigma=stated)
    assert 0.05 * stated < result.residual.std() < stated
    assert result.misfit == misfit
    assert ("times the noise that was stated" in result.attrs["message"]) == misfit


@pytest.mark.parametrize(("pedestal", "hot"), [(1e7, 0), (0, 1e5)])
def test_a_pedestal_or_hot_pixels_do_not_end_a_solve_early(pedestal, hot):
    truth, rng = imaging.load_image("camera", 32), np.random.default_rng(0)
    # Apart and off the edges, since the penalty would keep a hot pair or a hot corner.
    noisy, wild = rng.normal(truth, 0.03), (np.indices(truth.shape) % 7 == 2).all(axis=0)
    model = pc.create("forward", "mask", mask=truth > 0)
    options = {"likelihood": "huber", "likelihood_options": {"delta": 0.06}, "weight": 0.04}
    usual, extreme = (
        imaging.reconstruct(noisy + size * wild + level, model, shape=(32, 32), **options).solution
        - level
        for level, size in ((0, 2), (pedestal, hot or 2))
    )
    assert np.std(usual - extreme) < 1e-3


def test_the_default_weight_removes_very_hot_pixels():
    truth, rng = imaging.load_image("camera", 32), np.random.default_rng(0)
    data = rng.normal(truth, 0.03) + 1e5 * (rng.random(truth.shape) < 0.02)
    model, options = pc.create("forward", "mask", mask=truth > 0), {"delta": 0.06}
    result = imaging.reconstruct(
        data, model, shape=(32, 32), likelihood="huber", likelihood_options=options
    )
    assert np.std(result.solution - truth) < 0.04


def test_the_calm_of_the_shadows_is_not_taken_for_the_noise():
    truth = imaging.load_image("camera", 128)
    data = np.random.default_rng(0).poisson(100 * truth) / 100
    assert noise_of(data).draw.var() == pytest.approx(np.var(data - truth), rel=0.25)


def test_stars_come_out_sharper_with_l1():
    truth, rng = np.zeros((24, 24)), np.random.default_rng(0)
    truth[rng.integers(3, 21, 5), rng.integers(3, 21, 5)] = 20
    blur = pc.create("forward", "blur", shape=truth.shape, sigma=1.2)
    data = rng.normal(blur.apply(truth), 0.05)
    tv, l1 = (imaging.reconstruct(data, blur, shape=(24, 24), prox=name) for name in ("tv", "l1"))
    assert np.std(l1.solution - truth) < 0.5 * np.std(tv.solution - truth)


class Squares:
    shape = (64,)
    matrix = np.random.default_rng(1).standard_normal((400, 64)) / 8

    def apply(self, v):
        return (v @ self.matrix.T) ** 2

    def pullback(self, v, cotangent):
        return 2 * (cotangent * (v @ self.matrix.T)) @ self.matrix


@pytest.mark.slow
def test_a_nonlinear_model_gets_its_weight_from_held_out_data():
    truth = np.pad(np.ones((3, 4)), ((2, 3), (1, 3))) * 0.6 + 0.2
    clean, rng = Squares().apply(truth.ravel()), np.random.default_rng(0)
    losses = (
        loss(truth, rng.normal(clean, 0.01), Squares(), bounds=(0, 1), seed=0) for _ in range(6)
    )
    # On 64 pixels the choice is noisy. Two of six draws must be near the best.
    assert len(list(itertools.islice((own for own in losses if own < 1.5), 2))) == 2


def test_so_does_any_other_likelihood():
    truth = np.repeat([-2.0, 1, -1, 2], 100)
    data = np.random.default_rng(0).random(400) < scipy.special.expit(truth)
    result = imaging.reconstruct(data, np.eye(400), shape=(400,), likelihood="bernoulli")
    assert result.path_score.method == "held-out data"
    assert np.std(result.solution - truth) < 0.7 * np.std(truth)


def test_pure_noise_is_flattened():
    data = np.random.default_rng(0).normal(5, 1, (48, 48))
    model = pc.create("forward", "mask", mask=np.ones(data.shape))
    assert imaging.reconstruct(data, model, shape=data.shape).solution.std() < 0.1


def test_the_time_limit_covers_the_choice(monkeypatch):
    data = np.random.default_rng(0).normal(imaging.load_image("camera", 32), 0.1)
    model, ticks = pc.create("forward", "blur", shape=(32, 32), sigma=1), iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    result = imaging.reconstruct(data, model, shape=(32, 32), max_seconds=100)
    assert next(ticks) < 130
    assert result.status == "budget"
    assert "before the weight was chosen" in result.attrs["message"]
    assert np.isfinite(result.solution).all()


@pytest.mark.parametrize("shape", [(1, 4000), (3, 40, 40), (1, 6, 40, 40)])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_noise_is_read_off_a_scene_with_edges(shape, missing):
    rng, noises = np.random.default_rng(0), []
    for _ in range(7):
        grid = rng.normal(20 * (np.indices(shape).sum(axis=0) > sum(shape) / 2), 2)
        grid[rng.random(shape) < missing] = np.nan
        noises.append(noise_of(grid, channel_axis=0))
    variance = np.median([np.median(noise.draw**2) for noise in noises])
    assert variance == pytest.approx(4, rel=0.3 if missing else 0.2)
    assert sum(bool(noise.shared) for noise in noises) <= 2


@pytest.mark.parametrize("best", [1e-2, 0.8, 3, 200])
def test_the_walk_finds_the_bottom_of_a_parabola(best):
    tried = []
    found = descend(lambda octave: tried.append(octave) or (octave - np.log2(best)) ** 2)
    assert 2**found == pytest.approx(best)
    assert len(tried) <= 12


def deblur(scene, width, bounds=None, **model):
    """A crop of a blurred scene, the gain in dB from restoring it, and the result."""
    crop = np.s_[12:-12, 12:-12]
    data = np.random.default_rng(0).normal(scipy.ndimage.gaussian_filter(scene, width)[crop], 0.001)
    blur = pc.create("forward", "blur", shape=data.shape, **model)
    result = imaging.reconstruct(data, blur, shape=data.shape, bounds=bounds)
    before, after = (np.mean((x - scene[crop]) ** 2) for x in (data, result.solution.values))
    return 10 * np.log10(before / after), result


def test_a_crop_under_the_wrong_boundary_does_not_ring():
    gain, result = deblur(imaging.load_image("camera", 72), 2, sigma=2)
    assert gain > 2
    assert result.misfit
    assert "'unknown'" in result.attrs["message"]


@pytest.mark.parametrize("width", [0, 1.5])
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_too_wide_a_blur_is_a_misfit(width, bounds):
    gain, result = deblur(
        imaging.load_image("camera", 88), width, bounds, sigma=2, boundary="unknown"
    )
    assert (result.status.item(), result.misfit.item()) == ("misfit", True)
    assert 2 * result.narrowed == pytest.approx(width, abs=0.6)
    assert gain > 1 or not width


@pytest.mark.parametrize("scene", ["texture", "blank"])
def test_a_right_blur_is_no_misfit(scene):
    scenes = {
        "texture": skimage.transform.resize(skimage.data.gravel(), (64, 64)),
        "blank": np.zeros((64, 64)),
    }
    assert deblur(scenes[scene], 1.5, sigma=1.5, boundary="unknown")[1].converged


def test_a_right_blur_of_stars_is_seldom_a_misfit():
    """About one field in ten is flagged."""
    fields = 0.01 + (np.random.default_rng(0).random((5, 64, 64)) < 0.01)
    results = (deblur(stars, 1.5, sigma=1.5, boundary="unknown")[1] for stars in fields)
    assert len(list(itertools.islice((own for own in results if own.converged), 2))) == 2
