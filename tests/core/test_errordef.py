"""Error bars for any cost, against iminuit and against closed forms."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import proxicbo_core as pc
from benchmarks.core.error_bars import LIKELIHOODS, hesse

PRECISION = np.array([[4.0, 1, 0.5], [1, 3, 1], [0.5, 1, 2]])


def bowl(centre):
    return lambda x: (x - centre) @ PRECISION @ (x - centre) / 2


def errors(fun, x0=(0.3, 0.3, 0.3), **options):
    return pc.minimize(fun, x0, errordef=0.5, convex=True, seed=0, **options)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_errors_are_those_of_hesse(name):
    cost, guess, bounds, errordef = LIKELIHOODS[name](np.random.default_rng(0))
    result = pc.minimize(cost, guess, bounds=bounds, errordef=errordef, restarts=0, seed=0)
    theirs = hesse(cost, result.solution.values, errordef)
    np.testing.assert_allclose(result.stderr, theirs.errors, rtol=0.02)
    np.testing.assert_allclose(result.correlation, theirs.covariance.correlation(), atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_any_units_and_correlation(seed):
    rng = np.random.default_rng(seed)
    units, turn = 10 ** rng.uniform(-9, 9, 4), np.linalg.qr(rng.normal(size=(4, 4)))[0]
    root = turn * [1, 0.1, 1e-2, 1e-4]

    def cost(x):
        z = np.linalg.solve(root, x / units - 1)
        return 1e4 + z @ z, 2 * np.linalg.solve(root.T, z) / units

    fun = cost if seed % 2 else lambda x: cost(x)[0]
    result = pc.minimize(fun, units, jac=bool(seed % 2), errordef=1, convex=True, seed=0)
    np.testing.assert_allclose(result.stderr, units * np.linalg.norm(root, axis=1), rtol=1e-3)


@pytest.mark.parametrize(
    "holding",
    [
        {"bounds": [(0, None)] * 3},
        {"prox": pc.create("prox", "weighted_l1", weights=[9, 0, 0])},
        {"constraints": LinearConstraint([[1, 0, 0]], 0)},
    ],
)
def test_an_entry_on_a_bound_or_a_kink_is_marked_and_held(holding):
    result = errors(bowl(np.array([-1.0, 2, 3])), **holding)
    assert result.at_bound.values.tolist() == [True, False, False]
    assert np.isnan(result.stderr[0])
    np.testing.assert_allclose(result.covariance[1:, 1:], np.linalg.inv(PRECISION[1:, 1:]), 1e-4)


@pytest.mark.parametrize(
    "tie",
    [{"constraints": LinearConstraint([[1, 1, 1]], 1, 1)}, {"prox": pc.create("prox", "simplex")}],
)
def test_shares_that_sum_to_one(tie):
    free = np.linalg.inv(PRECISION)
    expected = free - np.outer(free.sum(0), free.sum(0)) / free.sum()
    result = errors(bowl(np.array([0.4, 0.5, 0.6])), **tie)
    np.testing.assert_allclose(result.covariance, expected, 1e-3)


@pytest.mark.parametrize(
    "rim",
    [
        {"constraints": {"type": "eq", "fun": lambda x: x @ x - 1}},
        {"prox": pc.create("prox", "l2_ball", radius=1)},
    ],
)
def test_the_curvature_of_a_constraint_counts(rim):
    """On the unit circle, the cost is -100 cos(angle) and a constant."""
    result = errors(lambda x: -60 * x[0] - 80 * x[1], (0.5, 0.5), **rim)
    np.testing.assert_allclose(result.stderr, [0.08, 0.06], 1e-2)


@pytest.mark.parametrize(
    ("fun", "marks"),
    [
        (lambda x: (x[0] - 1) ** 2 + (x[2] - 1) ** 2 / 2, [False, True, False]),
        (lambda x: 50 * (x[0] * x[1] - 1) ** 2 + (x[2] - 1) ** 2 / 2, [True, True, False]),
        (lambda x: (x[0] + x[1] - 1) ** 2 + (x[2] - 1) ** 2 / 2, [True, True, False]),
        (lambda x: abs(x[0] - 0.3) + x[1] ** 2 + (x[2] - 1) ** 2 / 2, [True, False, False]),
    ],
)
def test_what_the_curvature_cannot_tell_is_undetermined(fun, marks):
    result = errors(fun, (0.3, 0, 1) if marks == [True, False, False] else (2, 0.3, 0.3))
    assert result.undetermined.values.tolist() == marks
    assert np.isinf(result.stderr).values.tolist() == marks
    assert result.stderr[2] == pytest.approx(1, rel=1e-3)


def test_the_errors_are_counted_saved_and_within_the_budget(tmp_path):
    calls = []

    def cost(x):
        calls.append(x)
        return bowl(1)(x)

    bounds = dict.fromkeys("abc", (-5, 5))
    result = pc.minimize(cost, bounds=bounds, errordef=0.5, max_evals=900, seed=0)
    assert result.n_evals == len(calls) <= 900
    pc.save(result, tmp_path / "fit.nc")
    pair = pc.load(tmp_path / "fit.nc").covariance.sel(parameter="a", other_parameter="b")
    assert pair == pytest.approx(np.linalg.inv(PRECISION)[0, 1], rel=1e-4)
    assert pc.minimize(cost, bounds=bounds, errordef=0.5, max_evals=9).stderr.isnull().all()


@pytest.mark.parametrize("errordef", [0, -1, np.nan, "half"])
def test_errordef_must_be_positive(errordef):
    with pytest.raises(pc.InputError, match="errordef"):
        pc.minimize(np.sum, [0.0], errordef=errordef)
