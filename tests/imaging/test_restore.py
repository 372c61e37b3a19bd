import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import xarray as xr

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core.testing import check_result
from proxicbo_imaging._restore import tiles


def blobs(shape, seed=0):
    return 1.0 * (
        scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4) > 0
    )


def noisy(image, level):
    return np.random.default_rng(1).normal(image, level)


def error(result, truth):
    return np.sqrt(np.mean(np.square(result.solution.values - truth)))


def test_labels_come_back_and_time_points_stay_apart():
    truth = np.stack([100 * blobs((32, 40), seed) for seed in range(3)], axis=1)
    coords = {"time": [0, 5, 9], "x": ("x", np.arange(40.0), {"units": "um"}), "well": "A1"}
    image = xr.DataArray(noisy(truth, 10), coords, ("y", "time", "x"), attrs={"units": "counts"})
    result = imaging.restore(image, seed=0)
    check_result(result, fits_data=True)
    assert result.status.dims == result.weight.dims == ("time",)
    for name in ("solution", "residual"):
        xr.testing.assert_identical(image.copy(data=result[name].values).rename(name), result[name])
    alone = imaging.restore(image.isel(time=1), seed=0)
    np.testing.assert_allclose(result.solution.isel(time=1), alone.solution)
    np.testing.assert_allclose(result.solution + result.residual, image)


def test_channels_are_not_blurred_together():
    truth = np.stack([blobs((32, 32)), np.zeros((32, 32)), blobs((32, 32), 1)])
    data = noisy(scipy.ndimage.gaussian_filter(truth, (0, 1, 1)), 0.01)
    result = imaging.restore(data, axes="CYX", blur=1)
    assert result.solution.dims == ("channel", "row", "col")
    assert result.solution[1].std() < 0.02 < truth.std() / 5
    assert error(result, truth) < 0.7 * np.std(data - truth)


def test_the_voxel_size_comes_from_the_coordinates():
    truth = blobs((60, 32, 32))[::10]
    units = {"z": ("um", 1.0), "y": ("nm", 100), "x": ("nm", 100)}
    coords = {
        dim: (dim, step * np.arange(size), {"units": unit})
        for (dim, (unit, step)), size in zip(units.items(), truth.shape, strict=True)
    }
    image = xr.DataArray(noisy(truth, 0.4), coords, list(units))
    assert error(imaging.restore(image), truth) < 0.92 * error(imaging.restore(image.values), truth)
    np.testing.assert_allclose(imaging.restore(image, blur=2, weight=1).blur, [0.2, 2, 2])


@pytest.mark.parametrize("widths", [(0, 0), (1.5, 1.5), (0, 2)])
def test_the_width_of_a_blur_is_found(widths):
    scene = imaging.load_image("camera", 80)
    data = noisy(scipy.ndimage.gaussian_filter(scene, widths), 0.01)[8:-8, 8:-8]
    np.testing.assert_allclose(imaging.restore(data, blur="auto").blur, widths, atol=0.7)


@pytest.mark.slow
def test_noise_alone_is_flattened_whatever_blur_is_found():
    assert imaging.restore(noisy(np.zeros((32, 32)), 1), blur="auto").solution.std() < 0.15


def test_a_bead_loses_its_floor_and_is_centred():
    truth, point = blobs((48, 48)), np.pad([[1.0]], ((17, 13), (12, 18)))
    bead = noisy(scipy.ndimage.gaussian_filter(point, 1.5) * 56_000 + 100, 3)
    data = noisy(scipy.ndimage.gaussian_filter(truth, 1.5), 0.01)
    result = imaging.restore(data, kernel=bead)
    assert error(result, truth) < 1.1 * error(imaging.restore(data, blur=1.5), truth)
    assert "63% of its sum, was taken off" in result.attrs["message"]
    assert "[2, -3] pixels off" in result.attrs["message"]
    with pytest.warns(UserWarning, match="floor makes up 63%"):
        pc.create("forward", "blur", shape=data.shape, kernel=bead)


