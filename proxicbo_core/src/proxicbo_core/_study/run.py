"""``run_study``: finds the units still to do, runs them, and labels the result."""

import contextlib
import dataclasses
import functools
import itertools
import json
import math
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._base.budget import Budget
from .._base.checks import check_count
from .._base.cluster import open_cluster
from .._base.device import choose_device
from .._base.errors import InputError, suggest
from .._base.progress import progress_bar
from .._base.registry import create
from .._base.tasks import map_tasks
from .._solve.result import choose_seed, provenance
from .checkpoint import Checkpoint, describe
from .definition import Study
from .unit import SECONDS, Record, Unit, run_unit

_SIZES = ("quick", "default", "full")


def run_study(
    study: Study | str,
    *,
    size: str = "default",
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    device: Any = None,
) -> xr.Dataset:
    """Run a Monte Carlo comparison of solvers.

    Each solver runs, with each number of particles, on the same trials at each setting. Apart from
    ``time``, the numbers do not depend on the workers or on breaks in the run.

    Parameters
    ----------
    study : Study or str
        The design, or the name of a registered one.
    size : {"default", "quick", "full"}
        The size of a registered study. A full run says first how long it will take.
    trials : int, optional
        Replaces the study's own count. The earlier trials stay the same as it grows.
    seed : int, default 0
        Fixes the data, the starting particles and the solvers' noise.
    workers : int, optional
        Runs on this many local processes.
    client : distributed.Client or str, optional
        Runs on a Dask cluster, given as a client or as its scheduler's address.
    checkpoint : str or path-like, optional
        A file that keeps finished work, and from which the run goes on if it exists.
    progress : bool, optional
        Shows or hides the bar. By default it shows in a terminal or a notebook.
    device : str or torch.device, optional
        A PyTorch device, on which each batch is solved in blocks as large as its memory allows.
        The trials and their starts are the same on any device, and the solvers' noise is not.

    Returns
    -------
    xarray.Dataset
        ``objective``, ``error``, ``success``, ``n_evals``, ``time`` (in seconds) and the study's
        own variables, over ``(solver, particles, setting, trial)``. The reference's variables,
        such as ``reference_objective``, and the trials' extras are over ``(setting, trial)``. The
        study's curves are over ``setting``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create
    >>> from proxicbo_core.study import Study, Trials
    >>> def prepare(rng, setting, count):
    ...     noise = create("likelihood", "gaussian", data=rng.normal(1.0, 0.1, 3))
    ...     return Trials(Problem(DataFit(np.ones((3, 1)), noise)), truth=[1.0])
    >>> study = Study(prepare, solvers={"PG": {"solver": "pg"}}, particles=[2], trials=2)
    >>> from proxicbo_core import run_study
    >>> result = run_study(study, progress=False)
    >>> dict(result.success.sizes)
    {'solver': 1, 'particles': 1, 'setting': 1, 'trial': 2}
    >>> result.success.mean().item()
    1.0
    """
    if size not in _SIZES:
        raise InputError(f"Unknown size {size!r}. {suggest(str(size), _SIZES)}")
    name = study if isinstance(study, str) else "study"
    plan = create("study", study, size=size) if isinstance(study, str) else study
    if not isinstance(plan, Study):
        raise InputError(f"A study is a Study or a registered name, not {type(plan).__name__}.")
    count = plan.trials if trials is None else check_count("trials", trials)
    seed = choose_seed(seed)
    design = _design(name, size, plan)
    # A cluster may have a device that this machine lacks.
    where = choose_device(device).name if client is None or device is None else str(device)
    attrs = provenance(", ".join(plan.solvers), design, seed) | {"device": where}
    versions = json.loads(attrs["versions"])
    ours = {package: versions[package] for package in versions if package.startswith("proxicbo")}
    store = Checkpoint(checkpoint, {"seed": seed, **design}, ours | {"device": where})
    # The last batch runs whole, or its trials would change when more are asked for.
    numbers = range(math.ceil(count / plan.batch))
    units = [Unit(setting, number) for number in numbers for setting in range(len(plan.settings))]
    pending = [unit for unit in units if unit not in store.records]
    if pending:
        with open_cluster(workers, client) as cluster:
            task = functools.partial(run_unit, plan, seed, device)
            if size == "full" and device is not None:
                plan = dataclasses.replace(plan, seconds=None)  # which is that of a processor
            _work(name, plan, task, pending, store, cluster, progress, forecast=size == "full")
    attrs |= {"study": name, "title": plan.title, "panels": json.dumps(_panels(plan))}
    if store.earlier:
        attrs["earlier_releases"] = ", ".join(store.earlier)
    return _to_dataset(plan, store.records, count).assign_attrs(attrs)


