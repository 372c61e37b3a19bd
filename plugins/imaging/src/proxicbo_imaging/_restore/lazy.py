"""Restores a Dask array lazily: a task for each member of a series, or for each tile of one.

The tiles of an image follow the plan of a trial on a sample. Each reads its own window of the
data when its turn comes. As tasks of their own, all those reads would be done ahead, and the whole
image would wait in memory.
"""

import collections
import functools
import operator
import sys
import uuid
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from proxicbo_core.kit import Array, Budget, make_result, run_parts

from .._reconstruct.channels import Solved, is_chosen
from .._reconstruct.parts import as_one
from .axes import Axes
from .recipe import Recipe, most_structured, sample_windows
from .series import NUMBERS, not_restored, number, numbers_of, planned_attrs
from .tiles import Tile, tiles_of, tiling

_SAMPLE = 1 << 20  # values on which the weight is chosen; a round figure
_PIXELS = ("solution", "residual", "excluded")
_LAZY = "The result is lazy, or was computed from one. Only its variable status says how it ended."


def restore_lazily(data: Any, axes: Axes, recipe: Recipe) -> xr.Dataset:
    """``data`` is a Dask array in the order of ``axes``."""
    series, channels = data.shape[: len(axes.apart)], data.shape[-1] if axes.channel else 1
    space = data.shape[len(series) :][: len(axes.space)]
    chunks, depths = tiling(space, channels, recipe)
    tiles, real = list(tiles_of(chunks, depths)), np.result_type(data.dtype, np.float32)
    graph = _Graph(data, len(series), tiled=len(tiles) > 1)
    last = (0,) if axes.channel else ()
    for member in np.ndindex(series):
        trial, summaries = None, []
        if len(tiles) > 1 and is_chosen(recipe.options["weight"], recipe.options["prox"]):
            windows = sample_windows(space, _SAMPLE / channels)
            samples = [graph.read(member, window) for window in windows]
            trial = graph.add("trial", member, functools.partial(_try, recipe), samples)
        for tile in tiles:
            place = member + tile.place + last
            work = functools.partial(_restore, recipe, tile, len(series), real)
            restored = graph.add("tile", place, work, graph.read(member, tile.window), trial)
            for name in _PIXELS:
                graph.add(name, place, operator.attrgetter(name), restored)
            summaries.append(graph.add("numbers", place, operator.attrgetter("numbers"), restored))
        whole = graph.add("summary", member, _summary, summaries, trial)
        for name in numbers_of(recipe):
            graph.add(name, member, functools.partial(_number, name, len(series)), whole)
    each = tuple((1,) * size for size in series)
    pixels = each + chunks + (((channels,),) if axes.channel else ())
    variables = {
        name: (axes.order, graph.array(name, pixels, kind))
        for name, kind in zip(_PIXELS, (real, real, bool), strict=True)
    }
    for name in numbers_of(recipe):
        variables[name] = axes.apart, graph.array(name, each, NUMBERS[name])
    attrs = planned_attrs(recipe) | {
        "limit_reached": 0,
        "prox": str(recipe.options["prox"] or "tv"),
    }
    return make_result(variables, attrs, after=[_LAZY])


@dataclass(frozen=True)
class _Source:
    """A Dask array that a task reads for itself."""

    data: Any

    def read(self, index: tuple[Any, ...]) -> Array:
        import dask

        return np.asarray(self.data[index].compute(scheduler=dask.get))


