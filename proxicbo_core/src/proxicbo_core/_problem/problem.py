"""The description of a problem, or of a batch of problems of one shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Array, Index
from .._base.checks import as_finite_array, check_count, refuse_quantity
from .._base.errors import InputError
from .._base.kinds import to_host
from .._base.registry import adapt, registry
from .convexity import is_convex
from .parts import FullProx
from .terms.coordinatewise import Coordinatewise


@dataclass(eq=False)
class Problem:
    """The minimisation of ``f(v) + g(v)``, or a batch of such problems of one shape.

    The term ``f`` is smooth but may have many local minima. The term ``g`` is convex but need not
    be smooth, as a sparsity penalty or a constraint is. A problem only describes the task, and
    ``solve`` carries it out. Only ``f`` and the shape of the unknown ``v`` are needed. Both terms
    are evaluated on a whole cloud of particles, of shape ``(problem, particle, *shape)``; for a
    plain function of one point, use ``minimize``.

    Parameters
    ----------
    f : object
        The smooth term: a ``DataFit``, or any object with ``value`` (see ``kit.Smooth``).
    g : object, optional
        The convex term, from ``create("prox", ...)`` or PyProximal (see ``kit.Prox``). It also
        sets the bounds. By default it is zero.
    shape : tuple of int, optional
        The shape of one unknown. By default that of ``f`` or of ``guess``.
    batch : int, optional
        The number of problems, if this is a batch. By default ``f.batch``, if that exists.
    guess : array_like, optional
        A plausible solution, which broadcasts to ``shape``. The search starts there and around it.
    scale : array_like, optional
        The size of the search in each entry, positive and in the units of the unknown. By default
        the width of the bounds, or the size of ``guess``, or 1.
    start : callable, optional
        ``start(rng, index, particles)`` draws the starting clouds of the problems ``index``, of
        shape ``(len(index), particles, *shape)``. By default they are uniform within finite bounds
        and normal about ``guess`` elsewhere.
    seeding : callable, optional
        ``seeding(objective, rng, particles, attempt)`` makes better starting clouds from the data,
        given a ``kit.Objective``. ``attempt`` counts the restarts, so that effort can grow.
    accept : callable, optional
        ``accept(index, solutions)`` says for each solution whether it is good enough to stop
        restarting. Without it, restarts go on until enough of them agree.
    convex : bool, optional
        States that one particle and no restarts are enough. By default, whether ``f.convex`` is
        true and ``g`` is convex too.
    confined : bool, default False
        States that ``f`` may only be evaluated where ``g`` is finite, even by a literal solver.
    thread_safe : bool, default False
        States that blocks of a batch may be solved on several threads at once.
    defaults : mapping, optional
        Settings of ``solve`` that suit this problem, which may include ``search``.
    tuning : mapping, optional
        For each solver by name, a mapping of the options that suit this problem.
    dims : sequence of str, optional
        The names of the unknown's dimensions in the result, one for each axis of ``shape``.
    names : sequence of str, optional
        Distinct labels for the entries of a one-dimensional unknown.
    units : str, optional
        The units of the unknown, which the result records. Nothing is converted.

    Examples
    --------
    An l1 penalty of weight 1 shrinks each datum towards zero by 1.

    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create, solve
    >>> f = DataFit(np.eye(2), create("likelihood", "gaussian", data=[3.0, 0.5]))
    >>> problem = Problem(f, create("prox", "l1", weight=1.0), names=["a", "b"])
    >>> problem.shape, problem.convex
    ((2,), True)
    >>> solve(problem, seed=0).solution.values.round(3).tolist()
    [2.0, 0.0]
    """

    f: Any
    g: Any = None
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    batch: int | None = None
    guess: Any = None
    scale: Any = None
    start: Callable[[np.random.Generator, Index, int], Array] | None = None
    seeding: Callable[[Any, np.random.Generator, int, int], Array] | None = None
    accept: Callable[[Index, Array], Array] | None = None
    convex: bool | None = None
    confined: bool = False
    thread_safe: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    tuning: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    dims: Sequence[str] = ()
    names: Sequence[str] = ()
    units: str | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.f, "value"):
            raise InputError(
                "f must have a value method that takes a cloud. For a plain function use minimize."
            )
        if not (self.start is None or callable(self.start)):
            raise InputError("A Problem's start is a function. Give particles to solve(start=).")
        self.g = as_prox(self.g)
        self.shape = self._find_shape()
        if self.batch is None:
            self.batch = getattr(self.f, "batch", None)
        if self.batch is not None:
            self.batch = check_count("batch", self.batch)
        self.lower = self._spread("The lower bound", FullProx.of(self.g).lower)
        self.upper = self._spread("The upper bound", FullProx.of(self.g).upper)
        if isinstance(self.g, Coordinatewise):
            self._spread("The prox's weight", np.zeros(self.g.shape))
        self.box = self.lower.ravel(), self.upper.ravel()
        self.boxed = np.isfinite(self.lower) & np.isfinite(self.upper)
        if self.guess is not None:
            self.guess = self._spread("guess", as_finite_array("guess", self.guess))
        self.centre = np.clip(0.0 if self.guess is None else self.guess, self.lower, self.upper)
        self.scale = self._find_scale()
        if self.convex is None:
            self.convex = bool(getattr(self.f, "convex", False)) and is_convex(self.g, self.scale)
        self.spent: Any = 0  # evaluations before the search, which count against its budget
        self._check_labels()

    def _find_shape(self) -> tuple[int, ...]:
        shape = self.shape or getattr(self.f, "shape", ()) or np.shape(to_host(self.guess))
        if shape == ():
            raise InputError("The shape of the unknown is not known. Give shape= or guess=.")
        return tuple(check_count("Each size in shape", n) for n in np.atleast_1d(shape).tolist())

    def _spread(self, name: str, value: Any) -> Array:
        refuse_quantity(name, value)
        try:
            return np.broadcast_to(np.asarray(to_host(value), dtype=np.float64), self.shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {np.shape(value)}, but the unknown has shape {self.shape}."
            ) from None

    def _find_scale(self) -> Array:
        if self.scale is not None:
            scale = self._spread("scale", as_finite_array("scale", self.scale))
            if (scale <= 0).any():
                raise InputError("scale must be positive in every entry.")
            return scale
        size = np.where(self.boxed, self.upper - self.lower, np.abs(self.centre))
        return np.where(size > 0, size, 1.0)

    def _check_labels(self) -> None:
        if self.dims and len(self.dims) != len(self.shape):
            raise InputError(f"dims names {len(self.dims)} dimensions of shape {self.shape}.")
        self.names = tuple(self.names)
        if self.names and (len(set(self.names)), len(self.names)) != self.shape * 2:
            raise InputError(
                f"names must give one distinct name to each of the {self.shape[0]} parameters, "
                f"but it is {list(self.names)}."
            )

    def default_search(self, seeding: bool) -> str:
        """Name the search for a problem whose ``defaults`` name none.

        Parameters
        ----------
        seeding : bool
            The setting ``seeding`` of the run.

        Returns
        -------
        str
            If that is on and the problem has no seeding of its own, the search that the plugins
            prefer. Otherwise ``"restarts"``.
        """
        return registry().defaults("search")[0] if seeding and self.seeding is None else "restarts"

    def size_at(self, points: Array, floor: Any = 0.1) -> Array:
        """Give the size of each entry at some points, as a yardstick for steps and distances.

        Parameters
        ----------
        points : numpy.ndarray
            Any number of unknowns, in their own shape or flat.
        floor : float or numpy.ndarray, default 0.1
            The size of an entry that is zero, as a share of 1 or of its scale if that is less.

        Returns
        -------
        numpy.ndarray
            Positive, at most the width of the bounds, and of the shape of ``points``.
        """
        shaped = points.shape[-len(self.shape) :] == self.shape
        scale = self.scale if shaped else self.scale.ravel()
        size = np.abs(points) + floor * np.minimum(scale, 1)
        return np.where(self.boxed.reshape(scale.shape), np.minimum(size, scale), size)

    def draw(self, rng: np.random.Generator, index: Index, particles: int) -> Array:
        """Draw starting clouds, without a look at the data.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        index : numpy.ndarray of int
            The positions of the problems in the batch.
        particles : int
            The number of particles in each cloud.

        Returns
        -------
        numpy.ndarray
            The clouds, of shape ``(len(index), particles, *shape)``.
        """
        size = (len(index), particles, *self.shape)
        if self.start is not None:
            return to_host(self.start(rng, index, particles))
        low, high = (np.where(self.boxed, bound, 0.0) for bound in (self.lower, self.upper))
        offset = self.scale * rng.standard_normal(size)
        outside = (self.centre + offset < self.lower) | (self.centre + offset > self.upper)
        around = self.centre + np.where(outside, -offset, offset)
        return np.where(self.boxed, rng.uniform(low, high, size), around)


def as_prox(term: Any) -> Any:
    """``term`` as an object with ``value`` and ``prox``."""
    if term is None:
        return Coordinatewise()
    term = term if "value" in FullProx(term).own else adapt("prox", term)
    if not {"value", "prox"} <= FullProx(term).own:
        raise InputError(
            f"A prox needs the methods value(v) and prox(v, step); {type(term).__name__} lacks "
            'them. Make one with create("prox", name). PyProximal operators need the package '
            "proxicbo-standard."
        )
    return term
