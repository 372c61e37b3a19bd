import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.special
import xarray as xr
from scipy.sparse.linalg import LinearOperator

import proxicbo_core as pc
import proxicbo_imaging as imaging

LAYOUTS = [((30,), None), ((5, 6, 3), 2), ((2, 5, 4), 0), ((4, 5, 4), None), ((3, 2, 3, 4), 1)]


def steps(shape):
    return 1.0 + 4 * (np.indices(shape).sum(axis=0) > sum(shape) / 2 - 1)


def matrix_of(model):
    size = np.prod(model.shape)
    return model.apply(np.eye(size).reshape(size, *model.shape)).reshape(size, -1).T


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve("CLARABEL")


@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(("shape", "channel_axis"), LAYOUTS)
def test_signals_colour_and_volumes_match_cvxpy(shape, channel_axis, isotropic, cvxpy_variation):
    data, x = np.random.default_rng(0).normal(steps(shape)), cp.Variable(np.prod(shape))
    variation = cvxpy_variation(x, isotropic, shape, channel_axis)
    best = least(cp.sum_squares(x - data.ravel()) / 2 + 0.7 * variation, x <= 5)
    options = {
        "weight": 0.7,
        "bounds": (None, 5),
        "isotropic": isotropic,
        "channel_axis": channel_axis,
    }
    everything = pc.create("forward", "mask", mask=np.ones(shape))
    result = imaging.reconstruct(data, everything, shape=shape, **options)
    assert result.converged
    assert result.objective == pytest.approx(best, rel=2e-5)
    assert ("channel" in result.dims) == (channel_axis is not None)
    denoised = pc.create("prox", "tv", ndim=len(shape), **options).prox(data, 1)
    np.testing.assert_allclose(denoised.ravel(), x.value, atol=2e-3)


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson", "huber"])
@pytest.mark.parametrize("blurred", [True, False])
def test_each_likelihood_with_gaps_and_its_own_parameters(likelihood, blurred, cvxpy_variation):
    rng, shape = np.random.default_rng(1), (6, 7, 3)
    model = pc.create("forward", "mask", mask=np.ones(shape[:2]))
    matrix = np.eye(126)
    if blurred:
        model = pc.create("forward", "blur", shape=shape[:2], sigma=0.8)
        matrix = np.kron(matrix_of(model), np.eye(3))
    counts = rng.poisson(matrix @ steps(shape).ravel()).astype(float)
    seen, own, x = rng.random(126) < 0.8, rng.uniform(0.5, 2, 126), cp.Variable(126)
    z, y, p = matrix[seen] @ x, counts[seen], own[seen]
    name, cost = {
        "gaussian": ("sigma", cp.sum_squares((z - y) / p) / 2),
        "poisson": (
            "background",
            cp.sum(z + p) - y @ cp.log(z + p) + scipy.special.gammaln(y + 1).sum(),
        ),
        "huber": ("delta", p**2 @ cp.huber((z - y) / p) / 2),
    }[likelihood]
    result = imaging.reconstruct(
        np.where(seen, counts, np.nan).reshape(shape),
        model,
        shape=shape,
        channel_axis=-1,
        weight=0.3,
        bounds=(0, None),
        likelihood=likelihood,
        likelihood_options={name: own.reshape(shape)},
    )
    assert (result.converged, result.attrs["solver"]) == (True, "primal_dual")
    best = least(cost + 0.3 * cvxpy_variation(x, True, shape, 2), x >= 0)
    assert result.objective == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("name", ["l1", "group_l1"])
def test_another_prox_within_bounds(name):
    model, x = pc.create("forward", "blur", shape=(5, 6), sigma=0.7), cp.Variable(30)
    data = np.random.default_rng(2).normal(0, 1, (5, 6))
    groups = {"groups": 6} if name == "group_l1" else {}
    norm = cp.sum(cp.norm(cp.reshape(x, (5, 6), "C"), 2, axis=1)) if groups else cp.norm1(x)
    best = least(cp.sum_squares(matrix_of(model) @ x - data.ravel()) / 2 + 0.2 * norm, x >= -0.3)
    for own, factor in (0.2, None), (0.1, 2):
        prox = pc.create("prox", name, weight=own, **groups)
        result = imaging.reconstruct(
            data, model, shape=(5, 6), prox=prox, weight=factor, bounds=(-0.3, None)
        )
        assert result.objective == pytest.approx(best, rel=2e-5)


