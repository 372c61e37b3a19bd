"""A function of tensors as one of NumPy's points, with its gradient by autograd."""

import contextlib
import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.device import Device, first_line
from .._base.kinds import to_host
from .calls import Calls


@dataclass(frozen=True)
class _Sender:
    """Sends points to the device. ``box`` holds the bounds, rounded inwards to ``dtype``."""

    device: Device
    dtype: type = np.float64
    box: tuple[Any, Any] = (-np.inf, np.inf)

    def in_float32(self, lower: Array, upper: Array) -> "_Sender":
        low, high = lower.astype(np.float32), upper.astype(np.float32)
        low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
        high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
        return _Sender(self.device, np.float32, (low, high))

    def __call__(self, x: Array) -> Any:
        return self.device.put(np.clip(x, *self.box), self.dtype)


@dataclass(frozen=True)
class _OfTensors:
    """``function`` with its point or points on the device, and its answer on the host."""

    function: Callable[..., Any]
    send: _Sender

    def __call__(self, x: Array, *args: Any) -> Any:
        output = self.function(self.send(x), *args)
        return tuple(map(to_host, output)) if isinstance(output, tuple) else to_host(output)


@dataclass(frozen=True)
class _Autograd(_OfTensors):
    """Values and gradients at many points, which ``batching`` hands to the function: "vectorized"
    as they are, "vmap" as one point that stands for all, or "loop" one by one."""

    batching: str

    def __call__(self, x: Array, *args: Any) -> tuple[Array, Array]:
        torch, slopes = self.send.device.xp, None

        def single(point: Any) -> Any:
            # A branch may return a constant, such as Python's infinity.
            value = self.function(point, *args)
            return value.reshape(()) if torch.is_tensor(value) else point.new_tensor(float(value))

        with torch.enable_grad():
            points = self.send(x).requires_grad_()
            copies = points.clone()  # which the function may write to
            if self.batching == "vectorized":
                values = self.function(copies, *args)
            elif self.batching == "vmap" and len(x) > 1:
                values = torch.vmap(single)(copies)
            else:
                values = torch.stack([single(point.clone()) for point in copies])
            if values.requires_grad:
                (slopes,) = torch.autograd.grad(values.sum(), points, allow_unused=True)
        return to_host(values), np.zeros(x.shape) if slopes is None else to_host(slopes)


@dataclass(frozen=True)
class _EitherKind(_OfTensors):
    """A constraint, which may be SciPy's and for NumPy, or written in PyTorch as ``fun`` is."""

    def __call__(self, x: Array, *args: Any) -> Any:
        try:
            return to_host(self.function(x, *args))
        except (AttributeError, RuntimeError, TypeError):
            return super().__call__(x, *args)


def on_device(calls: Calls, point: Array, box: tuple[Array, Array], device: Device) -> Calls:
    """The same calls with tensors: in double precision, unless ``fun`` refuses that, as a module
    with float32 weights does. Finding out costs an evaluation."""
    send, at = _Sender(device), point[None] if calls.vectorized else point
    try:
        output = calls.fun(send(at), *calls.args)
    except Exception as error:
        send = send.in_float32(*box)
        try:
            output = calls.fun(send(at), *calls.args)
        except Exception:
            device.blame("fun", error, lambda: calls.fun(at.copy(), *calls.args))
            raise error from None
    if isinstance(output, np.ndarray | np.generic):
        raise device.cannot_run("fun", "it answered with a NumPy array")
    jac = _OfTensors(calls.jac, send) if callable(calls.jac) else calls.jac
    return replace(calls, fun=_OfTensors(calls.fun, send), jac=jac)


def for_either_kind(constraint: Any, device: Device) -> Any:
    """One of ``list_constraints``, whose function may be written for NumPy or for tensors."""
    if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
        return {**constraint, "fun": _EitherKind(constraint["fun"], _Sender(device))}
    if callable(getattr(constraint, "fun", None)):
        constraint = copy.copy(constraint)
        constraint.fun = _EitherKind(constraint.fun, _Sender(device))
    return constraint


def with_autograd(calls: Calls, point: Array) -> Calls | str:
    """Calls from ``on_device`` that give the gradient too; or else the reason why none can."""
    assert isinstance(calls.fun, _OfTensors)
    function, send, torch = calls.fun.function, calls.fun.send, calls.fun.send.device.xp
    with torch.enable_grad():
        x = send(point[None] if calls.vectorized else point).requires_grad_()
        try:
            output = function(x.clone(), *calls.args)
            if isinstance(output, tuple) or math.prod(getattr(output, "shape", ())) != 1:
                return calls  # which will say what is wrong with it
            if not getattr(output, "requires_grad", False):
                return "its value is not a tensor that depends on x"
            torch.autograd.grad(output.sum(), x)
        except RuntimeError as error:
            return first_line(error)
    fun = _Autograd(function, send, "vectorized" if calls.vectorized else "vmap")
    if not calls.vectorized:
        # Branches on values, random numbers and .item() all make vmap raise.
        with contextlib.suppress(RuntimeError, ValueError):
            fun(np.stack([point, point]), *calls.args)
            return replace(calls, fun=fun, jac=True, vectorized=True)
        fun = replace(fun, batching="loop")
    return replace(calls, fun=fun, jac=True, vectorized=True)
