import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage
import scipy.special
import xarray as xr
from scipy.sparse.linalg import aslinearoperator

import proxicbo_core as pc
import proxicbo_imaging as imaging
import proxicbo_quantization as quantization


def blocks(rows, cols):
    image = np.full((rows, cols), 0.2)
    image[rows // 4 : 3 * rows // 4, cols // 5 : cols // 2] = 0.9
    image[: rows // 2, 2 * cols // 3 :] = 0.5
    return image


def snr(estimate, truth):
    return -20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def linear_case(name, shape, rng):
    """The forward model, its matrix, and the shape of its data."""
    pixels = np.eye(np.prod(shape))
    if name == "blur":
        columns = scipy.ndimage.gaussian_filter(pixels.reshape(-1, *shape), (0, 1, 1))
        model = pc.create("forward", "blur", shape=shape, sigma=1)
        return model, columns.reshape(pixels.shape).T, shape
    if name == "mask":
        mask = rng.random(shape) < 0.5
        return pc.create("forward", "mask", mask=mask), pixels[mask.ravel()], (-1,)
    matrix = rng.random((60, len(pixels))) ** 8 / 10
    return matrix, matrix, (-1,)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
@pytest.mark.parametrize("name", ["blur", "mask", "matrix"])
def test_convex_problems_match_cvxpy_with_one_particle(name, likelihood, cvxpy_variation):
    rng, truth = np.random.default_rng(0), 20 * (blocks(9, 12) - 0.2)
    forward, matrix, layout = linear_case(name, truth.shape, rng)
    x = cp.Variable(truth.shape)
    predicted, mean = matrix @ cp.vec(x, order="C"), matrix @ truth.ravel()
    if likelihood == "poisson":
        data = rng.poisson(mean)
        cost = cp.sum(predicted) - data[data > 0] @ cp.log(predicted[data > 0])
        cost += scipy.special.gammaln(data + 1).sum()
    else:
        data = rng.normal(mean)
        cost = cp.sum_squares(predicted - data) / 2
    best = cp.Problem(cp.Minimize(cost + 0.2 * cvxpy_variation(x)), [x >= 0, x <= 13])
    result = imaging.reconstruct(
        data.reshape(layout),
        forward,
        shape=truth.shape,
        weight=0.2,
        bounds=(0, 13),
        likelihood=likelihood,
    )
    assert result.converged
    assert result.objective == pytest.approx(best.solve("CLARABEL"), rel=2e-5)
    assert '"particles": 1,' in result.attrs["settings"]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_automatic_weight_follows_the_scale_of_the_data(scale):
    truth, rng = scale * blocks(24, 32), np.random.default_rng(0)
    blur = pc.create("forward", "blur", shape=truth.shape, sigma=1.2)
    data = rng.normal(blur.apply(truth), 0.03 * scale)
    result = imaging.reconstruct(data, blur, shape=truth.shape)
    assert snr(result.solution, truth) > snr(data, truth) + 7


def test_missing_pixels_may_be_nan():
    truth = blocks(20, 20)
    mask = np.random.default_rng(0).random(truth.shape) < 0.6
    model = pc.create("forward", "mask", mask=mask)
    result = imaging.reconstruct(np.where(mask, truth, np.nan), model, shape=truth.shape)
    # Which pixels on the edges are missing decides the rest. Filled with zeros, it is 4 dB.
    assert snr(result.solution, truth) > 12


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
@pytest.mark.parametrize("level", [0.0, 3.0])
def test_flat_data_give_a_flat_image(likelihood, level):
    blur = pc.create("forward", "blur", shape=(6, 6), sigma=1)
    result = imaging.reconstruct(np.full((6, 6), level), blur, shape=(6, 6), likelihood=likelihood)
    assert result.converged
    np.testing.assert_allclose(result.solution, level, atol=1e-6)


def one_bit(truth, omega, wrap=np.asarray, **options):
    measured = quantization.encode(truth, omega=omega, seed=0, **options)
    matrix = wrap(measured.matrix)
    model = pc.create("forward", "one_bit", matrix=matrix, dither=measured.dither, omega=omega)
    return measured.bits, model


@pytest.mark.parametrize(
    ("scale", "bounds", "wrap"),
    [(1, (0, 1), np.asarray), (255, (0, 255), aslinearoperator), (1, None, np.asarray)],
)
@pytest.mark.slow
def test_one_bit_images_are_recovered(scale, bounds, wrap, tmp_path):
    truth = scale * blocks(21, 30)
    bits, model = one_bit(truth, 11 / scale, wrap, flip=0.02)
    result = imaging.reconstruct(bits > 0, model, shape=truth.shape, bounds=bounds, seed=0)
    assert result.converged
    assert snr(result.solution, truth) > 22
    assert result.solution.dims == ("row", "col")
    pc.save(result, tmp_path / "image.nc")
    xr.testing.assert_identical(pc.load(tmp_path / "image.nc"), result)


def test_random_bits_are_rejected_alike_on_any_number_of_threads(monkeypatch):
    bits, model = one_bit(blocks(16, 16), 12, flip=0.5)
    results = []
    for threads in "13":
        monkeypatch.setenv("PROXICBO_THREADS", threads)
        results.append(
            imaging.reconstruct(bits, model, shape=(16, 16), bounds=(0, 1), restarts=0, seed=0)
        )
    xr.testing.assert_identical(*results)
    assert results[0].status == "rejected"
    assert "Recovery failed" in results[0].attrs["message"]


class Saturating:
    shape = (10, 14)

    def apply(self, v):
        return np.tanh(2 * v)

    def pullback(self, v, cotangent):
        return 2 * cotangent / np.cosh(2 * v) ** 2


def test_any_nonlinear_model_will_do():
    truth, model = blocks(10, 14), Saturating()
    result = imaging.reconstruct(
        model.apply(truth), model, shape=model.shape, weight=1e-4, bounds=(0, 1), seed=0
    )
    assert snr(result.solution, truth) > 35
    assert result.converged
    assert result.n_agreed >= 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": (4, 5)}, "20 pixels"),
        ({"shape": 16}, "rows, cols"),
        ({"bounds": (1, 0)}, "inverted"),
        ({"weight": -1}, "weight"),
        ({"data": np.ones(7)}, "shape"),
        ({"data": np.full(16, np.nan)}, "NaN"),
        ({"data": -np.ones(16), "likelihood": "poisson"}, "negative"),
        ({"forward": "blur"}, "forward must be"),
        ({"particles": 10**11}, "memory"),
    ],
)
def test_bad_input(change, cause):
    good = {"data": np.ones(16), "forward": np.eye(16), "shape": (4, 4)}
    with pytest.raises(pc.InputError, match=cause):
        imaging.reconstruct(**good | change)


