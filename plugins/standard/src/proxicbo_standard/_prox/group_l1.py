"""The group lasso penalty of Yuan and Lin."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_count


class GroupL1:
    """``g(v) = sum_k weight_k |v_k|_2``. The prox shortens each group by ``step weight_k``.

    ``groups`` is a label for each entry, or the one size of consecutive groups. ``weight`` is a
    number, or one for each group in the order of the sorted labels.
    """

    def __init__(self, groups: ArrayLike, weight: ArrayLike = 1.0) -> None:
        self.weight = as_finite_array("weight", weight)
        if (self.weight < 0).any() or self.weight.ndim > 1:
            raise InputError("weight must be zero or positive: one number, or one for each group.")
        rank = np.asarray(groups, dtype=object).ndim
        if rank > 1 or (rank == 1 and any(np.ndim(label) for label in np.asarray(groups, object))):
            raise InputError(
                "groups must be a flat list with a label for each entry, such as [0, 0, 1, 1, 1], "
                "or one group size."
            )
        self.size = None if rank else check_count("The group size", groups)
        self.labels = np.unique(groups, return_inverse=True)[1]

    def _norms(self, v: Array) -> tuple[Array, Array]:
        """The norm of each group, and the group of each entry."""
        entries = v.shape[-1]
        if entries % self.size if self.size else entries != len(self.labels):
            given = f"groups of {self.size}" if self.size else f"{len(self.labels)} group labels"
            raise InputError(f"The unknown has {entries} entries, which does not fit {given}.")
        labels = np.arange(entries) // self.size if self.size else self.labels
        counts = np.bincount(labels)
        if self.weight.size not in (1, len(counts)):
            raise InputError(f"There are {len(counts)} groups, but {self.weight.size} weights.")
        squares = np.square(v[..., np.argsort(labels, kind="stable")], dtype=np.float64)
        return np.sqrt(np.add.reduceat(squares, np.cumsum(counts) - counts, axis=-1)), labels

    def value(self, v: Array) -> Any:
        return (self.weight * self._norms(np.asarray(v))[0]).sum(-1)

    def prox(self, v: Array, step: Any) -> Array:
        v = np.asarray(v)
        norms, labels = self._norms(v)
        kept = np.maximum(norms - step * self.weight, 0) / np.where(norms > 0, norms, 1)
        return v * kept[..., labels]

    def project(self, v: Array) -> Array:
        return v
