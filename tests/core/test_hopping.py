"""Consensus among local minima and its descents, against CVXPY, a literal BFGS and known minima."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ortho_group

import proxicbo_core as pc
from benchmarks.core import user_problems
from proxicbo_standard._descents.secants import Secants
from proxicbo_standard._general.moves import MOVES, Shares


def rastrigin(x, centre):
    z = x - centre
    value = np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z), axis=-1)
    return value, 2 * z + 20 * np.pi * np.sin(2 * np.pi * z)


def run(f, size, **options):
    return pc.minimize(f, jac=True, vectorized=True, bounds=[(-5, 5)] * size, seed=0, **options)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.integers(1, 14))
def test_the_compact_secants_are_bfgs_on_the_last_ten_pairs(seed, count):
    rng, size = np.random.default_rng(seed), 6
    root, diagonal = rng.normal(size=(size, size)), rng.uniform(0.5, 2, size)
    moves, slope = rng.normal(size=(count, size)), rng.normal(size=size)
    changes = moves @ (root @ root.T + np.eye(size))
    secants, inverse = Secants(1, size), np.diag(diagonal)
    for s, y in zip(moves, changes, strict=True):
        secants.learn(np.array([True]), s[None], y[None])
    secants.metric[0], secants.size[0] = diagonal, 1
    for s, y in zip(moves[-10:], changes[-10:], strict=True):
        left = np.eye(size) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    found = -secants.direction(slope[None], True, -np.inf, np.inf)[0]
    np.testing.assert_allclose(found, inverse @ slope, rtol=1e-7, atol=1e-10)


def test_the_steps_go_to_the_moves_that_gain():
    shares, rng = Shares(), np.random.default_rng(0)
    allowed = np.arange(2 * len(MOVES)) < 3
    shares.charge(np.arange(3).repeat(100), np.full(300, 50))
    shares.gain[1] = 9
    chosen = np.bincount(shares.choose(allowed, 6000, rng), minlength=len(allowed)) / 6000
    np.testing.assert_allclose(chosen[:3], np.array([1, 10, 1]) / 12, atol=0.02)
    assert not chosen[3:].any()


def test_countless_minima_under_l1():
    """The sum separates, so a fine grid on each axis gives the global minimum."""
    centre, grid = np.random.default_rng(0).uniform(-3, 3, 12), np.linspace(-5, 5, 200_001)
    least = (rastrigin(grid[:, None, None], centre[:, None])[0] + abs(grid)[:, None]).min(0).sum()
    result = run(lambda x: rastrigin(x, centre), 12, prox=pc.create("prox", "l1"), max_evals=60_000)
    assert result.objective == pytest.approx(least, abs=1e-4)


def test_consensus_leads_down_a_funnel_that_no_axis_follows():
    """The mean level is about 13, and 24 without that move; either varies by 1.6."""

    def level(seed):
        turn = ortho_group.rvs(20, random_state=seed)
        centre = np.random.default_rng(seed).uniform(-2, 2, 20) @ turn

        def turned(x):
            value, slope = rastrigin(x @ turn, centre)
            return value, slope @ turn.T

        return run(turned, 20, max_evals=4000).objective.item()

    assert np.mean([level(seed) for seed in range(12)]) < 18.5


@pytest.mark.parametrize(
    "pose",
    [
        pytest.param(lambda rng: user_problems.tones(rng, 8, 100), id="pruning finds tones"),
        pytest.param(
            lambda rng: user_problems.phase(rng, 200, 70, 5), id="a heavier g finds phases"
        ),
    ],
)
@pytest.mark.slow
def test_a_move_solves_what_the_others_do_not(pose):
    """Over four in five are solved, and under one in ten without that move."""
    solved = 0
    for seed in range(9):
        problem = pose(np.random.default_rng(seed))
        solved += problem.minimize(seed=seed, max_evals=9000).objective <= problem.target
        if solved == 3:
            break
    assert solved == 3


def test_a_budget_that_ends_among_countless_minima_confirms_nothing():
    centre = np.random.default_rng(0).uniform(-3, 3, 40)
    result = run(lambda x: rastrigin(x, centre), 40, max_evals=4000)
    assert result.objective > 1
    assert not result.converged
    assert result.n_evals <= 4000


TERMS = {
    "l1": ({"weight": 2}, lambda x: (2 * cp.norm1(x), [])),
    "simplex": ({}, lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "l2_ball": ({"radius": 1}, lambda x: (0, [cp.norm(x) <= 1])),
    "group_l1": (
        {"weight": 2, "groups": 4},
        lambda x: (2 * sum(cp.norm(x[n : n + 4]) for n in range(0, x.size, 4)), []),
    ),
    "tv": ({"weight": 2, "ndim": 1}, lambda x: (2 * cp.tv(x), [])),
}


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_any_prox_reaches_cvxpys_minimum(name, constrained):
    rng, (options, written), x = np.random.default_rng(0), TERMS[name], cp.Variable(12)
    matrix, seen = rng.normal(size=(20, 12)), rng.normal(0, 3, 20)
    penalty, limits = written(x)
    limits += [x[0] - x[5] >= 0.3, cp.sum(x[6:]) == 0.2] * constrained
    least = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - seen) + penalty), limits).solve()
    constraints = [
        {"type": "ineq", "fun": lambda v: v[0] - v[5] - 0.3},
        {"type": "eq", "fun": lambda v: v[6:].sum() - 0.2},
    ]
    result = pc.minimize(
        lambda v: np.sum((matrix @ v - seen) ** 2),
        np.full(12, 0.1),
        jac=lambda v: 2 * (matrix @ v - seen) @ matrix,
        prox=pc.create("prox", name, **options),
        seed=0,
        **({"constraints": constraints, "convex": True} if constrained else {}),
    )
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-5)


def test_each_problem_of_a_batch_hops_to_its_own_minimum():
    class Wells:
        """Tilted double wells. The lower side of each is that of its sign."""

        def __init__(self, signs):
            self.signs, self.batch = signs, len(signs)

        def take(self, index):
            return Wells(self.signs[index])

        def value(self, v):
            return self.value_and_grad(v)[0]

        def value_and_grad(self, v):
            tilt = 0.3 * self.signs[:, None]
            return np.sum((v**2 - 1) ** 2 - tilt * v, axis=-1), 4 * v * (v**2 - 1) - tilt

    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, 14))
    box = pc.create("prox", "box", lower=np.full(14, -2), upper=np.full(14, 2))
    result = pc.solve(pc.Problem(Wells(signs), box, shape=(14,)), seed=0)
    np.testing.assert_array_equal(np.sign(result.solution), signs)
    assert result.converged.all()
