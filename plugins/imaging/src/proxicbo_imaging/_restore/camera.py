"""The likelihood that the keywords of ``restore`` ask for, and a camera's one calibration."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, to_host

from .._flaws.finding import find_flaws
from .._noise.grid import local_mean
from .axes import Axes
from .recipe import Recipe, best_sample

CAMERA = ("gain", "offset", "read_noise", "saturation")
_LIKELIHOOD = "poisson_gaussian"
# The most pixels from which a camera is calibrated. A round figure.
_SAMPLE = 1 << 22
_DARK = 4  # photons, to within which an offset must be known. A round figure.
_ONE_PHOTON = "It cannot tell offset from read_noise, which is taken as at most one photon."
_NO_DARK = (
    "No part of it is dark enough to tell offset from read_noise, which the result hardly needs."
)


def choose_likelihood(
    name: str | None,
    options: Mapping[str, Any] | None,
    sigma: float | None,
    poisson: bool,
    outliers: float | None,
    camera: bool,
    stated: Mapping[str, Any],
) -> dict[str, Any]:
    """The keywords for ``reconstruct``."""
    stated = {key: value for key, value in stated.items() if value is not None}
    asked: dict[Any, Any] = {name: ("likelihood", {})} if name is not None else {}
    if sigma is not None:
        asked["gaussian"] = "sigma", {"sigma": sigma}
    if camera or stated:
        asked[_LIKELIHOOD] = next(iter(stated), "camera"), stated
    elif poisson:
        asked["poisson"] = "poisson", {}
    if outliers is not None:
        asked["huber"] = "outliers", {"delta": outliers}
    if len(asked) > 1:
        first, second, *_ = (keyword for keyword, _ in asked.values())
        raise pc.InputError(f"Give {first} or {second}, not both: each sets the kind of noise.")
    name, (_, own) = next(iter(asked.items()), ("gaussian", ("", {})))
    if not isinstance(name, str):
        raise pc.InputError("likelihood must be a registered name. For an object, use reconstruct.")
    return {
        "likelihood": name,
        "likelihood_options": {k: to_host(v) for k, v in {**(options or {}), **own}.items()},
    }


def calibrate(data: Any, axes: Axes, recipe: Recipe) -> tuple[Recipe, dict[str, Any], list[str]]:
    """Estimates what a camera lacks for each channel, from a sample of the data.

    Returns the recipe with that, the variables for the result, and a sentence on it.
    """
    given = recipe.options["likelihood_options"]
    missing = [name for name in CAMERA[:3] if name not in given]
    if recipe.options["likelihood"] != _LIKELIHOOD or any(map(np.ndim, given.values())):
        return recipe, {}, []
    sample = best_sample(data, axes, _SAMPLE)
    planes = (np.moveaxis(sample, -1, 0) if axes.channel else sample[None]).astype(np.float64)
    if recipe.options["exclude"] and not np.isinf(planes).any():
        planes[find_flaws(planes, blurred=False)[0]] = np.nan
    cameras = [
        pc.create("likelihood", _LIKELIHOOD, data=np.ma.masked_invalid(own), **given)
        for own in planes
    ]
    shape = [len(planes)] * len(axes.channel)
    found = {name: np.reshape([vars(own)[name] for own in cameras], shape) for name in CAMERA[:3]}
    options = {**recipe.options, "likelihood_options": {**found, **given}}
    notes = []
    if {"offset", "read_noise"} <= set(missing):
        vague = np.reshape([*map(_lacks_the_dark, cameras, planes)], shape)
        found |= {name: np.where(vague, np.nan, found[name]) for name in ("offset", "read_noise")}
        notes.append(_NO_DARK if vague.any() else _ONE_PHOTON)
    listed = [
        f"{n} {np.round(found[n], 3).tolist()}" for n in missing if not np.isnan(found[n]).all()
    ]
    variables = {name: (axes.channel, values) for name, values in found.items()}
    notes = [f"The image suggests {', '.join(listed)}.", *notes] if listed else notes
    return replace(recipe, options=options), variables, notes


def _lacks_the_dark(camera: Any, picture: Array) -> bool:
    """The offset may lie anywhere from the level of no variance up to the darkest part."""
    darkest = np.nanquantile(local_mean(picture, 2), 0.001)
    return bool(darkest - camera.offset + camera.read_noise**2 / camera.gain > _DARK * camera.gain)
