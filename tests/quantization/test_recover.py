import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from scipy.sparse.linalg import aslinearoperator

import proxicbo_core as pc
import proxicbo_quantization as quantization


def recover(measured, **options):
    given = {"bits": measured.bits, "matrix": measured.matrix, "seed": 0} | options
    return quantization.recover(dither=measured.dither, omega=measured.omega, **given)


def snr(result, measured):
    return -20 * np.log10(
        np.linalg.norm(result.solution - measured.signal) / np.linalg.norm(measured.signal)
    )


@pytest.fixture(scope="module")
def reference():
    return quantization.simulate(seed=0)


@pytest.fixture(scope="module")
def small():
    return quantization.simulate(size=40, sparsity=3, omega=8, measurements=300, seed=2)


def test_the_reference_setting_gives_a_stationary_point_near_the_truth(reference, tmp_path):
    result = recover(reference, weight=20)
    x, matrix = result.solution.values, reference.matrix.astype(float)
    phase = 14 * (matrix @ x + reference.dither)
    residual = np.sin(phase) - reference.bits
    gradient = 14 * matrix.T @ (residual * np.cos(phase))
    assert result.converged
    assert snr(result, reference) > 18
    assert result.objective == pytest.approx(residual @ residual / 2 + 20 * np.abs(x).sum())
    np.testing.assert_allclose(gradient[x != 0], -20 * np.sign(x[x != 0]), atol=1e-3)
    assert np.abs(gradient[x == 0]).max() <= 20.001
    assert result.consistency == (np.sign(np.sin(phase)) == reference.bits).mean()
    pc.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(pc.load(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    "setting",
    [
        {"flip": 0.05},
        {"scale": 1e4, "omega": 14e-4},
        {"scale": 1e-4, "omega": 14e4},
        {"sparsity": 2, "scale": 4},
        {"sparsity": 25, "scale": 0.45},
        {"size": 500, "measurements": 1000, "omega": 18},
    ],
)
def test_other_settings_need_no_tuning(setting):
    def is_recovered(seed):
        measured = quantization.simulate(seed=seed, **setting)
        result = recover(measured)
        return result.converged and snr(result, measured) > 13

    # The signal's entries are random, and a few in a hundred are too faint or too bright.
    assert any(is_recovered(seed) for seed in range(3))


def test_all_forms_of_bits_and_matrix_agree(small):
    expected = recover(small).solution
    for form in (
        {"bits": small.bits > 0},
        {"bits": (small.bits[:, None] + 1) // 2},
        {"matrix": scipy.sparse.csr_array(small.matrix)},
        {"matrix": aslinearoperator(small.matrix)},
    ):
        np.testing.assert_allclose(recover(small, **form).solution, expected, atol=1e-5)


def test_a_matrix_that_is_mostly_zeros(reference):
    matrix = scipy.sparse.csr_array(
        reference.matrix * (np.random.default_rng(0).random((800, 200)) < 0.1)
    )
    measured = quantization.encode(2 * reference.signal, omega=14, matrix=matrix, seed=0)
    result = recover(measured)
    assert result.converged
    assert snr(result, measured) > 13


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch, reference):
    noise = np.random.default_rng(0).random(800) < 0.5
    results = []
    for threads in "13":
        monkeypatch.setenv("PROXICBO_THREADS", threads)
        results.append(recover(reference, bits=noise, restarts=1))
    xr.testing.assert_identical(*results)


@pytest.mark.parametrize("weight", [None, 0.3])
def test_random_bits_are_not_taken_for_a_signal(weight):
    measured = quantization.simulate(size=100, measurements=200, flip=0.5, seed=0)
    result = recover(measured, weight=weight, restarts=1)
    assert not result.converged
    assert result.status == "rejected"
    assert "Recovery failed" in result.attrs["message"]
    assert result.consistency > (0.9 if weight else 0.5)


def test_the_printed_weight_makes_zero_better_than_the_truth(reference):
    result = recover(reference, weight=200)
    assert not result.solution.any()
    assert not result.converged
    assert "too large" in result.attrs["message"]


@pytest.mark.parametrize("solver", ["pg", "apg", "cbo"])
def test_other_solvers(small, solver):
    assert snr(recover(small, solver=solver, particles=16), small) > 13


def test_a_spent_budget_still_gives_an_honest_answer():
    result = recover(quantization.simulate(scale=3, seed=0), max_evals=50)
    assert np.isfinite(result.solution).all()
    assert not result.converged


def test_the_registered_problem():
    assert pc.solve("one-bit-sparse", seed=0).converged
