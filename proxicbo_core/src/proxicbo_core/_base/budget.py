"""The one limit on the time of a call, and its one answer to Ctrl-C."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from .checks import check_positive


class Halt(Exception):
    """Ends the work at once, up to the nearest ``Budget.guard``.

    Parameters
    ----------
    *args : str
        The status of what is unfinished: "budget", "interrupted" or "stopped".

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> with kit.Budget().guard() as work:
    ...     raise kit.Halt("stopped")
    >>> work.halted
    'stopped'
    """

    @property
    def status(self) -> str:
        return str(self.args[0])


@dataclass
class Guarded:
    """``halted`` is the status with which some work was cut short, or None."""

    halted: str | None = None


class _CtrlC:
    """Ctrl-C is meant for all the work of the process, but reaches only one place in it.

    So all budgets share one event until it is set, and those that begin later get another.
    """

    event = threading.Event()

    @classmethod
    def unpressed(cls) -> threading.Event:
        if cls.event.is_set():
            cls.event = threading.Event()
        return cls.event


class Budget:
    """The time that a call may take, which also ends at Ctrl-C.

    Make one as the call begins, and hand it to each stage. ``solve`` takes it as ``max_seconds``.
    Long loops call ``check``, and ``guard`` is where the work so far is picked up. A budget can be
    sent to another process, where its time runs on by the wall clock.

    Parameters
    ----------
    max_seconds : float or Budget, optional
        The time from now on, or another budget to go on with. By default there is no limit.

    Attributes
    ----------
    seconds : float or None
        The limit as it was stated.
    interrupt : threading.Event
        Set once any ``guard`` of this process has caught Ctrl-C.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> budget, rounds = kit.Budget(0.01), 0
    >>> with budget.guard() as work:
    ...     while True:
    ...         budget.check()
    ...         rounds += 1
    >>> work.halted
    'budget'
    """

    seconds: float | None
    interrupt: threading.Event
    _deadline: float

    def __init__(self, max_seconds: "float | Budget | None" = None) -> None:
        if isinstance(max_seconds, Budget):
            vars(self).update(vars(max_seconds))
            return
        self.seconds = None if max_seconds is None else check_positive("max_seconds", max_seconds)
        self._deadline = time.monotonic() + (self.seconds or math.inf)
        self.interrupt = _CtrlC.unpressed()

    @property
    def left(self) -> float:
        """The seconds that are left; infinite without a limit, and negative once it has passed."""
        return math.inf if self.seconds is None else self._deadline - time.monotonic()

    @property
    def halted(self) -> str | None:
        """Why no more work may be done: "interrupted" or "budget". None while it may."""
        if self.interrupt.is_set():
            return "interrupted"
        return "budget" if self.left <= 0 else None

    def check(self) -> None:
        """Raise ``Halt`` if no more work may be done."""
        if status := self.halted:
            raise Halt(status)

    def share(self, fraction: float) -> "Budget":
        """Make the budget of a stage that may take this fraction of the time that is left."""
        part = Budget(self)
        if self.seconds is not None:
            part._deadline -= (1 - fraction) * max(self.left, 0)
        return part

    @contextlib.contextmanager
    def guard(self) -> Iterator[Guarded]:
        """Catch the end of some work by ``Halt`` or by Ctrl-C.

        Yields
        ------
        object
            After the ``with`` block, its ``halted`` is the status of that end, or else None.
        """
        work = Guarded()
        try:
            yield work
        except Halt as halt:
            work.halted = halt.status
        except BaseException as error:
            if not is_ctrl_c(error):
                raise
            self.interrupt.set()
            work.halted = "interrupted"

    def __getstate__(self) -> tuple[float | None, float]:
        return self.seconds, time.time() + self.left

    def __setstate__(self, state: tuple[float | None, float]) -> None:
        self.seconds, self._deadline = state[0], time.monotonic() + state[1] - time.time()
        self.interrupt = _CtrlC.unpressed()


def is_ctrl_c(error: BaseException | None) -> bool:
    """One that falls in the call of a compiled kernel comes out as the cause of a SystemError."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)
