"""The least that the core asks of the parts of a problem."""

from typing import Any, Protocol

from .._base.arrays import Array


class Smooth(Protocol):
    """The protocol of the differentiable term f.

    Its methods take a cloud of shape ``(problem, particle, *shape)``, and must not change it. Only
    ``value`` is required, and these methods are optional:

    - ``value_and_grad(v)``, or ``gradient(v)``. Without one, finite differences are used.
    - ``take(index)``: the term for some problems of a batch. An index may repeat. Without it,
      all problems share one f.
    - ``fast()``: a cheaper, less exact term for the search. Its ``dtype`` becomes the cloud's.
    - ``metric(v)``: a positive step for each entry of ``v``, near the inverse of the curvature.
    - ``quadratic(v)``: f, its gradient, and a positive semidefinite matrix that stands for its
      Hessian, of shape ``(problem, particle, entry, entry)``, for Gauss-Newton steps.

    Examples
    --------
    >>> from proxicbo_core import Problem, solve
    >>> class Quadratic:
    ...     def value(self, v):
    ...         return ((v - 3) ** 2).sum(axis=-1)
    >>> result = solve(Problem(Quadratic(), shape=(2,), convex=True), seed=0)
    >>> result.solution.values.round(3).tolist()
    [3.0, 3.0]
    """

    def value(self, v: Array) -> Array:
        """f at each particle, of shape ``(problem, particle)``."""


class Prox(Protocol):
    """The protocol of the convex term g, which is known by its value and its proximal operator.

    Both methods act on the last axis, keep any leading axes, and must not change their arguments.
    ``FullProx`` lists the optional members.

    Examples
    --------
    >>> from proxicbo_core.testing import check_prox
    >>> class Ridge:
    ...     def value(self, v):
    ...         return (v**2).sum(axis=-1) / 2
    ...
    ...     def prox(self, v, step):
    ...         return v / (1 + step)
    >>> check_prox(Ridge(), 3)
    """

    def value(self, v: Array) -> Any:
        """g at each point; infinite outside its constraints."""

    def prox(self, v: Array, step: Any) -> Array:
        """Apply the proximal operator, ``argmin_u g(u) + |u - v|^2 / (2 step)``.

        Parameters
        ----------
        v : numpy.ndarray
            The points, each along the last axis.
        step : float or numpy.ndarray
            The positive step, which broadcasts against ``v``.

        Returns
        -------
        numpy.ndarray
            The minimisers, in the shape of ``v``.
        """


class ForwardModel(Protocol):
    """The protocol of a model that maps the unknown to the data it predicts.

    Its methods take a cloud of shape ``(problem, particle, *shape)``, treat each particle on its
    own, and must not change their arguments. ``FullForward`` lists the optional members.

    Examples
    --------
    >>> from proxicbo_core.testing import check_forward
    >>> class Squares:
    ...     shape = (2,)
    ...
    ...     def apply(self, v):
    ...         return v**2
    ...
    ...     def pullback(self, v, cotangent):
    ...         return 2 * v * cotangent
    >>> check_forward(Squares())
    """

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one unknown."""

    def apply(self, v: Array) -> Array:
        """Predict the data, of shape ``(problem, particle, *data_shape)``, for the cloud ``v``."""

    def pullback(self, v: Array, cotangent: Array) -> Array:
        """Apply the chain rule, from the data back to the unknown. It may be left out.

        Parameters
        ----------
        v : numpy.ndarray
            The cloud, of shape ``(problem, particle, *shape)``.
        cotangent : numpy.ndarray
            In the shape of the predictions. ``cotangent[..., i]`` is how fast the cost changes
            with predicted datum ``i``.

        Returns
        -------
        numpy.ndarray
            The transposed Jacobian times ``cotangent``, in the shape of ``v``. Entry ``j`` is the
            sum over ``i`` of ``cotangent[..., i]`` times the derivative of datum ``i`` in
            ``v[..., j]``.
        """


class Likelihood(Protocol):
    """The protocol of the negative log-likelihood of fixed data.

    Its methods take predictions of shape ``(problem, particle, *data_shape)``, and must not change
    them. The cost may omit a constant. ``FullLikelihood`` lists the optional members.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.testing import check_likelihood
    >>> class LeastSquares:
    ...     data = np.array([1.0, 2.0])
    ...
    ...     def value(self, prediction):
    ...         return ((prediction - self.data) ** 2).sum(axis=-1) / 2
    ...
    ...     def value_and_grad(self, prediction):
    ...         return self.value(prediction), prediction - self.data
    >>> check_likelihood(LeastSquares())
    """

    def value(self, prediction: Array) -> Array:
        """Compute the cost of each prediction, of shape ``(problem, particle)``."""

    def value_and_grad(self, prediction: Array) -> tuple[Array, Array]:
        """The cost, and its gradient in the prediction."""
