"""Labels results, and records how they were made."""

import dataclasses
import json
import secrets
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.checks import check_count
from .._base.device import choose_device
from .._base.errors import InputError
from .._base.registry import registry
from .._base.storage import FORMAT_VERSION
from .._problem.placed import place
from .._problem.problem import Problem
from .._problem.terms.data_fit import DataFit
from .._swarm.settings import Settings
from .._swarm.solver import Solver
from .block import Block, Job
from .configure import configure
from .search import FullSearch

_ADVICE = {
    "converged": "The search converged.",
    "unconfirmed": "Too few restarts agreed on this minimum, so a lower one may exist. "
    "Raise max_evals or restarts, or narrow the bounds.",
    "rejected": "The best point found fails the problem's own test of a solution. "
    "Raise restarts or particles.",
    "max_steps": "The descent ended before the objective settled. Raise max_steps or "
    "polish_steps, and check that f is smooth and has a minimum.",
    "budget": "The budget ran out before the objective settled. Raise max_evals or max_seconds.",
    "non_finite": "The objective was NaN or infinite at every point tried. "
    "Check the function, the bounds and the start.",
    "infeasible": "No point was found that meets the constraints; this one comes nearest. Check "
    "that they and the bounds can all hold, and give a feasible x0 if you know one.",
    "noisy": "The function is noisy: it gave different values at one point. The objective is a "
    "mean of fresh evaluations, and the solution only as good as the noise allows. For a firm "
    "answer make the function repeatable, for instance by fixing its seed.",
    "interrupted": "The run was interrupted. This is the best point so far.",
    "failed": "This part could not be done, so it has no result.",
    "stopped": "The callback stopped the run. This is the best point so far.",
}


def choose_seed(seed: Any) -> int:
    """Check a seed, or draw one, so that a result can record it.

    Parameters
    ----------
    seed : int or numpy.random.Generator or None
        A whole number from 0 to ``2**63 - 1`` is kept. From a generator, one number is drawn. For
        None, one comes from the operating system's randomness.

    Returns
    -------
    int
        The seed. One that was drawn is below ``2**31``.

    Raises
    ------
    InputError
        If the seed is none of these.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.choose_seed(7)
    7
    >>> 0 <= kit.choose_seed(None) < 2**31
    True
    """
    if seed is None:
        return secrets.randbits(31)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31))
    if check_count("seed", seed, least=0) >= 2**63:
        raise InputError(f"seed must be below 2**63, not {seed}.")
    return int(seed)


def provenance(
    solver: str, settings: Mapping[str, Any], seed: int, search: str = "", device: Any = None
) -> dict[str, Any]:
    """Make the ``attrs`` that record how a result was made.

    Parameters
    ----------
    solver : str
        The name of the solver or method.
    settings : mapping
        Its settings. NumPy's values are recorded as lists and numbers, and any other object that
        JSON cannot hold as the name of its type.
    seed : int
        The seed that was used.
    search : str, optional
        The name of the search. By default that of the solver.
    device : str, torch.device or Device, optional
        Where the work was done. By default in NumPy.

    Returns
    -------
    dict
        ``format_version``, ``search``, ``solver``, ``settings``, ``seed``, ``device`` and the
        ``versions`` of the plugins, NumPy, xarray and any PyTorch. ``settings`` and ``versions``
        are JSON text, because netCDF has no nested values.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> attrs = kit.provenance("mine", {"max_steps": 20}, seed=0)
    >>> attrs["search"], attrs["settings"]
    ('mine', '{"max_steps": 20}')
    """
    versions = {f"proxicbo-{plugin.name}": plugin.version for plugin in registry().plugins}
    device = choose_device(device)
    if hasattr(device.handle, "type"):
        versions["torch"] = sys.modules["torch"].__version__
    return {
        "format_version": FORMAT_VERSION,
        "search": search or solver,
        "solver": solver,
        "settings": json.dumps(settings, default=_plain),
        "seed": seed,
        "device": device.name,
        "versions": json.dumps(versions | {"numpy": np.__version__, "xarray": xr.__version__}),
    }


def describe_call(search: FullSearch, solver: Solver, settings: Settings, seed: int) -> Any:
    """The ``provenance`` of a run. A search that uses no solver stands in for it."""
    recorded = {k: v for k, v in vars(settings).items() if k not in ("callback", "progress")}
    device = recorded.pop("device")
    if not search.uses_solver:
        return provenance(search.name, {k: recorded[k] for k in ("max_evals", "max_seconds")}, seed)
    if dataclasses.is_dataclass(solver):
        recorded |= vars(solver)
    return provenance(solver.name, recorded, seed, search.name, device)


