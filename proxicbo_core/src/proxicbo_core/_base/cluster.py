"""Opens a Dask cluster, on this machine or at an address."""

import contextlib
import logging
import multiprocessing
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

from .checks import check_count
from .errors import InputError, ProxiCBOError, require
from .threads import thread_count

_CONNECT_SECONDS = 10.0  # to wait for a scheduler; a round figure
# A terminal sends Ctrl-C to the workers too. Closing them is the caller's job.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"


def may_start_workers() -> bool:
    if daemon := multiprocessing.current_process().daemon:
        warnings.warn("A pool's process cannot start workers, so it works alone.", stacklevel=2)
    return not daemon


def need_distributed() -> Any:
    return require("distributed", "Running on workers", "proxicbo-core[dask]")


@contextlib.contextmanager
def open_cluster(workers: int | None = None, client: Any = None) -> Iterator[Any]:
    """Open a Dask client that several calls of ``map_tasks`` can share.

    This is a context manager, and it closes only what it has opened. In a script, put a call with
    ``workers`` under ``if __name__ == "__main__":``, because each worker imports the script.

    Parameters
    ----------
    workers : int, optional
        The number of processes to start on this machine.
    client : str or distributed.Client, optional
        The address of a Dask scheduler, or a client, which is left open.

    Yields
    ------
    distributed.Client or None
        The client. It is None without arguments; and, with a warning, where ``workers`` is given in
        a daemon process, which cannot start any.

    Raises
    ------
    InputError
        If both arguments are given, or no scheduler answers at the address.

    Examples
    --------
    With ``open_cluster(workers=4)``, the same code would run on four processes.

    >>> from proxicbo_core import kit
    >>> with kit.open_cluster() as client:
    ...     sorted(kit.map_tasks(abs, [-3, 4], client=client))
    [(0, 3), (1, 4)]
    """
    if workers is not None and client is not None:
        raise InputError("Give workers (local processes) or client (a cluster), not both.")
    with contextlib.ExitStack() as stack:
        if workers is not None:
            count = check_count("workers", workers)
            client = _start_local(stack, count) if may_start_workers() else None
        elif isinstance(client, str):
            client = stack.enter_context(_connect(client))
        elif client is not None and not isinstance(client, need_distributed().Client):
            raise InputError(
                "client must be a distributed.Client or a scheduler's address, "
                f"not {type(client).__name__}."
            )
        yield client


def _start_local(stack: contextlib.ExitStack, workers: int) -> Any:
    distributed = need_distributed()
    scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    try:
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Each of these serves HTTP even without a dashboard, by default on every interface.
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            # Dask would pause a worker for good, since it cannot spill a task's own arrays.
            memory_limit=0,
            preload=[_IGNORE_CTRL_C],
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
            env={"PROXICBO_THREADS": str(max(1, thread_count() // workers))},
        )
    except RuntimeError as error:
        raise ProxiCBOError(
            f"The workers did not start: {error} In a script, put the call under "
            "`if __name__ == '__main__':`, because each worker imports the script."
        ) from error
    stack.enter_context(cluster)
    return stack.enter_context(distributed.Client(cluster, set_as_default=False))


def _connect(address: str) -> Any:
    client_class = need_distributed().Client
    try:
        return client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Start one with `dask scheduler` "
            "and give the address it prints, or use workers on this machine."
        ) from error
