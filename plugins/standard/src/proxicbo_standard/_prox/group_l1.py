"""The group lasso penalty of Yuan and Lin."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import (
    Array,
    Resident,
    as_finite_array,
    as_floats,
    check_count,
    like,
    namespace,
    to_host,
)


class GroupL1:
    """``g(v) = sum_k weight_k |v_k|_2``. The prox shortens each group by ``step weight_k``.

    ``groups`` is a label for each entry, or the one size of consecutive groups. ``weight`` is a
    number, or one for each group in the order of the sorted labels.
    """

    convex = True

    def __init__(self, groups: ArrayLike, weight: ArrayLike = 1.0) -> None:
        self.weight = as_finite_array("weight", weight)
        if (self.weight < 0).any() or self.weight.ndim > 1:
            raise InputError("weight must be zero or positive: one number, or one for each group.")
        groups = to_host(groups)
        rank = np.asarray(groups, dtype=object).ndim
        if rank > 1 or (rank == 1 and any(np.ndim(label) for label in np.asarray(groups, object))):
            raise InputError(
                "groups must be a flat list with a label for each entry, such as [0, 0, 1, 1, 1], "
                "or one group size."
            )
        self.size = None if rank else check_count("The group size", groups)
        self.labels, self._on = np.unique(groups, return_inverse=True)[1], Resident()
        self._layouts: dict[int, tuple[Array, Any]] = {}

    def _layout(self, entries: int) -> tuple[Array, Any]:
        """The group of each entry, and the matrix that sums over each group."""
        if entries in self._layouts:
            return self._layouts[entries]
        if entries % self.size if self.size else entries != len(self.labels):
            given = f"groups of {self.size}" if self.size else f"{len(self.labels)} group labels"
            raise InputError(f"The unknown has {entries} entries, which does not fit {given}.")
        labels = np.arange(entries) // self.size if self.size else self.labels
        sums = scipy.sparse.csr_array((np.ones(entries), (labels, np.arange(entries))))
        if self.weight.size not in (1, sums.shape[0]):
            raise InputError(f"There are {sums.shape[0]} groups, but {self.weight.size} weights.")
        return self._layouts.setdefault(entries, (labels, sums))

    def _norms(self, v: Array) -> tuple[Array, Array]:
        """The norm of each group, and the group of each entry."""
        xp, (labels, sums) = namespace(v), self._layout(v.shape[-1])
        squares = xp.reshape(xp.astype(v, xp.float64) ** 2, (-1, v.shape[-1]))
        norms = xp.sqrt(self._on(sums, squares) @ squares.T).T
        return xp.reshape(norms, (*v.shape[:-1], sums.shape[0])), self._on(labels, v)

    def value(self, v: Array) -> Any:
        norms = self._norms(as_floats(v))[0]
        return namespace(v).sum(self._on(self.weight, norms) * norms, axis=-1)

    def prox(self, v: Array, step: Any) -> Array:
        xp, v = namespace(v), as_floats(v)
        norms, labels = self._norms(v)
        shorter = xp.clip(norms - like(step, norms) * self._on(self.weight, norms), 0, None)
        return v * xp.take(shorter / xp.where(norms > 0, norms, 1), labels, axis=-1)

    def project(self, v: Array) -> Array:
        return v
