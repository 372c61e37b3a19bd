"""The penalty of a reconstruction at any weight: TV, or the user's prox."""

from typing import Any

import numpy as np

import proxicbo_core as pc
from proxicbo_core.kit import (
    Array,
    Coordinatewise,
    Device,
    FullProx,
    adapt,
    as_taken,
    confine,
    namespace,
    place,
    to_host,
)

from .._data.shape import Layout, fits_into
from .._tv.operator import TotalVariation


class Penalties:
    """Makes ``weight * g`` within the bounds.

    Attributes:
        given: The user's g, or None for TV.
    """

    def __init__(
        self, prox: Any, box: tuple[float, float], isotropic: bool, spacing: Array | None = None
    ) -> None:
        self.box, self.isotropic, self.spacing, self.given = box, isotropic, spacing, None
        if isinstance(prox, str):
            self.given = None if prox == "tv" else pc.create("prox", prox)
        elif prox is not None:
            self.given = prox if "value" in FullProx(prox).own else adapt("prox", prox)
            if not {"value", "prox"} <= FullProx(self.given).own:
                raise pc.InputError(
                    'prox must be a registered name such as "l1", or an object with value and '
                    f"prox, not {type(prox).__name__}."
                )

    def placed(self, device: Device) -> "Penalties":
        return Penalties(place(self.given, device), self.box, self.isotropic, self.spacing)

    def variation(self, weight: float, layout: Layout, **options: Any) -> TotalVariation:
        axes: dict[str, Any] = {"ndim": len(layout.shape), "channel_axis": layout.channel_axis}
        return TotalVariation(
            weight, self.box, self.isotropic, spacing=self.spacing, **axes, **options
        )

    def at(self, weight: float, layout: Layout, **tv_options: Any) -> Any:
        g, (lower, upper) = self.given, self.box
        if g is None:
            return self.variation(weight, layout, **tv_options)
        if isinstance(g, TotalVariation):
            box = max(lower, g.lower), min(upper, g.upper)
            axes: dict[str, Any] = {
                "ndim": g.ndim,
                "channel_axis": g.channel_axis,
                "spacing": g.spacing,
            }
            return TotalVariation(weight * g.weight, box, g.isotropic, **axes, **tv_options)
        if isinstance(g, Coordinatewise):
            if not fits_into(g.shape, layout.shape):
                raise pc.InputError(
                    f"The prox has shape {g.shape}, but the unknown {layout.shape}."
                )
            lowest, highest = np.maximum(g.lower, lower), np.minimum(g.upper, upper)
            return Coordinatewise(
                lower=lowest, upper=highest, l1=weight * g.l1, ridge=weight * g.ridge
            )
        return confine(_Scaled(g, weight), Coordinatewise(lower=lower, upper=upper))


class _Scaled:
    def __init__(self, g: Any, weight: float) -> None:
        self._g, self._weight = FullProx(g), float(weight)
        self.separable, self.ndim = self._g.separable, self._g.ndim

    def warm(self) -> "_Scaled":
        return _Scaled(self._g.warm(), self._weight)

    def value(self, v: Array) -> Any:
        value = self._g.value(v)
        xp = namespace(value)
        return self._weight * value if self._weight else xp.where(xp.isinf(value), value, 0.0)

    def prox(self, v: Array, step: Any) -> Array:
        return self._g.prox(v, step * self._weight)


class OnImage:
    """A prox, applied to one image as the loop would apply it."""

    def __init__(self, g: Any) -> None:
        self._g = FullProx(FullProx(g).warm())
        self.separable = self._g.separable

    def value(self, image: Array) -> float:
        return float(np.sum(to_host(self._g.value(as_taken(self._g, image[None, None, ...])))))

    def prox(self, image: Array, step: Any) -> Array:
        return self._g.prox(as_taken(self._g, image[None, None, ...]), step)
