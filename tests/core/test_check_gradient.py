"""check_gradient accepts true gradients on awkward functions, and finds small mistakes in them."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

import proxicbo_core as pc

SIZES = np.array([1e-6, 1e5])
CASES = {
    "rosenbrock": (rosen, rosen_der, [0.0, -1.2]),
    "scales": (lambda x: np.sin(x / SIZES).sum(), lambda x: np.cos(x / SIZES) / SIZES, SIZES),
    "fast ripple": (lambda x: np.sin(1e4 * x).sum(), lambda x: 1e4 * np.cos(1e4 * x), [0.3, 2.0]),
    "offset": (lambda x: 1e7 + x @ x, lambda x: 2 * x, [1.0, 2.0]),
    "logarithm": (lambda x: math.log(x[0]) + math.log(-x[1]), lambda x: 1 / x, [1e-7, -1e-7]),
    "tiny entry": (lambda x: np.exp(x).sum(), np.exp, [1.0, 1e-12]),
    "narrow pulse": (
        lambda x: np.exp(-((x - 500) ** 2) / 0.02).sum(),
        lambda x: -(x - 500) / 0.01 * np.exp(-((x - 500) ** 2) / 0.02),
        [500.1, 499.9],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_true_passes_and_a_thousandth_off_fails(name):
    fun, jac, x0 = CASES[name]
    pc.check_gradient(fun, jac, x0)
    with pytest.raises(pc.InputError, match=r"wrong in 1 of 2 entries: entry \[1\]"):
        pc.check_gradient(fun, lambda x: jac(x) * [1, 1.001], x0)


@pytest.mark.filterwarnings("ignore:The function is flat")
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.lists(st.floats(-50, 50), min_size=2, max_size=4))
@example([0.0, 5e-324])
def test_no_false_alarm(x0):
    pc.check_gradient(rosen, rosen_der, x0)


def test_float32():
    pc.check_gradient(lambda x: np.float32(rosen(x)), rosen_der, [0.3, -1.2])
    with pytest.raises(pc.InputError, match="wrong in 2"):
        pc.check_gradient(lambda x: np.float32(rosen(x)), lambda x: 1.1 * rosen_der(x), [0.3, -1.2])


def test_scipys_conventions_and_the_bounds():
    def both(x, power):
        assert ((x >= [0, 1, 2]) & (x <= [1, 1.001, 2])).all()
        return np.sum(x**power, axis=-1), power * x ** (power - 1)

    bounds = [(0, 1), (1, 1.001), (2, 2)]
    for vectorized in (False, True):
        pc.check_gradient(both, True, [1, 1, 2], args=3, bounds=bounds, vectorized=vectorized)


def test_a_check_that_can_see_nothing_says_so():
    with pytest.warns(UserWarning, match="flat"):
        pc.check_gradient(lambda x: 1e20 + x @ x, lambda x: 5 * x, [1.0])


@pytest.mark.parametrize(
    ("fun", "jac", "options", "message"),
    [
        (rosen, None, {}, "jac must be"),
        (rosen, lambda x: x[:1], {}, "shape"),
        (rosen, lambda x: x * np.nan, {}, "is nan"),
        (lambda x: np.nan, rosen_der, {}, "not finite"),
        (rosen, rosen_der, {"bounds": [(0, 1)] * 2}, "outside the bounds"),
    ],
)
def test_bad_input(fun, jac, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.check_gradient(fun, jac, [2.0, 3.0], **options)
