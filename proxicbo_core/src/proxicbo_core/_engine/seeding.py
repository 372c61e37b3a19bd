"""Seeding for a problem that brings none of its own."""

import numpy as np

from .._protocols import Array
from .objective import Objective


def general_seeding(
    objective: Objective, rng: np.random.Generator, particles: int, attempt: int
) -> Array:
    """The best of a wide sample."""
    cloud = objective.project(objective.problem.draw(rng, objective.index, 20 * particles))
    energy = objective.energy(cloud)
    objective.offer(cloud, energy)
    order = np.argsort(energy, axis=1)[:, :particles]
    return cloud[np.arange(len(cloud))[:, None], order]
