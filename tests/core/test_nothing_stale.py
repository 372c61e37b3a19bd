"""A checkpoint never vouches for another function, and workers neither linger nor lose an error."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy import optimize

import proxicbo_core as pc

PARENT = """
import os, time, proxicbo_core as pc
def cost(x, parent=os.getpid()):
    if os.getpid() != parent:
        print(flush=True)
        time.sleep(60)
    return x @ x
pc.minimize(cost, bounds=[(-5, 5)] * 9, workers=2, seed=0)
"""


def wells(x, limit=np.inf):
    lowest = min((x[0] - 3) ** 2, (x[0] + 2) ** 2 + 1)
    return lowest + (x[1] - 1) ** 2 + 100 * max(0, x[0] - limit) ** 2


@pytest.fixture
def call(tmp_path):
    return {"bounds": [(-5, 5)] * 2, "seed": 0, "checkpoint": tmp_path / "run.jsonl"}


def test_other_args_are_refused(call):
    pc.minimize(wells, args=(0,), **call)
    with pytest.raises(pc.InputError, match="args"):
        pc.minimize(wells, args=(5,), **call)


def test_a_change_far_from_the_old_answer_is_noticed(call):
    pc.minimize(lambda x: wells(x, 0), **call)
    with pytest.raises(pc.InputError, match="another value"):
        pc.minimize(wells, **call)


def test_a_mended_nan_is_evaluated_anew(call):
    pc.minimize(lambda x: np.nan if x[0] > 0 else wells(x), **call)
    assert pc.minimize(wells, **call).solution.values == pytest.approx([3, 1], abs=1e-4)


@pytest.mark.slow
def test_workers_end_with_a_killed_parent():
    with psutil.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = parent.children(recursive=True)
        parent.kill()
        # The pipe closes only when the last process that holds it has ended.
        parent.communicate(timeout=30)
    assert len(children) >= 2


def test_workers_inside_a_pool(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="cannot start workers"):
        assert pc.minimize(wells, [2, 2], seed=0, max_evals=200, workers=2).objective < 1e-9


def test_an_exception_that_cannot_be_pickled_keeps_its_text():
    class Diverged(Exception):
        def __init__(self, step, reason):
            super().__init__(f"step {step}: {reason}")

    def cost(x, parent=os.getpid()):  # noqa: B008
        if os.getpid() != parent:
            raise Diverged(7, "the mesh folded")
        return x @ x

    with pytest.raises(pc.ProxiCBOError, match="step 7: the mesh folded"):
        pc.minimize(cost, bounds=[(-5, 5)] * 2, workers=2, seed=0)


def test_scipy_status_at_maxfev():
    options = {"seed": 0, "maxfev": 200}
    found = optimize.minimize(optimize.rosen, [-1, 2], method=pc.scipy_method, options=options)
    assert found.status == 1


@pytest.mark.parametrize(("args", "form"), [(np.ones(2), list), ((1, 1), iter)])
def test_constraints_in_forms_that_slsqp_takes(args, form):
    given = [{"type": "ineq", "fun": lambda x, a, b: a - x[0] - b * x[1], "args": args}]
    ours, theirs = (
        optimize.minimize(optimize.rosen, [0, 0], method=method, constraints=form(given), tol=1e-12)
        for method in (pc.scipy_method, "SLSQP")
    )
    assert ours.x == pytest.approx(theirs.x, abs=1e-3)
