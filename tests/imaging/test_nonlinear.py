"""Models that are not linear: their scale, their evidence, and plain functions."""

import numpy as np
import pytest

import proxicbo_core as pc
import proxicbo_imaging as imaging
from benchmarks.imaging.nonlinear_cases import CodedDiffraction, InlineHologram, WrappedPhase

SCENE = imaging.load_image("camera", 20)


def solve(case, forward=None, **options):
    given = case.options | {"seed": 0} | options
    return imaging.reconstruct(case.data, forward or case, shape=case.shape, **given)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("instrument", [CodedDiffraction, InlineHologram])
def test_any_unit_beats_the_fields_own_method(instrument, scale):
    rng = np.random.default_rng(0)
    case = instrument(SCENE, scale, rng)
    result = solve(case)
    assert result.converged
    assert case.decibels(result.solution) > case.decibels(case.peer(rng)) - 0.5


def test_a_phase_is_unwrapped():
    case = WrappedPhase(SCENE, 1.0, rng := np.random.default_rng(0))
    case.truth *= 12 / case.truth.max()
    case.data = case.measure(rng)
    assert case.decibels(solve(case).solution) > 30


@pytest.mark.parametrize("stated", [True, False])
def test_a_wrong_model_is_a_misfit(stated):
    case = CodedDiffraction(SCENE, 1.0, np.random.default_rng(0), wrong=True)
    result = solve(case, restarts=1, **{} if stated else {"likelihood_options": None})
    assert result.status == "misfit"
    assert "Check the forward model" in result.attrs["message"]


def test_one_attempt_confirms_nothing_and_the_limit_covers_all():
    case = CodedDiffraction(SCENE, 1.0, np.random.default_rng(0))
    assert solve(case, restarts=0, weight=10).status == "unconfirmed"
    cut = solve(case, max_evals=100)
    assert not cut.converged
    assert cut.n_evals <= 100


@pytest.mark.parametrize("name", ["jax.numpy", "torch"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_function_has_the_gradient_of_the_model_written_out(name, dtype):
    from proxicbo_imaging._forward.function import Function

    xp, rng = pytest.importorskip(name), np.random.default_rng(0)
    mask = np.exp(2j * np.pi * rng.random((4, 4)))
    model = Function(
        lambda v: abs(xp.fft.fft2(v * xp.asarray(mask))) ** 2,
        (4, 4),
        dtype,
        pc.kit.choose_device(None),
    )
    image, slopes = rng.random((2, 3, 4, 4)), rng.random((2, 3, 4, 4))
    image = image + 1j * rng.random(image.shape) if dtype is complex else image
    field = np.fft.fft2(image * mask)
    wanted = 32 * mask.conj() * np.fft.ifft2(slopes * field)
    np.testing.assert_allclose(model.apply(image), abs(field) ** 2, rtol=1e-12)
    np.testing.assert_allclose(
        model.pullback(image, slopes), wanted if dtype is complex else wanted.real, rtol=1e-9
    )
    assert not model.linear


def test_a_linear_function_is_solved_as_one():
    jnp = pytest.importorskip("jax.numpy")
    data = np.random.default_rng(0).normal((SCENE + np.roll(SCENE, 1, 0)) / 2, 0.01)
    result = imaging.reconstruct(data, lambda v: (v + jnp.roll(v, 1, 0)) / 2, shape=SCENE.shape)
    assert result.attrs["solver"] == "primal_dual"
    assert np.std(result.solution - SCENE) < 0.6 * np.std(data - SCENE)


def test_a_jax_model_still_runs_in_its_own_precision_afterwards():
    jax, gains = pytest.importorskip("jax"), np.linspace(1, 2, 8)
    model = jax.jit(lambda v: gains * v)
    imaging.reconstruct(gains, model, shape=(8,), weight=0.1)
    assert model(np.ones(8)).dtype == np.float32


def test_a_function_without_a_gradient_is_refused():
    with pytest.raises(pc.InputError, match="PyTorch or"):
        imaging.reconstruct(SCENE, lambda v: np.abs(np.fft.fft2(v)), shape=SCENE.shape)
