"""Hands the parts of a problem the arrays of a device, whoever calls them.

Searches and descents keep their books in NumPy. They call the same parts as the swarm does, and are
answered in NumPy.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.device import HOST, Device, device_of
from .._base.kinds import namespace, to_host

# The members of any kind of part that compute on clouds, and those that give another such part.
_COMPUTING = frozenset(
    {"value", "value_and_grad", "gradient", "metric", "quadratic", "prox", "project"}
    | {"apply", "pullback", "costs", "curvature", "conjugate_prox"}
)
_DERIVING = frozenset({"take", "fast", "warm", "fuse", "restrict"})


def place(part: Any, device: Device) -> Any:
    """Make a part compute on a device, for callers with arrays of either kind.

    The view that is returned moves the arguments of the part's methods to the device, and answers
    in the kind of array that it was given. If the part fails there, or answers from the host, the
    view raises an ``InputError`` that names it. A part with ``on_host = True`` gets NumPy's arrays.

    Parameters
    ----------
    part : object
        A smooth term, a prox, a forward model or a likelihood.
    device : Device
        From ``choose_device``.

    Returns
    -------
    object
        A view with all the part's members; or the part itself, if the device is NumPy's.

    Examples
    --------
    >>> from proxicbo_core import create, kit
    >>> simplex = create("prox", "simplex")
    >>> kit.place(simplex, kit.choose_device(None)) is simplex
    True
    """
    if device == HOST or part is None:
        return part
    if isinstance(part, _Placed):
        return part.moved_to(device)
    if hasattr(part, "placed") and not getattr(part, "on_host", False):
        return part.placed(device)
    return view_on(part, device)


def view_on(part: Any, device: Device) -> Any:
    """As ``place``, even for a part that could do without a view."""
    return on_host(part) if getattr(part, "on_host", False) else _Placed(part, device)


def on_host(part: Any) -> Any:
    """The view of a part that takes only NumPy's arrays."""
    return _Placed(part, HOST)


class _Placed:
    def __init__(self, part: Any, device: Device) -> None:
        self._part, self._device, self._on_host = part, device, device == HOST

    def moved_to(self, device: Device) -> Any:
        return self if self._device in (device, HOST) else place(self._part, device)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self._part, name)
        if name in _COMPUTING and callable(member):
            return functools.partial(self._compute, name, member)
        if name in _DERIVING and callable(member):
            return functools.partial(self._derive, member)
        return member

    def _derive(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        other = method(*arguments, **keywords)
        if other is None or other is self._part:
            return None if other is None else self
        return on_host(other) if self._device == HOST else place(other, self._device)

    def _compute(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        given = arguments[-1 if name == "pullback" else 0]
        if self._on_host:
            answer = method(*map(to_host, arguments))
        else:
            answer = self._on_device(name, method, arguments)
        if isinstance(answer, tuple | list):
            return tuple([_answer(own, given) for own in answer])
        return _answer(answer, given)

    def _on_device(self, name: str, method: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        device, label = self._device, f"{type(self._part).__name__}.{name}"
        try:
            answer = method(*[_argument(own, device) for own in arguments])
        except Exception as error:
            device.blame(label, error, lambda: method(*map(to_host, arguments)))
            raise
        for own in answer if isinstance(answer, tuple | list) else [answer]:
            if isinstance(own, np.ndarray | np.generic):
                raise device.cannot_run(label, "it answered with a NumPy array")
        return answer


def _argument(value: Any, device: Device) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return device.put(value) if isinstance(value, np.ndarray) else _detached(value)


def _detached(array: Any) -> Any:
    """A model's trainable weights would otherwise chain all the steps into one graph."""
    return array.detach() if hasattr(array, "detach") else array


def _answer(array: Any, given: Any) -> Any:
    if namespace(given) is np:
        return to_host(array)
    # Energies keep their precision, whatever the cloud's.
    return device_of(given).put(array) if isinstance(array, np.ndarray) else _detached(array)
