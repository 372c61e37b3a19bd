"""The settings of the loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._base.checks import check_count, check_positive
from .._base.device import choose_device
from .._base.errors import InputError


@dataclass(frozen=True)
class Settings:
    """The settings of a call, checked and with their defaults, as a search finds them.

    Each is a keyword of ``solve``, which explains it.

    Parameters
    ----------
    particles, max_steps, patience, rtol, atol, keep, metric, project, continuation : optional
        The swarm.
    max_evals, max_seconds, seeding, restarts, agreement : optional
        The attempts, and their limits.
    polish, descent, axis_scan, polish_steps, polish_atol : optional
        The final local descent.
    history, callback, progress : optional
        Ways to watch a run.
    device : optional
        Where f, g and the solver compute. It becomes a ``Device``.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.Settings(restarts=5).agreement
    3
    """

    particles: int = 12
    max_steps: int = 10
    max_evals: int | None = None
    max_seconds: float | None = None
    patience: int | None = 10
    rtol: float = 1e-6
    atol: float = 0.0
    keep: str = "best"
    seeding: bool = True
    metric: bool = True
    project: bool = True
    continuation: Sequence[tuple[float, int]] = ()
    restarts: int = 200
    agreement: int = 3
    polish: int = 1
    descent: Any = None
    axis_scan: bool = False
    polish_steps: int = 1000
    polish_atol: float = 0.0
    history: bool | str = False
    callback: Callable[[Any], Any] | None = None
    progress: bool | None = None
    device: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "device", choose_device(self.device))
        for name in ("particles", "agreement", "polish_steps", "patience"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_count(name, getattr(self, name)))
        for name in ("max_steps", "restarts", "polish"):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least=0))
        for name in ("rtol", "atol", "polish_atol"):
            check_positive(name, getattr(self, name), zero=True)
        if self.max_evals is not None:
            object.__setattr__(self, "max_evals", check_count("max_evals", self.max_evals, least=2))
        if self.max_seconds is not None:
            check_positive("max_seconds", self.max_seconds)
        if self.keep not in ("best", "last"):
            raise InputError(f"keep must be 'best' or 'last', not {self.keep!r}.")
        if self.history not in (False, True, "cloud"):
            raise InputError(f"history must be False, True or 'cloud', not {self.history!r}.")
        try:
            stages = tuple(
                (check_positive("A factor", factor), check_count("A step count", steps))
                for factor, steps in self.continuation
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"continuation must be (factor, steps) pairs. {error}") from None
        object.__setattr__(self, "continuation", stages)
