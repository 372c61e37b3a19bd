"""A blur of the user's own, one for each channel, and one that the data contradict."""

import numpy as np
import pytest
import scipy.signal
import tifffile
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import proxicbo_core as pc
import proxicbo_imaging as imaging

SCENE = imaging.load_image("camera", 48)


def noisy(image, level=0.01):
    return np.random.default_rng(0).normal(image, level)


def error(result, truth):
    return np.sqrt(np.mean((result.solution.values - truth) ** 2))


def gaussian_kernel(width, reach):
    return gaussian_filter(np.pad([[1.0]], reach), width, mode="constant")


def operator_of(function, shape=SCENE.shape):
    """Its adjoint is that of its matrix."""
    matrix = np.array([function(own.reshape(shape)).ravel() for own in np.eye(np.prod(shape))]).T
    return LinearOperator(matrix.shape, matrix.dot, matrix.T.dot, dtype=float)


@pytest.mark.parametrize(("mode", "boundary"), [("reflect", "reflect"), ("constant", "zero")])
def test_a_strangers_blur_gets_what_ours_gets(mode, boundary):
    data = noisy(gaussian_filter(SCENE, 1.2, mode=mode))
    data[20, 20] = 9
    ours = pc.create("forward", "blur", shape=SCENE.shape, sigma=1.2, boundary=boundary)
    theirs = operator_of(lambda image: gaussian_filter(image, 1.2, mode=mode))
    found, wanted = (imaging.reconstruct(data, own, shape=SCENE.shape) for own in (theirs, ours))
    np.testing.assert_allclose(found.solution, wanted.solution, atol=1e-3)
    xr.testing.assert_equal(found.excluded, wanted.excluded)
    flat = imaging.reconstruct(data.ravel(), theirs, shape=SCENE.shape)
    assert flat.excluded.values.nonzero()[0].tolist() == [20 * 48 + 20]


@pytest.mark.parametrize("kind", ["varying", "valid"])
@pytest.mark.slow
def test_so_does_a_blur_that_ours_cannot_be(kind):
    share = np.linspace(0, 1, 48)

    def blur(image):
        if kind == "valid":
            return scipy.signal.convolve(image, np.triu(np.ones((3, 4))) / 9, "valid")
        return share * gaussian_filter(image, 0.9) + (1 - share) * gaussian_filter(image, 1.4)

    data = noisy(blur(SCENE))
    data[20, 20] = 9
    result = imaging.reconstruct(data, operator_of(blur), shape=SCENE.shape)
    assert result.excluded.sum() == 1
    assert error(result, SCENE) < 0.05


def test_too_wide_a_blur_gives_the_narrower_ones_image_and_width():
    scene = 1.0 * (gaussian_filter(noisy(np.zeros((64, 64))), 4) > 0)
    data = noisy(gaussian_filter(scene, 1.5), 0.005)
    result = imaging.restore(data, blur=2.0)
    assert result.status == "misfit"
    np.testing.assert_allclose(result.blur, 1.5, atol=0.25)
    assert error(result, scene) < 0.8 * np.std(data - scene)


@pytest.mark.parametrize("keyword", ["blur", "kernel"])
def test_each_channel_has_its_own(keyword):
    widths, labels = [0.8, 1.6], {"channel": ["red", "blue"]}
    data = xr.DataArray(
        noisy([gaussian_filter(SCENE, own) for own in widths]), labels, ("channel", "y", "x")
    )
    given = xr.DataArray(widths, labels)
    if keyword == "kernel":
        given = xr.DataArray([gaussian_kernel(own, 7) for own in widths], labels, data.dims)
    result = imaging.restore(data, **{keyword: given[::-1]})
    for number, width in enumerate(widths):
        alone = imaging.restore(data[number], blur=width)
        assert error(result.isel(channel=number), alone.solution.values) < 0.005
    if keyword == "blur":
        assert result.blur.sel(channel="blue").values.tolist() == [1.6, 1.6]
    with pytest.raises(pc.InputError, match=r"lacks 1 .*'blue'"):
        imaging.restore(data, **{keyword: given[:1]})


def test_a_kernel_with_another_pixel_size_is_resampled(tmp_path):
    def saved(name, pixels, microns):
        about = {"imagej": True, "resolution": (1 / microns,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / name, pixels.astype("f4"), **about)
        return tmp_path / name

    image = saved("image.tif", noisy(gaussian_filter(SCENE, 1.3)), 0.2)
    result = imaging.restore(image, kernel=saved("fine.tif", gaussian_kernel(2.6, 12), 0.1))
    assert error(result, SCENE) < 1.1 * error(imaging.restore(image, blur=1.3), SCENE)
    assert "resampled" in result.attrs["message"]
    with pytest.raises(pc.InputError, match="pixel sizes"):
        imaging.restore(image, kernel=saved("wrong.tif", gaussian_kernel(2.6, 12), 100))


def test_an_unnamed_axis_is_blurred_across_only_if_the_data_allow():
    moving = np.stack([np.roll(SCENE[::2, ::2], 3 * number, 1) for number in range(6)])
    for depth, wanted in ((0, 0), (1.2, 1.2)):
        data = noisy(gaussian_filter(moving, (depth, 1.2, 1.2)))
        assert imaging.restore(data, blur=1.2, weight=1, max_evals=3).blur[0] == wanted
    assert (
        imaging.restore(noisy(moving), blur=1.2, axes="ZYX", weight=1, max_evals=3).blur[0] == 1.2
    )


def test_only_the_channel_whose_blur_is_too_wide_is_narrowed():
    data = xr.DataArray(noisy([gaussian_filter(SCENE, 1.2)] * 2), dims=("channel", "y", "x"))
    result = imaging.restore(data, blur=xr.DataArray([1.2, 2.4], dims="channel"))
    assert result.blur.values[0].tolist() == [1.2, 1.2]
    assert result.blur.values[1].max() < 1.6
    assert "channel 1" in result.attrs["message"]
