import numpy as np
import pytest
import scipy.ndimage

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core import kit
from proxicbo_imaging._primal_dual import fused

RNG = np.random.default_rng(0)
SCENE = 5 + 40 * np.pad(np.ones((8, 10)), [(3, 5), (4, 4)])
BLURRED = scipy.ndimage.gaussian_filter(SCENE, 1.0)
NOISY = RNG.normal(SCENE, 4)
SHORT = {"weight": 0.3, "max_evals": 5}
CAMERA = {"gain": 1.0, "offset": 0, "read_noise": 1.0, "saturation": 45}

JOBS = {
    "chosen weight": (NOISY, {}),
    "holes and outliers": (
        np.where(RNG.random(SCENE.shape) < 0.2, np.nan, NOISY),
        {"outliers": 6, **SHORT},
    ),
    "counts": (RNG.poisson(SCENE), {"poisson": True, **SHORT}),
    "blurred counts": (RNG.poisson(BLURRED), {"blur": 1.0, "poisson": True, **SHORT}),
    "colours": (
        RNG.normal(BLURRED[..., None], 3, (16, 18, 3)),
        {"blur": 1.0, "boundary": "reflect", **SHORT},
    ),
    "volume": (
        RNG.normal(SCENE, 3, (4, 16, 18)),
        {"axes": "ZYX", "spacing": [2, 1, 1], "bounds": (5, 45), **SHORT},
    ),
    "hessian": (RNG.normal(SCENE, 3, (4, 16, 18)), {"axes": "ZYX", "prox": "hessian", **SHORT}),
    "local weight": (RNG.poisson(np.kron(SCENE, np.ones((2, 2)))), {"poisson": True}),
    "saturated": (RNG.normal(BLURRED, 2).clip(max=35), {"blur": 1.0, **SHORT}),
    "signal": (NOISY[6], {"sigma": 4, **SHORT}),
    "l1": (RNG.poisson(BLURRED), {"blur": 1.0, "poisson": True, "prox": "l1", **SHORT}),
    "camera": (RNG.poisson(BLURRED).clip(max=45), {"blur": 1.0, **CAMERA, **SHORT}),
}


@pytest.mark.parametrize("name", JOBS)
def test_restore_agrees_to_rounding_without_the_hosts_steps(device, name, monkeypatch):
    data, options = JOBS[name]
    here = imaging.restore(data, seed=0, **options)
    monkeypatch.delattr(fused, "primal_step")
    there = imaging.restore(kit.choose_device(device).put(data), seed=0, device=device, **options)
    assert there.attrs["device"] == kit.choose_device(device).name
    assert there.status == here.status
    assert there.weight.item() == pytest.approx(here.weight.item(), 1e-8)
    np.testing.assert_allclose(there.solution, here.solution, atol=1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
def test_reconstruct_from_a_complex_matrix(device, dtype):
    rng, step = np.random.default_rng(0), np.repeat([1.0, 3.0], 10)
    matrix = rng.normal(size=(12, 20)) + 1j * rng.normal(size=(12, 20))
    run = {"shape": (20,), "dtype": dtype, "seed": 0, **SHORT}
    here = imaging.reconstruct(matrix @ step, matrix, **run)
    given = map(kit.choose_device(device).put, (matrix @ step, matrix))
    there = imaging.reconstruct(*given, device=device, **run)
    np.testing.assert_allclose(there.solution, here.solution, atol=1e-8)


def test_a_users_model_gets_only_the_devices_arrays(device):
    class Binning:
        shape, linear, devices = (16,), True, set()

        def apply(self, v):
            self.devices.add(kit.device_of(v))
            return v[..., ::2] + v[..., 1::2]

        def pullback(self, v, cotangent):
            self.devices.add(kit.device_of(cotangent))
            return kit.namespace(v).repeat(cotangent, 2, axis=-1)

    data = np.repeat([2.0, 6.0], 4)
    result = imaging.reconstruct(data, Binning(), shape=(16,), weight=0.01, device=device)
    assert Binning.devices == {kit.choose_device(device)}
    np.testing.assert_allclose(result.solution, np.repeat([1, 3], 8), atol=0.01)


def test_the_swarm_of_one_bit_images_takes_the_same_steps(device):
    problem = pc.create("problem", "one-bit-image", size=8, omega=4.0)
    run = {"solver": "apg", "mu": 0.01, "plain": True, "max_steps": 4, "particles": 3, "seed": 0}
    there, here = pc.solve(problem, device=device, **run), pc.solve(problem, **run)
    np.testing.assert_allclose(there.solution, here.solution, atol=1e-3)  # in single precision
