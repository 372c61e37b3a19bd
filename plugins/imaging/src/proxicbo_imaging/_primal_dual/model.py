"""A linear forward model as the primal-dual method takes it, with the facts that set its steps."""

import functools
import math
from typing import Any

import numpy as np

from proxicbo_core.kit import Array, Device, namespace, to_host

from .._data.probes import probe_rng
from .._data.shape import Layout

# Iterations that estimate the norm of the forward model. A round figure.
_POWER_STEPS = 20
# The power method approaches the norm from below. The margin is a round figure, not a bound.
_NORM_MARGIN = 1.05
# Nine pixels in ten are seen at most so much. The rest, such as a repeated edge, step less far. A
# round figure.
_USUAL = 0.9


def flat(values: Array) -> Array:
    """As one vector of doubles that the steps may write to."""
    if (xp := namespace(values)) is np:
        return np.require(values, np.float64, ["C", "W"]).ravel()
    return xp.reshape(xp.astype(values, xp.float64, copy=False), (-1,))


class Model:
    """``forward`` for flat planar images and flat data, all on ``device``."""

    def __init__(
        self, forward: Any, layout: Layout, data_shape: tuple[int, ...], device: Device
    ) -> None:
        self.forward = forward
        self.layout = layout
        self.data_shape = data_shape
        self.device = device

    def as_cloud(self, values: Array) -> Array:
        return namespace(values).reshape(values, (1, 1, *self.data_shape))

    def predict(self, x: Array) -> Array:
        return flat(self.forward.apply(self.layout.from_planar(x)[None, None, ...]))

    def pull_back(self, x: Array, dual: Array) -> Array:
        at = self.layout.from_planar(x)[None, None, ...]
        return flat(
            self.layout.to_planar(self.forward.pullback(at, self.as_cloud(dual))[0, 0, ...])
        )

    @functools.cached_property
    def in_float32(self) -> "Model":
        """In single precision, if that is quicker."""
        forward = getattr(self.forward, "in_float32", lambda: self.forward)()
        return Model(forward, self.layout, self.data_shape, self.device)

    @functools.cached_property
    def norm(self) -> float:
        """A bound on the norm."""
        if getattr(self.forward, "nonnegative", False):
            # No eigenvalue of a matrix without negative entries exceeds its largest row sum.
            return math.sqrt(self.device.xp.max(self._normal(self._ones(self.layout.size))))
        # The largest is often near a flat image, which noise alone would hardly contain.
        noise = self.layout.to_planar(probe_rng().standard_normal(self.layout.shape))
        v = self.device.put(0.5 + noise.ravel())
        for _ in range(_POWER_STEPS):
            v = self._normal(v / (_length(v) or 1.0))
        return _NORM_MARGIN * math.sqrt(_length(v)) or 1.0

    @functools.cached_property
    def row_sum(self) -> float:
        """The mean over the rows."""
        return float(self.device.xp.mean(self.predict(self._ones(self.layout.size))))

    @functools.cached_property
    def column_sums(self) -> Array:
        return self.pull_back(self._ones(self.layout.size), self._ones(math.prod(self.data_shape)))

    @functools.cached_property
    def usual_column_sum(self) -> float:
        sums = to_host(self.column_sums)
        return float(np.quantile(sums, _USUAL) or sums.max())

    @functools.cached_property
    def has_negative_entries(self) -> bool:
        if getattr(self.forward, "nonnegative", False):
            return False
        size = self.layout.size
        # A negative entry anywhere near one of these spots would show.
        spots = probe_rng().permutation(size) < math.ceil(size / 100)
        images = self.device.put(spots, np.float64), self._ones(size)
        return any(self.device.xp.min(self.predict(image)) < 0 for image in images)

    def _ones(self, size: int) -> Array:
        xp = self.device.xp
        return xp.ones(size, dtype=xp.float64, device=self.device.handle)

    def _normal(self, x: Array) -> Array:
        return self.pull_back(x, self.predict(x))


def _length(v: Array) -> float:
    return math.sqrt(namespace(v).sum(v * v))
