"""The optional members of a likelihood, each derived from its two methods where it lacks them.

The defaults take the data to be independent, and each to be on the scale of its prediction.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, Index, flatten
from .._base.kinds import like, namespace, to_host
from .parts import Full

# A cap on the steps of false position, which ends earlier once it converges. A round figure.
_ROOT_STEPS = 60


class FullLikelihood(Full):
    """A view of a likelihood, with a default for each optional member that it lacks.

    The likelihood must have ``value`` and ``value_and_grad``. The default methods are derived from
    those, and take the data to be independent and each on the scale of its prediction. Predictions
    have the shape ``(problem, particle, *data_shape)``. The likelihood may also have these members,
    which are None or False by default unless stated:

    - ``data``: in the shape of one prediction; for a batch, with the data sets along a first axis.
    - ``batch``: the number of data sets, if it holds several.
    - ``mask``: True at the data that are left out.
    - ``convex``: whether the cost is convex in the prediction.
    - ``lowest``: the least prediction at which the cost is finite; by default minus infinity.
    - ``noise_known``: whether it states the noise's level as well as its form, so that misfit can
      be tested.
    - ``fisher``: whether ``curvature`` is the Fisher information, whose inverse gives error bars.
    - ``at_unit_noise``: for a cost whose shape depends on the noise's size, as a robust one's does,
      the options that suit noise of size 1. A caller that divides by the noise uses them.

    The view keeps the likelihood as ``part``, and the names of the members that it has as ``own``.

    Parameters
    ----------
    part : Likelihood
        The likelihood.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import FullLikelihood
    >>> class LeastSquares:
    ...     data = np.array([1.0, 2.0])
    ...
    ...     def value(self, prediction):
    ...         return ((prediction - self.data) ** 2).sum(axis=-1) / 2
    ...
    ...     def value_and_grad(self, prediction):
    ...         return self.value(prediction), prediction - self.data
    >>> FullLikelihood(LeastSquares()).costs(np.array([[[2.0, 4.0]]])).round(6).tolist()
    [[[0.5, 2.0]]]
    """

    value: Callable[[Array], Array]
    value_and_grad: Callable[[Array], tuple[Array, Array]]
    data: Any = None
    batch: int | None = None
    mask: Array | None = None
    convex: bool = False
    lowest: Any = -np.inf
    noise_known: bool = False
    fisher: bool = False
    at_unit_noise: Mapping[str, Any] | None = None

    def __init__(self, part: Any) -> None:
        super().__init__(part)
        for name in self.own & {"data", "mask", "lowest"}:
            vars(self)[name] = to_host(vars(self)[name])

    def take(self, index: Index) -> Any:
        """The likelihood of some data sets of a batch. An index may repeat."""
        return self.part

    def costs(self, prediction: Array) -> Array:
        """Each datum's cost, up to a constant of its own. By default, the integral of its slope."""
        start, total = measured(self, prediction), np.zeros(prediction.shape)
        for node, weight in zip(*np.polynomial.legendre.leggauss(32), strict=True):
            # The nodes crowd near the datum, where a robust cost has all its detail.
            t = (node + 1) / 2
            total += 2 * weight * t**3 * slopes(self, start + t**4 * (prediction - start))
        return total * (prediction - start)

    def curvature(self, prediction: Array) -> Array:
        """A weight for each datum, near the second derivative of its cost but never negative.

        The default is the secant of the slope from the datum to the prediction. That is the weight
        of reweighted least squares, and for an exponential family the Fisher information.
        """
        start = measured(self, prediction)
        least = 1e-9 * np.abs(start) + 1e-100
        end = np.where(np.abs(prediction - start) < least, start + least, prediction)
        there = slopes(self, end)
        rise = np.abs(there - slopes(self, start))
        return np.nan_to_num(np.where(rise > 0, rise, np.abs(there)) / np.abs(end - start))

    def deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, Array]:
        """Measure the misfit of each prediction.

        If the prediction and the noise's level are right, the measure is about chi-squared with
        as many degrees of freedom as it has terms. The default tests that the squared slopes sum
        to the second derivatives, as they do for any true likelihood (White, "Maximum likelihood
        estimation of misspecified models", 1982).

        Parameters
        ----------
        prediction : numpy.ndarray
            Of shape ``(problem, particle, *data_shape)``.
        order : numpy.ndarray of int, optional
            Lists the data so that neighbours are adjacent. The default method ignores it.

        Returns
        -------
        deviance, terms : numpy.ndarray
            The measure and the number of its terms, each of shape ``(problem, particle)``.
        """
        excess = flatten(slopes(self, prediction) ** 2 - second_derivatives(self, prediction))
        if not is_shift_invariant(self, prediction):
            excess = np.nan_to_num(excess / flatten(self.curvature(prediction)), posinf=0, neginf=0)
        terms = np.count_nonzero(excess, axis=2).clip(1)
        score = np.nan_to_num(excess.sum(axis=2) / np.linalg.norm(excess, axis=2))
        # Wilson and Hilferty's chi-squared of the same rarity.
        return terms * (1 - 2 / (9 * terms) + score * np.sqrt(2 / (9 * terms))).clip(0) ** 3, terms

    def conjugate_prox(self, v: Array, step: float) -> Array:
        """Apply the prox of ``step`` times the convex conjugate, for primal-dual methods.

        By Moreau's identity it is ``v - step u``, where ``slope(u) + step u = v``. The default
        finds each ``u`` by false position, in its Illinois form.

        Parameters
        ----------
        v : numpy.ndarray
            The dual variable, of shape ``(problem, particle, *data_shape)``.
        step : float
            The positive dual step.

        Returns
        -------
        numpy.ndarray
            The new dual variable, in the shape of ``v``.
        """
        xp = namespace(v)

        def excess(u: Array) -> Array:
            found = slopes(self, u) + step * u - v
            return xp.where(xp.isnan(found), 0, xp.clip(found, -1e100, 1e100))

        lowest = like(self.lowest, v)
        a = xp.maximum(like(measured(self, v), v), lowest)
        at_a = excess(a)
        b = xp.maximum(a - at_a / step, lowest + 1e-12 * xp.abs(a))
        at_b, close = excess(b), 1e-10 * xp.abs(at_a)
        for _ in range(_ROOT_STEPS):
            going = (at_a * at_b < 0) & (xp.abs(at_b) > close) & (step * xp.abs(b - a) > close)
            if not xp.any(going):
                break
            share = xp.clip(at_b / xp.where(going, at_b - at_a, xp.inf), 0, 0.99)
            c = b - share * (b - a)
            at_c = excess(c)
            crossed = at_c * at_b < 0
            a, at_a, b, at_b = xp.where(crossed, b, a), xp.where(crossed, at_b, at_a / 2), c, at_c
        return v - step * b


