"""Each part gives on a device what it gives in NumPy, where other tests hold it to references."""

import gc
import pickle

import numpy as np
import pytest
import scipy.sparse

import proxicbo_core as pc
import proxicbo_quantization as quantization
from proxicbo_core import kit, testing

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(9, 6))
COUNTS = RNG.poisson(5, (2, 9))
GAPPED = np.ma.masked_where(np.arange(9) == 4, COUNTS[0])


def agree(device, method, *arguments, rtol=1e-10):
    where = kit.choose_device(device)
    found = method(*(where.put(own) if np.ndim(own) else own for own in arguments))
    wanted = method(*arguments)
    pairs = zip(found, wanted, strict=True) if isinstance(wanted, tuple) else [(found, wanted)]
    for own, reference in pairs:
        assert kit.device_of(own) == where
        size = np.abs(reference[np.isfinite(reference)]).max(initial=0)
        np.testing.assert_allclose(kit.to_host(own), reference, rtol=0, atol=rtol * size)


PROXES = [
    ("box", {"lower": -np.arange(6) / 4, "upper": 0.5}),
    ("elastic_net", {"l1": 0.3, "l2": np.arange(6)}),
    ("l1_box", {"weight": 0.2, "lower": -1}),
    ("group_l1", {"groups": [2, 0, 0, 1, 2, 2], "weight": [0.1, 1, 2]}),
    ("group_l1", {"groups": 3}),
    ("l2_ball", {"radius": 2, "center": np.arange(6) / 6}),
    ("simplex", {"total": 2}),
]


@pytest.mark.parametrize(("name", "options"), PROXES)
def test_prox_operators(device, name, options):
    g, rng = pc.create("prox", name, **options), np.random.default_rng(1)
    v = rng.normal(size=(2, 5, 6))
    agree(device, g.prox, v, 0.7)
    agree(device, g.prox, v, rng.uniform(0.1, 2, (2, 5, 1)))
    agree(device, g.value, np.concatenate([v, g.prox(v, 0.7)], axis=1))
    testing.check_prox(g, 6, device=device)


CAMERA = {"gain": 2.0, "offset": 1.0, "read_noise": 0.5, "saturation": 7}
LIKELIHOODS = [
    ("gaussian", {"data": COUNTS, "sigma": 1 + np.arange(9), "batch": True}),
    ("gaussian", {"data": GAPPED}),
    ("huber", {"data": GAPPED, "delta": 1.5}),
    ("poisson", {"data": COUNTS, "background": 0.5, "batch": True}),
    ("poisson", {"data": GAPPED}),
    ("bernoulli", {"data": COUNTS[0] > 4}),
    ("poisson_gaussian", {"data": GAPPED, **CAMERA}),
]


@pytest.mark.parametrize(("name", "options"), LIKELIHOODS)
def test_likelihoods(device, name, options):
    likelihood = pc.create("likelihood", name, **options)
    predictions = np.random.default_rng(1).uniform(2, 9, (2, 3, 9))
    for method in (likelihood.value_and_grad, likelihood.curvature):
        agree(device, method, predictions)
    agree(device, kit.FullLikelihood(likelihood).conjugate_prox, predictions / 9, 0.3, rtol=1e-7)
    testing.check_likelihood(likelihood, device=device)


def one_bit(matrix):
    return pc.create("forward", "one_bit", matrix=matrix, dither=0.1, omega=3.0)


def structured():
    signal = np.ones(1100)
    return quantization.encode(signal, omega=1, measurements=4000, structured=True, seed=0).matrix


def blur(boundary, **options):
    return lambda: pc.create("forward", "blur", shape=(7, 6, 3), boundary=boundary, **options)


MODELS = {
    "dense": lambda: pc.create("forward", "linear", matrix=MATRIX, shape=(2, 3)),
    "sparse": lambda: kit.adapt("forward", scipy.sparse.csr_array(MATRIX * (MATRIX > 0))),
    "one-bit": lambda: one_bit(MATRIX),
    "one-bit, structured": lambda: one_bit(structured()),
    "one-bit, restricted": lambda: one_bit(structured()).restrict(
        scipy.sparse.eye_array(1050, 1100, k=3, format="csr")
    ),
    "mask": lambda: pc.create("forward", "mask", mask=MATRIX > 0),
    "gaussian blur": blur("reflect", sigma=0.8),
    **{
        f"blur, {boundary}": blur(boundary, kernel=np.abs(MATRIX[:4, :3]))
        for boundary in ("reflect", "nearest", "wrap", "zero", "unknown")
    },
}


@pytest.mark.parametrize("name", MODELS)
def test_forward_models(device, name):
    model, rng = MODELS[name](), np.random.default_rng(1)
    v = rng.normal(size=(2, 3, *model.shape))
    agree(device, model.apply, v)
    agree(device, model.pullback, v, rng.normal(size=model.apply(v).shape))


def test_the_one_bit_formula_is_the_fused_cost(device):
    noise = pc.create("likelihood", "gaussian", data=np.sign(MATRIX[:, 0]), sigma=0.5)
    fit, v = pc.DataFit(one_bit(MATRIX), noise), np.random.default_rng(1).normal(size=(1, 4, 6))
    agree(device, fit.value_and_grad, v)
    agree(device, fit.fast().value_and_grad, v.astype(np.float32), rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((7, 6), {"bounds": (-0.5, 1)}),
        ((7, 6), {"isotropic": False}),
        ((9,), {"ndim": 1}),
        ((5, 4, 3), {"channel_axis": -1, "tolerance": 1e-4}),
        ((3, 4, 5), {"ndim": 3, "spacing": [2, 1, 1], "isotropic": False, "tolerance": 1e-4}),
    ],
)
def test_total_variation(device, shape, options):
    g = pc.create("prox", "tv", weight=0.3, **options)
    v = np.random.default_rng(1).normal(size=(1, 4, *shape))
    v[0, 0] = 0.25
    steps = np.reshape([1, 0, 0.5, 100], (1, 4, *[1] * len(shape)))
    agree(device, g.prox, v, steps, rtol=1e-8)
    agree(device, g.value, np.concatenate([v, g.prox(v, 1.0)], axis=1))


def test_a_constant_goes_to_the_device_once_and_no_further(strict):
    resident, v = kit.Resident(), kit.choose_device(strict).put(np.ones(3))
    constant = np.arange(3.0)
    assert resident(constant, v) is resident(constant, v)
    assert len(pickle.dumps(resident)) == len(pickle.dumps(kit.Resident()))
    for level in range(20):
        # Each of these may get the id of the last.
        assert kit.to_host(resident(np.full(3, level), v)).tolist() == [level] * 3
        gc.collect(0)
