"""The view of a problem that solvers work with: counted, safe against NaN, for some of a batch."""

import abc
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._base.arrays import Array, Index, flatten, reshape
from .._base.device import Device
from .._base.errors import InputError
from .._base.kinds import Resident, like, namespace, to_host
from .gradients import exact_gradient
from .parts import FullProx, as_taken
from .placed import place
from .problem import Problem
from .terms.data_fit import take


class Objective(abc.ABC):
    """The objective ``f + weight * g`` as a solver sees it, for the problems still running.

    The class is abstract: ``solve`` hands an instance to each solver and to a problem's
    ``seeding``. Its methods take a cloud of shape ``(problem, particle, *shape)``, count their
    evaluations against the budget, and turn NaN into infinity. It has these members:

    - ``problem``: the whole problem.
    - ``index``: the position of each running problem in its batch.
    - ``f``: the smooth term for those problems. Calls made on it directly are not counted.
    - ``weight``: the factor on g, which is above 1 during continuation.
    - ``device``: where f and g compute. A cloud may be there or on the host, and clouds and
      gradients come back in its kind. Values always come back in NumPy.

    Parameters
    ----------
    problem : Problem
        The whole problem, or batch.
    index : numpy.ndarray of int
        The positions of the running problems in the batch.
    metric : bool
        Whether steps may differ by entry. That also needs a separable g.
    project : bool
        Whether ``confine`` moves particles to where g is finite.
    device : Device
        Where f and g compute.

    Examples
    --------
    A solver of proximal gradient steps uses it like this.

    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create, solve
    >>> from proxicbo_core.kit import State
    >>> class Descent:
    ...     name = "descent"
    ...
    ...     def init(self, objective, cloud):
    ...         return State(cloud, objective.energy(cloud))
    ...
    ...     def step(self, objective, state, rng):
    ...         _, gradient = objective.value_and_grad(state.cloud)
    ...         return self.init(objective, objective.prox(state.cloud - gradient / 2, 0.5))
    >>> f = DataFit(np.eye(2), create("likelihood", "gaussian", data=[1.0, 2.0]))
    >>> solve(Problem(f), solver=Descent(), seed=0).solution.values.round(3).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self, problem: Problem, index: Index, *, metric: bool, project: bool, device: Device
    ) -> None:
        self.problem, self.index, self.device = problem, index, device
        self.f, self.g = place(take(problem.f, index), device), place(problem.g, device)
        self.weight = 1.0
        self.dtype = np.dtype(np.float64)
        self._projects = project
        self.full_g = FullProx.of(self.g)
        self.uses_metric = metric and self.full_g.separable
        self.resident, scale = Resident(), problem.scale
        uneven = self.uses_metric and scale.min() < scale.max()
        self._scale_metric = np.square(scale / scale.max()) if uneven else None

    @abc.abstractmethod
    def take(self, keep: Array) -> Self:
        """The objective of some of these problems, given by position or by a mask."""

    @abc.abstractmethod
    def check_budget(self) -> None:
        """End the run if it is interrupted or out of budget; for work that evaluates nothing."""

    @abc.abstractmethod
    def offer(self, cloud: Array, energy: Array) -> None:
        """Put the best particle of each cloud forward as the solution.

        Parameters
        ----------
        cloud : numpy.ndarray
            The particles, of shape ``(problem, particle, *shape)``.
        energy : numpy.ndarray
            The objective at each, of shape ``(problem, particle)``.
        """

    def _evaluate(self, function: Callable[[Array], Any], v: Array) -> list[Array]:
        """The outputs of ``function`` at each particle, of which the first is f as it came."""
        outputs = [_in_kind(output, v) for output in function(v)]
        if outputs[0].shape != v.shape[:2]:
            raise InputError(
                f"f must give one value a particle, shape {tuple(v.shape[:2])}, "
                f"but gave shape {tuple(outputs[0].shape)}."
            )
        return outputs

    def _differences(self, v: Array, value: Array) -> Array:
        """The gradient of an f that brings none."""
        return exact_gradient(self, v, value)

    def value(self, v: Array) -> Array:
        """f at each particle; infinite where it is not a finite number."""
        return as_energy(self._value(v))

    def _value(self, v: Array) -> Array:
        return self._evaluate(lambda part: (self.f.value(part),), v)[0]

    @property
    def precision(self) -> float:
        """The relative rounding error of f."""
        return float(getattr(self.f, "precision", np.finfo(self.dtype).eps))

    @property
    def has_own_gradient(self) -> bool:
        """Whether a gradient costs one evaluation, rather than one or two for each entry."""
        return has_gradient(self.f)

    def value_and_grad(self, v: Array, value: Array | None = None) -> tuple[Array, Array]:
        """Compute f and its gradient. Entries of the gradient that are not finite become zero.

        Parameters
        ----------
        v : numpy.ndarray
            The cloud, of shape ``(problem, particle, *shape)``.
        value : numpy.ndarray, optional
            f at ``v`` if that is known, which saves finite differences an evaluation.

        Returns
        -------
        value : numpy.ndarray
            Of shape ``(problem, particle)``.
        gradient : numpy.ndarray
            In the shape of ``v``.
        """
        found, gradient = self._value_and_grad(v, value)
        return as_energy(found), gradient

    def gradient(self, v: Array) -> Array:
        """The gradient alone. It costs the same evaluations, but does not wait for a device."""
        return self._value_and_grad(v)[1]

    def _value_and_grad(self, v: Array, value: Array | None = None) -> tuple[Array, Array]:
        if hasattr(self.f, "value_and_grad"):
            found, gradient = self._evaluate(self.f.value_and_grad, v)
        elif hasattr(self.f, "gradient"):
            found, gradient = self._evaluate(lambda u: (self.f.value(u), self.f.gradient(u)), v)
        else:
            found = self.value(v) if value is None else value
            gradient = like(self._differences(to_host(v), found), v)
        if gradient.shape != v.shape:
            raise InputError(
                f"The gradient has shape {tuple(gradient.shape)}, not {tuple(v.shape)}."
            )
        xp = namespace(gradient)
        finite = xp.isfinite(gradient)
        return found, gradient if xp is np and finite.all() else xp.where(finite, gradient, 0)

    def penalty(self, v: Array) -> Array:
        """``weight * g`` at each particle."""
        return self._total_penalty(self._penalty(v))

    def _penalty(self, v: Array) -> Array:
        value = _in_kind(self.g.value(as_taken(self.full_g, v)), v)
        if value.shape[:2] != v.shape[:2]:
            raise InputError(
                f"The prox's value must give one number for each point: for shape {tuple(v.shape)} "
                f"it gave shape {tuple(value.shape)}. Sum over the last axis only."
            )
        return value if value.ndim == 2 else namespace(value).sum(flatten(value), axis=-1)

    def _total_penalty(self, value: Array) -> Array:
        return as_energy(value if self.weight == 1 else self.weight * to_host(value))

    def energy(self, v: Array) -> Array:
        """``f + weight * g`` at each particle."""
        value, penalty, _ = self.terms(v)
        return value + penalty

    def terms(self, v: Array, *, gradient: bool = False) -> tuple[Array, Array, Array | None]:
        """Compute ``value``, ``penalty`` and if asked the gradient, in one wait for a device."""
        value, slope = self._value_and_grad(v) if gradient else (self._value(v), None)
        penalty = self._penalty(v)
        return as_energy(value), self._total_penalty(penalty), slope

    def prox(self, v: Array, step: Any) -> Array:
        """The prox of ``step * weight * g``."""
        step = step * self.weight
        if getattr(step, "ndim", 0):
            step = as_taken(self.full_g, like(step, v))
        return self._as_cloud(self.g.prox(as_taken(self.full_g, v), step), v)

    def project(self, v: Array) -> Array:
        """The nearest points where g is finite."""
        return self._as_cloud(self.full_g.project(as_taken(self.full_g, v)), v)

    def _as_cloud(self, points: Any, v: Array) -> Array:
        if namespace(v) is np:
            return np.asarray(to_host(points), dtype=self.dtype).reshape(v.shape)
        return reshape(self.device.put(points, self.dtype), v.shape)

    def confine(self, v: Array) -> Array:
        """``project(v)``, unless the setting ``project`` is off."""
        return self.project(v) if self._projects else v

    @property
    def has_own_metric(self) -> bool:
        """Whether ``metric`` comes from the curvature of f, so that a step of 1 is about right."""
        return self.uses_metric and hasattr(self.f, "metric")

    def metric(self, v: Array) -> Any:
        """The factor on the step in each entry; 1 where no metric is in use."""
        if self.has_own_metric:
            return self.f.metric(v)
        if self._scale_metric is None:
            return 1.0
        if namespace(v) is np:
            return self._scale_metric.astype(self.dtype, copy=False)
        return self.resident(self._scale_metric, v)


def has_gradient(f: Any) -> bool:
    return hasattr(f, "value_and_grad") or hasattr(f, "gradient")


def _in_kind(output: Any, v: Array) -> Array:
    """What a part gave for the cloud ``v``, as an array of that cloud's kind."""
    if namespace(v) is np:
        return np.asarray(to_host(output))
    return like(output, v) if namespace(output) is np else output


def as_energy(value: Array) -> Array:
    """Doubles on the host, which are infinite unless they are finite."""
    value = to_host(value).astype(np.float64, copy=False)
    finite = np.isfinite(value)
    return value if finite.all() else np.where(finite, value, np.inf)
