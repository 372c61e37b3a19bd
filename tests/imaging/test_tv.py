import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import proxicbo_core as pc


def tv(**options):
    return pc.create("prox", "tv", **options)


def reference(image, weight, bounds, x, variation):
    box = [] if bounds is None else [x >= bounds[0], x <= bounds[1]]
    cp.Problem(cp.Minimize(cp.sum_squares(x - image) / 2 + weight * variation), box).solve(
        "CLARABEL"
    )
    return x.value, variation.value


@pytest.mark.parametrize("shape", [(7, 11), (1, 9), (9, 1)])
@pytest.mark.parametrize("bounds", [None, (0.0, 0.5)])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("weight", [0.1, 0.8, 1e4])
def test_prox_and_value_match_cvxpy(shape, bounds, isotropic, weight, cvxpy_variation):
    image = np.random.default_rng(0).normal(0.3, 1, shape)
    x = cp.Variable(shape)
    expected, variation = reference(image, weight, bounds, x, cvxpy_variation(x, isotropic))
    operator = tv(weight=2 * weight, bounds=bounds, isotropic=isotropic)
    np.testing.assert_allclose(operator.prox(image, 0.5), expected, atol=5e-4)
    assert tv(isotropic=isotropic).value(expected) == pytest.approx(variation, abs=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(-30, 30), st.sampled_from([np.float32, np.float64]))
def test_any_scale_of_values(exponent, dtype):
    image, scale = np.random.default_rng(1).random((6, 5)), 10.0**exponent
    result = tv(weight=0.1 * scale, bounds=(0, 0.7 * scale)).prox((image * scale).astype(dtype), 1)
    assert result.dtype == dtype
    expected = tv(weight=0.1, bounds=(0, 0.7)).prox(image, 1)
    np.testing.assert_allclose(result / scale, expected, atol=3e-3)


def test_a_step_edge_shrinks_by_the_closed_form():
    image = np.repeat([[0.0, 0, 0, 1, 1]], 4, axis=0)
    expected = np.repeat([[0.1, 0.1, 0.1, 0.85, 0.85]], 4, axis=0)
    np.testing.assert_allclose(tv(weight=0.3).prox(image, 1), expected, atol=1e-5)


def test_each_image_of_a_batch_has_its_own_step(monkeypatch):
    images = np.random.default_rng(2).random((2, 3, 70, 90))
    steps = np.linspace(0, 1, 6).reshape(2, 3, 1, 1)
    operator = tv(weight=0.1, max_iterations=30)
    monkeypatch.setenv("PROXICBO_THREADS", "3")
    together = operator.prox(images, steps)
    for at in np.ndindex(2, 3):
        np.testing.assert_array_equal(together[at], operator.prox(images[at], steps[at].item()))
    assert operator.value(images).shape == (2, 3)


def test_warm_calls_go_on_from_the_last():
    image = np.random.default_rng(3).random((12, 12))
    operator = tv(weight=0.1, warm_iterations=5)
    exact, warm = operator.prox(image, 1), operator.warm()
    errors = [np.abs(warm.prox(image, 1) - exact).max() for _ in range(100)]
    assert errors[-1] < 1e-3 < errors[0]
    np.testing.assert_array_equal(operator.prox(image, 1), exact)


def test_value_is_infinite_only_outside_the_box():
    operator = tv(weight=0.01, bounds=(0.1, 0.7))
    image = np.random.default_rng(4).random((5, 5), dtype=np.float32)
    assert operator.value(image) == np.inf
    assert np.isfinite(operator.value(operator.prox(image, 1)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tv(bounds=(1, 0)), "inverted"),
        (lambda: tv(bounds=1), "pair"),
        (lambda: tv(weight=-1), "weight"),
        (lambda: tv().prox(np.ones(4), 1), "two axes"),
        (lambda: tv().prox(np.eye(4), -1), "step"),
        (lambda: tv().prox(np.eye(4), np.ones((4, 4))), "one for each image"),
        (lambda: tv().prox(np.array([[1, np.nan]]), 1), "NaN"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(pc.InputError, match=cause):
        call()
