"""The one budget, and the one runner for work in parts."""

import os
import pickle
import signal
import time

import dask
import numpy as np
import pytest
from distributed import Client

import proxicbo_core as pc
from proxicbo_core import kit


@pytest.fixture(scope="module")
def client():
    with kit.open_cluster(workers=1) as shared:
        yield shared


@pytest.fixture(params=["in turn", "on threads", "on a cluster"])
def where(request):
    if request.param == "on a cluster":
        return {"client": request.getfixturevalue("client")}
    return {"threads": request.param == "on threads"}


def spent():
    budget = kit.Budget(1e-9)
    time.sleep(1e-3)
    return budget


def run(work, parts, budget=None, **options):
    kept = {}
    undone = kit.run_parts(work, parts, kept.__setitem__, budget or kit.Budget(), **options)
    return kept, {each.part: each.status for each in undone}


def test_a_share_ends_before_the_whole():
    whole = kit.Budget(1000)
    assert whole.share(0.25).left == pytest.approx(250, abs=10)
    assert whole.left == pytest.approx(1000, abs=10)
    assert kit.Budget().share(0.25).left == np.inf


def test_the_time_runs_on_in_a_copy():
    assert pickle.loads(pickle.dumps(spent())).halted == "budget"
    assert pickle.loads(pickle.dumps(kit.Budget(1000))).left == pytest.approx(1000, abs=10)


def test_ctrl_c_ends_the_work_under_way_and_no_later_work():
    outer = kit.Budget()
    with kit.Budget().guard() as inner:
        signal.raise_signal(signal.SIGINT)
    assert inner.halted == outer.halted == "interrupted"
    assert kit.Budget().halted is None


def test_a_guard_lets_errors_pass():
    with pytest.raises(ZeroDivisionError), kit.Budget().guard():
        _ = 1 / 0


def test_solves_share_one_budget():
    def bowl(x):
        return np.sum(x**2)

    assert pc.minimize(bowl, [3.0], max_seconds=kit.Budget(1000), seed=0).converged
    assert pc.minimize(bowl, [3.0], max_seconds=spent(), seed=0).status == "budget"


def test_a_part_that_fails_costs_the_others_nothing(where):
    with pytest.warns(UserWarning, match="'failed'. ZeroDivisionError"):
        kept, undone = run(lambda n: 8 // n, [0, 2, 4], **where)
    assert (kept, undone) == ({2: 4, 4: 2}, {0: "failed"})


def test_the_fault_is_the_calls_if_every_part_fails(where):
    with pytest.raises(ZeroDivisionError):
        run(lambda n: n / 0, [1, 2], **where)


def test_a_part_that_fails_is_split_until_the_cause_stands_alone(where):
    def halves(part):
        return [part[: len(part) // 2], part[len(part) // 2 :]] if len(part) > 1 else []

    with pytest.warns(UserWarning, match="failed"):
        kept, undone = run(lambda ns: [1 / n for n in ns], [range(-5, 11)], split=halves, **where)
    assert undone == {range(1): "failed"}
    assert sorted(n for part in kept for n in part) == [n for n in range(-5, 11) if n]


def test_no_part_but_the_first_begins_once_the_time_is_up(where):
    assert run(abs, [-1, -2, -3], spent(), **where) == ({-1: 1}, {-2: "budget", -3: "budget"})


def test_ctrl_c_keeps_the_finished_parts():
    def work(n):
        if n == 2:
            signal.raise_signal(signal.SIGINT)
        return -n

    assert run(work, range(4)) == ({0: 0, 1: -1}, {2: "interrupted", 3: "interrupted"})


def test_ctrl_c_keeps_what_a_cluster_has_finished(client):
    kept = {}

    def keep(part, result):
        kept[part] = result
        if len(kept) == 3:
            signal.raise_signal(signal.SIGINT)

    undone = kit.run_parts(abs, range(50), keep, kit.Budget(), client=client)
    assert {each.status for each in undone} == {"interrupted"}
    assert len(kept) == 3
    assert {each.part for each in undone} | set(kept) == set(range(50))


@pytest.mark.slow
def test_a_part_that_kills_its_worker_costs_the_others_nothing():
    def work(n):
        if n == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return -n

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as own,
        pytest.warns(UserWarning, match="worker process died"),
    ):
        kept, undone = run(work, range(5), client=own)
    assert (kept, undone) == ({0: 0, 2: -2, 3: -3, 4: -4}, {1: "failed"})
