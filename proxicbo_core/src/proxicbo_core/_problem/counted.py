"""The objective as the search holds it: with the run state that solvers must not touch."""

import copy
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._base.arrays import Array, Index, pick
from .._base.budget import Halt
from .._base.device import Device
from .._base.kinds import namespace, to_host
from .descents import Descent, checked_ends, choose_descents
from .gradients import rough_gradient
from .jacobian import differentiate
from .jitter import jitter
from .objective import Objective, as_energy
from .parts import FullProx
from .problem import Problem
from .run_state import Lanes, RunState
from .terms.coordinatewise import Coordinatewise
from .terms.data_fit import DataFit, take


class CountedObjective(Objective):
    """The ``Objective`` as a search or a descent holds it, with the accounts behind it.

    It charges each evaluation to its ``run_state``, and keeps the best point there. Beside the
    members of an ``Objective`` it has these:

    - ``run_state``: the accounts. Its arrays ``solution`` and ``energy`` hold the best point that
      was offered for each of its rows, and a search may reset them. ``evals`` counts for each
      problem of the block, up to ``max_evals``, and ``left(rows)`` is what these rows may spend.
    - ``rows``: the row of the accounts for each running problem.
    - ``searching``: whether a rough f and a rough gradient will do.
    - ``descents``: those that suit the problem, in the order of their use.

    Parameters
    ----------
    problem : Problem
        The whole problem, or batch.
    index : numpy.ndarray of int
        The positions of the running problems in the batch.
    run_state : object
        The accounts of the block.
    metric, project, descent, device
        The settings of these names.

    Examples
    --------
    A ``Block`` makes it. This search descends from the guess alone.

    >>> import proxicbo_core as pc
    >>> class FromTheGuess:
    ...     name = "from_the_guess"
    ...     def run(self, block):
    ...         objective, best = block.objective, block.objective.run_state
    ...         objective.offer_guess()
    ...         settled = objective.polish(best.solution[:, None], steps=100, atol=0)
    ...         ends = best.solution[:, None], best.energy[:, None], settled[:, None]
    ...         block.record(block.open, *ends)
    >>> result = pc.minimize(lambda x: (x[0] - 2) ** 2, [5.0], search=FromTheGuess())
    >>> result.status.item(), result.solution.values.round(3).tolist()
    ('unconfirmed', [2.0])
    """

    def __init__(
        self,
        problem: Problem,
        index: Index,
        run_state: RunState,
        *,
        metric: bool,
        project: bool,
        descent: Descent | str | None,
        device: Device,
    ) -> None:
        super().__init__(problem, index, metric=metric, project=project, device=device)
        self.run_state, self.rows = run_state, np.arange(len(index))
        self.searching, self._any_metric = False, metric
        traits = {
            "coordinatewise": isinstance(self.g, Coordinatewise),
            "curvature": self.has_gauss_newton,
            "constraints": self.constrained,
        }
        self.descents = choose_descents(descent, [name for name, held in traits.items() if held])

    def take(self, keep: Array) -> Self:
        keep = np.flatnonzero(keep) if keep.dtype == bool else keep
        part = object.__new__(type(self))  # as copy.copy does, but this is in the inner loop
        vars(part).update(vars(self))
        part.index, part.rows, part.f = self.index[keep], self.rows[keep], take(self.f, keep)
        return part

    def fork(self, count: int) -> Self:
        """Each problem ``count`` times in a row, for attempts that keep their own best points."""
        lanes = self.take(np.repeat(np.arange(len(self.rows)), count))
        lanes.run_state, lanes.rows = Lanes(self.run_state, lanes.rows), np.arange(len(lanes.rows))
        return lanes

    def variant(self, *, searching: bool, weight: float = 1.0) -> Self:
        """The same problems, for a stage of the search or for the polish."""
        variant = copy.copy(self)
        variant.weight, variant.searching = weight, searching
        if searching and hasattr(self.f, "fast"):
            variant.f = self.f.fast()
            variant.dtype = np.dtype(getattr(variant.f, "dtype", np.float64))
        if "warm" in self.full_g.own:
            variant.g = self.full_g.warm()
            variant.full_g = FullProx.of(variant.g)
        return variant

    @property
    def has_gauss_newton(self) -> bool:
        """Whether f is a fit to data whose structure the steps should use."""
        small_fit = isinstance(self.f, DataFit) and self.f.measurements > 0
        return self._any_metric and (small_fit or hasattr(self.f, "quadratic"))

    @property
    def constrained(self) -> bool:
        """Whether f brings constraints of its own, as that of ``minimize`` may."""
        return hasattr(self.f, "constraints")

    def predict(self, v: Array) -> Array:
        """The data that each particle predicts. It counts as an evaluation."""

        def without_a_value(part: Array) -> tuple[Array, Array]:
            return np.full(part.shape[:2], np.inf), self.f.forward.apply(part)

        return self._evaluate(without_a_value, v)[1]

    def jacobian(self, x: Array, prediction: Array) -> Array:
        """Differentiate the data that a ``DataFit`` predicts, for about an evaluation an entry.

        Parameters
        ----------
        x : numpy.ndarray
            One flat point for each problem.
        prediction : numpy.ndarray
            The flat data that each predicts.

        Returns
        -------
        numpy.ndarray
            Of shape ``(problem, entry, datum)``.
        """

        def predict(rows: Index, points: Array) -> Array:
            part = self if len(rows) == len(x) else self.take(rows)
            cloud = points.reshape(*points.shape[:2], *self.problem.shape)
            return part.predict(cloud).reshape(*points.shape[:2], -1)

        return differentiate(predict, self.problem, x, prediction)

    def rough_gradient(self, v: Array, value: Array, curvature: Array) -> Array:
        """Take one-sided differences of f, whose widths suit its ``curvature`` in each entry."""
        gradient = rough_gradient(self, v, value, curvature)
        return np.where(np.isfinite(gradient), gradient, 0)

    def check_budget(self) -> None:
        self.run_state.allowance(self.rows, 1)

    def offer(self, cloud: Array, energy: Array) -> None:
        if self.weight == 1 and not (energy < self.run_state.energy[self.rows, None]).any():
            return
        best = energy.argmin(axis=1)
        points, lowest = to_host(pick(cloud, best)), pick(energy, best)
        if self.weight != 1:
            lowest = lowest - (1 - 1 / self.weight) * self.penalty(points[:, None])[:, 0]
        self.run_state.offer(self.rows, points, lowest)

    def offer_guess(self) -> None:
        """Offer the problem's guess. Do so first, so that no budget is too small to return it."""
        guess = np.broadcast_to(self.problem.centre, (len(self.index), 1, *self.problem.shape))
        guess = self.project(guess)
        self.offer(guess, self.energy(guess))

    def offer_anew(self, cloud: Array, energy: Array) -> None:
        """As ``offer``, in place of all earlier offers, whose f may have been a rougher one."""
        self.run_state.energy[self.rows] = np.inf
        self.offer(cloud, energy)

    def polish(self, cloud: Array, steps: int, atol: float, damping: float | None = None) -> Array:
        """Descend from each particle, and offer the ends.

        Parameters
        ----------
        cloud : numpy.ndarray
            The starts, of shape ``(problem, particle, *shape)``.
        steps, atol, damping
            As for ``Block.descend``, but without defaults for the first two.

        Returns
        -------
        numpy.ndarray of bool
            Whether the lowest end of each problem is a local minimum.
        """
        problems, each = cloud.shape[:2]
        separate = self.take(np.repeat(np.arange(problems), each)) if each > 1 else self
        points = cloud.reshape(problems * each, 1, *cloud.shape[2:])
        for descent in self.descents:
            if damping and hasattr(descent, "damped"):
                descent = descent.damped(damping)
            returned = descent.descend(separate, points, steps, atol)
            points, energy, settled = checked_ends(descent, returned, points)
            separate.offer(points, energy[:, None])
            if settled is not None:
                lowest = energy.reshape(problems, each).argmin(axis=1)
                return settled.reshape(problems, each)[np.arange(problems), lowest]
        return np.zeros(problems, dtype=bool)

    @property
    def has_surrogate(self) -> bool:
        """Whether the search uses another f than the polish, whose energies may differ."""
        return hasattr(self.f, "fast") and self.f.fast() is not self.f

    def jitter(self, points: Array, rise: Array | float = 0.0) -> tuple[Array, Array]:
        """Evaluate f twice at one point of each problem, to see whether it is noisy.

        Parameters
        ----------
        points : numpy.ndarray
            Of shape ``(problem, *shape)``.
        rise : numpy.ndarray or float
            How much f changes close to each point, if that is known.

        Returns
        -------
        gap : numpy.ndarray
            The difference of the two values.
        noisy : numpy.ndarray of bool
            Whether that is more than a search can ignore.
        """
        return jitter(self, points, rise)

    def counted(self, function: Callable[[Array], Any], v: Array) -> list[Array]:
        """The outputs of any ``function`` of a cloud whose first is f, at the usual charge."""
        value, *rest = self._evaluate(function, v)
        return [as_energy(value), *rest]

    def _evaluate(self, function: Callable[[Array], Any], v: Array) -> list[Array]:
        pieces: list[list[Array]] = []
        done = 0
        while done < v.shape[1]:
            try:
                count = self.run_state.allowance(self.rows, v.shape[1] - done)
            except Halt:
                if pieces:
                    known = np.concatenate([as_energy(piece[0]) for piece in pieces], axis=1)
                    self.offer(v[:, :done, ...], known + self.penalty(v[:, :done, ...]))
                raise
            began = time.monotonic()
            part = v if count == v.shape[1] else v[:, done : done + count, ...]
            pieces.append(super()._evaluate(function, part))
            self.run_state.charge(self.rows, count, time.monotonic() - began)
            done += count
        if len(pieces) == 1:
            return pieces[0]
        return [namespace(v).concat(outputs, axis=1) for outputs in zip(*pieces, strict=True)]

    def _differences(self, v: Array, value: Array) -> Array:
        return rough_gradient(self, v, value) if self.searching else super()._differences(v, value)
