"""Forward models as a newcomer writes them."""

from types import SimpleNamespace

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import testing

T = np.linspace(0, 3, 12)


def model(apply, **more):
    return SimpleNamespace(shape=(2,), apply=apply, **more)


def gaussian(data):
    return pc.create("likelihood", "gaussian", data=data)


def test_a_model_without_pullback_gets_differences_within_the_bounds():
    def apply(v):
        assert (v >= 0).all()
        return v[..., :1] * np.exp(-T) + np.sqrt(v[..., 1:]) ** 2 * T

    testing.check_forward(model(apply), np.full((2, 3, 2), 0.5))
    f = pc.DataFit(model(apply), gaussian(2 * np.exp(-T)))
    result = pc.solve(pc.Problem(f, pc.create("prox", "box", lower=0, upper=5)), seed=0)
    assert result.solution.values == pytest.approx([2, 0], abs=1e-6)


@pytest.mark.parametrize(
    "apply",
    [
        lambda v: v[0] * np.exp(-v[1] * T),
        lambda v: np.ones((12, 2)) @ v,
        lambda v: np.polyval(v.ravel(), T),
        lambda v: v[..., :1] * T / np.linalg.norm(v),
    ],
)
def test_an_apply_for_one_point_is_named(apply):
    with pytest.raises(pc.InputError, match="written for one point"):
        pc.DataFit(model(apply), gaussian(T))


def test_another_fault_in_apply_keeps_its_own_error():
    with pytest.raises(ValueError, match="broadcast"):
        pc.DataFit(model(lambda v: v * T), gaussian(T))


def test_masked_data_bypass_a_fused_path():
    fused = model(lambda v: v[..., :1] + 0 * T, fuse=lambda likelihood: pytest.fail("fused"))
    f = pc.DataFit(fused, gaussian(np.ma.masked_greater(T, 0)))
    assert f.value(np.ones((1, 1, 2))) == 0.5


@pytest.mark.parametrize("reach", [30, 1e3, 4e5])
def test_check_forward_finds_points_where_a_decay_is_finite(reach):
    t = np.linspace(0, reach, 12)

    def decay(factor):
        def pullback(v, w):
            weighted = w * np.exp(-v[..., 1:] * t)
            return np.stack([weighted.sum(-1), -factor * v[..., 0] * (weighted @ t)], axis=-1)

        return model(lambda v: v[..., :1] * np.exp(-v[..., 1:] * t), pullback=pullback)

    testing.check_forward(decay(1))
    with pytest.raises(AssertionError, match="Adjoint"):
        testing.check_forward(decay(1.1))


def test_check_forward_on_a_model_of_positive_values_or_of_none():
    testing.check_forward(model(np.log, pullback=lambda v, w: w / v))
    with pytest.raises(AssertionError, match="no fault of its own"):
        testing.check_forward(model(lambda v: np.log(v - 1e9), pullback=lambda v, w: w / (v - 1e9)))


def test_a_linear_model_in_single_precision_needs_no_pullback():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(20, 2)).astype(np.float32), rng.normal(3, 1, 20)

    class Rounded:
        shape, linear = (2,), True

        def apply(self, v):
            return (v.astype(np.float32) @ matrix.T).astype(np.float64)

    fit = pc.DataFit(Rounded(), pc.create("likelihood", "gaussian", data=data))
    result = pc.solve(pc.Problem(fit), seed=0)
    np.testing.assert_allclose(result.solution, np.linalg.lstsq(matrix, data)[0], atol=2e-3)
