"""The parts of a problem, each with one default for every optional member.

A cloud of particles has the shape ``(problem, particle, *shape)``. No method of a part may change
the array that it is given. Code that needs an optional member asks a ``Full`` view, never the part.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from .._base.arrays import Array, Index, flatten
from .._base.device import Device
from .placed import place

# A prox tends to the projection as its step tends to 0. A round figure that float32 holds.
TINY_STEP = 1e-30


class Full:
    """A part with all the members of its kind: its own where it has them, or else the defaults.

    Attributes:
        part: The object itself.
        own: The names of the members that it has.
    """

    _members: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        cls._members = tuple(n for n in {*vars(cls), *cls.__annotations__} if not n.startswith("_"))

    def __init__(self, part: Any) -> None:
        found = {name: getattr(part, name, None) for name in self._members}
        found = {name: member for name, member in found.items() if member is not None}
        vars(self).update(found)
        self.part, self.own = part, set(found)

    @classmethod
    def of(cls, part: Any) -> Self:
        """Return the view of a part, or the part itself if it is such a view already."""
        return part if isinstance(part, cls) else cls(part)

    def placed(self, device: Device) -> Self:
        """Return the same view of the part as ``place`` puts it on a device."""
        view = type(self)(place(self.part, device))
        vars(view).update({k: v for k, v in vars(self).items() if k not in vars(view)})
        return view


class FullProx(Full):
    """A view of a convex term g, with a default for each optional member that it lacks.

    The term must have ``value`` and ``prox``. Besides the methods below, it may have:

    - ``ndim``: the number of trailing axes that it acts on. The default is 1.
    - ``separable``: whether it acts on each entry alone, so that steps may differ by entry. The
      default is False.
    - ``lower`` and ``upper``: a box outside which it is infinite, and within which the search
      stays. By default the box is unbounded.
    - ``convex``: whether it is. By default a ``Problem`` that needs to know tests it.

    The view keeps the term as ``part``, and the names of the members that it has as ``own``.

    Parameters
    ----------
    part : Prox
        The term.

    Examples
    --------
    >>> from proxicbo_core.kit import Coordinatewise, FullProx
    >>> g = FullProx(Coordinatewise(l1=1.0))
    >>> g.ndim, "ndim" in g.own, g.separable
    (1, False, True)
    """

    value: Callable[[Array], Any]
    prox: Callable[[Array, Any], Array]
    ndim: int = 1
    separable: bool = False
    convex: bool | None = None
    lower: Any = -np.inf
    upper: Any = np.inf

    def project(self, v: Array) -> Array:
        """The nearest points where g is finite."""
        return self.prox(v, TINY_STEP)

    def warm(self) -> Any:
        """A copy that may remember its last call, for use inside one search."""
        return self.part


def as_taken(g: FullProx, cloud: Array) -> Array:
    """Reshape a cloud to the form that a prox takes.

    A prox that acts on whole vectors gets each particle flat. One that is separable, or that acts
    on several axes, gets the cloud as it is.

    Parameters
    ----------
    g : FullProx
        The view of the convex term.
    cloud : numpy.ndarray
        The particles, of shape ``(problem, particle, *shape)``.

    Returns
    -------
    numpy.ndarray
        The cloud itself, or its values in the shape ``(problem, particle, entry)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import create
    >>> from proxicbo_core.kit import FullProx, as_taken
    >>> as_taken(FullProx(create("prox", "simplex")), np.zeros((1, 5, 2, 3))).shape
    (1, 5, 6)
    """
    return cloud if g.separable or g.ndim > 1 else flatten(cloud)


class FullForward(Full):
    """A view of a forward model, with a default for each optional member that it lacks.

    The model must have ``shape`` and ``apply``. Besides the methods below, it may have these
    members, which are False, empty or None by default:

    - ``linear``: whether it is a linear map.
    - ``names``: labels for the entries of the unknown.
    - ``linear_in``: entries that it is jointly linear in. Gauss-Newton steps solve for them
      exactly, however alike their terms are.
    - ``baseline``: those of them that only add a fixed curve each, as a polynomial's do.
    - ``pullback``: as in ``ForwardModel``. Without it, gradients come from differences.
    - ``rough_inverse(data)``: a first guess at one unknown.
    - ``unit``: for a periodic model, the change in one entry that turns its phases by a radian.
    - ``restrict(basis, origin=None)``: the model of ``c``, where the flat unknown is
      ``origin + c @ basis``.
    - ``propose(data, count, effort, rng, spreads=, check=)``: starting points, and whether one is
      surely near the answer.
    - ``judge(data, point, sketches)``: a test of an answer, whose verdict has ``recovered``,
      ``consistency`` and ``evidence``.

    The model ``"one_bit"`` documents the last three. The view keeps the model as ``part``, and the
    names of the members that it has as ``own``.

    Parameters
    ----------
    part : ForwardModel
        The model.

    Examples
    --------
    >>> from proxicbo_core.kit import FullForward
    >>> class Squares:
    ...     shape = (2,)
    ...
    ...     def apply(self, v):
    ...         return v**2
    >>> model = FullForward(Squares())
    >>> sorted(model.own), model.linear, model.pullback
    (['apply', 'shape'], False, None)
    """

    shape: tuple[int, ...]
    apply: Callable[[Array], Array]
    linear: bool = False
    names: Sequence[str] = ()
    linear_in: Sequence[int] = ()
    baseline: Sequence[int] = ()
    pullback: Any = None
    rough_inverse: Any = None
    unit: float | None = None
    restrict: Any = None
    propose: Any = None
    judge: Any = None

    def take(self, index: Index) -> Any:
        """The model for some problems of a batch. By default they all share it."""
        return self.part

    def fuse(self, likelihood: Any) -> Any:
        """A faster ``Smooth`` for this model under that likelihood, or None."""

    def prepare(self, data: Any) -> Any:
        """The user's data in the form that ``apply`` predicts."""
        return data
