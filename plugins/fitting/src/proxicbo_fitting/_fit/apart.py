"""Fits curves apart, chunk by chunk: at once, or when a Dask-backed result is computed."""

import functools
import math
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import kit
from proxicbo_core.kit import Array, Index

from .._data.curves import check_sigma
from .._model.curves import Setup, chunks_of
from .._model.statement import Statement
from .._statistics.summary import Columns, blank
from .chunk import fit_chunk, weigh
from .request import Request

# Empirical: enough curves to share their starts, in a bounded memory.
_CHUNK_NUMBERS, _CHUNK_CURVES = 80_000, 2500
_PIECES = 16  # into which a chunk is cut to find the curves that made it fail; a round figure
PARAMETER_DIMS = ("parameter", "other_parameter")


def chunk_size(points: int) -> int:
    return min(_CHUNK_CURVES, max(1, _CHUNK_NUMBERS // points))


def in_pieces(rows: Index) -> list[Index]:
    return np.array_split(rows, min(len(rows), _PIECES))


def inner_dims(name: str, column: Array, dim: Hashable) -> tuple[Hashable, ...]:
    return (dim,) if name == "best_fit" else PARAMETER_DIMS[: column.ndim - 1]


def labelled(request: Request, columns: Columns) -> dict[str, xr.Variable]:
    """From columns with one row for each curve."""
    dims, shape = tuple(request.sizes), tuple(request.sizes.values())
    return {
        name: xr.Variable(
            dims + inner_dims(name, own, request.dim), own.reshape(shape + own.shape[1:])
        )
        for name, own in columns.items()
    }


def fit_apart(
    request: Request, like: Setup, seed: int, progress: bool | None
) -> dict[str, xr.Variable]:
    data, dim, sizes = request.data.variable, request.dim, request.sizes
    every = {**sizes, dim: data.sizes[dim]}
    numbers = xr.Variable(
        tuple(sizes), np.arange(math.prod(sizes.values())).reshape(tuple(sizes.values()))
    )
    inputs = [
        data.transpose(*every),
        *([] if request.sigma is None else [request.sigma.variable.set_dims(every)]),
    ]
    lazy = any(part.chunks for part in inputs)
    run = functools.partial(
        _fit_array, request.stated, like, request.left_out, seed, lazy, progress
    )
    template = blank(like.model, 0, "")
    if lazy:
        outputs = xr.apply_ufunc(
            run,
            numbers,
            *(part.chunk({dim: -1}) if part.chunks else part for part in inputs),
            input_core_dims=[[], *[[dim]] * len(inputs)],
            output_core_dims=[inner_dims(*item, dim) for item in template.items()],
            dask="parallelized",
            output_dtypes=[column.dtype for column in template.values()],
            dask_gufunc_kwargs={"output_sizes": dict.fromkeys(PARAMETER_DIMS, like.model.shape[0])},
            keep_attrs=False,
        )
        return dict(zip(template, outputs, strict=True))
    found = run(numbers.values, *(part.values for part in inputs))
    return {
        name: xr.Variable((*sizes, *inner_dims(name, column, dim)), own)
        for (name, column), own in zip(template.items(), found, strict=True)
    }


def _fit_array(
    stated: Statement,
    like: Setup,
    left_out: Array,
    seed: int,
    lazy: bool,
    progress: bool | None,
    numbers: Array,
    data: Array,
    sigma: Array | None = None,
) -> tuple[Array, ...]:
    """The result's variables for curves along the last axis. Ctrl-C keeps the best fits so far."""
    if sigma is not None:
        data, sigma = np.broadcast_arrays(data, sigma)
        check_sigma(sigma, data)
    shape, total, size = data.shape[:-1], numbers.size, chunk_size(data.shape[-1])
    columns: Columns = blank(like.model, total, "interrupted")
    budget = kit.Budget(like.solving["max_seconds"])
    stated = stated.within(budget)

    def work(rows: Index) -> Columns:
        # By index, since a reshape would copy all of a transposed or broadcast array.
        where: Any = np.unravel_index(rows, shape) if shape else None
        curves = np.where(left_out, np.nan, data[where])
        curves = curves.astype(columns["best_fit"].dtype, order="C")
        weighed = weigh(like.model, curves, None if sigma is None else sigma[where].astype(float))
        stream = [seed, zlib.crc32(curves.tobytes())]
        return fit_chunk(stated.take(numbers[where]), like, *weighed, stream)

    def keep(rows: Index, found: Columns) -> None:
        for name, column in found.items():
            columns[name][rows] = column

    undone = kit.run_parts(
        work,
        chunks_of(total, size),
        keep,
        budget,
        split=in_pieces,
        # Threads would gain nothing on calls of a single set, and such a model may keep state.
        threads=like.model.broadcasts,
        in_task=lazy,
        label="curves",
        progress=False if lazy else progress,
    )
    for rows, status, _ in undone:
        columns["status"][rows] = status
    return tuple(column.reshape(shape + column.shape[1:]) for column in columns.values())
