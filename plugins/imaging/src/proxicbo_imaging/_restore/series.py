"""Restores the members of a series one by one, in memory."""

from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core.kit import Array, Budget, make_result, provenance, run_parts

from .._reconstruct.one_image import ADVICE
from .._reconstruct.parts import shared_attrs, worst
from .._solvers.primal_dual import PrimalDual
from .axes import Axes
from .recipe import Recipe

# What each member has besides its pixels.
NUMBERS: dict[str, Any] = {
    "weight": float,
    "objective": float,
    "status": "U12",
    "misfit": bool,
    "n_evals": int,
    "prox": "U24",
    "narrowed": float,
}


def numbers_of(recipe: Recipe) -> list[str]:
    return [name for name in NUMBERS if name != "narrowed" or recipe.blurs]


def number(result: xr.Dataset, name: str) -> Any:
    return result.attrs.get(name, "") if name == "prox" else result[name].item()


def not_restored(status: str, error: BaseException | None = None) -> xr.Dataset:
    """The numbers of a part that has no result."""
    numbers = {"weight": np.nan, "objective": np.nan, "misfit": False, "n_evals": 0, "n_steps": 0}
    numbers["narrowed"] = np.nan
    attrs = {"limit_reached": int(status == "budget"), "remarks": str(error or "")}
    return xr.Dataset(numbers | {"status": status}, attrs=attrs)


def planned_attrs(recipe: Recipe) -> dict[str, Any]:
    """Those of a result that no solve has made yet."""
    solver = recipe.options["solver"] or PrimalDual.name
    limits = {name: recipe.options.get(name) for name in ("tolerance", "max_evals", "max_seconds")}
    name = getattr(solver, "name", solver)
    seed = recipe.options["seed"]
    device = recipe.options["device"]
    return provenance(name, limits, seed, device=device)


def restore_each(data: Array, axes: Axes, recipe: Recipe, budget: Budget) -> xr.Dataset:
    """``data`` are in the order of ``axes``."""
    series, own = data.shape[: len(axes.apart)], [*axes.space, *axes.channel]
    if not series:
        result = recipe.run(data, max_seconds=budget).result
        names = dict(zip(result.solution.dims, own, strict=True))
        renamed = {
            k: ([names.get(d, d) for d in v.dims], v.data, v.attrs)
            for k, v in result.variables.items()
        }
        return xr.Dataset(renamed, attrs=result.attrs)
    places, pixels = list(np.ndindex(series)), np.full((2, *data.shape), np.nan)
    excluded = np.zeros(data.shape, bool)
    results: dict[tuple[int, ...], xr.Dataset] = {}

    def restore_one(place: tuple[int, ...]) -> xr.Dataset:
        result = recipe.run(data[place], max_seconds=budget, progress=False).result
        if result.status.item() in ("budget", "interrupted"):
            # Among finished frames, one that was cut short would pass for restored.
            budget.check()
        return result

    def keep(place: tuple[int, ...], result: xr.Dataset) -> None:
        pixels[0, *place], pixels[1, *place] = result.solution, result.get("residual", np.nan)
        excluded[place] = result.get("excluded", False)
        results[place] = result.drop_dims(list(result.dims))

    progress = recipe.options.get("progress")
    undone = run_parts(restore_one, places, keep, budget, label="frames", progress=progress)
    made = next(iter(results.values())).attrs if results else planned_attrs(recipe)
    results |= {place: not_restored(status, error) for place, status, error in undone}
    members = [results[place] for place in places]
    variables: dict[str, Any] = {
        "solution": (axes.order, pixels[0]),
        "residual": (axes.order, pixels[1]),
        "excluded": (axes.order, excluded),
    }
    for name in numbers_of(recipe):
        variables[name] = axes.apart, np.reshape([number(each, name) for each in members], series)
    shown = worst(members)
    place = next(place for place in places if results[place] is shown)
    at = ", ".join(f"{dim} {index}" for dim, index in zip(axes.apart, place, strict=True))
    remarks = f"At {at}: {shown.attrs['remarks']}" if shown.attrs["remarks"] else ""
    attrs = made | shared_attrs(members) | {"remarks": remarks}
    return make_result(variables, attrs, advice=ADVICE, after=[remarks])
