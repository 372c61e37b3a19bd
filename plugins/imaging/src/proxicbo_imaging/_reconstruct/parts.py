"""Joins the results of an image's channels or tiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

_SUMMED = ("objective", "n_evals", "n_steps")
_RANKS = {"converged": 0, "misfit": 1, "failed": 3}  # and 2 for any other status


def worst(results: Sequence[xr.Dataset]) -> xr.Dataset:
    ranks = [_RANKS.get(result.status.item(), 2) for result in results]
    return results[int(np.argmax(ranks))]


def as_one(results: Sequence[xr.Dataset]) -> xr.Dataset:
    """The single numbers of the whole. Its status and its message are those of the worst part."""
    whole = worst(results)
    totals = {name: sum(part[name].item() for part in results) for name in _SUMMED}
    misfit = any(part.misfit for part in results)
    whole = whole.drop_dims(list(whole.dims)).assign(totals | {"misfit": misfit})
    if "narrowed" in whole:
        whole["narrowed"] = min(float(part.get("narrowed", 1)) for part in results)
    return whole.assign_attrs(shared_attrs(results))


def shared_attrs(results: Sequence[xr.Dataset]) -> dict[str, Any]:
    names = {name for part in results for name in part.attrs.get("prox", "").split(", ") if name}
    limit_reached = max(part.attrs["limit_reached"] for part in results)
    return {"limit_reached": limit_reached, "prox": ", ".join(sorted(names))}
