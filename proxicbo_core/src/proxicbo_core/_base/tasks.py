"""Independent tasks, in this process or on a Dask cluster."""

import concurrent.futures
import contextlib
import functools
import itertools
import queue
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from .budget import Halt, is_ctrl_c
from .cluster import need_distributed, open_cluster
from .errors import ProxiCBOError
from .threads import Item, Result

# One task running and one waiting keeps a worker busy, and bounds the memory in flight.
_TASKS_PER_THREAD = 2
_DIED = (
    "A worker process died: the task crashed it, or used up the memory. Use fewer workers or "
    "smaller tasks. With checkpoint=, the same call goes on from here."
)


class WorkerDied(ProxiCBOError):
    pass


@dataclass(frozen=True)
class Failure:
    """An exception as a task's result. Not every one survives pickling, but its text does."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = b""
        with contextlib.suppress(Exception):
            pickled = cloudpickle.dumps(self.error)
        return _arrived, (pickled, "".join(traceback.format_exception(self.error)))


def _arrived(pickled: bytes, trace: str) -> Failure:
    try:
        error = cloudpickle.loads(pickled)
        error.add_note(f"In a worker process:\n{trace}")
    except Exception:
        error = ProxiCBOError(f"A worker raised an exception that cannot be sent back:\n{trace}")
    return Failure(error)


def caught(function: Callable[..., Result], *arguments: Any) -> Result | Failure:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        if isinstance(error, Halt) or is_ctrl_c(error):
            raise
        return Failure(error)


def map_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int | None = None,
    client: Any = None,
) -> Generator[tuple[int, Result], None, None]:
    """Apply a function to independent items, in this process or on a Dask cluster.

    Without ``workers`` or ``client`` this is a plain loop. The task of a worker that dies runs
    again on another, and an exception in a task is raised here. To stop early, close the iterator,
    as ``contextlib.closing`` does.

    Parameters
    ----------
    function : callable
        Takes one item. On a cluster, it, the items and the results must be picklable.
    items : iterable
        Items are drawn only as workers need them, so a generator may read them from disk.
    workers : int, optional
        The number of processes to start on this machine.
    client : str or distributed.Client, optional
        A scheduler's address or a client, in place of ``workers``. See ``open_cluster``.

    Yields
    ------
    position : int
        The item's position in ``items``. Tasks come in the order in which they finish.
    result : object
        ``function(item)``.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> dict(kit.map_tasks(len, ["one", "three"]))
    {0: 3, 1: 5}
    """
    with open_cluster(workers, client) as cluster:
        if cluster is None:
            yield from enumerate(map(function, items))
            return
        with contextlib.closing(on_cluster(cluster, function, items)) as outcomes:
            for position, outcome in outcomes:
                if isinstance(outcome, Failure):
                    raise outcome.error
                yield position, outcome


def on_cluster(
    client: Any, function: Callable[..., Result], items: Iterable[Any], *shared: Any
) -> Generator[tuple[int, Result | Failure], None, None]:
    """As ``as_finished``, for ``function(*shared, item)``. What is ``shared`` may be a future."""
    distributed = need_distributed()

    def task(item: Any, *arguments: Any) -> Result | Failure:
        return caught(function, *arguments, item)

    def room() -> int:
        return _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))

    def submit(item: Any) -> Any:
        with warnings.catch_warnings():
            # Each item is sent once, so scattering it first, as Dask advises, gains nothing, and a
            # scattered item would be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(functools.partial(task, item), *shared, pure=False)

    try:
        if not client.nthreads():
            warnings.warn("The Dask cluster has no workers yet. Waiting for one.", stacklevel=2)
        yield from as_finished(submit, items, room, distributed.KilledWorker)
    except (concurrent.futures.CancelledError, distributed.comm.CommClosedError) as error:
        raise ProxiCBOError(f"The Dask cluster went away during the run: {error}") from error


def as_finished(
    submit: Callable[[Item], Any],
    items: Iterable[Item],
    room: Callable[[], int],
    death: type[Exception],
) -> Generator[tuple[int, Any], None, None]:
    """The position and the outcome of each item, as the futures that ``submit`` makes finish.

    At most ``room()`` are under way. A task that ends in the exception ``death`` is a ``Failure``.
    Closing the iterator drops those that have not begun.
    """
    waiting, positions = enumerate(items), dict[Any, int]()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for position, item in itertools.islice(waiting, max(0, room() - len(positions))):
                positions[future := submit(item)] = position
                future.add_done_callback(finished.put)
            if not positions:
                return
            future = finished.get()
            try:
                outcome = future.result()
            except death:
                outcome = Failure(WorkerDied(_DIED))
            _drop(future)
            yield positions.pop(future), outcome
    finally:
        for future in positions:
            _drop(future)


def _drop(future: Any) -> None:
    """Dask's own ``cancel`` would wait for a scheduler that may be gone."""
    getattr(future, "release", future.cancel)()
