"""Checks the user's data, and shapes them and their options as the model predicts them."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import Array, Device, FullLikelihood, check_positive, make_likelihood, place

from .shape import Shape, fits_into

_NOTHING_LEFT = "All the data are NaN or masked, which leaves no measurements."


@dataclass(frozen=True)
class Form:
    """What a forward model asks of its data.

    Attributes:
        shape: That of one prediction. None if the checks and the gaps are left to ``prepare``.
        prepare: The model's own conversion of the data.
        paired: Whether the data may be complex, and get a last axis of their two parts.
        seen: The pixels that a mask measures.
    """

    shape: Shape | None
    prepare: Callable[[Any], Any] = lambda data: data
    paired: bool = False
    seen: Array | None = None


class Measured:
    """The data of one reconstruction. ``form`` is None if the likelihood already holds them.

    Attributes:
        values: In the shape that the model predicts.
        given_shape: The shape in which they came.
        seen: The pixels of a mask that have a value, if the data are an image with gaps.
        least_noise: What the choice of the weight must allow for, as a standard deviation.
    """

    def __init__(
        self,
        data: Any,
        form: Form | None,
        likelihood: Any,
        options: Any,
        least_noise: float,
        device: Device,
    ) -> None:
        self.least_noise = check_positive("least_noise", least_noise, zero=True)
        self.given_shape, self.seen = np.shape(data), None
        self._remake: Any = None
        if form is not None:
            data = data if form.shape is None else _with_gaps(data)
            if np.iscomplexobj(data) and not form.paired:
                raise pc.InputError(
                    "The data are complex, but the forward model predicts real numbers. Give a "
                    "complex operator, or the real part of the data."
                )
            seen = _seen_pixels(data, form.seen)
            self.seen = seen if np.ma.is_masked(data) else None
            data, options = _arrange(data, options or {}, form, seen)
            self._remake = functools.partial(
                make_likelihood, likelihood, options=options, device=device
            )
            likelihood = self._remake(data)
        self.likelihood = FullLikelihood.of(place(likelihood, device))
        self.values = data if self.likelihood.data is None else self.likelihood.data

    def shifted(self, change: Array) -> FullLikelihood | None:
        """The likelihood of the data plus a flat change, if it was named and takes such data."""
        values = (self.with_gaps + change).reshape(np.shape(self.values))
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            return self._remake and FullLikelihood.of(self._remake(_with_gaps(values)))
        return None

    @functools.cached_property
    def with_gaps(self) -> Array:
        """The values, flat, with NaN for those that are left out."""
        values, gaps = np.asarray(self.values, np.float64), self.likelihood.mask
        return (values if gaps is None else np.where(gaps, np.nan, values)).ravel()

    @functools.cached_property
    def spread(self) -> float:
        return float(np.nanstd(self.with_gaps)) or float(np.nanmax(np.abs(self.with_gaps))) or 1.0

    @functools.cached_property
    def censored(self) -> Array | None:
        """The data that are best explained by more than themselves, as saturated pixels are.

        None if no datum is its own best prediction.
        """
        at, step = np.asarray(self.values, np.float64)[None, None], 1e-3 * self.spread
        with np.errstate(all="ignore"):
            below, above = (self.likelihood.value_and_grad(at + s)[1] for s in (-step, step))
        return (above < 0).ravel() if ((below < 0) & (above > 0)).any() else None


def _with_gaps(data: Any) -> Any:
    """The data, masked where they are NaN. Anything but numbers is left for others to refuse."""
    values = np.asanyarray(data)
    if values.dtype.kind not in "biufc":
        return data
    gaps = np.ma.getmaskarray(values) | np.isnan(np.ma.getdata(values))
    if gaps.size and gaps.all():
        raise pc.InputError(_NOTHING_LEFT)
    if not gaps.any():
        return np.asarray(values)
    return np.ma.array(np.ma.getdata(values), mask=gaps)


def _seen_pixels(data: Any, mask: Array | None) -> Array | None:
    """The pixels of the mask that have a value, if the data are a whole image."""
    if mask is None or np.shape(data) != mask.shape:
        return None
    if not (seen := mask & ~np.ma.getmask(data)).any():
        raise pc.InputError(_NOTHING_LEFT)
    return seen


def _arrange(
    data: Any, options: Mapping[str, Any], form: Form, seen: Array | None
) -> tuple[Any, Mapping[str, Any]]:
    if form.shape is None:
        return form.prepare(data), options
    given = np.shape(data)
    wanted = form.shape if seen is None else (int(seen.sum()),)

    def reshaped(values: Any) -> Any:
        if 1 in (len(wanted), np.ndim(values)) and np.size(values) == math.prod(wanted):
            return np.reshape(values, wanted)
        return values if seen is None else np.asanyarray(values)[seen]

    def option(value: Any) -> Any:
        if np.ndim(value) == 0:
            return value
        if np.shape(value) != wanted and fits_into(np.shape(value), given):
            value = reshaped(value if np.shape(value) == given else np.broadcast_to(value, given))
        return np.asanyarray(value)[..., None] if form.paired else value

    values = reshaped(form.prepare(data))
    if form.paired:
        parts = [np.real(values), np.imag(values)]
        values = (np.ma.stack if np.ma.is_masked(values) else np.stack)(parts, axis=-1)
    return values, {name: option(value) for name, value in options.items()}
