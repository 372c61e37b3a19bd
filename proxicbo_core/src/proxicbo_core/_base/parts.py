"""The one runner for work in independent parts: frames, tiles, curves or bands."""

import contextlib
import functools
import itertools
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .budget import Budget
from .cluster import open_cluster
from .progress import progress_bar
from .tasks import Failure, WorkerDied, caught, on_cluster
from .threads import Item, Result, map_threads

# After so many failures and no success, the fault is the call's, and no part is split any more.
_HOPELESS = 100  # a round figure


class Undone(NamedTuple):
    """A part without a result. ``error`` is the cause, if its ``status`` is "failed"."""

    part: Any
    status: str
    error: BaseException | None = None


def run_parts(
    work: Callable[[Item], Result],
    parts: Sequence[Item],
    keep: Callable[[Item, Result], object],
    budget: Budget,
    *,
    split: Callable[[Item], Sequence[Item]] | None = None,
    threads: bool = False,
    workers: int | None = None,
    client: Any = None,
    in_task: bool = False,
    label: str = "parts",
    progress: bool | None = None,
) -> list[Undone]:
    """Do some work on each of its independent parts, and keep whatever gets done.

    After Ctrl-C, or once the time is up, no further part begins. A part that raises an exception
    costs the others nothing, and causes a warning. If no part can be done at all, the fault lies
    with the call, and the first exception is raised.

    Parameters
    ----------
    work : callable
        Takes one part, and returns its result. It should heed the budget itself.
    parts : sequence
        The parts. On a cluster, they, ``work`` and the results must be picklable.
    keep : callable
        ``keep(part, result)`` stores each result as it comes, in this process.
    budget : Budget
        The limit of the whole work.
    split : callable, optional
        Cuts a part that failed into smaller ones, which are then tried. It returns fewer than two
        for a part that cannot be cut.
    threads : bool, default False
        Whether ``work`` and ``keep`` may run on several threads at once.
    workers, client : optional
        A cluster to run on, as for ``open_cluster``.
    in_task : bool, default False
        States that this is one task of a lazy result. Other tasks may succeed, so no failure is
        raised; but Ctrl-C is, since only Dask can end the others.
    label, progress : optional
        For the ``progress_bar``.

    Returns
    -------
    list of tuple
        For each part without a result: the ``part``, its ``status`` and its ``error``. The status
        is "interrupted", "budget", or "failed" where the error is not None.

    Examples
    --------
    >>> import warnings
    >>> from proxicbo_core import kit
    >>> inverses = {}
    >>> with warnings.catch_warnings(action="ignore"):
    ...     undone = kit.run_parts(lambda n: 1 / n, [2, 0, 4], inverses.__setitem__, kit.Budget())
    >>> inverses, undone[0].part, undone[0].status
    ({2: 0.5, 4: 0.25}, 0, 'failed')
    """
    undone, pending, successes, failures = list[Undone](), parts, 0, 0
    with open_cluster(workers, client) as cluster, progress_bar(label, progress) as show:
        while pending:
            left = _Round(work, pending, keep, budget, show).run(threads, cluster)
            successes += len(pending) - len(left)
            failures += sum(each.status == "failed" for each in left)
            worth_it = (successes or failures < _HOPELESS) and not budget.halted
            pending = []
            for each in left:
                smaller = split(each.part) if split and worth_it and each.error else ()
                if len(smaller) > 1:
                    pending += smaller
                else:
                    undone.append(each)
    if (
        in_task
        and budget.interrupt.is_set()
        and threading.current_thread() is threading.main_thread()
    ):
        raise KeyboardInterrupt
    if errors := [each.error for each in undone if each.error]:
        if not (successes or in_task or budget.interrupt.is_set()):
            raise errors[0]
        cause = f"{type(errors[0]).__name__}: {errors[0]}"
        warnings.warn(f"Some {label} have the status 'failed'. {cause}", stacklevel=2)
    return undone


class _Round:
    """One try at each of some parts."""

    def __init__(
        self,
        work: Callable[[Any], Any],
        parts: Sequence[Any],
        keep: Callable[[Any, Any], object],
        budget: Budget,
        show: Callable[[float], None],
    ) -> None:
        self.attempt = functools.partial(_attempt, work, budget)
        self.parts, self.keep, self.budget, self.show = parts, keep, budget, show
        self.ended: dict[int, Undone | None] = {}

    def run(self, threads: bool, cluster: Any) -> list[Undone]:
        with self.budget.guard() as whole:
            if cluster is not None:
                self._on_cluster(cluster)
            elif threads:
                map_threads(self._here, range(len(self.parts)), self.budget.interrupt)
            else:
                for number in range(len(self.parts)):
                    self._here(number)
        status = whole.halted or self.budget.halted or "interrupted"
        outcomes = (self.ended.get(n, Undone(part, status)) for n, part in enumerate(self.parts))
        return [each for each in outcomes if each is not None]

    def _here(self, number: int) -> None:
        self._note(number, self.attempt((number, self.parts[number])))

    def _on_cluster(self, cluster: Any) -> None:
        def may_begin(numbered: tuple[int, Any]) -> bool:
            return not (numbered[0] and self.budget.halted)

        tasks = itertools.takewhile(may_begin, enumerate(self.parts))
        with contextlib.closing(on_cluster(cluster, self.attempt, tasks)) as outcomes:
            for number, outcome in outcomes:
                self._note(number, outcome)
        # Dask blames every task that a dead worker held, so each gets another try alone.
        blamed = [n for n, end in self.ended.items() if end and isinstance(end.error, WorkerDied)]
        for number in blamed if len(blamed) > 1 else ():
            [(_, outcome)] = on_cluster(cluster, self.attempt, [(number, self.parts[number])])
            self._note(number, outcome)

    def _note(self, number: int, outcome: Any) -> None:
        part = self.parts[number]
        if isinstance(outcome, Failure):
            self.ended[number] = Undone(part, "failed", outcome.error)
        elif isinstance(outcome, Undone):
            self.ended[number] = outcome._replace(part=part)
        else:
            self.keep(part, outcome)
            self.ended[number] = None
        self.show(len(self.ended) / len(self.parts))


def _attempt(work: Callable[[Any], Any], budget: Budget, numbered: tuple[int, Any]) -> Any:
    number, part = numbered
    with budget.guard() as attempt:
        # The first part begins however little time there is, so that a wrong call is refused.
        if number:
            budget.check()
        return caught(work, part)
    return Undone(None, str(attempt.halted))
