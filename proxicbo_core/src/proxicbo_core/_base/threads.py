"""Threads for work that releases the GIL.

Work is cut into pieces whose sizes do not depend on the number of threads, so neither do results.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()


def thread_count() -> int:
    """Give the number of threads that kernels and large batches use.

    It is the first of the environment variables ``PROXICBO_THREADS``, ``NUMBA_NUM_THREADS`` and
    ``OMP_NUM_THREADS`` that holds a whole number, or else the number of usable cores.

    Returns
    -------
    int
        The number of threads, at least 1.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.thread_count() >= 1
    True
    """
    for variable in ("PROXICBO_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdigit():
            return max(1, int(os.environ[variable]))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, "proxicbo", lambda: setattr(_local, "pooled", True))


def map_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    interrupt: threading.Event | None = None,
) -> list[Result]:
    """Apply a function to each item, on the shared pool of threads.

    This saves time only if the function releases the GIL, as a ``kernel`` does. A call from one of
    the pool's threads runs on that thread alone.

    Parameters
    ----------
    function : callable
        Takes one item. It must be safe to call from several threads at once.
    items : sequence
        The items.
    interrupt : threading.Event, optional
        Ctrl-C usually cancels the items not yet begun. If this event is given, Ctrl-C while the
        pool works sets it instead, and the function is expected to finish early.

    Returns
    -------
    list
        ``function(item)`` for each item, in the order of ``items``.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.map_threads(sum, [[1, 2], [3, 4]])
    [3, 7]
    """
    if len(items) < 2 or (threads := thread_count()) < 2 or getattr(_local, "pooled", False):
        return [function(item) for item in items]
    futures = [_pool(threads, os.getpid()).submit(function, item) for item in items]
    try:
        return [future.result() for future in futures]
    except KeyboardInterrupt:
        if interrupt is None:
            raise
        interrupt.set()
        return [future.result() for future in futures]
    finally:
        for future in futures:
            future.cancel()


def for_slices(function: Callable[[int, int], object], total: int, size: int) -> None:
    """Cut a range into slices, and call a function for each on the shared pool of threads.

    The slices do not depend on the number of threads, so neither does the rounding of a result.

    Parameters
    ----------
    function : callable
        ``function(start, stop)`` does the work of one slice, usually by writing into its own part
        of an array. What it returns is ignored.
    total : int
        The slices cover ``range(total)``.
    size : int
        The length of each slice, which is taken to be at least 1. The last may be shorter.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> squares = np.zeros(5)
    >>> def fill(start, stop):
    ...     squares[start:stop] = np.arange(start, stop) ** 2
    >>> kit.for_slices(fill, total=5, size=2)
    >>> squares.tolist()
    [0.0, 1.0, 4.0, 9.0, 16.0]
    """
    size = max(1, size)
    map_threads(lambda start: function(start, min(start + size, total)), range(0, total, size))


class _BlasLimit:
    """A process-wide limit that is lifted when the last thread leaves it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None

    @functools.cached_property
    def controller(self) -> Any:
        return threadpoolctl.ThreadpoolController().select(user_api="blas")


_blas = _BlasLimit()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, because its own threading changes the rounding of a product.

    This is a context manager. The limit holds for the whole process, and is lifted when the last
    thread leaves its ``with`` block.

    Yields
    ------
    None
        Nothing is bound by ``as``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> with kit.serial_blas():
    ...     product = np.ones((2, 3)) @ np.ones(3)
    >>> product.tolist()
    [3.0, 3.0]
    """
    with _blas.lock:
        if not _blas.users:
            _blas.limiter = _blas.controller.limit(limits=1)
        _blas.users += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.users -= 1
            if not _blas.users:
                _blas.limiter.restore_original_limits()
