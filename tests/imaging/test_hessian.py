"""The second penalty, and how ``restore`` chooses between the two."""

import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from scipy.ndimage import gaussian_filter

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core.testing import check_prox


def second_differences(shape, spacing):
    """Each entry of the Hessian as a matrix, written from its definition."""
    for first, second in itertools.product(range(len(shape)), repeat=2):
        factors = [np.eye(size) for size in shape]
        for axis in {first, second}:
            size = shape[axis]
            own = np.eye(size, k=1) - np.eye(size)
            if first == second:
                own = own + np.eye(size, k=-1) - np.eye(size)
                own[0] = 0
            own[-1] = 0
            factors[axis] = own
        scale = min(spacing) ** 2 / spacing[first] / spacing[second]
        yield scale * functools.reduce(scipy.sparse.kron, map(scipy.sparse.csr_array, factors))


@pytest.mark.parametrize(
    ("space", "channels", "spacing"),
    [((14,), 1, (1,)), ((6, 7), 1, (1, 1)), ((5, 6), 3, (1, 2)), ((3, 4, 5), 1, (3, 1, 1))],
)
def test_the_prox_matches_cvxpy(space, channels, spacing):
    data = np.random.default_rng(0).normal(size=(channels, *space))
    x = cp.Variable((channels, np.prod(space)))
    entries = cp.vstack([x @ own.T for own in second_differences(space, spacing)])
    penalty = 0.3 * cp.sum(cp.norm(entries, 2, axis=0))
    cost = cp.sum_squares(x - data.reshape(x.shape)) / 2 + penalty
    cp.Problem(cp.Minimize(cost), [x >= -0.5]).solve("CLARABEL")
    axes = {"ndim": data.ndim, "channel_axis": 0, "spacing": spacing}
    g = pc.create("prox", "hessian", weight=0.3, bounds=(-0.5, None), **axes)
    np.testing.assert_allclose(g.prox(data, 1.0), x.value.reshape(data.shape), atol=2e-3)
    assert g.value(x.value.reshape(data.shape).clip(-0.5)) == pytest.approx(penalty.value, 1e-5)


def test_it_conforms_and_leaves_a_ramp_alone():
    g, ramp = pc.create("prox", "hessian", weight=0.1), np.add.outer(np.arange(5.0), np.arange(6))
    check_prox(g, shape=(5, 6))
    assert g.value(ramp) == 0


def smooth_and_sharp(seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(64, 64)), 3)
    return {"hessian": field / field.std(), "tv": 3.0 * (field > 0)}


@pytest.mark.parametrize("blur", [None, 1.0])
@pytest.mark.parametrize("best", ["tv", "hessian"])
def test_the_penalty_that_suits_the_scene_is_chosen(best, blur):
    truth = smooth_and_sharp(0)[best]
    data = np.random.default_rng(1).normal(gaussian_filter(truth, blur or 0), 0.2)
    results = {
        name: imaging.restore(data, blur=blur, prox=name) for name in (None, "tv", "hessian")
    }
    errors = {name: np.std(own.solution - truth) for name, own in results.items()}
    assert results[None].attrs["prox"] == best
    assert errors[None] < 1.02 * errors[best] < 0.95 * max(errors.values())


def test_the_refit_gains_on_a_texture():
    row, col = np.mgrid[:64, :64]
    truth = np.sin(0.9 * row + 0.4 * col)
    data = np.random.default_rng(0).normal(truth, 0.5)
    errors = [np.std(imaging.restore(data, prox=own).solution - truth) for own in (None, "hessian")]
    assert errors[0] < 0.9 * errors[1]


def test_a_given_weight_and_reconstruct_keep_tv():
    data = np.random.default_rng(0).normal(smooth_and_sharp(0)["hessian"], 0.2)
    assert imaging.restore(data, weight=0.1).attrs["prox"] == "tv"
    model = pc.create("forward", "mask", mask=np.ones(data.shape))
    names = [imaging.reconstruct(data, model, shape=data.shape, prox=own) for own in (None, "auto")]
    assert [own.attrs["prox"] for own in names] == ["tv", "hessian"]
