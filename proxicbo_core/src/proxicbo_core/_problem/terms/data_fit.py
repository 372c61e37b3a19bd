"""A forward model composed with a likelihood."""

import contextlib
import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which loads its parts on first use

from ..._base.arrays import Array, Index
from ..._base.device import Device
from ..._base.errors import InputError
from ..._base.kinds import to_host
from ..._base.registry import adapt
from ..likelihood import FullLikelihood
from ..parts import FullForward
from ..placed import place
from ..protocols import ForwardModel, Likelihood
from .forward_shapes import check_shapes, rounds_to_single

# Gauss-Newton costs an evaluation for each entry, as a gradient by differences does anyway.
# The limits are round figures; the last counts the numbers in a Jacobian (400 MB of doubles).
_MOST_ENTRIES_WITH_PULLBACK, _MOST_ENTRIES = 30, 300
_LARGEST_JACOBIAN = 5e7
_FALSE_ALARM = 0.01  # the test of misfit has the conventional significance level of 1%


class DataFit:
    """The smooth term ``f(v) = likelihood(forward(v))``, for fitting a model to data.

    The forward model predicts the data from the unknown ``v``, and the likelihood gives the
    negative log-likelihood of the measured data under that prediction. Minimising ``f`` alone
    therefore gives the maximum-likelihood estimate, and a ``Problem`` can add a penalty or bounds.

    The gradient comes from the model's ``pullback``, or else from finite differences. If the model
    has a fused path for this likelihood, that path does the work. A nonlinear model of few unknowns
    is searched and polished in the Gauss-Newton metric, if the likelihood shows its ``data``.

    Parameters
    ----------
    forward : ForwardModel, array_like or LinearOperator
        The model (see ``kit.ForwardModel``), or a linear map of shape ``(data, unknowns)``. Linear
        maps need the package ``proxicbo-standard``.
    likelihood : Likelihood
        The data with their noise model, as from ``create("likelihood", name, data=...)``. Each
        data set must have the shape of one prediction. Several data sets make the term a batch.

    Raises
    ------
    InputError
        If the model lacks ``apply`` or ``shape``, or its predictions do not have the data's shape.

    Examples
    --------
    Fit an intercept and a slope to three points with noise of standard deviation 0.1.

    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create, solve
    >>> design = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
    >>> noise = create("likelihood", "gaussian", data=[1.0, 3.1, 5.0], sigma=0.1)
    >>> result = solve(Problem(DataFit(design, noise)), seed=0)
    >>> result.solution.values.round(2).tolist()
    [1.03, 2.0]
    >>> result.misfit.item()
    False
    """

    def __init__(self, forward: Any, likelihood: Likelihood) -> None:
        self.forward: ForwardModel = adapt("forward", forward)
        self.likelihood = likelihood
        model, noise = self.full_forward, self.full_likelihood
        if not {"apply", "shape"} <= model.own:
            raise InputError(
                f"A forward model needs apply and shape; {type(forward).__name__} lacks "
                "them. Matrices and LinearOperators need the package proxicbo-standard."
            )
        self.shape, self.batch = tuple(model.shape), noise.batch
        self.convex = bool(model.linear and noise.convex)
        self._fused, self._pulls_back = self._fuse(), model.pullback is not None
        plain = self._fused is None and not (model.linear and self._pulls_back)
        # The number of data in each problem if the Gauss-Newton metric applies, or else 0.
        self.measurements = 0
        self._unchecked: tuple[tuple[int, ...], bool] | None = None
        if noise.data is None:
            return
        shape, entries = np.shape(noise.data)[bool(self.batch) :], math.prod(self.shape)
        if "take" not in model.own:
            self._unchecked = shape, plain
            # A model that is written for tensors fails so. It is checked once it has its device.
            with contextlib.suppress(AttributeError, RuntimeError, TypeError):
                self._try_out(self.forward)
        most = _MOST_ENTRIES_WITH_PULLBACK if self._pulls_back else _MOST_ENTRIES
        small = entries <= most and entries * math.prod(shape) <= _LARGEST_JACOBIAN
        if small and plain and not np.iscomplexobj(noise.data):
            self.measurements = math.prod(shape)

    @property
    def full_forward(self) -> FullForward:
        """The forward model, with the default of each optional member that it lacks."""
        return FullForward.of(self.forward)

    @property
    def full_likelihood(self) -> FullLikelihood:
        """The likelihood, with the default of each optional member that it lacks."""
        return FullLikelihood.of(self.likelihood)

    def placed(self, device: Device) -> "DataFit":
        """Return the term with its model and its likelihood as ``place`` puts them on a device."""
        self._try_out(forward := place(self.forward, device))
        part: DataFit = copy.copy(self)
        part.forward, part.likelihood = forward, place(self.likelihood, device)
        part._fused = self._fused and part._fuse()
        return part

    def _try_out(self, forward: Any) -> None:
        if self._unchecked is None:
            return
        shape, plain = self._unchecked
        check_shapes(forward, shape, thorough=plain)
        if plain and rounds_to_single(forward):
            # Differences and tests of rest would otherwise drown in its rounding.
            self.precision = float(np.finfo(np.float32).eps)
        self._unchecked = None

    def _fuse(self) -> Any:
        # A fused path reads the data itself, and would count the masked ones.
        model = self.full_forward
        usable = "fuse" in model.own and not np.any(self.full_likelihood.mask)
        return model.fuse(self.full_likelihood.part) if usable else None

    def misfit(self, points: Array) -> Array:
        """Test whether the data refute each problem's point, as they can if their noise is known.

        Parameters
        ----------
        points : numpy.ndarray
            One unknown for each problem, of shape ``(problem, *shape)``.

        Returns
        -------
        numpy.ndarray of bool
            Of shape ``(problem,)``. True where a chi-squared test of the deviance fails at the 1%
            level. All are False if the noise's level is not known.
        """
        noise = self.full_likelihood
        if not noise.noise_known:
            return np.zeros(len(points), dtype=bool)
        deviance, terms = noise.deviance(to_host(self.forward.apply(points[:, None])))
        freedom = np.where(terms > points[0].size, terms - points[0].size, terms)
        return scipy.special.chdtrc(freedom, deviance)[:, 0] < _FALSE_ALARM

    def value(self, v: Array) -> Array:
        """Compute f, of shape ``(problem, particle)``, at each particle of the cloud ``v``."""
        if self._fused is not None:
            return self._fused.value(v)
        return self.likelihood.value(self.forward.apply(v))

    @property
    def value_and_grad(self) -> Callable[[Array], tuple[Array, Array]]:
        """The function that maps a cloud to f and its gradient.

        It is absent if the model has neither ``pullback`` nor a fused path. The search then takes
        differences, within the bounds.
        """
        if self._fused is None and not self._pulls_back:
            raise AttributeError(f"{type(self.forward).__name__} has no pullback.")
        return self._value_and_grad

    def _value_and_grad(self, v: Array) -> tuple[Array, Array]:
        if self._fused is not None:
            return self._fused.value_and_grad(v)
        value, cotangent = self.likelihood.value_and_grad(self.forward.apply(v))
        return value, self.forward.pullback(v, cotangent)

    def take(self, index: Index) -> "DataFit":
        """Return the term for the problems at the positions ``index``, which may repeat."""
        forward, likelihood = take(self.forward, index), take(self.likelihood, index)
        if forward is self.forward and likelihood is self.full_likelihood.part:
            return self
        part: DataFit = copy.copy(self)
        part.forward, part.likelihood, part.batch = forward, likelihood, len(index)
        part._fused = self._fused and part._fuse()
        return part

    def fast(self) -> Any:
        """Return a cheaper, less exact term if the fused path has one, or else this term."""
        return self._fused.fast() if hasattr(self._fused, "fast") else self


def take(part: Any, index: Index) -> Any:
    """A part of a problem for some problems of the batch; itself if they all share it."""
    return part.take(index) if hasattr(part, "take") else part
