"""Every part that our own plugins register passes the public conformance checks.

A new part with required options fails here until they are added below.
"""

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import testing
from proxicbo_core._base.registry import registry

OURS = ("core", "standard", "lidar", "quantization", "imaging")
RNG = np.random.default_rng(0)
MATRIX, IMAGE = RNG.standard_normal((8, 6)) / 3, (4, 5)
OPTIONS = {
    "box": {"lower": -1, "upper": 0.5},
    "group_l1": {"groups": 5},
    "l1_box": {"lower": -1, "upper": 0.5},
    "tv": {"weight": 0.3, "bounds": (-2, 1), "tolerance": 1e-10},
    "hessian": {"weight": 0.3, "bounds": (-2, 1), "tolerance": 1e-10},
    "weighted_l1": {"weights": RNG.uniform(0, 2, IMAGE)},
    "blur": {"shape": IMAGE, "kernel": RNG.uniform(size=(3, 3))},
    "linear": {"matrix": MATRIX, "shape": (2, 3)},
    "mask": {"mask": RNG.uniform(size=IMAGE) < 0.6},
    "one_bit": {"matrix": MATRIX, "dither": RNG.uniform(-0.2, 0.2, 8), "omega": 7.0},
    "random_one_bit": {"size": 6, "omega": 7.0, "seed": 0},
    "lidar-doppler": {"trials": 2},
    "lidar-static": {"trials": 2},
    "one-bit-image": {"size": 8},
    "one-bit-sparse": {"size": 12, "sparsity": 2},
}


def each(kind, but=()):
    plugins = [plugin for plugin in registry().plugins if plugin.name in OURS]
    names = [name for plugin in plugins for name in plugin.factories[kind] if name not in but]
    return pytest.mark.parametrize("name", names)


def make(kind, name):
    return pc.create(kind, name, **OPTIONS.get(name, {}))


def test_all_our_plugins_are_here():
    assert set(OURS) <= {plugin.name for plugin in registry().plugins}


@each("prox")
def test_prox(name):
    testing.check_prox(make("prox", name), IMAGE)


@each("forward", but=["lidar"])
def test_forward_model(name):
    forward = make("forward", name)
    signs = np.where(forward.apply(np.ones((1, 1, *forward.shape)))[0, 0] > 0, 1.0, -1.0)
    testing.check_forward(forward, likelihood=pc.create("likelihood", "gaussian", data=signs))


@each("likelihood", but=["point_process"])
@pytest.mark.parametrize("batch", [False, True])
def test_likelihood(name, batch):
    # So few data cannot show a camera's calibration.
    known = {"gain": 2, "offset": 0, "read_noise": 1} if name == "poisson_gaussian" else {}
    likelihood = pc.create("likelihood", name, data=MATRIX[:3] > 0, batch=batch, **known)
    testing.check_likelihood(likelihood)


@pytest.mark.parametrize("doppler", [False, True])
def test_lidar_model_and_point_process(doppler):
    """These two need positive rates, and a delay at which there are photons."""
    rng, pulses = np.random.default_rng(1), np.array([0.0, 130, 310, 520])
    detections = np.sort([*(pulses + rng.normal(20, 0.5, 4)), *rng.uniform(0, 700, 6)])
    trace = {"detections": detections, "pulses": pulses, "duration": 700, "max_delay": 50}
    forward = pc.create("forward", "lidar", **trace, pulse_width=0.5, doppler=doppler)
    cloud = rng.uniform([0.5, 0.005, 19, -40], [2, 0.02, 21, 40], (2, 3, 4))[..., : 3 + doppler]
    likelihood = pc.create("likelihood", "point_process")
    testing.check_likelihood(likelihood, forward.apply(cloud))
    testing.check_forward(forward, cloud, likelihood=likelihood)


@each("solver")
def test_solver(name):
    if getattr(make("solver", name), "needs", ()):
        # It runs only on its own domain's problems, where the seed must still fix the result.
        problem = make("problem", "lidar-static")
        if name == "primal_dual":
            likelihood = pc.create("likelihood", "gaussian", data=MATRIX[:, 0])
            problem = pc.Problem(pc.DataFit(MATRIX, likelihood), make("prox", "l1"))
        first, second = (pc.solve(problem, solver=name, seed=0) for _ in range(2))
        assert first.equals(second)
    else:
        testing.check_solver(name)


@each("problem")
def test_problem(name):
    testing.check_problem(make("problem", name))