def test_the_registered_problem():
    assert pc.solve(pc.create("problem", "one-bit-image", size=24, omega=7), seed=0).converged


@pytest.mark.parametrize("scale", [0, 0.05])
def test_an_unrelated_matrix_gives_no_faint_image(scale):
    measured = quantization.encode(scale * blocks(12, 12), omega=12, flip=0.02, seed=0)
    other = np.random.default_rng(1).permutation(measured.matrix)
    model = pc.create("forward", "one_bit", matrix=other, dither=measured.dither, omega=12)
    result = imaging.reconstruct(
        measured.bits, model, shape=(12, 12), bounds=(0, 1), restarts=0, seed=0
    )
    assert result.consistency > 0.85
    assert result.status == "rejected"


def test_the_right_level_alone_is_not_the_image():
    truth = 0.5 + 0.04 * np.random.default_rng(1).standard_normal((16, 16))
    bits, model = one_bit(truth, 12)
    result = imaging.reconstruct(bits, model, shape=(16, 16), bounds=(0, 1), restarts=0, seed=0)
    assert abs(result.solution.mean() - 0.5) < 0.02
    assert not result.converged


@pytest.mark.parametrize(("shape", "channel_axis"), [((200,), None), ((10, 12, 2), -1)])
def test_one_bit_signals_and_colour(shape, channel_axis):
    truth = np.where(np.indices(shape)[0] < shape[0] // 3, 0.8, 0.3)
    bits, model = one_bit(truth, 7)
    result = imaging.reconstruct(
        bits, model, shape=shape, channel_axis=channel_axis, bounds=(0, 1), restarts=0, seed=0
    )
    assert result.converged
    assert snr(result.solution, truth) > 22
