"""The settings of the loop, and how the user's, the problem's and the defaults combine."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from .._checks import check_count, check_positive
from .._errors import InputError, suggest
from .._problem import Problem
from .._protocols import Solver
from .._registry import create


@dataclass(frozen=True)
class Settings:
    """Each field is a keyword of ``solve``. docs/settings.md explains them."""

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
    axis_scan: bool = False
    polish_steps: int = 1000
    polish_atol: float = 0.0
    history: bool | str = False
    callback: Callable[[Any], Any] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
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


_NAMES = {setting.name for setting in fields(Settings)}
_AIDS_OFF: dict[str, Any] = {
    "seeding": False,
    "metric": False,
    "continuation": (),
    "restarts": 0,
    "polish": 0,
    "patience": None,
}
_CONVEX = {"particles": 1, "seeding": False, "restarts": 0, "polish_steps": 20_000}
_STEPS_WITHOUT_POLISH = 500
_EVALS_PER_ENTRY = 30_000


def configure(
    problem: Problem, solver: Solver | str | None, options: Mapping[str, Any]
) -> tuple[Solver, Settings]:
    """Split the keywords of ``solve`` between the solver and the loop, and fill in the rest."""
    given = {name: value for name, value in options.items() if name in _NAMES}
    for_solver = {name: value for name, value in options.items() if name not in _NAMES}
    plain = for_solver.pop("plain", None)
    bare = _make_solver(solver, for_solver)
    if solver is None or isinstance(solver, str):
        name = solver or "proxicbo"
        chosen = _make_solver(name, {**problem.tuning.get(name, {}), **for_solver})
    else:
        chosen = bare
    missing = [need for need in getattr(chosen, "needs", ()) if not hasattr(problem.f, need)]
    if missing:
        raise InputError(
            f"The solver {chosen.name!r} needs an f with {', '.join(missing)}, which this problem "
            "lacks. Choose another solver."
        )
    defaults = {**(_CONVEX if problem.convex else {}), **problem.defaults}
    if getattr(bare, "mu", None) is not None:
        defaults["metric"] = False
    for name in ("continuation", "restarts", "polish"):
        if given.get(name) is True:
            given[name] = defaults.get(name, getattr(Settings, name))
        elif given.get(name) is False:
            given[name] = _AIDS_OFF[name]
    if getattr(bare, "literal", False) if plain is None else plain:
        defaults |= _AIDS_OFF | {"project": problem.confined}
    merged = defaults | {name: value for name, value in given.items() if value is not None}
    if "patience" in given:
        merged["patience"] = given["patience"]
    merged.setdefault("axis_scan", merged.get("seeding", True) and problem.seeding is None)
    if not merged.get("polish", 1):
        merged.setdefault("max_steps", _STEPS_WITHOUT_POLISH)
    if merged.get("restarts", 1) and problem.accept is None and "max_seconds" not in merged:
        merged.setdefault("max_evals", _EVALS_PER_ENTRY * max(4, math.prod(problem.shape)))
    return chosen, Settings(**merged)


def _make_solver(solver: Any, options: dict[str, Any]) -> Solver:
    if solver is None or isinstance(solver, str):
        try:
            return create("solver", solver or "proxicbo", **options)
        except InputError as error:
            if not isinstance(error.__context__, TypeError):
                raise
            mistyped = next((name for name in options if repr(name) in str(error)), "")
            raise InputError(f"{error} For the loop: {suggest(mistyped, _NAMES)}") from None
    if not all(hasattr(solver, member) for member in ("name", "init", "step")):
        raise InputError("solver must be a registered name, or an object with name, init and step.")
    if options:
        name = next(iter(options))
        raise InputError(
            f"{name!r} is not a setting of the loop, and a solver object takes its options when "
            f"it is made. {suggest(name, _NAMES)}"
        )
    return solver
