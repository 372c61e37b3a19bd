"""The arguments of ``reconstruct`` that state the problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core.kit import Device

from .._data.shape import fits_into
from .._forward.blur import Blur
from .._forward.mask import Mask
from .._model.inverse import Inverse


@dataclass(frozen=True)
class Posed:
    data: Any
    forward: Any
    shape: Sequence[int]
    bounds: Any
    likelihood: Any
    likelihood_options: Mapping[str, Any] | None
    isotropic: bool
    channel_axis: int | None
    prox: Any
    least_noise: float
    spacing: Any
    device: Device

    def check(self) -> Inverse:
        return Inverse(**vars(self))

    def channels(self, inverse: Inverse) -> list["Posed"]:
        """One problem for each channel; or none, if the model or the penalty may tie them."""
        model, axis, shape = inverse.forward, inverse.layout.channel_axis, tuple(self.shape)
        named = isinstance(self.likelihood, str) and isinstance(self.prox, str | None)
        if axis is None or not (named and inverse.pictured and np.shape(self.data) == shape):
            return []
        space, data = shape[:axis] + shape[axis + 1 :], np.ma.asarray(self.data)
        if isinstance(model, Blur):
            kernel = model.kernel if model.kernel.ndim == len(space) else model.kernel.squeeze(axis)
            model = Blur(space, None, kernel, model.boundary)

        def channel(number: int) -> Posed:
            def own(value: Any) -> Any:
                varies = np.ndim(value) and fits_into(np.shape(value), shape)
                return np.broadcast_to(value, shape).take(number, axis) if varies else value

            return replace(
                self,
                data=data.take(number, axis),
                forward=Mask(own(model.mask)) if isinstance(model, Mask) else model,
                shape=space,
                channel_axis=None,
                likelihood_options={k: own(v) for k, v in (self.likelihood_options or {}).items()},
            )

        return [channel(number) for number in range(shape[axis])]
