"""The consensus point, and the drift and noise that every consensus method shares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._base.arrays import Array, expand, flatten, pick, weighted_sum
from .._base.checks import check_positive
from .._base.errors import InputError
from .._base.kinds import namespace, standard_normal


@dataclass(frozen=True)
class Consensus:
    r"""The drift and the noise of consensus-based optimisation, as a base for solvers.

    Each particle ``V`` is pulled towards the consensus point ``v``, the mean of the cloud under the
    weights ``exp(-alpha * energy)``, and is disturbed in proportion to its distance from it:

    .. math:: V \leftarrow V - \lambda_1 (V - v) \, dt + \sigma_1 D(V - v) \, z \sqrt{dt},

    where ``z`` is standard normal. These are the terms T1 and T3 of the ProxiCBO paper. A subclass
    becomes a ``Solver`` by adding ``name``, ``init`` and ``step``.

    Parameters
    ----------
    lambda1 : float, default 0.02
        The strength of the pull, per unit of time. It may be zero.
    sigma1 : float, default 0.3
        The strength of the noise, per square root of time. It may be zero.
    dt : float, default 1.0
        The time step.
    alpha : float, optional
        The inverse temperature, in inverse units of the objective; ``inf`` follows the best
        particle alone. By default it is set at each step so that the particle a tenth of the way
        down the ranking weighs ``exp(-10)`` of the best, whatever the objective's scale.
    noise : {"anisotropic", "isotropic"}, default "anisotropic"
        The form of the noise: ``D(u) = diag(u)`` or ``D(u) = |u| I``.

    Examples
    --------
    Without noise, the worse of two particles moves half of the way to the better.

    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> rule = kit.Consensus(lambda1=0.5, sigma1=0.0, alpha=np.inf)
    >>> cloud, energy = np.array([[[0.0], [4.0]]]), np.array([[1.0, 9.0]])
    >>> rule.explore(cloud, energy, np.random.default_rng(0)).tolist()
    [[[0.0], [2.0]]]
    """

    noises: ClassVar[tuple[str, ...]] = ("anisotropic", "isotropic")
    lambda1: float = 0.02
    sigma1: float = 0.3
    dt: float = 1.0
    alpha: float | None = None
    noise: str = "anisotropic"

    def __post_init__(self) -> None:
        check_positive("lambda1", self.lambda1, zero=True)
        check_positive("sigma1", self.sigma1, zero=True)
        check_positive("dt", self.dt)
        if self.alpha is not None and self.alpha != np.inf:
            check_positive("alpha", self.alpha, zero=True)
        if self.noise not in self.noises:
            kinds = " or ".join(map(repr, self.noises))
            raise InputError(f"noise must be {kinds}, not {self.noise!r}.")

    def point(self, cloud: Array, energy: Array) -> Array:
        """Compute the mean of each cloud under the weights ``exp(-alpha * energy)``.

        Parameters
        ----------
        cloud : numpy.ndarray
            The particles, of shape ``(problem, particle, *shape)``.
        energy : numpy.ndarray
            ``f + g`` at each, of shape ``(problem, particle)``. An infinite energy has no weight.

        Returns
        -------
        numpy.ndarray
            The consensus points, of shape ``(problem, 1, *shape)``. For a cloud without any finite
            energy, it is the plain mean.
        """
        xp, finite = namespace(cloud), np.isfinite(energy)
        if self.alpha == np.inf:
            point = pick(cloud, energy.argmin(axis=1))[:, None, ...]
        else:
            with np.errstate(all="ignore"):
                excess = energy - energy.min(axis=1, keepdims=True)
                alpha = _automatic_alpha(excess) if self.alpha is None else self.alpha
                weights = np.where(finite, np.where(excess > 0, np.exp(-alpha * excess), 1), 0)
                weights = weights / weights.sum(axis=1, keepdims=True)
            usable = cloud if finite.all() else xp.where(expand(finite, cloud), cloud, 0)
            point = weighted_sum(weights, usable)
        if finite.all():
            return point
        # With no finite particle there is no best one, so the cloud wanders about its mean.
        lost = expand(np.asarray(~finite.any(axis=1)), cloud)
        return xp.where(lost, xp.mean(cloud, axis=1, keepdims=True), point)

    def diffuse(self, direction: Array, sigma: float, rng: np.random.Generator) -> Array:
        """Draw the noise ``sigma D(direction) z sqrt(dt)``, for standard normal ``z``.

        Parameters
        ----------
        direction : numpy.ndarray
            The vector that scales each particle's noise, of shape ``(problem, particle, *shape)``.
        sigma : float
            The strength of the noise.
        rng : numpy.random.Generator
            The source of ``z``.

        Returns
        -------
        numpy.ndarray
            The noise, of the shape of ``direction``.
        """
        z = standard_normal(rng, direction)
        if self.noise == "isotropic":
            lengths = namespace(z).linalg.vector_norm(flatten(direction), axis=-1)
            direction = expand(lengths, direction)
        z *= direction
        z *= float(sigma * self.dt**0.5)
        return z

    def explore(self, cloud: Array, energy: Array, rng: np.random.Generator) -> Array:
        """Move each particle by the pull towards the consensus point, and by the noise.

        Parameters
        ----------
        cloud : numpy.ndarray
            The particles, of shape ``(problem, particle, *shape)``. They are not changed.
        energy : numpy.ndarray
            ``f + g`` at each, of shape ``(problem, particle)``.
        rng : numpy.random.Generator
            The source of the noise.

        Returns
        -------
        numpy.ndarray
            The moved particles, of the shape of ``cloud``. They may lie outside the bounds.
        """
        offset = cloud - self.point(cloud, energy)
        moved = self.diffuse(offset, self.sigma1, rng)
        moved += cloud
        moved -= float(self.lambda1 * self.dt) * offset
        return moved


def _automatic_alpha(excess: Array) -> Array:
    """The alpha that gives the particle a tenth of the way down the ranking the weight e^-10."""
    particles = excess.shape[1]
    rank = min(max(1, particles // 10), particles - 1)
    gap = np.partition(excess, rank, axis=1)[:, rank : rank + 1]
    return np.where(np.isfinite(gap), 10 / gap, np.inf)