def slopes(likelihood: FullLikelihood, prediction: Array) -> Array:
    with np.errstate(all="ignore"):
        return likelihood.value_and_grad(prediction)[1]


def measured(likelihood: FullLikelihood, prediction: Array) -> Array:
    """The datum for each entry of a cloud of predictions; or 1, if it does not show its data."""
    data = np.asarray(1.0 if likelihood.data is None else likelihood.data, dtype=np.float64)
    return np.broadcast_to(data[:, None] if likelihood.batch else data, prediction.shape)


def is_shift_invariant(likelihood: FullLikelihood, prediction: Array) -> bool:
    """Test whether all data have the same cost of their residual, as under additive noise.

    The test is numerical. It moves each datum by one typical residual, and compares the slopes of
    the costs there. Data with no slope, such as masked ones, are passed over.

    Parameters
    ----------
    likelihood : FullLikelihood
        The view of the likelihood.
    prediction : numpy.ndarray
        Predictions of shape ``(problem, particle, *data_shape)``, which set the typical residual.

    Returns
    -------
    bool
        Whether the slopes agree to one part in a thousand, for each prediction.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import is_shift_invariant, make_likelihood
    >>> data, prediction = np.array([1.0, 9.0]), np.array([[[2.0, 8.0]]])
    >>> is_shift_invariant(make_likelihood("gaussian", data, {}), prediction)
    True
    >>> is_shift_invariant(make_likelihood("poisson", data, {}), prediction)
    False
    """
    start = measured(likelihood, prediction)
    found = flatten(slopes(likelihood, start + _typical_residual(likelihood, prediction)))
    return bool(((found == 0) | np.isclose(found, found.max(2, keepdims=True), 1e-3, 0)).all())


def second_derivatives(likelihood: FullLikelihood, prediction: Array) -> Array:
    """Estimate the second derivative of each datum's cost in its prediction.

    The estimate is a central difference of the slopes. For a shift-invariant cost, kinks are
    smoothed over a width that shrinks as the number of data grows.

    Parameters
    ----------
    likelihood : FullLikelihood
        The view of the likelihood.
    prediction : numpy.ndarray
        Predictions of shape ``(problem, particle, *data_shape)``.

    Returns
    -------
    numpy.ndarray
        In the shape of ``prediction``, and in the inverse square of its units. Entries may be
        negative if the cost is not convex.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import make_likelihood, second_derivatives
    >>> noise = make_likelihood("gaussian", np.array([1.0, 9.0]), {"sigma": 0.5})
    >>> second_derivatives(noise, np.array([[[2.0, 8.0]]])).round(6).tolist()
    [[[4.0, 4.0]]]
    """
    width = 1e-4 * np.abs(prediction) + 1e-100
    if is_shift_invariant(likelihood, prediction):
        width = 2 * prediction[0, 0].size ** (-1 / 3) * _typical_residual(likelihood, prediction)
    rise = slopes(likelihood, prediction + width) - slopes(likelihood, prediction - width)
    return np.nan_to_num(rise / (2 * width))


def _typical_residual(likelihood: FullLikelihood, prediction: Array) -> Array:
    data = flatten(measured(likelihood, prediction))
    counted = flatten(slopes(likelihood, prediction)) != 0
    sizes = np.ma.masked_invalid(np.where(counted, np.abs(flatten(prediction) - data), np.nan))
    size = np.ma.median(sizes, axis=2).filled(0) + 1e-9 * np.abs(data).max(axis=2) + 1e-100
    return size.reshape(size.shape + (1,) * (prediction.ndim - 2))
