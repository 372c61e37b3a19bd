"""The types of arrays, and helpers for clouds of shape ``(problem, particle, *shape)``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = NDArray[np.intp]


def expand(per_particle: Array, cloud: Array) -> Array:
    """Append axes, so that one number a particle (or a problem) broadcasts against a cloud.

    Parameters
    ----------
    per_particle : numpy.ndarray
        Of shape ``(problem, particle)`` or ``(problem,)``.
    cloud : numpy.ndarray
        Of shape ``(problem, particle, *shape)``.

    Returns
    -------
    numpy.ndarray
        The same numbers, with as many axes as ``cloud``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> kit.expand(np.ones((1, 5)), np.zeros((1, 5, 2, 3))).shape
    (1, 5, 1, 1)
    """
    return per_particle.reshape(per_particle.shape + (1,) * (cloud.ndim - per_particle.ndim))


def flatten(cloud: Array) -> Array:
    """Lay out the entries of each particle along one axis.

    Parameters
    ----------
    cloud : numpy.ndarray
        Of shape ``(problem, particle, *shape)``.

    Returns
    -------
    numpy.ndarray
        Of shape ``(problem, particle, entry)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> kit.flatten(np.zeros((1, 5, 2, 3))).shape
    (1, 5, 6)
    """
    return cloud.reshape(*cloud.shape[:2], -1)


def inner(first: Array, second: Array) -> Array:
    """The inner product, particle by particle."""
    return np.einsum("pnd,pnd->pn", flatten(first), flatten(second))
