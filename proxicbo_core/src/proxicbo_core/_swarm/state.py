"""What a solver carries from one step to the next."""

from dataclasses import dataclass, field, replace
from typing import Any

from .._base.arrays import Array, rows_of
from .._base.device import Device, device_of


@dataclass(frozen=True)
class State:
    """What a solver carries from one step to the next.

    Every array has the problem as its first axis, so that the loop can drop finished problems. The
    fields cannot be reassigned: a step returns a new state. On a device, ``cloud``, ``gradient``
    and any ``extra`` may be its arrays, and the rest are NumPy's.

    Parameters
    ----------
    cloud : numpy.ndarray
        The particles, of shape ``(problem, particle, *shape)``.
    energy : numpy.ndarray
        ``f + g`` at each particle, of shape ``(problem, particle)``. It is infinite where it is not
        a finite number.
    mu : numpy.ndarray, optional
        Each particle's step size where it adapts, of shape ``(problem, particle)``.
    value : numpy.ndarray, optional
        ``f`` at each particle if the solver keeps it, of shape ``(problem, particle)``.
    gradient : numpy.ndarray, optional
        The gradient of ``f`` if the solver keeps it, of the shape of ``cloud``.
    done : numpy.ndarray of bool, optional
        Which problems the solver itself has finished, of shape ``(problem,)``.
    extra : dict of str to numpy.ndarray, optional
        Any other arrays, each of shape ``(problem, ...)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> cloud = np.zeros((3, 10, 2))
    >>> state = kit.State(cloud, np.ones((3, 10)), extra={"velocity": np.zeros_like(cloud)})
    >>> state.take(np.array([True, False, True])).extra["velocity"].shape
    (2, 10, 2)
    """

    cloud: Array
    energy: Array
    mu: Array | None = None
    value: Array | None = None
    gradient: Array | None = None
    done: Array | None = None
    extra: dict[str, Array] = field(default_factory=dict)

    def take(self, keep: Array) -> "State":
        """Select some of the problems.

        Parameters
        ----------
        keep : numpy.ndarray
            Their positions, or a mask of shape ``(problem,)``.

        Returns
        -------
        State
            The state of those problems alone.
        """
        parts: dict[str, Any] = {
            name: rows_of(part, keep) for name, part in vars(self).items() if hasattr(part, "shape")
        }
        extra = {name: rows_of(part, keep) for name, part in self.extra.items()}
        return State(**parts, extra=extra)

    def moved_to(self, device: Device) -> "State":
        """Return the state with its ``cloud`` and ``gradient`` on a device, or on the host."""
        if device == device_of(self.cloud):
            return self
        gradient = None if self.gradient is None else device.put(self.gradient)
        return replace(self, cloud=device.put(self.cloud), gradient=gradient)