def test_counts_on_a_black_background_settle(cvxpy_variation):
    truth, x = np.pad(np.full((4, 5), 1000.0), 6), cp.Variable((16, 17))
    model = pc.create("forward", "blur", shape=truth.shape, sigma=1)
    y = np.random.default_rng(0).poisson(model.apply(truth)).ravel()
    rates = matrix_of(model) @ cp.vec(x, order="C")
    best = least(cp.sum(cp.kl_div(y, rates)) + 0.03 * cvxpy_variation(x), x >= 0)
    best += np.sum(y - scipy.special.xlogy(y, y) + scipy.special.gammaln(y + 1))
    result = imaging.reconstruct(
        y.reshape(16, 17), model, shape=(16, 17), likelihood="poisson", weight=0.03
    )
    assert result.converged
    assert result.objective == pytest.approx(best, rel=3e-5)


def test_threads_do_not_change_the_result(monkeypatch):
    data = np.random.default_rng(0).normal(steps((260, 250, 3)))
    model, results = pc.create("forward", "blur", shape=data.shape, sigma=1), []
    for threads in "13":
        monkeypatch.setenv("PROXICBO_THREADS", threads)
        results.append(
            imaging.reconstruct(
                data, model, shape=data.shape, channel_axis=-1, weight=1, seed=0, max_evals=3
            )
        )
    xr.testing.assert_identical(*results)
    assert results[0].status == "budget"


def test_the_swarms_settings_still_choose_the_swarm():
    result = imaging.reconstruct(
        np.arange(6.0), np.eye(6), shape=(2, 3), weight=1, polish_steps=500
    )
    assert (result.converged, result.attrs["solver"]) == (True, "proxicbo")


def test_the_solver_refuses_what_it_cannot_split():
    fit = pc.DataFit(np.eye(3), pc.create("likelihood", "gaussian", data=np.eye(3), batch=True))
    with pytest.raises(pc.InputError, match="linear forward model"):
        pc.solve(pc.Problem(fit), solver="primal_dual")


@pytest.mark.parametrize("form", ["matrix", "operator", "pylops"])
def test_undersampled_fourier_data(form):
    truth, rng = steps((12, 10)), np.random.default_rng(0)
    rows = np.append(0, 1 + rng.choice(119, 45, replace=False))
    forward = pylops.Restriction(120, rows, dtype=complex) @ pylops.signalprocessing.FFT2D((12, 10))
    matrix = np.fft.fft2(np.eye(120).reshape(-1, 12, 10), norm="ortho").reshape(120, -1).T[rows]
    if form != "pylops":
        operator = LinearOperator(matrix.shape, matrix.dot, matrix.conj().T.dot, dtype=float)
        forward = matrix if form == "matrix" else operator
    data = matrix @ truth.ravel() + rng.normal(0, 0.01, (46, 2)) @ [1, 1j]
    result = imaging.reconstruct(data, forward, shape=(12, 10))
    assert result.converged
    np.testing.assert_allclose(result.solution, truth, atol=0.15)


def test_a_pylops_operator_takes_data_in_its_own_shape():
    truth, operator = steps((10, 14)), pylops.Restriction((10, 14), np.arange(0, 10, 2), axis=0)
    result = imaging.reconstruct(truth[::2], operator, shape=(10, 14), weight=1e-3)
    np.testing.assert_allclose(result.solution[::2], truth[::2], atol=0.01)
    with pytest.raises(pc.InputError, match="data of shape"):
        imaging.reconstruct(truth[::2].T, operator, shape=(10, 14))
    with pytest.raises(pc.InputError, match="dims"):
        imaging.reconstruct(truth[::2], operator, shape=(14, 10))


def test_adjoints_are_tested():
    matrix = np.random.default_rng(0).random((30, 20)) - 0.5

    def solve(adjoint):
        operator = LinearOperator((30, 20), matrix.dot, adjoint.dot, dtype=float)
        return imaging.reconstruct(matrix @ np.ones(20), operator, shape=(4, 5), weight=0.1)

    for wrong in 2 * matrix.T, matrix.T[::-1]:
        with pytest.raises(pc.InputError, match="adjoint"):
            solve(wrong)
    with pytest.warns(UserWarning, match="adjoint"):
        solve(matrix.T.round(1) / 4 + 0.75 * matrix.T)
    assert solve(matrix.T.astype(np.float32)).converged


def test_an_unknown_outside_beats_a_guessed_one():
    scene, kernel = (
        np.kron(np.random.default_rng(0).random((8, 8)), np.ones((5, 5))),
        np.ones((1, 7)) / 7,
    )
    crop, errors = np.s_[8:32, 7:29], {}
    for boundary in "unknown", "reflect":
        blur = pc.create("forward", "blur", shape=(24, 22), kernel=kernel, boundary=boundary)
        data = scipy.ndimage.convolve(scene, kernel)[crop]
        result = imaging.reconstruct(data, blur, shape=(24, 22), weight=1e-3)
        errors[boundary] = np.std(result.solution.values - scene[crop])
    assert errors["unknown"] < 0.6 * errors["reflect"]
