"""What the loop asks of a solver."""

from typing import Protocol

import numpy as np

from .._base.arrays import Array
from .._problem.objective import Objective
from .state import State


class Solver(Protocol):
    """The protocol of a solver, which is one rule for updating a cloud of particles.

    A solver needs ``name``, ``init`` and ``step``, and no base class. The loop that calls it owns
    stopping, the best point, the history and the counts. One solver object may serve several
    threads, so whatever changes during a run belongs in the ``State``.

    With ``device``, the cloud is that device's array, and energies stay NumPy's. ``kit.expand`` and
    ``kit.standard_normal`` serve both kinds. A solver with ``on_host = True`` gets NumPy's.

    Three more members are optional. ``needs`` holds the names of the methods that ``f`` must have.
    ``literal`` is true if the loop should add none of its own aids unless asked, as with
    ``plain=True``. ``contracts`` is true if the cloud contracts onto a minimum by itself, and
    gains from being larger.

    Examples
    --------
    >>> import proxicbo_core as pc
    >>> class RandomWalk:
    ...     name = "random_walk"
    ...     def init(self, objective, cloud):
    ...         return pc.kit.first_state(objective, cloud)
    ...     def step(self, objective, state, rng):
    ...         cloud = objective.project(state.cloud + rng.normal(0, 0.1, state.cloud.shape))
    ...         return pc.kit.State(cloud, objective.energy(cloud))
    >>> result = pc.minimize(
    ...     lambda x: (x[0] - 2) ** 2, bounds=[(0, 5)], solver=RandomWalk(), restarts=0, seed=0
    ... )
    >>> result.attrs["solver"], result.solution.values.round(3).tolist()
    ('random_walk', [2.0])
    """

    @property
    def name(self) -> str:
        """The name under which results record it."""

    def init(self, objective: Objective, cloud: Array) -> State:
        """Make the state at the starting particles.

        Parameters
        ----------
        objective : Objective
            ``f + g`` for the problems that are running.
        cloud : numpy.ndarray
            The particles, of shape ``(problem, particle, *shape)``.

        Returns
        -------
        State
            The particles with their energies, as ``first_state`` gives them.
        """

    def step(self, objective: Objective, state: State, rng: np.random.Generator) -> State:
        """Update the cloud once.

        Parameters
        ----------
        objective : Objective
            ``f + g`` for the problems that are still running, which may be fewer than before.
        state : State
            The last state of those problems.
        rng : numpy.random.Generator
            The source of all the step's randomness, so that one seed gives one result.

        Returns
        -------
        State
            The new particles with their energies.
        """
