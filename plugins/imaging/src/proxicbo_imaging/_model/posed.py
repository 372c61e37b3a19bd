"""The arguments of ``reconstruct`` that state the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Device, check_memory

from .._data.shape import Layout, fits_into
from .._flaws.finding import find_flaws
from .._forward.given import as_forward
from .._forward.view import View

# A rough allowance for the arrays of a solve: 25 of float64.
_BYTES_PER_PIXEL = 200


@dataclass(frozen=True)
class Posed:
    """Most are as ``reconstruct`` takes them.

    Attributes:
        recognised: Whether the user's own operator has turned out to be a blur or a mask.
        left_out, saturated: Mark the flawed data, in the shape of the data.
    """

    data: Any
    forward: Any
    shape: Sequence[int]
    bounds: Any = None
    likelihood: Any = "gaussian"
    likelihood_options: Mapping[str, Any] = field(default_factory=dict)
    isotropic: bool = True
    channel_axis: int | None = None
    prox: Any = None
    least_noise: float = 0.0
    spacing: Any = None
    device: Device = field(default_factory=Device)
    recognised: bool = False
    left_out: Array | None = None
    saturated: Array | None = None

    @property
    def layout(self) -> Layout:
        return Layout(self.shape, self.channel_axis)

    @property
    def view(self) -> View | None:
        return self.forward if isinstance(self.forward, View) else None

    def checked(self) -> "Posed":
        """With its forward model as ``Inverse`` takes it."""
        check_size(self.layout)
        shape = np.shape(self.data) if isinstance(self.likelihood, str) else None
        model = as_forward(self.forward, self.layout, shape, self.device)
        recognised = self.recognised or (isinstance(model, View) and not self.view)
        return replace(self, forward=model, recognised=recognised)

    def screened(self) -> "Posed":
        """With its flaws marked, if the data are a picture. Bad data are for others to refuse."""
        view, data = self.view, np.ma.asarray(self.data)
        if view is None or data.dtype.kind not in "iuf" or np.isinf(data).any():
            return self
        whole = data.shape == view.data_shape
        if not whole and data.size != view.from_picture(np.zeros(view.data_shape)).size:
            return self
        layout = Layout(view.data_shape, self.channel_axis)
        values = np.ma.filled(data.astype(float), np.nan)
        # A penalty of the user's own may well be meant for points.
        spikes = view.kernel is not None or self.prox in (None, "auto", "tv", "hessian")
        blurred = view.kernel is not None and view.kernel.max() < view.kernel.sum() / 3
        found = find_flaws(
            layout.to_planar(view.to_picture(values)), blurred=blurred, spikes=spikes
        )
        marks = [layout.from_planar(own) for own in found]
        left_out, saturated = (
            (own if whole else view.from_picture(own).reshape(data.shape)) & ~np.isnan(values)
            for own in marks
        )
        stated = "saturation" in self.likelihood_options
        return replace(self, left_out=left_out, saturated=None if stated else saturated)

    def channels(self, views: Sequence[View | None] = ()) -> list["Posed"]:
        """One problem for each channel; or none, if the model or the penalty may tie them."""
        layout, shape = self.layout, tuple(self.shape)
        named = isinstance(self.likelihood, str) and isinstance(self.prox, str | None)
        if layout.channel_axis is None or not named or np.shape(self.data) != shape:
            return []
        numbers, axis = range(layout.planar[0]), layout.channel_axis
        views = views or [self.view and self.view.one_channel(layout, n) for n in numbers]

        def channel(number: int) -> Posed:
            def own(value: Any) -> Any:
                varies = np.ndim(value) and fits_into(np.shape(value), shape)
                return np.broadcast_to(value, shape).take(number, axis) if varies else value

            return replace(
                self,
                data=np.ma.asarray(self.data).take(number, axis),
                forward=views[number],
                shape=layout.space,
                channel_axis=None,
                likelihood_options={k: own(v) for k, v in self.likelihood_options.items()},
                left_out=own(self.left_out),
                saturated=own(self.saturated),
            ).checked()

        return [*map(channel, numbers)] if all(views) else []


def check_size(unknown: Layout) -> None:
    size = _BYTES_PER_PIXEL * unknown.size
    check_memory(f"An image of shape {unknown.shape}", size, "Give it to restore as a Dask array.")
