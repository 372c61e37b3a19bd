"""The penalty of a reconstruction at any weight: one on differences, or the user's prox."""

import functools
from dataclasses import dataclass, field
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
from .._penalties.smoothness import Smoothness

AUTO = "auto"


@dataclass(frozen=True)
class Penalties:
    """Makes ``weight * g`` within the ``box``.

    Attributes:
        prox: A registered name, the user's g, or None for TV.
        emphasis: A factor on the weight at each place, for a penalty on differences.
    """

    prox: Any
    box: tuple[float, float]
    isotropic: bool
    spacing: Array | None = None
    device: Device = field(default_factory=Device)
    emphasis: Array | None = None

    @property
    def free(self) -> bool:
        """Whether the penalty is still to be chosen. Until then it is TV."""
        return isinstance(self.prox, str) and self.prox == AUTO

    @property
    def name(self) -> str:
        prox = "tv" if self.prox is None or self.free else self.prox
        return prox if isinstance(prox, str) else getattr(prox, "name", type(prox).__name__)

    @functools.cached_property
    def given(self) -> Any:
        """The user's g; or None for a penalty on differences that is given by name."""
        if self.prox is None or isinstance(self.prox, str):
            g = pc.create("prox", self.name)
            return None if isinstance(g, Smoothness) else place(g, self.device)
        g = self.prox if "value" in FullProx(self.prox).own else adapt("prox", self.prox)
        if not {"value", "prox"} <= FullProx(g).own:
            raise pc.InputError(
                'prox must be a registered name such as "l1", or an object with value and '
                f"prox, not {type(self.prox).__name__}."
            )
        return place(g, self.device)

    def smoothness(self, name: str, weight: float, layout: Layout, **options: Any) -> Smoothness:
        options |= {"ndim": len(layout.shape), "channel_axis": layout.channel_axis}
        options |= {"bounds": self.box, "isotropic": self.isotropic, "spacing": self.spacing}
        return pc.create("prox", name, weight=weight, **options)

    def at(self, weight: float, layout: Layout, **options: Any) -> Any:
        """``options`` are for the prox of a penalty on differences."""
        g, (lower, upper) = self.given, self.box
        if g is None:
            g = self.smoothness(self.name, weight, layout, **options)
            g.emphasis = self.emphasis
            return g
        if isinstance(g, Smoothness):
            box = max(lower, g.lower), min(upper, g.upper)
            options |= {"ndim": g.ndim, "channel_axis": g.channel_axis, "spacing": g.spacing}
            return type(g)(weight * g.weight, box, g.isotropic, **options)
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
