"""Each conformance check passes a sound part, and fails each way of breaking it."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import kit, testing

MATRIX = np.random.default_rng(0).standard_normal((3, 3))
CLOUD = np.random.default_rng(1).standard_normal((2, 3, 3))


def part(sound, **broken):
    return SimpleNamespace(**sound | broken)


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def squares(v):
    return np.square(v).sum(-1)


L1 = {"value": lambda v: np.abs(v).sum(-1), "prox": soft, "separable": True}
BOX = {"value": lambda v: np.where((np.abs(v) <= 1).all(-1), 0, np.inf)}
SMOOTH = {"value": squares, "gradient": lambda v: 2 * v}
TANH = {
    "shape": (3,),
    "apply": lambda v: np.tanh(v @ MATRIX.T),
    "pullback": lambda v, w: (w / np.cosh(v @ MATRIX.T) ** 2) @ MATRIX,
}
COSINE = {
    "data": np.zeros(3),
    "value": lambda z: np.cos(z).sum(-1),
    "value_and_grad": lambda z: (np.cos(z).sum(-1), -np.sin(z)),
}


def test_sound_parts_pass():
    testing.check_prox(part(L1), 5)
    testing.check_prox(part(BOX, prox=lambda v, step: v.clip(-1, 1)), (2, 3))
    testing.check_smooth(part(SMOOTH), CLOUD)
    testing.check_forward(part(TANH), likelihood=part(COSINE))
    testing.check_likelihood(part(COSINE))
    testing.check_problem(pc.Problem(part(SMOOTH), part(L1), shape=(3,)))
    testing.check_solver(Descent())


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (part(L1, prox=lambda v, step: soft(v, 1.0)), "does not minimise"),
        (part(L1, prox=lambda v, step: soft(v, 1.02 * step)), "does not minimise"),
        (part(L1, prox=lambda v, step: soft(v, 0.98 * step)), "does not minimise"),
        (part(L1, prox=lambda v, step: v * (np.abs(v) > step)), "does not minimise"),
        (part(L1, prox=lambda v, step: soft(v, np.max(step))), "Batching"),
        (part(L1, value=lambda v: np.abs(v).sum()), "Batching"),
        (part(L1, project=lambda v: v.clip(0)), "project"),
        (part(BOX, prox=lambda v, step: v.clip(-0.9, 0.9)), "does not minimise"),
        (part(BOX, prox=lambda v, step: v.clip(-1.1, 1.1)), "not finite"),
        (part(BOX, prox=lambda v, step: v.clip(-1, 1, out=v)), "writes to its argument"),
    ],
)
def test_broken_prox(g, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_prox(g, 5)


def test_a_false_claim_to_be_separable():
    ball = pc.create("prox", "l2_ball")
    with pytest.raises(AssertionError, match="by entry"):
        testing.check_prox(part({"value": ball.value, "prox": ball.prox}, separable=True), 5)


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"gradient": lambda v: 2.001 * v}, "Gradient"),
        ({"gradient": lambda v: 2 * v.mean(1, keepdims=True) + 0 * v}, "Batching"),
        ({"value": lambda v: squares(v).ravel()}, "Batching"),
        ({"value": lambda v: squares(v - v.mean(1, keepdims=True))}, "Batching"),
        ({"value_and_grad": lambda v: (squares(v) + 1, 2 * v)}, "same value"),
        ({"take": lambda index: part(SMOOTH, value=lambda v: squares(v) + index[0])}, "take"),
        ({"fast": lambda: part(SMOOTH, value=lambda v: squares(v) / 2)}, "fast"),
        ({"metric": lambda v: v}, "metric"),
    ],
)
def test_broken_smooth_term(broken, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_smooth(part(SMOOTH, **broken), CLOUD)


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"pullback": lambda v, w: (w / np.cosh(v @ MATRIX.T) ** 2) @ MATRIX.T}, "Adjoint"),
        ({"pullback": lambda v, w: w @ MATRIX}, "Adjoint"),
        ({"apply": lambda v: np.tanh(v @ MATRIX.T) / np.abs(v).max()}, "Batching"),
        ({"linear": True}, "linear"),
        ({"fuse": lambda likelihood: part(SMOOTH)}, "fused"),
    ],
)
def test_broken_forward_model(broken, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_forward(part(TANH, **broken), likelihood=part(COSINE))


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"value_and_grad": lambda z: (np.cos(z).sum(-1), np.sin(z))}, "Gradient"),
        ({"convex": True}, "convex"),
    ],
)
def test_broken_likelihood(broken, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_likelihood(part(COSINE, **broken))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda size: np.random.standard_normal(size), "global random"),  # noqa: NPY002
        (lambda size: np.random.default_rng().standard_normal(size), "two results"),
        (lambda size: np.ones(size[1:]), "start must give"),
    ],
)
def test_broken_start(draw, message):
    def start(rng, index, particles):
        return draw((len(index), particles, 3))

    with pytest.raises(AssertionError, match=message):
        testing.check_problem(pc.Problem(part(SMOOTH), shape=(3,), start=start))


@dataclass
class Descent:
    """Proximal gradient descent, with one fault."""

    fault: str = ""
    name: str = "descent"

    def init(self, objective, cloud):
        self.first = cloud
        return kit.first_state(objective, cloud)

    def step(self, objective, state, rng):
        point = state.cloud
        match self.fault:
            case "Seeding":
                point = point + 1e-3 * np.random.default_rng().standard_normal(point.shape)
            case "Counting":
                objective.f.value(point)
            case "another's result":
                point = point - 1e-3 * point.mean(axis=0)
            case "Progress":
                return state
            case "had finished":
                point = point + 0 * self.first
        new = kit.descend(objective, state, point, 0.1)
        return replace(new, energy=new.value) if self.fault == "State.energy" else new


@pytest.mark.parametrize(
    "fault", ["Seeding", "Counting", "another's result", "Progress", "had finished", "State.energy"]
)
def test_broken_solver(fault):
    with pytest.raises(AssertionError, match=fault):
        testing.check_solver(Descent(fault), steps=40)
