"""map_tasks, in this process and on a loopback cluster that the tests start."""

import contextlib
import os
import signal
import socket
import sys

import psutil
import pytest

import proxicbo_core as pc
from proxicbo_core import kit
from proxicbo_core._base import cluster


@pytest.fixture(scope="module")
def client():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROXICBO_THREADS", "6")
        with kit.open_cluster(workers=2) as shared:
            yield shared


def test_without_workers_it_is_a_lazy_loop_that_needs_no_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    seen = []
    results = kit.map_tasks(lambda n: seen.append(n) or n * n, [3, 4])
    assert (next(results), seen) == ((0, 9), [3])
    assert list(results) == [(1, 16)]


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pc.PluginError, match=r"proxicbo-core\[dask\]"):
        list(kit.map_tasks(abs, [1], workers=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "workers"), ({"client": 3}, "Client"), ({"workers": 1, "client": 3}, "both")],
)
def test_bad_arguments(options, message):
    with pytest.raises(pc.InputError, match=message):
        list(kit.map_tasks(abs, [1], **options))


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(pc.InputError, match="No Dask scheduler answers"):
            list(kit.map_tasks(abs, [1], client=address))


def test_results_keep_their_positions_by_client_and_by_address(client):
    for target in (client, client.scheduler.address):
        results = dict(kit.map_tasks(lambda pair: pair[1] ** 2, enumerate(range(9)), client=target))
        assert results == {n: n * n for n in range(9)}


def test_workers_share_the_threads(client):
    shares = kit.map_tasks(lambda _: os.environ["PROXICBO_THREADS"], range(4), client=client)
    assert {share for _, share in shares} == {"3"}


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_workers_leave_ctrl_c_to_the_caller(client):
    workers = client.run(os.getpid)
    client.run(signal.raise_signal, signal.SIGINT)
    assert dict(kit.map_tasks(abs, [-1, -2], client=client)) == {0: 1, 1: 2}
    assert client.run(os.getpid) == workers


def test_few_items_are_drawn_ahead(client):
    items = iter(range(1000))
    with contextlib.closing(kit.map_tasks(abs, items, client=client)) as results:
        next(results)
    assert next(items) == 4


def test_an_error_in_a_task_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        list(kit.map_tasks(lambda n: 1 / n, [1, 0], client=client))


def test_the_task_of_a_killed_worker_runs_again(client, tmp_path):
    mark = tmp_path / "killed"

    def task(n):
        if n == 2 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return -n

    assert dict(kit.map_tasks(task, range(6), client=client)) == {n: -n for n in range(6)}
    assert mark.exists()
