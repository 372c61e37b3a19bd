"""The Gauss-Newton model of a ``DataFit``.

With the Jacobian J of the forward model and the likelihood's curvature W, its Hessian is J W J',
which is the Fisher information. Arrays have the problem as their first axis.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, serial_blas

from .orthants import dot

_SLICE_NUMBERS = 200_000  # of the Jacobian, so that it stays in the cache: 1.6 MB of doubles
_DISTINCT = 1e-14  # the share of a slope that the earlier ones must leave; about 50 roundings


@dataclass
class Quadratic:
    """f near each row of ``x``: ``value + gradient s + s matrix s / 2``."""

    x: Array
    value: Array
    gradient: Array
    matrix: Array

    @staticmethod
    def matrix_of(slopes: Array, weights: Array) -> Array:
        return (slopes * weights) @ slopes.mT

    def take(self, rows: Array) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    def put(self, rows: Array, other: Self) -> None:
        for name, part in vars(self).items():
            part[rows] = getattr(other, name)

    @property
    def hessian(self) -> Array:
        return self.matrix

    def change(self, step: Array) -> Array:
        return dot(self.gradient + self.bend(step) / 2, step)

    def bend(self, step: Array) -> Array:
        """The Hessian times a step."""
        return np.einsum("pij,pj->pi", self.matrix, step)

    def solve(self, free: Array, added: Array, pull: Array) -> Array:
        """The inverse of the free entries' Hessian, with more on its diagonal, times ``pull``."""
        diagonal = np.einsum("pii->pi", self.matrix) + added
        unit = free / np.sqrt(diagonal)
        system = self.matrix * unit[:, None] * unit[..., None]
        np.einsum("pii->pi", system)[:] = 1
        return unit * np.linalg.solve(system, (unit * pull)[..., None])[..., 0]


class Triangular(Quadratic):
    """The same with the triangle R of a QR decomposition as its ``matrix``, for the Hessian R' R.

    It holds terms so alike that the Hessian rounds their difference away, as the powers of a
    wavelength are. A step takes about a quarter longer.
    """

    @staticmethod
    def matrix_of(slopes: Array, weights: Array) -> Array:
        lacking = max(0, slopes.shape[1] - slopes.shape[2])
        rows = np.pad(slopes * np.sqrt(weights), ((0, 0), (0, 0), (0, lacking))).mT
        return np.asarray(np.linalg.qr(rows, mode="r"))

    @property
    def hessian(self) -> Array:
        return self.matrix.mT @ self.matrix

    @property
    def distinct(self) -> Array:
        """The entries whose slope the earlier ones do not explain."""
        left = np.abs(np.einsum("pii->pi", self.matrix))
        return left > _DISTINCT * np.linalg.norm(self.matrix, axis=1)

    def bend(self, step: Array) -> Array:
        return (self.matrix.mT @ (self.matrix @ step[..., None]))[..., 0]

    def solve(self, free: Array, added: Array, pull: Array) -> Array:
        diagonal = np.sqrt(np.where(free, added, 1))[..., None] * np.eye(free.shape[1])
        triangle = np.linalg.qr(np.hstack([self.matrix * free[:, None], diagonal]), mode="r")
        inverse = np.linalg.inv(triangle)
        return free * (inverse @ (inverse.mT @ (free * pull)[..., None]))[..., 0]


def as_cloud(objective: CountedObjective, x: Array) -> Array:
    return x.reshape(len(x), -1, *objective.problem.shape)


def linear_entries(objective: CountedObjective) -> list[int]:
    return list(getattr(getattr(objective.f, "forward", None), "linear_in", ()))


def linearize(objective: CountedObjective, x: Array) -> Quadratic:
    """The model about one point for each problem, for an evaluation and one more an entry."""
    if hasattr(objective.f, "quadratic"):
        value, gradient, matrix = objective.counted(objective.f.quadratic, as_cloud(objective, x))
        return Quadratic(x.copy(), value[:, 0], gradient.reshape(x.shape), matrix[:, 0])
    kind = Triangular if linear_entries(objective) else Quadratic
    model = kind(x.copy(), np.empty(len(x)), np.empty(x.shape), np.empty(x.shape + x.shape[1:]))
    size = max(1, _SLICE_NUMBERS // (x.shape[1] * objective.f.measurements))
    for start in range(0, len(x), size):
        rows = np.arange(start, min(start + size, len(x)))
        part = objective.take(rows) if size < len(x) else objective
        model.put(rows, _linearize(kind, part, x[rows]))
    return model


def _linearize(kind: type[Quadratic], objective: CountedObjective, x: Array) -> Quadratic:
    likelihood, cloud = objective.f.full_likelihood, as_cloud(objective, x)
    prediction = objective.predict(cloud)
    value, slope = likelihood.value_and_grad(prediction)
    weights = np.broadcast_to(likelihood.curvature(prediction), prediction.shape)
    weights = weights.reshape(len(x), 1, -1)
    slopes = objective.jacobian(x, prediction.reshape(len(x), -1))
    with serial_blas():
        if pullback := objective.f.full_forward.pullback:
            gradient = pullback(cloud, slope).reshape(x.shape)
        else:
            gradient = (slopes @ slope.reshape(len(x), -1, 1))[..., 0]
        matrix = kind.matrix_of(slopes, weights)
        if not (np.isfinite(gradient).all() and np.isfinite(np.square(matrix)).all()):
            # An entry whose probe left the model's domain stays where it is.
            usable = np.isfinite(gradient + (slopes * slopes * weights).sum(axis=2))
            gradient, slopes[~usable] = np.where(usable, gradient, 0), 0
            matrix = kind.matrix_of(slopes, np.nan_to_num(weights, posinf=0))
    return kind(x, np.where(np.isfinite(value), value, np.inf)[:, 0], gradient, matrix)