def plan(problem: Problem, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keywords of ``solve``, and say what it would run, without running it.

    Parameters
    ----------
    problem : Problem
        The problem.
    keywords : mapping
        The keywords of ``solve``, which may include ``solver`` and ``particles`` but not ``seed``.
        A ``start`` is not checked, and does not set ``particles`` here.

    Returns
    -------
    dict
        The ``provenance`` that ``solve`` would record, with all defaults filled in and the seed 0.

    Raises
    ------
    InputError
        If a keyword is unknown, or its value cannot be used.

    Examples
    --------
    >>> import json
    >>> import proxicbo_core as pc
    >>> class Bowl:
    ...     def value(self, v):
    ...         return (v**2).sum(axis=-1)
    >>> attrs = pc.kit.plan(pc.Problem(Bowl(), shape=(2,)), {"particles": 30, "seeding": False})
    >>> attrs["search"], json.loads(attrs["settings"])["particles"]
    ('restarts', 30)
    """
    return describe_call(*configure(problem, keywords), 0)


def describe_status(status: Array, advice: Mapping[str, str] | None = None) -> str:
    """Say in words what each status of a result means, and what to try.

    Parameters
    ----------
    status : numpy.ndarray of str
        The status of each problem, in any shape. With no dimensions, it is that of one problem.
    advice : mapping of str to str, optional
        Sentences for a plugin's own statuses, or in place of the usual ones. A status without a
        sentence is left out.

    Returns
    -------
    str
        The sentences for the statuses that occur. For a batch, each follows its count.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> status = np.array(["converged", "dark", "converged"])
    >>> kit.describe_status(status, {"dark": "No photon arrived."})
    '2 converged: The search converged. 1 dark: No photon arrived.'
    """
    # Comparing strings is slow, and nearly all are alike.
    sentences, others = {**_ADVICE, **(advice or {})}, status[status != "converged"]
    counts = {name: int(np.count_nonzero(others == name)) for name in sentences}
    counts["converged"] = status.size - others.size
    return " ".join(
        sentences[name] if np.ndim(status) == 0 else f"{count:,} {name}: {sentences[name]}"
        for name, count in counts.items()
        if count
    )


def make_result(
    variables: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
    *,
    advice: Mapping[str, str] | None = None,
    before: Iterable[str] = (),
    after: Iterable[str] = (),
) -> xr.Dataset:
    """Build a result, or build it anew after its status has changed.

    The variable ``converged`` and the attribute ``message`` both follow from ``status``. A status
    that is a Dask array is not computed, and so is not described in the message.

    Parameters
    ----------
    variables : xarray.Dataset or mapping
        A Dataset, or what makes one. It must hold ``status``, and it is not changed.
    attrs : mapping
        The attributes, which should start from ``provenance``. They replace any earlier ones.
    advice : mapping of str to str, optional
        Sentences for a plugin's own statuses, as for ``describe_status``.
    before, after : iterable of str, optional
        Sentences that go before and after those on the status.

    Returns
    -------
    xarray.Dataset
        The variables, and ``converged`` with the dimensions of ``status``.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> attrs = kit.provenance("mine", {}, seed=0)
    >>> result = kit.make_result({"depth": 1.5, "status": "converged"}, attrs, after=["One peak."])
    >>> result.converged.item(), result.attrs["message"]
    (True, 'The search converged. One peak.')
    """
    result = variables.copy() if isinstance(variables, xr.Dataset) else xr.Dataset(variables)
    status = result.variables["status"]
    result["converged"] = status.dims, status.data == "converged"
    about = describe_status(status.values, advice) if status.chunks is None else ""
    result.attrs = {**attrs, "message": " ".join(filter(None, [*before, about, *after]))}
    return result


def to_dataset(job: Job, blocks: Sequence[Block]) -> xr.Dataset:
    problem = job.problem
    rank = len(problem.shape)
    dims = tuple(problem.dims) or (
        ("parameter",) if rank == 1 else tuple(f"dim_{axis}" for axis in range(rank))
    )
    parts = [
        (b.solution, b.energy, b.status, b.run_state.evals, b.run_state.steps, b.attempts, b.agreed)
        for b in blocks
    ]
    solution, energy, status, *counts = map(np.concatenate, zip(*parts, strict=True))
    columns = {"objective": np.where(np.isfinite(energy), energy, np.nan), "status": status}
    columns |= zip(("n_evals", "n_steps", "n_attempts", "n_agreed"), counts, strict=True)
    units = {"units": problem.units} if problem.units else {}
    variables: dict[str, Any] = {"solution": (("problem", *dims), solution, units)}
    variables |= {name: ("problem", column) for name, column in columns.items()}
    if isinstance(problem.f, DataFit):
        with np.errstate(all="ignore"):
            variables["misfit"] = "problem", place(problem.f, job.settings.device).misfit(solution)
    for name in blocks[0].observer.history:
        inner = ("particle", *dims) if name == "cloud" else ()
        variables[f"history_{name}"] = (("problem", "step", *inner), _history(blocks, name))
        variables["step"] = np.arange(variables[f"history_{name}"][1].shape[1])
    notes: dict[str, Any] = {}
    if problem.batch is None:
        notes, batched = blocks[0].notes, variables.keys() - {"step"}
        variables |= {name: xr.Variable(*variables[name])[0] for name in batched}
    if problem.names:
        variables[dims[0]] = list(problem.names)
    attrs = describe_call(job.search, job.solver, job.settings, job.seed) | notes
    attrs["limit_reached"] = int(any(b.halted == "budget" or b.run_state.cut_short for b in blocks))
    return make_result(variables, attrs, after=[notes.get("message", "")])


def _history(blocks: Sequence[Block], name: str) -> Array:
    """Frames by problem and step, with NaN once a problem has stopped."""
    frames = [block.observer.history.get(name, []) for block in blocks]
    total = sum(len(block.index) for block in blocks)
    stacked = np.full((total, max(map(len, frames)), *frames[0][0].shape[1:]), np.nan)
    for block, own in zip(blocks, frames, strict=True):
        for step, frame in enumerate(own):
            stacked[block.index, step] = frame
    return stacked


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(getattr(value, "name", type(value).__name__))
