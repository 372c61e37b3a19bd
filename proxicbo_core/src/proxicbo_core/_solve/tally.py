"""The record of which attempts agree on each problem's best minimum."""

import numpy as np

from .._base.arrays import Array, Index


class Tally:
    """The best point of each problem, and how many independent attempts have ended there.

    The caller judges which ends are the same minimum, since only it knows the scale of its energy.

    Parameters
    ----------
    size : int
        The number of problems.
    shape : tuple of int
        The shape of one unknown.

    Attributes
    ----------
    solution, energy : numpy.ndarray
        The best point of each problem, and its energy. At first NaN and infinity.
    agreed, missed : numpy.ndarray of int
        The attempts that ended in the best minimum, and those that did not.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> tally, row = kit.Tally(1, (2,)), np.array([0])
    >>> for level in np.array([[5.0], [5.0], [1.0]]):
    ...     same = abs(level - tally.energy) < 0.01
    ...     lower, new = tally.offer(row, np.zeros((1, 2)), level, same)
    ...     tally.count(row, abs(level - tally.energy) < 0.01)
    >>> tally.energy.item(), tally.agreed.item(), tally.missed.item()
    (1.0, 1, 2)
    """

    def __init__(self, size: int, shape: tuple[int, ...]) -> None:
        self.solution, self.energy = np.full((size, *shape), np.nan), np.full(size, np.inf)
        self.agreed, self.missed = np.zeros((2, size), dtype=np.int64)

    def offer(self, rows: Index, points: Array, energy: Array, same: Array) -> tuple[Index, Index]:
        """Keep each point that beats the best of its problem.

        Parameters
        ----------
        rows : numpy.ndarray of int
            The problem of each point. They may repeat.
        points, energy : numpy.ndarray
            The points and their energies.
        same : numpy.ndarray of bool
            Whether each is in the minimum that was the best so far.

        Returns
        -------
        lower : numpy.ndarray of int
            The problems whose best point has changed.
        new : numpy.ndarray of int
            Those of them whose best minimum is another, on which no attempt agrees yet.
        """
        order = np.lexsort((energy, rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        best = best[energy[best] < self.energy[rows[best]]]
        lower, new = rows[best], rows[best[~same[best]]]
        self.solution[lower], self.energy[lower] = points[best], energy[best]
        self.missed[new] += self.agreed[new]
        self.agreed[new] = 0
        return lower, new

    def count(self, rows: Index, at_best: Array) -> None:
        """Count an attempt on each of these problems, which ended in its best minimum or not."""
        np.add.at(self.agreed, rows[at_best], 1)
        np.add.at(self.missed, rows[~at_best], 1)
