import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given, settings
from hypothesis import strategies as st

import proxicbo_core as pc
from proxicbo_core.testing import check_forward

sizes = st.tuples(st.integers(3, 9), st.integers(3, 9))
widths = st.tuples(st.integers(1, 6), st.integers(1, 6))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(sizes, widths, st.sampled_from(["reflect", "nearest", "wrap", "zero"]))
def test_blur_matches_scipy_and_has_the_right_adjoint(shape, width, boundary):
    rng = np.random.default_rng(0)
    kernel, (x, y) = rng.standard_normal(width), rng.standard_normal((2, *shape))
    blur = pc.create("forward", "blur", shape=shape, kernel=kernel, boundary=boundary)
    expected = scipy.ndimage.convolve(x, kernel, mode=boundary.replace("zero", "constant"))
    np.testing.assert_allclose(blur.apply(x), expected, atol=1e-12)
    assert np.vdot(x, blur.pullback(x, y)) == pytest.approx(np.vdot(expected, y))


def test_a_gaussian_blur_matches_scipy_and_is_never_negative():
    image = np.zeros((30, 40))
    image[3, 4] = 1e6
    blurred = pc.create("forward", "blur", shape=image.shape, sigma=1.3).apply(image)
    np.testing.assert_allclose(blurred, scipy.ndimage.gaussian_filter(image, 1.3), atol=1e-9)
    assert blurred.min() >= 0


def test_the_models_conform():
    check_forward(pc.create("forward", "blur", shape=(5, 7), sigma=1))
    check_forward(pc.create("forward", "mask", mask=np.eye(4, 6)))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("blur", {"shape": (4, 4)}, "sigma or kernel"),
        ("blur", {"shape": (4, 4), "sigma": 1e9}, "wider"),
        ("blur", {"shape": (4, 4), "sigma": 1, "boundary": "x"}, "boundary"),
        ("blur", {"shape": (4, 4, 3), "sigma": 1}, "rows, cols"),
        ("mask", {"mask": np.zeros((3, 3))}, "measured"),
        ("mask", {"mask": np.full((3, 3), 0.5)}, "true or 1"),
    ],
)
def test_bad_input(name, options, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.create("forward", name, **options)
