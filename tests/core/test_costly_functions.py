"""``workers=`` and ``checkpoint=`` change when and where a function runs, never the result."""

import contextlib
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import LinearConstraint

import proxicbo_core as pc

SAMPLE = Path(__file__).parent / "samples/minimize-checkpoint-v1.jsonl"
CALL = {"bounds": [(-2, 2)] * 2, "max_evals": 300, "seed": 3}
AS_STORED = CALL | {"seed": 3}  # fixed seed


class Counted:
    """Ripples, or an error from the call ``fail_at`` on."""

    def __init__(self, fail_at=np.inf, shift=0.5, error=ZeroDivisionError):
        self.calls, self.fail_at, self.shift, self.error = 0, fail_at, shift, error

    def __call__(self, x):
        if self.calls >= self.fail_at:
            raise self.error("mine")
        self.calls += 1
        return np.sum((x - self.shift) ** 2 - np.cos(5 * (x - self.shift)), axis=-1)


@pytest.mark.parametrize("kind", ["processes", "map", "threads", "dask"])
def test_workers_give_the_result_of_one_process(kind):
    call = CALL | {"max_evals": 120, "constraints": LinearConstraint([1, 1], 0, 0.7)}
    with contextlib.ExitStack() as stack:
        workers = {"processes": 2, "map": map}.get(kind)
        if kind == "threads":
            workers = stack.enter_context(ThreadPoolExecutor(2)).map
        if kind == "dask":
            cluster = distributed.LocalCluster(
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address=None,
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
            workers = stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        result = pc.minimize(lambda x: np.sum(np.sin(3 * x)), workers=workers, **call)
    xr.testing.assert_identical(result, pc.minimize(lambda x: np.sum(np.sin(3 * x)), **call))


def test_a_worker_that_dies_is_reported():
    home = os.getpid()
    with pytest.raises(pc.ProxiCBOError, match="worker process died"):
        pc.minimize(lambda x: 0 if os.getpid() == home else os._exit(1), workers=2, **CALL)


@pytest.mark.parametrize(
    ("workers", "message"),
    [(0, "at least 1"), ("2", "number of processes"), (lambda f, items: [], "like map")],
)
def test_bad_workers(workers, message):
    with pytest.raises(pc.InputError, match=message):
        pc.minimize(Counted(), workers=workers, **CALL)


def test_a_function_that_cannot_be_sent():
    lock = threading.Lock()
    with pytest.raises(pc.InputError, match="cannot be sent"):
        pc.minimize(lambda x: lock.locked() + x[0], workers=2, **CALL)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"workers": map},
        {"vectorized": True},
        {"jac": lambda x: 2 * (x - 0.5) + 5 * np.sin(5 * (x - 0.5))},
        {"constraints": LinearConstraint([1, 1], 0.2, 0.2)},
    ],
)
def test_a_broken_run_goes_on_to_the_unbroken_result(options, tmp_path):
    unbroken, call = Counted(), CALL | options
    wanted, call["checkpoint"] = pc.minimize(unbroken, **call), tmp_path / "run.jsonl"
    first, second = Counted(fail_at=unbroken.calls // 2), Counted()
    with pytest.raises(ZeroDivisionError, match="mine"):
        pc.minimize(first, **call)
    xr.testing.assert_identical(pc.minimize(second, **call), wanted)
    # One evaluation tells the function's library, and some that it is the same function.
    checks = 3 + unbroken.calls // 20 if wanted.converged else 1
    assert first.calls + second.calls <= unbroken.calls + 1 + checks


def test_a_kill_in_mid_write_and_a_run_without_a_seed(tmp_path):
    path, call = tmp_path / "run.jsonl", CALL | {"seed": None}
    stopped = pc.minimize(Counted(fail_at=90, error=KeyboardInterrupt), checkpoint=path, **call)
    assert stopped.status == "interrupted"
    path.write_bytes(path.read_bytes()[:-9])
    wanted = pc.minimize(Counted(), **call | {"seed": stopped.attrs["seed"]})
    for most in (215, 2):
        xr.testing.assert_identical(pc.minimize(Counted(most), checkpoint=path, **call), wanted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "other seed"),
        ({"bounds": [(-2, 3)] * 2}, "other bounds"),
        ({"restarts": 4}, "other restarts"),
        ({"prox": pc.create("prox", "l1", weight=0.1)}, "prox"),
        ({"fun": Counted(shift=0.6)}, "now gives another value"),
    ],
)
def test_the_checkpoint_of_another_call_is_refused_and_kept(change, message, tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with pytest.raises(pc.InputError, match=message):
        pc.minimize(**{"fun": Counted(), **AS_STORED, **change}, checkpoint=path)
    assert path.read_bytes() == SAMPLE.read_bytes()


def test_the_stored_sample_still_saves_its_evaluations(tmp_path):
    fun = Counted()
    result = pc.minimize(fun, checkpoint=shutil.copy(SAMPLE, tmp_path), **AS_STORED)
    assert result.objective == pytest.approx(-2)
    # Only the first sample is the same on every processor.
    assert fun.calls < result.n_evals


def test_a_larger_budget_goes_on_from_a_spent_one(tmp_path):
    unbroken, first, second = Counted(), Counted(), Counted()
    # From 1,400 evaluations on, the budget no longer limits the samples of two entries.
    smaller = CALL | {"max_evals": 1400, "agreement": 50}
    larger, path = smaller | {"max_evals": 2000}, tmp_path / "run.jsonl"
    wanted = pc.minimize(unbroken, **larger)
    pc.minimize(first, checkpoint=path, **smaller)
    xr.testing.assert_identical(pc.minimize(second, checkpoint=path, **larger), wanted)
    assert second.calls < unbroken.calls - 0.5 * first.calls


def test_a_changed_constraint_is_named(tmp_path):
    call = CALL | {"checkpoint": tmp_path / "run.jsonl"}
    pc.minimize(Counted(), constraints=LinearConstraint([1, 1], 0.2, 0.2), **call)
    with pytest.raises(pc.InputError, match="a constraint or the gradient now"):
        pc.minimize(Counted(), constraints=LinearConstraint([1, 2], 0.2, 0.2), **call)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes\n", "not a checkpoint"),
        (b"\x80\x04\x95", "not a checkpoint"),
        (SAMPLE.read_bytes().replace(b'"format_version": 1', b'"format_version": 9'), "Upgrade"),
    ],
    ids=["text", "pickle", "newer"],
)
def test_another_file_is_left_alone(content, message, tmp_path):
    (path := tmp_path / "run.jsonl").write_bytes(content)
    with pytest.raises(pc.InputError, match=message):
        pc.minimize(Counted(), checkpoint=path, **CALL)
    assert path.read_bytes() == content