class _Graph:
    """Tasks in a few plain layers, which take time in proportion to build."""

    def __init__(self, data: Any, lead: int, *, tiled: bool) -> None:
        self.data, self.tiled, self.token = data, tiled, uuid.uuid4().hex
        self.layers: dict[str, dict[Any, Any]] = collections.defaultdict(dict)
        self.inputs = [] if tiled else [data.rechunk((1,) * lead + (-1,) * (data.ndim - lead))]
        # Data that a cluster already holds can be reached only through its scheduler.
        distributed = sys.modules.get("distributed")
        self.persisted = distributed is not None and distributed.futures_of(data)
        if tiled and not self.persisted:
            self.source = self.add("source", (), functools.partial(_Source, data))

    def add(self, kind: str, place: tuple[int, ...], *task: Any) -> tuple[Any, ...]:
        key = (self._name(kind), *place)
        self.layers[kind][key] = task
        return key

    def read(self, member: tuple[int, ...], window: tuple[slice, ...]) -> Any:
        """What stands for a window of one member among the arguments of a task."""
        whole = (0,) * (self.data.ndim - len(member))
        if not self.tiled:
            return operator.itemgetter((0,) * len(member)), (self.inputs[0].name, *member, *whole)
        if self.persisted:
            self.inputs.append(self.data[member + window].rechunk(-1))
            return self.inputs[-1].name, *whole
        return operator.methodcaller("read", member + window), self.source

    def array(self, kind: str, chunks: tuple[tuple[int, ...], ...], dtype: Any) -> Any:
        import dask.array as da
        from dask.highlevelgraph import HighLevelGraph

        name, work = self._name(kind), self._work
        layers = {**work.layers, name: self.layers[kind]}
        needs = {**work.dependencies, name: {self._name("work")}}
        return da.Array(HighLevelGraph(layers, needs), name, chunks, dtype)

    @functools.cached_property
    def _work(self) -> Any:
        """All that the variables of the result share."""
        from dask.highlevelgraph import HighLevelGraph

        shared = self.layers.keys() - {*_PIXELS, *NUMBERS}
        tasks = {key: task for kind in shared for key, task in self.layers[kind].items()}
        return HighLevelGraph.from_collections(self._name("work"), tasks, self.inputs)

    def _name(self, kind: str) -> str:
        return f"restore-{kind}-{self.token}"


class _Restored(NamedTuple):
    """``numbers`` is None for a tile without any measurement."""

    solution: Array
    residual: Array
    excluded: Array
    numbers: xr.Dataset | None


def _attempt(recipe: Recipe, part: Array, **changes: Any) -> Solved:
    """The result for a part, or only the numbers of one that cannot be done."""
    results, budget = list[Solved](), Budget(recipe.options.get("max_seconds"))
    run = functools.partial(recipe.run, progress=False, max_seconds=budget, **changes)
    undone = run_parts(
        run,
        [part],
        lambda _, result: results.append(result),
        budget,
        in_task=True,
        label="frames",
        progress=False,
    )
    if not undone:
        return results[0]
    if undone[0].error:
        # If ordinary data fail too, the fault lies with the call, and is raised.
        ordinary = np.random.default_rng(0).poisson(100, part.shape)
        recipe.run(ordinary, **changes, progress=False, max_seconds=1e-9)
    return Solved(not_restored(undone[0].status, undone[0].error), [])


def _try(recipe: Recipe, parts: list[Array]) -> Solved:
    """Chooses the weight, and tests for a misfit, on a sample."""
    sample = most_structured([np.where(np.isinf(part), np.nan, part) for part in parts])
    result, plans = _attempt(recipe, sample)
    return Solved(result.drop_vars(_PIXELS, errors="ignore"), plans)


def _restore(
    recipe: Recipe, tile: Tile, lead: int, real: Any, part: Array, trial: Solved | None
) -> _Restored:
    """The pixels get ``lead`` axes of length 1, for those of the series."""
    core = (np.newaxis,) * lead + tile.core
    blank, none = np.full(part[core].shape, np.nan, real), np.isnan(part[core])
    if np.isnan(part).all():
        return _Restored(blank, blank, none, None)
    # Without a plan from the trial, each tile makes its own.
    result = _attempt(recipe, part, plans=trial.plans if trial else ()).result
    if "solution" not in result:
        return _Restored(blank, blank, none, result)
    solution, residual, excluded = (result[name].values[core] for name in _PIXELS)
    numbers = result.drop_dims(list(result.dims))
    return _Restored(solution.astype(real), residual.astype(real), excluded, numbers)


def _summary(tiles: list[xr.Dataset | None], trial: Solved | None) -> xr.Dataset:
    results = [own for own in tiles if own is not None]
    if not results:
        return not_restored("failed")
    if trial is not None and trial.plans:
        results.append(trial.result.assign(objective=0.0))
    return as_one(results)


def _number(name: str, lead: int, whole: xr.Dataset) -> Array:
    return np.full((1,) * lead, number(whole, name), NUMBERS[name])
