"""Tries a model out: its output, whether it broadcasts, and how it is built."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array

from .model import Model, Part, warn_of_broadcasting
from .parameters import Parameters

# Round figures, not tuned.
_PROBES = 7
_FELT, _MOST_DECADES = 1e-5, 60  # a share of the model; and how far from 1 a unit may lie
_ALONG = "Curves lie along the last axis of an array, or along dim of a DataArray."


def examine(model: Model, parameters: Parameters) -> tuple[Model, Parameters]:
    """Try the model of one curve: its output, its broadcasting, its scales, and how it is built."""
    rng, x = np.random.default_rng(0), model.x[0] if model.own_x else model.x
    with np.errstate(all="ignore"):
        sets = _drawn(parameters, rng)
        sets, output = _finite_sets(
            lambda *u: model.function(x, *model.values(np.array([u]))[0]), sets, model.points, x
        )
        if output.dtype.kind == "c" and not model.is_complex:
            raise InputError(
                "The model is complex, but the data are real. Return its real part or abs."
            )
        precision = float(np.finfo(output.dtype if output.dtype.kind in "fc" else float).eps)
        model = replace(model, broadcasts=True, precision=precision)
        model = model if broadcasts(model, sets) else model.looped()
        others = parameters.draw(rng, len(sets))
        for entry in 2 * np.flatnonzero(~parameters.boxed & np.isnan(parameters.guess)).tolist():
            if parameters.unit[entry] == 1 and (unit := _unit(model, sets, others, entry)) != 1:
                parameters = replace(
                    parameters,
                    unit=np.where(np.arange(*model.shape) == entry, unit, parameters.unit),
                )
                sets[:, entry], others[:, entry] = parameters.draw(rng, 2 * len(sets))[
                    :, entry
                ].reshape(2, -1)
        linear, slopes = _linear_in(model, parameters, sets, others)
        parts = _parts(model, parameters, linear, sets, others)
    return replace(model, linear_in=linear, slopes=slopes, parts=parts), parameters


def _drawn(parameters: Parameters, rng: np.random.Generator) -> Array:
    sets = parameters.draw(rng, 200)
    sets[0] = np.where(np.isfinite(parameters.guess), parameters.guess, sets[0])
    return sets


def _unit(model: Model, sets: Array, others: Array, entry: int) -> float:
    """1 if a parameter without bounds has an effect at the usual sizes; else the factor at which
    it begins to."""
    change, rounding = _changes(model, sets, others, [entry])
    size = rounding / (100 * model.precision)
    if (np.abs(change) > _FELT * size).any() or not np.isfinite(change).any():
        return 1.0
    factors = 10.0 ** np.arange(-_MOST_DECADES, _MOST_DECADES + 1, 2)
    scaled = np.tile(sets[:3, None], (1, len(factors), 1))
    scaled[..., entry] *= factors
    steps = np.nan_to_num(np.abs(np.diff(model.apply(scaled), axis=1))).max(axis=2)
    felt = (steps > 0.01 * size[:3]).any(axis=0)
    return (
        float(factors[1:][felt][np.abs(np.log(factors[1:][felt])).argmin()]) if felt.any() else 1.0
    )


def _finite_sets(
    function: Callable[..., Any], sets: Array, points: int, x: Any
) -> tuple[Array, Array]:
    """A few sets at which the model has values, if there are any; and one of its outputs."""
    good, kept, fault = [], None, ""
    for numbers in sets:
        try:
            output = np.asarray(function(*numbers))
        except (ArithmeticError, ValueError) as error:
            fault = fault or f"The model fails wherever it was tried: {error!r}"
            continue
        # At wild parameters, an integrator may give up before the last point.
        if output.shape not in ((points,), ()) or output.dtype.kind not in "biufc":
            fault = (
                f"The model's output has shape {output.shape} and type {output.dtype}, but a curve "
                f"has {points} points. It must return the predicted data, one number a point."
            )
            if output.ndim == 1 and output.shape == getattr(x, "shape", None) != (points,):
                fault = f"x has {len(x)} points, but each curve has {points}. {_ALONG}"
            continue
        kept = output
        if np.isfinite(output).any():
            good.append(numbers)
        if len(good) == _PROBES:
            break
    if kept is None:
        raise InputError(fault)
    return np.array(good or sets[:_PROBES]), kept


def broadcasts(model: Model, sets: Array) -> bool:
    try:
        # One set too, since a model may take that for a number and go another way.
        outputs = [
            np.shape(model.function(model.x, *model.values(part).T[..., None]))
            for part in (sets, sets[:1])
        ]
        values = model.apply(sets)
    except Exception:
        return False
    if outputs[0] not in ((len(sets), model.points), (len(sets), 1)):
        return False
    if not (agrees := model.agrees_with_loop(sets, values)):
        warn_of_broadcasting()
    return agrees


def _changes(
    model: Model, sets: Array, others: Array, entries: list[int], share: float = 1
) -> tuple[Array, Array]:
    """The model's change as ``entries`` move towards ``others``, and how much is rounding."""
    moved = sets.copy()
    moved[:, entries] += share * (others - sets)[:, entries]
    before, after = model.apply(np.stack([sets, moved]))
    size = np.nanmax(np.abs(before) + np.abs(after), axis=1, keepdims=True, initial=0)
    return after - before, 100 * model.precision * size


def _linear_in(
    model: Model, parameters: Parameters, sets: Array, others: Array
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Amplitudes and offsets, with their slopes: half a step in all of them has half the effect."""
    linear: dict[int, float] = {}
    for entry in np.flatnonzero(parameters.free).tolist():
        alone, rounding = _changes(model, sets, others, [entry])
        whole, more = _changes(model, sets, others, [*linear, entry])
        half, _ = _changes(model, sets, others, [*linear, entry], 0.5)
        if (np.abs(alone) > 10 * rounding).any() and not (
            np.abs(whole - 2 * half) > rounding + more
        ).any():
            linear[entry] = np.nanmax(np.abs(alone / (others - sets)[:, [entry]]))
    return tuple(linear), tuple(linear.values())


def _parts(
    model: Model, parameters: Parameters, linear: tuple[int, ...], sets: Array, others: Array
) -> tuple[Part, ...]:
    """Group the other parameters by the amplitudes whose effect they change."""
    groups: dict[tuple[int, ...], list[int]] = {}
    effects = [_changes(model, sets, others, [amplitude]) for amplitude in linear]
    for entry in set(np.flatnonzero(parameters.free).tolist()) - set(linear):
        shifted = np.where(np.arange(sets.shape[1]) == entry, others, sets)
        touched = []
        for amplitude, (effect, rounding) in zip(linear, effects, strict=True):
            new, more = _changes(model, shifted, others, [amplitude])
            if (np.abs(new - effect) > rounding + more).any():
                touched.append(amplitude)
        groups.setdefault(tuple(touched), []).append(entry)
    return tuple((amplitudes, tuple(sorted(entries))) for amplitudes, entries in groups.items())