def _design(name: str, size: str, study: Study) -> dict[str, Any]:
    fixed = ("solvers", "particles", "settings", "batch", "parameters", "prepare")
    design = {field: getattr(study, field) for field in fixed}
    return describe({"study": name, "size": size, **design, "cells": study.cells()})


def _panels(study: Study) -> list[Any]:
    return [describe(vars(panel)) for panel in study.panels]


def _work(
    name: str,
    study: Study,
    run: Callable[..., Record],
    pending: list[Unit],
    store: Checkpoint,
    cluster: Any,
    progress: bool | None,
    *,
    forecast: bool,
) -> None:
    threads = 1 if cluster is None else max(1, sum(cluster.nthreads().values()))
    measured = bool(store.records)
    if forecast:
        _forecast(name, study, store.records, len(pending), threads)
    budget = Budget()
    with progress_bar(name, progress) as show, budget.guard() as running:
        cells = itertools.count(1)

        def tick() -> None:
            # solve answers Ctrl-C with its best so far, which must not pass for a trial's result.
            budget.check()
            show(next(cells) / (len(pending) * len(study.cells())))

        show(0.0)
        task = functools.partial(run, tick if cluster is None else None)
        try:
            with contextlib.closing(map_tasks(task, pending, client=cluster)) as finished:
                for done, (position, record) in enumerate(finished, 1):
                    store.add(pending[position], record)
                    _check_panels(study, record)
                    show(done / len(pending))
                    if forecast and not measured and done < len(pending):
                        _forecast(name, study, store.records, len(pending) - done, threads)
                        measured = True
        finally:
            store.write()
    if running.halted:
        raise KeyboardInterrupt


def _check_panels(study: Study, record: Record) -> None:
    """A mistyped name should show after the first unit, not after the last."""
    known = [*record, *study.curves]
    for panel in study.panels:
        for name in (panel.variable, *panel.references.values()):
            if name not in known:
                raise InputError(f"A panel shows the unknown {name!r}. {suggest(name, known)}")


def _forecast(
    name: str, study: Study, done: Mapping[Unit, Record], left: int, threads: int
) -> None:
    if done:
        each, basis = np.mean([record[SECONDS] for record in done.values()]), "the trials so far"
    elif study.seconds is not None:
        each, basis = np.float64(study.seconds * study.batch), "the study's own estimate"
    else:
        print(f"{name}: timing the first of {left:,} batches for an estimate.", file=sys.stderr)
        return
    seconds = each * math.ceil(left / threads)
    scales = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds"))
    scale, word = next((pair for pair in scales if seconds >= 2 * pair[0]), scales[-1])
    print(
        f"{name}: {left:,} batches to run on {threads} worker(s) will take about "
        f"{seconds / scale:.0f} {word}, going by {basis}.",
        file=sys.stderr,
    )


def _to_dataset(study: Study, records: Mapping[Unit, Record], count: int) -> xr.Dataset:
    numbers = range(math.ceil(count / study.batch))
    variables: dict[str, Any] = {}
    for name, first in records[Unit(0, 0)].items():
        if name != SECONDS:
            rows = [
                np.concatenate([records[Unit(setting, n)][name] for n in numbers], axis=-1)
                for setting in range(len(study.settings))
            ]
            dims = ("solver", "particles", "setting", "trial")[-first.ndim - 1 :]
            variables[name] = (dims, np.stack(rows, axis=-2)[..., :count])
    for name, curve in study.curves.items():
        variables[name] = ("setting", np.asarray(curve, dtype=np.float64))
    coords = {
        "solver": list(study.solvers),
        "particles": list(study.particles),
        "setting": ("setting", list(study.settings), {"long_name": study.setting_label}),
        "trial": np.arange(count),
    }
    result = xr.Dataset(variables, coords)
    for name, unit in {"time": "s", **study.units}.items():
        for labelled in {name, f"reference_{name}"} & set(result.variables):
            result[labelled].attrs["units"] = unit
    return result
