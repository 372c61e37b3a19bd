"""Any likelihood, with some of its data moved, left out, or taken as lower limits."""

from typing import Any

import numpy as np

from proxicbo_core.kit import Array, FullLikelihood, Resident, namespace


class Amended:
    """All arrays have the shape of one prediction.

    Args:
        fixed: A prediction at which the cost is finite. At a lower limit, the best one.
        change: What is added to each datum. NaN leaves it out.
        at_least: Marks the lower limits, if there are any.
    """

    def __init__(
        self, inner: FullLikelihood, fixed: Array, change: Array, at_least: Array | None = None
    ) -> None:
        self.inner, self.at_least, self._fixed = inner, at_least, fixed
        self._hidden, self._shift, self._on = np.isnan(change), np.nan_to_num(change), Resident()
        self.data = None if inner.data is None else inner.data + self._shift
        self.mask = self._hidden if inner.mask is None else self._hidden | inner.mask
        self.lowest, self.convex = inner.lowest + self._shift, inner.convex
        self.noise_known, self.fisher = inner.noise_known, inner.fisher

    def placed(self, device: Any) -> "Amended":
        """This likelihood, which computes where its inner one does."""
        return self

    def _idle(self, beyond_limit: Array) -> Array:
        hidden = self._on(self._hidden, beyond_limit)
        if self.at_least is None:
            return hidden
        return hidden | (self._on(self.at_least, beyond_limit) & (beyond_limit > 0))

    def _moved(self, prediction: Array) -> Array:
        fixed = self._on(self._fixed, prediction)
        moved = prediction - self._on(self._shift, prediction)
        return namespace(prediction).where(self._idle(moved - fixed), fixed, moved)

    def _kept(self, slopes: Array) -> Array:
        return namespace(slopes).where(self._idle(slopes), 0, slopes)

    def value(self, prediction: Array) -> Array:
        return self.inner.value(self._moved(prediction))

    def value_and_grad(self, prediction: Array) -> tuple[Array, Array]:
        value, slopes = self.inner.value_and_grad(self._moved(prediction))
        return value, self._kept(slopes)

    def curvature(self, prediction: Array) -> Array:
        return self.inner.curvature(self._moved(prediction))

    def conjugate_prox(self, v: Array, step: float) -> Array:
        return self._kept(self.inner.conjugate_prox(v - step * self._on(self._shift, v), step))
