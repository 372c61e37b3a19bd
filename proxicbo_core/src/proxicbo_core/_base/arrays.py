"""The types of arrays, and helpers for clouds of shape ``(problem, particle, *shape)``.

A cloud may live on a device. What has one number for each particle lives on the host.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .kinds import like, namespace, to_host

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
        The same numbers, with as many axes as ``cloud`` and on its device.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> kit.expand(np.ones((1, 5)), np.zeros((1, 5, 2, 3))).shape
    (1, 5, 1, 1)
    """
    shape = per_particle.shape + (1,) * (cloud.ndim - per_particle.ndim)
    return like(reshape(per_particle, shape), cloud)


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
    return reshape(cloud, (*cloud.shape[:2], -1))


def reshape(array: Array, shape: tuple[int, ...]) -> Array:
    """The standard's ``reshape``. NumPy's method is several times quicker than its function."""
    if isinstance(array, np.ndarray):
        return array.reshape(shape)
    return namespace(array).reshape(array, shape)


def inner(first: Array, second: Array) -> Array:
    """The inner product, particle by particle, on the host."""
    if (xp := namespace(first)) is np:
        return np.einsum("pnd,pnd->pn", flatten(first), flatten(second))
    return to_host(xp.sum(flatten(first * second), axis=-1))


def weighted_sum(weights: Array, cloud: Array) -> Array:
    """Over the particles, which leaves a cloud of one."""
    if namespace(cloud) is np:
        # BLAS would round differently on each number of threads.
        total = np.einsum("pn,pnd->pd", weights.astype(cloud.dtype), flatten(cloud))
    else:
        total = like(weights[:, None], cloud) @ flatten(cloud)
    return reshape(total, (len(weights), 1, *cloud.shape[2:]))


def rows_of(array: Array, keep: Array) -> Array:
    """``array[keep]``, for positions or a mask on the host."""
    if (xp := namespace(array)) is np:
        return array[keep]
    places = np.arange(array.shape[0])[keep]
    return xp.take(array, xp.asarray(places, device=array.device), axis=0)


def pick(cloud: Array, particle: Index) -> Array:
    """One particle of each problem, of shape ``(problem, *shape)``."""
    problems = np.arange(len(particle))
    if isinstance(cloud, np.ndarray):
        return cloud[problems, particle]
    return rows_of(reshape(cloud, (-1, *cloud.shape[2:])), problems * cloud.shape[1] + particle)