@pytest.mark.parametrize("profile", ["box", "disc", "long tails"])
def test_a_true_kernel_has_no_floor(profile):
    radius = np.hypot(*np.ogrid[-5:6, -5:6])
    kernel = {"box": radius > -1, "disc": radius < 5.5, "long tails": 1 / (1 + radius**2)}[profile]
    result = imaging.restore(blobs((24, 24)), kernel=kernel, weight=1)
    assert "kernel" not in result.attrs["message"]


def test_a_camera_is_calibrated_and_its_saturation_is_not_fitted():
    rng, truth = np.random.default_rng(0), 300 * blobs((96, 96)) * np.linspace(0.1, 1, 96)
    photons = rng.poisson(scipy.ndimage.gaussian_filter(truth, 1.5))
    frame = np.rint(rng.normal(100 + 2 * photons, 1.5)).clip(max=600)
    result = imaging.restore(frame, blur=1.5, camera=True)
    assert result.gain == pytest.approx(2, rel=0.15)
    assert result.offset == pytest.approx(100, abs=3)
    assert result.converged
    fitted = imaging.restore(frame, blur=1.5, camera=True, saturation=np.inf)
    assert error(result, 100 + 2 * truth) < error(fitted, 100 + 2 * truth)


def test_an_offset_that_no_dark_part_shows_is_not_reported():
    rng, photons = np.random.default_rng(0), 200 + 300 * blobs((96, 96)) * np.linspace(0.1, 1, 96)
    result = imaging.restore(rng.normal(100 + 2 * rng.poisson(photons), 8), camera=True)
    assert result.gain == pytest.approx(2, rel=0.3)
    assert np.isnan([result.offset, result.read_noise]).all()
    assert "offset 1" not in result.attrs["message"]


def test_a_lazy_series_equals_the_one_in_memory():
    series = noisy(np.stack([blobs((24, 24), seed) for seed in range(3)]), 0.2)
    lazy = imaging.restore(da.from_array(series, (2, 10, 24)), axes="TYX", seed=0)
    assert lazy.solution.chunks
    xr.testing.assert_allclose(lazy.compute(), imaging.restore(series, axes="TYX", seed=0))


@pytest.mark.parametrize(("shape", "blur"), [((150, 170), 1.5), ((24, 90, 90), None)])
@pytest.mark.slow
def test_tiles_leave_no_seams(shape, blur, monkeypatch):
    monkeypatch.setattr(tiles, "_TILE", np.prod(shape) // 2)
    data = noisy(scipy.ndimage.gaussian_filter(blobs(shape), blur or 0), 0.1)
    lazy = imaging.restore(da.from_array(data, 50), blur=blur, tolerance=1e-4)
    assert lazy.solution.data.npartitions > 3
    assert lazy.attrs["message"].startswith("The result is lazy")
    tiled = lazy.compute()
    whole = imaging.restore(data, blur=blur, tolerance=1e-4)
    assert tiled.converged
    # The solves start apart, and leave a few pixels on edges unsettled. A seam has far more.
    assert np.quantile(np.abs(tiled.solution - whole.solution), 0.999) < 0.03


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.ones((5, 6, 7, 8)), {}, "cannot be told apart"),
        (xr.DataArray(np.ones((5, 6, 7)), dims=("a", "b", "d")), {}, "cannot be told apart"),
        (np.ones((5, 6, 7)), {"axes": "YX"}, "for each axis"),
        (np.ones((8, 8)), {"kernel": np.ones((3, 3, 3))}, "2 dimension"),
        (np.ones((8, 8)), {"spacing": (1, -1)}, "positive"),
        (xr.DataArray(np.ones((3, 2)), {"y": [0, 2, 1], "x": [0, 1]}), {}, "rise or fall"),
        (np.ones((8, 8)), {"blur": "wide"}, "'auto'"),
        (np.ones((8, 8)), {"gain": 2, "outliers": 1}, "not both"),
        (np.eye(8), {"sigma": 150}, "run from 0 to 1"),
        (np.ones((8, 8), complex), {}, "dtype=complex"),
        (np.full((2, 8, 8), np.nan), {"axes": "TYX"}, "no measurements"),
    ],
)
def test_bad_input(image, options, cause):
    with pytest.raises(pc.InputError, match=cause):
        imaging.restore(image, **options)
