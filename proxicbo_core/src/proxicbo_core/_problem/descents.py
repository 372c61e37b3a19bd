"""What is asked of a local descent, and which descents suit a problem."""

from collections.abc import Collection, Sequence
from typing import Any, Protocol

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, PluginError
from .._base.registry import create, registry

_TRAITS = ("coordinatewise", "curvature", "constraints")


class Descent(Protocol):
    """The protocol of a local descent, which takes points down to the nearest minimum.

    A descent has ``name``, ``needs`` and ``descend``, and no base class. ``needs`` holds the traits
    that a problem must have:

    ``"coordinatewise"``
        ``g`` is a ``Coordinatewise``, so that its bounds and weights can be read.
    ``"curvature"``
        ``f`` is a nonlinear ``DataFit`` that is small enough for a Jacobian, or has ``quadratic``;
        and ``metric`` is on.
    ``"constraints"``
        ``f`` brings the constraints of ``minimize``. Only a descent that needs them can serve then.

    Two members are optional. ``step(objective, state, point)`` stands in for a solver's adaptive
    proximal gradient step, and returns a ``State`` as ``kit.descend`` does. ``damped(damping)``
    returns a descent whose first step is more cautious.

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_core as pc
    >>> class FixedSteps:
    ...     name, needs = "fixed_steps", ()
    ...     def descend(self, objective, points, steps, atol):
    ...         for _ in range(steps):
    ...             before = points
    ...             slope = objective.value_and_grad(points)[1]
    ...             points = objective.prox(points - 0.25 * slope, 0.25)
    ...             settled = (np.abs(points - before) < 1e-9).all(axis=(1, 2))
    ...             if settled.all():
    ...                 break
    ...         return points, objective.energy(points)[:, 0], settled
    >>> result = pc.minimize(lambda x: (x[0] - 2) ** 2, [5.0], convex=True, descent=FixedSteps())
    >>> result.status.item(), result.solution.values.round(3).tolist()
    ('converged', [2.0])
    """

    @property
    def name(self) -> str:
        """The name by which messages call it."""

    @property
    def needs(self) -> Sequence[str]:
        """The traits that a problem must have."""

    def descend(
        self, objective: Any, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array | None]:
        """Descend from one point for each problem.

        A limit or Ctrl-C may end it at any evaluation, and only what it has offered then stands.

        Parameters
        ----------
        objective : CountedObjective
            ``f + g``, with a row for each point.
        points : numpy.ndarray
            The starts, of shape ``(problem, 1, *shape)``.
        steps : int
            The most steps.
        atol : float
            The gain in the objective below which it may stop.

        Returns
        -------
        ends : numpy.ndarray
            Where it ended, of the shape of ``points``.
        energy : numpy.ndarray
            ``f + g`` there, of shape ``(problem,)``.
        settled : numpy.ndarray of bool or None
            Whether each end is a local minimum. With None the descent says that it cannot tell,
            and the next one that suits the problem goes on from there.
        """


def choose_descents(asked: Descent | str | None, traits: Collection[str]) -> list[Descent]:
    """Those that suit a problem with these traits, in the order of use: ``asked`` comes first."""
    usual = [create("descent", name) for name in registry().defaults("descent")]
    suitable = [descent for descent in usual if not _objection(descent, traits)]
    if asked is not None:
        return [_checked(asked, traits), *suitable]
    if not suitable:
        raise PluginError(
            "No installed descent can meet constraints. Install the package proxicbo-standard."
        )
    return suitable


def _checked(asked: Descent | str, traits: Collection[str]) -> Descent:
    descent = create("descent", asked) if isinstance(asked, str) else asked
    complete = all(hasattr(descent, member) for member in ("name", "needs", "descend"))
    if not complete or isinstance(descent, type):
        raise InputError(
            "descent must be a registered name, or an instance with name, needs and descend."
        )
    if not set(descent.needs) <= set(_TRAITS):
        raise InputError(f"A descent's needs must be a tuple of {_TRAITS}, not {descent.needs!r}.")
    if objection := _objection(descent, traits):
        raise InputError(f"The descent {descent.name!r} {objection}. Choose another descent.")
    return descent


def checked_ends(descent: Descent, returned: Any, points: Array) -> tuple[Array, Array, Any]:
    """What ``descend`` returned for these points, if it has the right form."""
    shapes = [np.shape(part) for part in returned] if isinstance(returned, tuple) else []
    wanted = [points.shape, points.shape[:1], points.shape[:1]]
    if shapes != wanted and not (shapes == [*wanted[:2], ()] and returned[2] is None):
        raise InputError(
            f"The descent {descent.name!r} must return (ends, energy, settled), with the shapes "
            f"{wanted}. Only settled may be None."
        )
    return returned


def _objection(descent: Descent, traits: Collection[str]) -> str | None:
    if missing := [need for need in descent.needs if need not in traits]:
        return f"needs {', '.join(map(repr, missing))}, which this problem lacks"
    if "constraints" in traits and "constraints" not in descent.needs:
        return "would ignore the constraints"
    return None
