"""How the user's settings, the problem's and the defaults combine."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from .._base.budget import Budget
from .._base.errors import InputError
from .._base.registry import create, registry, signature_of
from .._problem.objective import has_gradient
from .._problem.problem import Problem
from .._swarm.settings import Settings
from .._swarm.solver import Solver
from .search import FullSearch

_NAMES = {setting.name for setting in fields(Settings)}
_LIMITS = {"max_evals", "max_seconds", "progress"}
_AIDS_OFF: dict[str, Any] = {
    "seeding": False,
    "metric": False,
    "continuation": (),
    "restarts": 0,
    "polish": 0,
    "patience": None,
}
# The default limits on steps and evaluations are empirical round figures.
_CONVEX = {"particles": 1, "seeding": False, "restarts": 0, "polish_steps": 20_000}
_STEPS_WITHOUT_POLISH = 500
_EVALS_PER_ENTRY, _MOST_ENTRIES_COUNTED = 30_000, 15


def configure(problem: Problem, options: Mapping[str, Any]) -> tuple[FullSearch, Solver, Settings]:
    """Split the keywords of ``solve`` between the solver and the loop, and fill in the rest."""
    solver, rest = options.get("solver"), options.keys() - {"search", "solver", "plain", "start"}
    check_keywords(solver, rest)
    given = {name: options[name] for name in rest & _NAMES}
    given["max_seconds"] = Budget(given.get("max_seconds")).seconds
    for_solver = {name: options[name] for name in rest - _NAMES}
    chosen = _make_solver(solver, for_solver)
    defaults = {**(_CONVEX if problem.convex else {}), **problem.defaults}
    preferred, off = defaults.pop("search", None), {}
    if getattr(chosen, "mu", None) is not None:
        defaults["metric"] = False
    if getattr(chosen, "literal", False) if options.get("plain") is None else options["plain"]:
        off = _AIDS_OFF | {"project": problem.confined}
    for name in ("continuation", "restarts", "polish"):
        if given.get(name) is True:
            given[name] = off[name] = None
        elif given.get(name) is False:
            given[name] = _AIDS_OFF[name]
    merged = defaults | {name: value for name, value in off.items() if value is not None}
    merged |= {name: value for name, value in given.items() if value is not None}
    # Only here is None a value: without patience, all the steps run.
    if "patience" in off | given:
        merged["patience"] = given.get("patience")
    search = _choose_search(options, preferred, problem.default_search(merged.get("seeding", True)))
    if solver is None or isinstance(solver, str):
        name = solver or "proxicbo"
        if not getattr(chosen, "contracts", False):  # which has no parameters to tune
            for_solver = {**problem.tuning.get(name, {}), **for_solver}
        chosen = _make_solver(name, for_solver or dict(search.tuning.get(name, {})))
    _check_needs(problem, "solver", chosen)
    _check_needs(problem, "search", search)
    if getattr(chosen, "contracts", False):
        merged.setdefault("particles", 4 + int(3 * math.log(problem.scale.size)))
    merged = search.complete(merged, chosen)
    if not merged.get("polish", 1):
        merged.setdefault("max_steps", _STEPS_WITHOUT_POLISH)
    if merged.get("restarts", 1) and problem.accept is None and "max_seconds" not in merged:
        # Differences cost an evaluation for each entry, and a given gradient does not.
        most = _MOST_ENTRIES_COUNTED if has_gradient(problem.f) else math.inf
        merged.setdefault("max_evals", _EVALS_PER_ENTRY * min(max(4, problem.scale.size), most))
    return search, chosen, Settings(**merged)


def _choose_search(options: Mapping[str, Any], preferred: Any, usual: str) -> FullSearch:
    """The problem's preferred search gives way if it has no use for the user's keywords."""
    asked = options.get("search")
    search = asked or preferred or usual
    search = FullSearch(create("search", search) if isinstance(search, str) else search)
    if not {"name", "run"} <= search.own or isinstance(search.part, type):
        raise InputError("search must be a registered name, or an instance with name and run.")
    unused = {name for name, value in options.items() if value is not None} - _LIMITS - {"search"}
    if search.uses_solver or not unused:
        return search
    if asked:
        raise InputError(
            f"The search {search.name!r} has no use for {', '.join(sorted(unused))}. Leave that "
            "out, or choose another search."
        )
    return FullSearch(create("search", usual))


def _check_needs(problem: Problem, kind: str, part: Any) -> None:
    if missing := [need for need in getattr(part, "needs", ()) if not hasattr(problem.f, need)]:
        raise InputError(
            f"The {kind} {part.name!r} needs an f with {', '.join(missing)}, which this problem "
            f"lacks. Choose another {kind}."
        )


def check_keywords(solver: Any, options: Iterable[str], own: Iterable[str] = ()) -> None:
    """Refuse a keyword that nothing takes. ``own`` are the arguments of the user's function.

    The message does not name that function, which may be a plugin's that passes settings on.
    """
    named = solver is None or isinstance(solver, str)
    factory = registry().factory("solver", solver or "proxicbo") if named else lambda: None
    parameters = signature_of(factory).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    known = {*_NAMES, *parameters, *own, "plain", "search", "seed", "solver", "start"}
    for name in options:
        if name in known:
            continue
        near = difflib.get_close_matches(name.lower(), sorted(known), n=2, cutoff=0.7)
        guess = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
        theirs = (
            f"the solver {solver or 'proxicbo'!r} takes {', '.join(parameters) or 'no options'}"
            if named
            else "a solver object takes its options when it is made"
        )
        raise InputError(
            f"Unknown keyword {name!r}.{guess} Beside the function's own arguments, which help() "
            f"lists, the search takes {', '.join(sorted(_NAMES))}; and {theirs}."
        )


def _make_solver(solver: Any, options: dict[str, Any]) -> Solver:
    if solver is None or isinstance(solver, str):
        return create("solver", solver or "proxicbo", **options)
    if not all(hasattr(solver, member) for member in ("name", "init", "step")):
        raise InputError("solver must be a registered name, or an object with name, init and step.")
    return solver
