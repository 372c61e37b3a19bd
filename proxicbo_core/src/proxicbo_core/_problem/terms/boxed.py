"""Any convex term, further held to a box."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.device import Device
from ..._base.errors import InputError
from ..._base.kinds import namespace
from ..parts import FullProx
from ..protocols import Prox
from .coordinatewise import Coordinatewise

# A cap on the iteration, which ends earlier once it converges. A round figure.
_DYKSTRA_STEPS = 2000


def confine(term: Prox | None, box: Coordinatewise) -> Prox:
    """Restrict a convex term to a box.

    The result is the sum of the term and the indicator of the box. Its prox is exact if the term
    acts on each entry alone, and is otherwise found by a Dykstra-like iteration.

    Parameters
    ----------
    term : Prox or None
        The convex term. None stands for zero.
    box : Coordinatewise
        The bounds, with no weights. If ``term`` is a ``Coordinatewise`` with array arguments, the
        bounds must have its shape.

    Returns
    -------
    Prox
        A term that equals ``term`` within the box, and is infinite outside it.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import Coordinatewise, confine
    >>> g = confine(Coordinatewise(l1=1.0), Coordinatewise(lower=0.0, upper=2.0))
    >>> g.prox(np.array([-3.0, 1.5, 9.0]), 1.0).tolist()
    [0.0, 0.5, 2.0]
    """
    if term is None:
        return box
    if not box.bounded:
        return term
    if isinstance(term, Coordinatewise):
        if term.shape not in ((), (1,), box.shape):
            raise InputError(f"The prox has shape {term.shape}, but the bounds have {box.shape}.")
        lower, upper = np.maximum(term.lower, box.lower), np.minimum(term.upper, box.upper)
        return Coordinatewise(lower=lower, upper=upper, l1=term.l1, ridge=term.ridge)
    return _Boxed(term, box)


class _Boxed:
    """The prox of the sum, by the Dykstra-like algorithm of Bauschke and Combettes."""

    def __init__(self, term: Prox, box: Coordinatewise) -> None:
        self.term, self.box = FullProx.of(term), box
        self.lower, self.upper = box.lower, box.upper
        self.separable, self.ndim = self.term.separable, self.term.ndim
        self.convex = self.term.convex

    def placed(self, device: Device) -> "_Boxed":
        return _Boxed(self.term.placed(device), self.box)

    def warm(self) -> "_Boxed":
        return _Boxed(self.term.warm(), self.box)

    def value(self, v: Array) -> Array:
        outside = self.box.value(v)
        if self.ndim > 1:
            outside = namespace(v).sum(outside, axis=tuple(range(1 - self.ndim, 0)))
        return self.term.value(v) + outside

    def prox(self, v: Array, step: Any) -> Array:
        if self.separable:
            return self.box.project(self.term.prox(v, step))
        xp = namespace(v)
        term_correction, box_correction = xp.zeros_like(v), xp.zeros_like(v)
        for _ in range(_DYKSTRA_STEPS):
            middle = self.term.prox(v + term_correction, step)
            term_correction += v - middle
            v = self.box.project(middle + box_correction)
            box_correction += middle - v
            if not xp.max(xp.abs(v - middle)) > 1e-13 * xp.max(xp.abs(v)):
                break
        return v
