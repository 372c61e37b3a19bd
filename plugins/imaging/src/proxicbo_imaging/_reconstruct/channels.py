"""Solves the channels of an image together, or apart where they are unlike."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Budget, check_positive, choose_seed, to_host

from .._forward.view import View
from .._model.inverse import Inverse
from .._model.posed import Posed
from .._noise.grid import Grid
from .._noise.reading import Noise, read_noise
from .one_image import Plan, solve_one
from .parts import as_one, worst

# Channels whose noise differs by more lose more from one weight than they gain from shared edges.
# The factor is empirical.
_UNLIKE = 2.5

_TOO_LARGE = "Use fewer particles; or give the image to restore as a Dask array, for tiles."
_APART = "That is said of channel {}. Each was solved apart, and their statuses are: {}."


class Solved(NamedTuple):
    """If the weight was chosen, ``plans`` has one for all channels or one for each."""

    result: xr.Dataset
    plans: list[Plan]


def is_chosen(weight: Any, prox: Any) -> bool:
    if weight is None:
        return prox is None or isinstance(prox, str)
    return isinstance(weight, str) and weight == "auto"


def solve_image(
    posed: Posed,
    weight: Any,
    options: dict[str, Any],
    *,
    exclude: bool,
    views: Sequence[View] = (),
    plans: Sequence[Plan] = (),
) -> Solved:
    """``views`` has a model for each channel, if they differ. ``plans`` stand in for a choice."""
    options = options | {"seed": choose_seed(options["seed"])}
    budget = Budget(options.pop("max_seconds", None))
    weight = None if is_chosen(weight, posed.prox) else 1.0 if weight is None else to_host(weight)
    each = list(plans) or np.ravel(weight).tolist()
    with posed.device.explained(_TOO_LARGE):
        posed = posed.checked().screened() if exclude else posed.checked()
        if not (views or np.ndim(weight) or len(each) > 1):
            inverse = Inverse(posed)
            noise = _noise_for(inverse, each[0])
            apart = each[0] is None and not {"start", "history"} & options.keys()
            if not (apart and _unlike(inverse, noise) and posed.channels()):
                result, plan = solve_one(inverse, _checked(each[0]), noise, budget, options)
                return Solved(result, [plan] if plan else [])
        channels = posed.channels(views)
        each = each * len(channels) if len(each) == 1 and not np.ndim(weight) else each
        if not channels or len(channels) != len(each):
            raise InputError(
                "weight must be one number. One for each channel needs channel_axis, a blur or a "
                "mask, data in the image's shape, and a likelihood and a prox given by name."
            )
        return _solve_apart(posed, channels, each, budget, options)


def _checked(given: Any) -> Any:
    return (
        given
        if given is None or isinstance(given, Plan)
        else check_positive("weight", given, zero=True)
    )


def _noise_for(inverse: Inverse, given: Any) -> Noise | None:
    return read_noise(inverse) if given is None or isinstance(given, Plan) else None


def _unlike(inverse: Inverse, noise: Noise | None) -> bool:
    if noise is None or noise.variance is None or not (grid := Grid.of(inverse)):
        return False
    variance = grid.spread(noise.variance + 0 * noise.target).reshape(grid.layout.planar[0], -1)
    seen = (variance >= 0).sum(axis=1)
    levels = np.sqrt(np.nansum(variance, axis=1) / seen.clip(1))
    return bool(seen.all() and levels.max() > _UNLIKE * levels.min())


def _solve_apart(
    posed: Posed, channels: list[Posed], each: list[Any], budget: Budget, options: dict[str, Any]
) -> Solved:
    results, plans, layout = list[xr.Dataset](), list[Plan](), posed.layout
    for channel, given in zip(channels, map(_checked, each), strict=True):
        own, share = Inverse(channel), budget.share(1 / (len(channels) - len(results)))
        result, plan = solve_one(own, given, _noise_for(own, given), share, options)
        results.append(result)
        plans += [plan] if plan else []
    used, whole = np.array([result.weight for result in results]), as_one(results)
    for name in {"solution", "residual", "excluded"} & set(results[0]):
        parts = np.stack([result[name] for result in results], axis=layout.channel_axis or 0)
        whole[name] = layout.dims, parts
    if "narrowed" in whole:
        whole["channel_narrowed"] = "channel", [result.narrowed for result in results]
    shown = next(n for n, result in enumerate(results) if result is worst(results))
    each_status = ", ".join(result.status.item() for result in results)
    for name in ("message", "remarks"):
        whole.attrs[name] = f"{whole.attrs[name]} {_APART.format(shown, each_status)}".strip()
    return Solved(whole.assign(weight=np.median(used), channel_weight=("channel", used)), plans)
