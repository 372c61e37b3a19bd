"""Labelled bits, dither and signal, in the order of a labelled matrix."""

from typing import Any

import xarray as xr

from proxicbo_core.kit import unit_of
from proxicbo_standard.labels import align, in_unit, is_named, magnitude, with_coords


def by_rows(bits: Any, matrix: Any, dither: Any) -> tuple[Any, Any, Any]:
    """With the matrix over (measurement, entry), and the others in the order of its rows."""
    if not is_named(matrix) or matrix.ndim != 2:
        return bits, matrix, align("dither", dither, bits)
    rows = [own.dims[0] for own in (bits, dither) if is_named(own) and own.ndim == 1]
    matrix = matrix.transpose(*[dim for dim in rows if dim in matrix.dims][:1], ...)
    # The bits may be fewer than the rows.
    like = bits if is_named(bits) and bits.dims == matrix.dims[:1] else matrix[:, 0]
    matrix = align("matrix", matrix, like, further=True).T
    return align("bits", bits, like), matrix, align("dither", dither, like)


def by_columns(name: str, matrix: Any, entries: Any) -> Any:
    """A matrix with the dimension of a labelled vector as its last, and in that one's order."""
    if is_named(matrix) and is_named(entries) and entries.ndim == 1:
        return align(name, matrix, entries, further=True)
    return matrix


def in_one_unit(dither: Any, omega: Any, unit: str | None) -> tuple[Any, Any]:
    """``unit`` is that of the signal's products with the matrix."""
    angle = "radian" if "rad" in str(unit_of(omega)) else "1"
    per_unit = f"{angle} / ({unit})" if unit else None
    return in_unit("dither", dither, unit, difference=True), in_unit("omega", omega, per_unit)


def plain_matrix(matrix: Any) -> tuple[Any, str | None]:
    """And its unit, unless it is a pure number."""
    unit, matrix = unit_of(matrix), magnitude(matrix)
    values = matrix.values if isinstance(matrix, xr.DataArray) else matrix
    return values, None if unit in ("1", "dimensionless") else unit


def with_labels(result: xr.Dataset, matrix: Any, unit: str | None) -> xr.Dataset:
    """The coordinates of the matrix's columns, along ``entry``."""
    result["solution"].attrs |= {"units": unit} if unit else {}
    if not is_named(matrix):
        return result
    return with_coords(result, matrix.isel({matrix.dims[0]: 0}, drop=True), ["entry"])
