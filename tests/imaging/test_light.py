"""Counts keep their light, in all and around each spot, and the dark is denoised too."""

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt, gaussian_filter

import proxicbo_core as pc
import proxicbo_imaging as imaging

POINTS = np.pad(np.kron(np.ones((4, 4)), np.pad([[1.0]], 10)), 2)


@pytest.mark.parametrize("blur", [None, 1.0])
@pytest.mark.parametrize(("mean", "camera"), [(0.1, False), (3, False), (1000, False), (3, True)])
def test_the_total_and_each_aperture(mean, camera, blur):
    rng, spots = np.random.default_rng(0), gaussian_filter(POINTS, 1.4)
    truth = mean * (0.4 + 0.6 * spots / spots.mean())
    counts = rng.poisson(gaussian_filter(truth, blur or 0))
    if camera:
        frame = rng.normal(100 + 2 * counts, 1)
        result = imaging.restore(frame, blur=blur, gain=2, offset=100, read_noise=1)
        counts, found = (frame - 100) / 2, (result.solution.values - 100) / 2
    else:
        found = imaging.restore(counts, blur=blur, poisson=True).solution.values
    aperture = distance_transform_edt(POINTS == 0) < 6
    assert found.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert found[aperture].sum() == pytest.approx(counts[aperture].sum(), rel=0.05)


def test_counts_behind_any_operator():
    rng = np.random.default_rng(0)
    matrix = rng.random((150, 144)) ** 20
    counts = rng.poisson(matrix @ (0.3 * imaging.load_image("camera", 12).ravel()))
    result = imaging.reconstruct(counts, matrix, shape=(12, 12), likelihood="poisson")
    assert (matrix @ result.solution.values.ravel()).sum() == pytest.approx(counts.sum(), rel=1e-6)


def test_the_ground_beside_bright_spots_is_denoised():
    truth = 10 + gaussian_filter(1e5 * POINTS, 1.2)
    counts, ground = np.random.default_rng(0).poisson(truth), truth < 10.01
    mask = pc.create("forward", "mask", mask=np.ones(truth.shape))
    chosen = imaging.reconstruct(counts, mask, shape=truth.shape, likelihood="poisson", prox="auto")
    assert (chosen.solution.values - truth)[ground].std() < 0.6 * np.sqrt(10)
