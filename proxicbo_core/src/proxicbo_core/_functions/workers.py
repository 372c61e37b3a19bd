"""Evaluates points side by side: on local processes, through the user's map, or on Dask."""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import numbers
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import cloudpickle
import loky
import numpy as np

from .._base.arrays import Array
from .._base.checks import check_count
from .._base.cluster import may_start_workers
from .._base.errors import InputError
from .._base.tasks import Failure, as_finished, caught, on_cluster
from .calls import Calls

Outcome = Array | Failure
# Yields each batch's position and outcome as it finishes. Closing it drops those not yet begun.
Runner = Callable[[str, Sequence[Array]], Generator[tuple[int, Outcome], None, None]]

_installed: list[Callable[[], Calls]] = []  # in a worker process


@contextlib.contextmanager
def open_workers(workers: Any, calls: Calls) -> Iterator[Runner | None]:
    """None stands for this process alone."""
    if isinstance(workers, numbers.Real):
        count = loky.cpu_count() if workers == -1 else check_count("workers", workers)
        if count > 1 and may_start_workers():
            with _processes(count, calls) as runner:
                yield runner
            return
        workers = None
    if workers is None:
        yield None
    elif hasattr(workers, "scheduler_info"):
        # As a task, and not scattered, the function survives the death of its worker.
        shared = workers.submit(cloudpickle.loads, _pickled(calls), pure=False)
        try:
            yield lambda kind, batches: on_cluster(workers, _outcome, batches, shared, kind)
        finally:
            shared.release()
    elif callable(mapper := getattr(workers, "map", workers)):
        yield functools.partial(_through_map, mapper, calls)
    else:
        raise InputError(
            "workers must be a number of processes (-1 for all cores), a function like map, or a "
            f"Dask client, not {workers!r}."
        )


def _outcome(calls: Calls, kind: str, points: Array) -> Outcome:
    """An exception is returned, so that it does not take the finished points down with it."""
    with np.errstate(all="ignore"):
        return caught(calls, kind, points)


def _pickled(calls: Calls) -> bytes:
    try:
        return bytes(cloudpickle.dumps(calls))
    except Exception as error:
        raise InputError(
            f"The function cannot be sent to the workers: {error}. Open files and devices inside "
            "it, or use threads: workers=ThreadPoolExecutor(n).map."
        ) from error


def _install(pickled: bytes, lifeline: Any) -> None:
    # A terminal sends Ctrl-C to the workers too. Closing them is the caller's job.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    # Loaded in a task, because an error here would only say that the worker died.
    _installed.append(functools.cache(lambda: cloudpickle.loads(pickled)))


def _end_with(lifeline: Any) -> None:
    """Nothing is ever sent: the wait ends when the parent does, however it was killed."""
    caught(lifeline.recv_bytes)
    os._exit(1)


def _installed_outcome(kind: str, points: Array) -> Outcome:
    return caught(lambda: _outcome(_installed[0](), kind, points))


@contextlib.contextmanager
def _processes(count: int, calls: Calls) -> Iterator[Runner]:
    lifeline, held = multiprocessing.Pipe(duplex=False)
    setup = _pickled(calls), lifeline
    pool = loky.ProcessPoolExecutor(count, initializer=_install, initargs=setup)

    def run(kind: str, batches: Sequence[Array]) -> Generator[tuple[int, Outcome], None, None]:
        submit = functools.partial(pool.submit, _installed_outcome, kind)
        return as_finished(submit, batches, lambda: len(batches), concurrent.futures.BrokenExecutor)

    with lifeline, held:
        try:
            yield run
        finally:
            pool.shutdown(kill_workers=True)


def _through_map(
    mapper: Callable[..., Any], calls: Calls, kind: str, batches: Sequence[Array]
) -> Generator[tuple[int, Outcome], None, None]:
    outcomes = mapper(functools.partial(_outcome, calls, kind), batches)
    if isinstance(outcomes, list):
        # All are finished, so the good ones are handed over before any error is.
        yield from sorted(enumerate(outcomes), key=lambda pair: isinstance(pair[1], Failure))
    else:
        yield from enumerate(outcomes)
