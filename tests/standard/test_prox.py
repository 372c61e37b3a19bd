"""Every prox against its definition, written out again for CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import proxicbo_core as pc

WEIGHTS = np.array([0, 0.5, 1, 2, 0.1, 3])
LOWER, UPPER = np.array([-1, 0, 0.5, -2, -3, 1]), np.array([1, 2, 0.7, -1, 3, 1])
CENTER = np.arange(6) / 4

# The options of each operator, and its penalty and constraints.
CASES = {
    "l1": ({"weight": 0.7}, lambda u: (0.7 * cp.norm1(u), [])),
    "box": ({"lower": LOWER, "upper": UPPER}, lambda u: (0, [u >= LOWER, u <= UPPER])),
    "nonnegative": ({}, lambda u: (0, [u >= 0])),
    "weighted_l1": ({"weights": WEIGHTS}, lambda u: (WEIGHTS @ cp.abs(u), [])),
    "l1_box": (
        {"weight": 0.7, "lower": LOWER, "upper": UPPER},
        lambda u: (0.7 * cp.norm1(u), [u >= LOWER, u <= UPPER]),
    ),
    "elastic_net": ({"l1": 0.4, "l2": 3}, lambda u: (0.4 * cp.norm1(u) + 1.5 * cp.sum(u**2), [])),
    "group_l1": (
        {"groups": list("cacbac"), "weight": [1, 0.2, 2]},
        lambda u: (cp.norm(u[[1, 4]]) + 0.2 * cp.abs(u[3]) + 2 * cp.norm(u[[0, 2, 5]]), []),
    ),
    "l2_ball": ({"radius": 1.5, "center": CENTER}, lambda u: (0, [cp.norm(u - CENTER) <= 1.5])),
    "simplex": ({"total": 2}, lambda u: (0, [u >= 0, cp.sum(u) == 2])),
}
each_operator = pytest.mark.parametrize("name", CASES)
points = arrays(np.float64, 6, elements=st.floats(-1e3, 1e3, allow_subnormal=False))


def make(name):
    return pc.create("prox", name, **CASES[name][0])


@each_operator
def test_prox_and_value_agree_with_cvxpy(name):
    g, u, rng = make(name), cp.Variable(6), np.random.default_rng(0)
    penalty, constraints = CASES[name][1](u)
    for step in (0.05, 0.6, 3.0):
        v = 2 * rng.standard_normal(6)
        definition = cp.Problem(
            cp.Minimize(penalty + cp.sum((u - v) ** 2) / (2 * step)), constraints
        )
        definition.solve(solver="CLARABEL")
        ours = g.prox(v, step)
        np.testing.assert_allclose(ours, u.value, atol=3e-4)
        total = g.value(ours) + np.sum((ours - v) ** 2) / (2 * step)
        assert total == pytest.approx(definition.value, rel=1e-6)
        assert np.isinf(g.value(v - 5)) == bool(constraints)


@each_operator
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(v=points, other=points, step=st.floats(1e-3, 1e3))
def test_the_move_is_a_subgradient(name, v, other, step):
    g = make(name)
    found, rival = g.prox(v, step), g.prox(other, 1e-3)
    tangent = g.value(found) + (v - found) @ (rival - found) / step
    assert np.isfinite(tangent)
    assert g.value(rival) >= tangent - 1e-9 * (1 + v @ v + other @ other) / min(step, 1)


@each_operator
@pytest.mark.parametrize(("dtype", "size"), [(np.float32, 10), (np.float64, 1e15)])
def test_rounding_leaves_no_point_outside(name, dtype, size):
    g = make(name)
    v = (size * np.random.default_rng(0).standard_normal((200, 6))).astype(dtype)
    assert np.isfinite(g.value(g.prox(v, 0.1).astype(dtype))).all()


@each_operator
def test_least_squares_with_each_agrees_with_cvxpy(name):
    rng, u = np.random.default_rng(1), cp.Variable(6)
    matrix, data = rng.standard_normal((12, 6)), 3 * rng.standard_normal(12)
    penalty, constraints = CASES[name][1](u)
    cost = cp.sum_squares(matrix @ u - data) / 2 + penalty
    minimum = cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")
    f = pc.DataFit(matrix, pc.create("likelihood", "gaussian", data=data))
    result = pc.solve(pc.Problem(f, make(name)), seed=0)
    assert result.converged
    assert result.objective == pytest.approx(minimum, rel=1e-6)


def test_groups_by_size():
    g = pc.create("prox", "group_l1", groups=2, weight=2)
    assert g.value([3, 4, 0, 1]) == 12
    np.testing.assert_allclose(g.prox([3, 4, 0, 1, 0, 0], 0.5), [2.4, 3.2, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("l1", {"weight": -1}, "zero or positive"),
        ("weighted_l1", {"weights": [1, np.nan]}, "NaN"),
        ("box", {"lower": 1, "upper": 0}, "inverted"),
        ("elastic_net", {"l2": -1}, "l2 weight"),
        ("l2_ball", {"radius": 0}, "radius"),
        ("simplex", {"total": -1}, "total"),
        ("group_l1", {"groups": [[0, 1], [2, 3, 4]]}, "a label for each entry"),
        ("group_l1", {"groups": [[0, 1], [2, 3]]}, "a label for each entry"),
        ("group_l1", {"groups": 0}, "group size"),
        ("group_l1", {"groups": 4}, "6 entries"),
        ("group_l1", {"groups": [0, 0, 1]}, "3 group labels"),
        ("group_l1", {"groups": 2, "weight": [1, 2]}, "3 groups, but 2 weights"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.create("prox", name, **options).value(np.ones(6))
