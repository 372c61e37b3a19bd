import cvxpy as cp
import numpy as np
import pytest

import proxicbo_core as pc
import proxicbo_imaging as imaging
from benchmarks.imaging.mri import Scan
from proxicbo_core.testing import check_result


@pytest.mark.parametrize("prox", ["tv", "l1"])
def test_a_complex_image_is_cvxpys(prox):
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(30, 20, 2)) @ [1, 1j], rng.normal(size=(30, 2)) @ [1, 1j]
    # In real and imaginary parts, since CVXPY's complex variables fail on the oldest NumPy.
    x = cp.Variable((20, 2))
    real = matrix.real @ x[:, 0] - matrix.imag @ x[:, 1] - data.real
    imaginary = matrix.imag @ x[:, 0] + matrix.real @ x[:, 1] - data.imag
    fit = (cp.sum_squares(real) + cp.sum_squares(imaginary)) / 2
    penalty = cp.sum(cp.norm(x[1:] - x[:-1] if prox == "tv" else x, 2, axis=1))
    cp.Problem(cp.Minimize(fit + 4 * penalty)).solve("CLARABEL")
    options = {"prox": prox, "weight": 4, "tolerance": 1e-9}
    result = imaging.reconstruct(data, matrix, shape=(20,), dtype=complex, **options)
    np.testing.assert_allclose(result.solution, x.value @ [1, 1j], atol=1e-3)
    np.testing.assert_allclose(result.residual, data - matrix @ result.solution.values, atol=1e-9)
    check_result(result, fits_data=True)


def test_coils_need_a_phase_and_then_beat_sense():
    scan = Scan(imaging.load_image("phantom", 48), 0.01, np.random.default_rng(0))
    real, whole = (
        imaging.reconstruct(scan.data, scan.operator, shape=(48, 48), dtype=dtype)
        for dtype in (float, complex)
    )
    assert real.misfit
    assert "dtype=complex" in real.attrs["message"]
    assert whole.converged
    assert scan.error(whole.solution.values) < scan.best_sense()


@pytest.mark.parametrize("signal", [0, 1])
def test_a_real_image_or_none_needs_no_phase(signal):
    scan, rng = Scan(np.ones((32, 32)), 0, np.random.default_rng(0)), np.random.default_rng(1)
    data = scan.operator @ (signal * imaging.load_image("camera", 32).ravel())
    data += rng.normal(0, 0.1, (len(data), 2)) @ [1, 1j]
    assert imaging.reconstruct(data.reshape(8, 8, 32), scan.operator, shape=(32, 32)).converged


def test_a_hologram_is_denoised_and_filled_in():
    truth = np.kron([[1, 1j], [-1, 0.5]], np.ones((16, 16)))
    data = truth + np.random.default_rng(0).normal(0, 0.2, (32, 32, 2)) @ [1, 1j]
    data[3, 4] = np.nan
    everything = pc.create("forward", "mask", mask=np.ones((32, 32)))
    result = imaging.reconstruct(data, everything, shape=(32, 32), dtype=complex)
    assert result.solution.dims == result.residual.dims == ("row", "col")
    assert np.std(result.solution - truth) < 0.08


@pytest.mark.parametrize(("shape", "spacing"), [((5, 6), (1, 3)), ((3, 4, 5), (0.5, 0.1, 0.2))])
@pytest.mark.parametrize("isotropic", [True, False])
def test_tv_follows_the_spacing(shape, spacing, isotropic, cvxpy_variation):
    data = np.random.default_rng(0).random(shape)
    x = cp.Variable(data.size)
    variation = cvxpy_variation(x, isotropic, shape, spacing=spacing)
    least = cp.Problem(cp.Minimize(cp.sum_squares(x - data.ravel()) / 2 + 0.1 * variation)).solve()
    everything = pc.create("forward", "mask", mask=np.ones(shape))
    options = {"spacing": spacing, "isotropic": isotropic, "weight": 0.1}
    result = imaging.reconstruct(data, everything, shape=shape, **options)
    assert result.objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spacing": (1, 0)}, "positive"),
        ({"spacing": (1, 1, 1)}, "2 axes"),
        ({"dtype": int}, "float or complex"),
        ({"dtype": complex, "bounds": (0, 1)}, "no bounds"),
        ({"weight": [1, 2]}, "one number"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(pc.InputError, match=cause):
        imaging.reconstruct(np.ones(16), np.eye(16), shape=(4, 4), **options)
