"""A linear model and a likelihood, in the form that the primal-dual steps take."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Device, like, namespace, to_host

from .._data.amended import Amended
from .._data.shape import Layout
from .._forward.view import View
from .closed_forms import closed_form
from .kernels import ABSENT, GAUSSIAN, HUBER
from .model import Model, flat


@dataclass(frozen=True)
class DataTerm:
    """``likelihood(model(x))``, for flat planar images ``x`` on the device of ``data``.

    Attributes:
        kind: The likelihood, as the kernels number it. If ``ABSENT``, ``likelihood`` serves.
        data: Flat, with NaN for what is missing.
        parameter: The likelihood's: one number, or one for each datum. It is on the host.
        model: None if the data are the pixels themselves. They are then planar too.
        seen: The pixels that were measured, if there is no ``model``.
        at_least: Marks the data that are only lower limits, if any are.
    """

    layout: Layout
    kind: int
    data: Array
    parameter: Array
    model: Any = None
    likelihood: Any = None
    seen: Any = None
    at_least: Array | None = None

    @classmethod
    def of(cls, fit: Any, layout: Layout, device: Device, *, direct: bool = True) -> "DataTerm":
        """The term for a ``DataFit``. ``direct`` lets a mask's data act on the pixels alone."""
        likelihood, forward = fit.full_likelihood, fit.forward
        amended = likelihood.part if isinstance(likelihood.part, Amended) else None
        kind, parameter = closed_form(amended.inner if amended else likelihood, device)
        data, at_least = np.asarray(likelihood.data), amended.at_least if amended else None
        direct = direct and isinstance(forward, View) and forward.kernel is None and kind != ABSENT
        if likelihood.mask is not None:
            data = np.where(likelihood.mask, np.nan, data)

        def arranged(values: Array, elsewhere: float) -> Array:
            values = np.broadcast_to(values, data.shape) if values.shape != data.shape else values
            return flat(layout.to_planar(forward.scatter(values, elsewhere)) if direct else values)

        parameter = np.ravel(parameter) if parameter.size == 1 else arranged(parameter, 1.0)
        values = device.put(arranged(data, np.nan))
        if direct:
            return cls(layout, kind, values, parameter, seen=forward)
        model = Model(forward, layout, data.shape, device)
        marks = None if at_least is None else device.put(at_least.ravel())
        return cls(layout, kind, values, parameter, model, likelihood, at_least=marks)

    @property
    def norm(self) -> float:
        """A bound on the norm of the model."""
        return self.model.norm if self.model else 1.0

    @functools.cached_property
    def rough_model(self) -> Model | None:
        """The model in single precision, if that rounding is far below the noise."""
        if self.model is None:
            return None
        values = to_host(self.data[:: 1 + self.data.shape[0] // 100_000])
        values = values[~np.isnan(values)]
        roughness = np.abs(np.diff(values)).sum() / (len(values) + 1)
        fine = np.abs(values).max(initial=0) < 1e4 * roughness
        return self.model.in_float32 if fine else self.model

    def arranged(self, values: Array) -> Array:
        """One value for each of the likelihood's data, in the order and the place of ``data``."""
        if self.seen:
            values = self.layout.to_planar(self.seen.scatter(values, 0.0)).ravel()
        return like(values, self.data)

    def moments(self) -> tuple[float, float, int]:
        """The sum of the data's sizes, that of their squares, and their number."""
        xp = namespace(self.data)
        there = ~xp.isnan(self.data)
        sizes = xp.where(there, xp.abs(self.data), 0)
        return float(xp.sum(sizes)), float(xp.sum(sizes * sizes)), int(xp.count_nonzero(there))

    @functools.cached_property
    def _least(self) -> float:
        best = self.model.as_cloud(np.nan_to_num(to_host(self.data)))
        return self.likelihood.value(np.maximum(best, self.likelihood.lowest)).item()

    def bregman(self, predicted: Array, dual: Array, point: Array) -> tuple[float, float]:
        """As the step ``misfit``, for a ``dual`` that is the likelihood's slope at ``point``."""
        xp, as_cloud = namespace(dual), self.model.as_cloud
        point = flat(xp.maximum(as_cloud(point), like(self.likelihood.lowest, point)))
        here, there = (
            float(xp.sum(self.likelihood.value(as_cloud(at)))) for at in (predicted, point)
        )
        return abs(here - self._least), here - there - float(xp.sum(dual * (predicted - point)))

    @functools.cached_property
    def curvature(self) -> float:
        """The typical second derivative of the likelihood."""
        if self.kind == ABSENT:
            data = to_host(self.data)
            near = self.model.as_cloud(np.nan_to_num(data) + np.nanstd(data))
            return float(np.mean(self.likelihood.curvature(near))) or 1.0
        if self.kind == GAUSSIAN:
            return float(1 / np.median(self.parameter))
        if self.kind == HUBER:
            return 1.0
        total, _, count = self.moments()
        return count / total if total else 1.0
