"""Descents are a registered kind, and the core works without those of ``standard``."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, rosen, rosen_der

import proxicbo_core as pc
from proxicbo_core import kit, testing

BELOW_A_LINE = LinearConstraint([1, 1], ub=1)


def watching(calls, needs=()):
    """It cannot tell whether it has settled, so the usual descent goes on."""

    def descend(objective, points, steps, atol):
        calls.append(len(points))
        return points, objective.energy(points)[:, 0], None

    return SimpleNamespace(name="watching", needs=needs, descend=descend)


def test_the_registered_descents():
    ours = {"constrained", "gauss_newton", "proximal_gradient", "quasi_newton"}
    assert ours <= set(pc.available("descent"))


def test_the_chosen_descent_does_the_work():
    def evaluations(descent):
        call = {"jac": rosen_der, "convex": True, "descent": descent, "seed": 0}
        result = pc.minimize(rosen, [-1.2, 1], **call)
        np.testing.assert_allclose(result.solution, 1, atol=1e-4)
        return result.n_evals

    assert 2 * evaluations("quasi_newton") < evaluations("proximal_gradient")


def test_a_descent_that_cannot_tell_hands_over_to_the_next():
    calls = []
    result = pc.minimize(rosen, [-1.2, 1], convex=True, descent=watching(calls), seed=0)
    assert calls
    np.testing.assert_allclose(result.solution, 1, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"descent": "gauss_newton"}, "needs 'curvature'"),
        ({"descent": "quasi_newton", "prox": pc.create("prox", "simplex")}, "'coordinatewise'"),
        ({"descent": watching([]), "constraints": BELOW_A_LINE}, "ignore the constraints"),
        ({"descent": watching([], "coordinatewise")}, "must be a tuple of"),
        ({"descent": print}, "name, needs and descend"),
    ],
)
def test_a_descent_that_does_not_suit_is_refused(options, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.minimize(rosen, [0.2, 0.8], **options)


ALONE = """
import functools, importlib.metadata, sys
importlib.metadata.entry_points = functools.partial(importlib.metadata.entry_points, name="core")
import numpy as np, pytest
import proxicbo_core as pc

assert list(pc.available("search")) == ["restarts"]
assert list(pc.available("descent")) == ["proximal_gradient"]
result = pc.minimize(lambda x: (x[0] ** 2 - 1) ** 2 + 0.3 * x[0], bounds=[(-3, 3)], seed=0)
assert result.converged and abs(result.solution.item() + 1.0356) < 1e-3, result
with pytest.raises(pc.PluginError, match="proxicbo-standard"):
    pc.minimize(np.sum, [1.0], constraints={"type": "ineq", "fun": np.sum})
assert "proxicbo_standard" not in sys.modules
"""


def test_the_core_alone_solves_a_problem():
    done = subprocess.run([sys.executable, "-c", ALONE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_core_names_no_part_that_it_does_not_hold():
    source = "".join(file.read_text() for file in Path(pc.__file__).parent.rglob("*.py"))
    names = ("general", "quasi_newton", "gauss_newton", "newton", "starts")
    assert [name for name in names if f'"{name}"' in source] == []


@given(st.integers(0, 10_000))
def test_differences_are_exact_for_a_parabola_and_keep_to_the_bounds(seed):
    rng = np.random.default_rng(seed)
    square, line = rng.normal(size=(2, 4))
    x = rng.uniform(-0.3, 1.3, (5, 4)).clip(0, 1)

    def parabola(probes):
        assert ((probes >= 0) & (probes <= 1)).all()
        return probes**2 @ square + probes @ line

    slopes, _ = kit.differences(parabola, x, parabola(x), 0.2, (0, 1), second_order=True)
    np.testing.assert_allclose(slopes, 2 * square * x + line, atol=1e-9)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 4)), min_size=1))
def test_a_tally_counts_the_attempts_at_each_problems_lowest_level(attempts):
    tally = kit.Tally(3, (1,))
    for row, level in np.array(attempts)[..., None]:
        tally.offer(row, level[:, None], level, level == tally.energy[row])
        tally.count(row, level == tally.energy[row])
    for row in {row for row, _ in attempts}:
        levels = [level for own, level in attempts if own == row]
        assert tally.solution[row] == tally.energy[row] == min(levels)
        assert tally.agreed[row] == levels.count(min(levels)) == len(levels) - tally.missed[row]


@pytest.mark.parametrize("name", ["proximal_gradient", "quasi_newton"])
def test_our_descents_conform(name):
    testing.check_descent(name)


@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda x, energy, settled: (x, energy - 100, settled), AssertionError, "energy must be"),
        (lambda x, energy, settled: (x, energy, ~settled), AssertionError, "Settling"),
        (lambda x, energy, settled: (x, energy, True), pc.InputError, "with the shapes"),
        (lambda x, energy, settled: None, pc.InputError, "with the shapes"),
    ],
)
def test_a_wrong_descent_is_told_its_fault(spoil, error, cause):
    def descend(*arguments):
        return spoil(*pc.create("descent", "quasi_newton").descend(*arguments))

    with pytest.raises(error, match=cause):
        testing.check_descent(SimpleNamespace(name="wrong", needs=(), descend=descend))
