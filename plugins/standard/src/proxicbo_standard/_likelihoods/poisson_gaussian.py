"""A camera: photons times a gain, plus an offset and read noise, up to where it saturates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Index, namespace

from .base import Independent, special
from .photon_transfer import estimate_camera, find_saturation

# Both are round figures, not derived from an error bound.
_ROUNDING = 1e-8  # in photons. A blur's rounding may take a prediction that far below ``lowest``.
_NEWTON_STEPS = 12


class PoissonGaussian(Independent):
    """Data that are ``offset + gain Poisson(photons) + read_noise Normal(0, 1)``.

    A prediction is the mean of its datum, ``offset + gain photons``, in the camera's units. The
    cost is the quasi-likelihood for the variance ``gain (prediction - offset) + read_noise^2``,
    which is Poisson's for shifted counts, and is convex. Where read noise takes a datum below all
    such counts, the rest adds a linear cost, so that the dark has no bias.

    Parameters
    ----------
    data : array
        The camera's numbers.
    gain : float or array, optional
        Their step for one detected photon.
    offset, read_noise : float or array, optional
        Their mean and standard deviation in the dark.
    saturation : float, optional
        A datum at or above this says only that its value was at least so high. By default it is
        the highest datum, if many are equal to it. Infinity turns that off.
    batch : bool
        Whether the first axis of ``data`` runs over problems.

    Notes
    -----
    What is left out of the first three is estimated from how the noise grows with the brightness.
    The attributes of the same names hold the values that are used.
    """

    name = "poisson_gaussian"
    fisher = True

    def __init__(
        self,
        data: ArrayLike,
        gain: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        read_noise: ArrayLike | None = None,
        saturation: float | None = None,
        batch: bool = False,
    ) -> None:
        super().__init__(data, batch)
        self.noise_known = gain is not None
        stated = {"gain": gain, "offset": offset, "read_noise": read_noise}
        given = {k: self._per_measurement(k, v) for k, v in stated.items() if v is not None}
        if np.any(given.get("gain", 1) <= 0) or np.any(given.get("read_noise", 0) < 0):
            raise InputError("gain must be positive, and read_noise zero or positive.")
        seen = self.data if self.mask is None else np.where(self.mask, np.nan, self.data)
        self.saturation = find_saturation(seen, saturation)
        if len(given) < len(stated):
            given = estimate_camera(np.where(seen < self.saturation, seen, np.nan), given)
        self.gain, self.offset, self.read_noise = (given[name] for name in stated)
        # The variance would vanish at ``_zero``, but no light is the least that there is.
        self.lowest, self._zero = self.offset, self.offset - self.read_noise**2 / self.gain
        self._saturates = bool((self.data >= self.saturation).any())
        if np.any(self.saturation <= self.offset):
            raise InputError(f"saturation must be above the offset, not {self.saturation:g}.")
        dark = np.maximum(self.read_noise, 0.3 * self.gain)
        if np.mean(seen < self.offset - 6 * dark) > 0.01:
            raise InputError(
                f"The data go down to {np.nanmin(seen):g}, far below the offset. If it was "
                "already subtracted, give offset=0."
            )

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        """Pearson's, over the data that are not saturated."""
        data = self._measured(prediction)
        counted = self._kept((data < self.saturation) + 0 * prediction)
        squares = np.square(prediction - data) * self.curvature(prediction)
        return (counted * squares).sum(axis=self._axes), counted.sum(axis=self._axes).astype(int)

    def conjugate_prox(self, v: Array, step: float | Array) -> Array:
        xp, data, (gain, zero) = namespace(v), self._measured(v), self._camera(v)
        counts, extra = self._counts(data)
        # In photons: the root of 1 - counts / rate + inner rate = pull.
        inner, pull = step * gain**2, (v - extra - step * zero) * gain
        root = xp.sqrt((pull - 1) ** 2 + 4 * inner * counts)
        dual = (pull + 1 - root) / (2 * gain) + extra
        if self._saturates:
            full = xp.broadcast_to(data >= float(self.saturation), v.shape)
            parts = v, step * xp.ones_like(gain), self._blur_of_limit(v)
            censored = (xp.broadcast_to(own, v.shape)[full] for own in parts)
            dual[full] = _censored_dual(float(self.saturation), *censored)
        return self._kept(xp.minimum(dual, v - step * self._on(self.lowest, v)))

    def _camera(self, v: Array) -> tuple[Array, Array]:
        """The gain and the level of no variance, where ``v`` is."""
        return self._on(self.gain, v), self._on(self._zero, v)

    def _blur_of_limit(self, v: Array) -> Array:
        """The noise's deviation at saturation."""
        gain, zero = self._camera(v)
        return namespace(v).sqrt(gain * (float(self.saturation) - zero))

    def _beyond_limit(self, prediction: Array, data: Array) -> tuple[Array, Array, Array]:
        """The saturated data, the predictions' excess in deviations, and that deviation."""
        limit, width = float(self.saturation), self._blur_of_limit(prediction)
        return data >= limit, (prediction - limit) / width, width

    def _rate(self, prediction: Array) -> Array:
        gain, zero = self._camera(prediction)
        return (prediction - zero) / gain

    def _counts(self, data: Array) -> tuple[Array, Array]:
        """The shifted counts, and the slope that stands for any part of them below zero."""
        xp, counts, gain = namespace(data), self._rate(data), self._on(self.gain, data)
        dark = xp.maximum(self._on(self.read_noise, data) ** 2 / gain, 0.1 * gain)
        return xp.clip(counts, 0, None), -xp.clip(counts, None, 0) / dark

    def _cost(self, prediction: Array, data: Array) -> Array:
        xp, gain = namespace(prediction), self._on(self.gain, prediction)
        (counts, extra), rate = self._counts(data), self._rate(prediction)
        with np.errstate(all="ignore"):
            surprise = xp.where(counts > 0, counts * xp.log(xp.clip(rate, 0, None) / counts), 0)
        cost = rate - counts - surprise + extra * gain * rate
        if self._saturates:
            full, z, _ = self._beyond_limit(prediction, data)
            cost = xp.where(full, -special("log_ndtr", z), cost)
        lowest = self._on(self.lowest, prediction) - _ROUNDING * gain
        return xp.where(prediction < lowest, xp.inf, cost)

    def _slope(self, prediction: Array, data: Array) -> Array:
        xp, (counts, extra) = namespace(prediction), self._counts(data)
        with np.errstate(all="ignore"):
            ratio = xp.where(counts > 0, counts / self._rate(prediction), 0)
        slope = (1 - ratio) / self._on(self.gain, prediction) + extra
        if self._saturates:
            full, z, width = self._beyond_limit(prediction, data)
            return xp.where(full, -_mills(z) / width, slope)
        return slope

    def _curvature(self, prediction: Array, data: Array) -> Array:
        xp, gain = namespace(prediction), self._on(self.gain, prediction)
        weight = 1 / (gain**2 * xp.clip(self._rate(prediction), 1e-12, None))
        if self._saturates:
            full, z, width = self._beyond_limit(prediction, data)
            return xp.where(full, _mills(z) * (z + _mills(z)) / width**2, weight)
        return weight


def _mills(z: Array) -> Array:
    """The normal density over its distribution function."""
    return math.sqrt(2 / math.pi) / special("erfcx", -z / math.sqrt(2))


def _censored_dual(limit: float, v: Array, step: Array, width: Array) -> Array:
    """Solves ``inner z - mills(z) = pull``. That is concave, so Newton's steps rise to its root."""
    xp, inner, pull = namespace(v), step * width**2, (v - step * limit) * width
    z = xp.maximum(pull / inner, pull / (1 + inner))
    for _ in range(_NEWTON_STEPS):
        ratio = _mills(z)
        z = z - (inner * z - ratio - pull) / (inner + xp.clip(ratio * (z + ratio), 0, 1))
    return -_mills(z) / width
