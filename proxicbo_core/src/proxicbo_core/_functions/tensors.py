"""A function of tensors as one of NumPy's points, with its gradient by autograd."""

import contextlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.device import Device
from .._base.kinds import to_host
from .calls import Calls


@dataclass(frozen=True)
class _OfTensors:
    """``function`` with its point or points on the device, and its answer on the host."""

    function: Callable[..., Any]
    device: Device
    dtype: type

    def __call__(self, x: Array, *args: Any) -> Any:
        output = self.function(self.device.put(x, self.dtype), *args)
        return tuple(map(to_host, output)) if isinstance(output, tuple) else to_host(output)


@dataclass(frozen=True)
class _Autograd(_OfTensors):
    """Values and gradients at many points, which ``batching`` hands to the function: "vectorized"
    as they are, "vmap" as one point that stands for all, or "loop" one by one."""

    batching: str

    def __call__(self, x: Array, *args: Any) -> tuple[Array, Array]:
        torch = self.device.xp

        def single(point: Any) -> Any:
            return self.function(point, *args).reshape(())

        with torch.enable_grad():
            points = self.device.put(x, self.dtype).requires_grad_()
            copies = points.clone()  # which the function may write to
            if self.batching == "vectorized":
                values = self.function(copies, *args)
            elif self.batching == "vmap" and len(x) > 1:
                values = torch.vmap(single)(copies)
            else:
                values = torch.stack([single(point.clone()) for point in copies])
            # A branch may return a constant.
            moves = values.requires_grad
            slopes = (
                torch.autograd.grad(values.sum(), points, allow_unused=True)[0] if moves else None
            )
        return to_host(values), np.zeros(x.shape) if slopes is None else to_host(slopes)


def on_device(calls: Calls, point: Array, device: Device, *, differentiate: bool) -> Calls:
    """The same calls, with tensors for ``fun`` and ``jac``. Finding out how costs evaluations."""
    at = point[None] if calls.vectorized else point
    dtype = _working_precision(calls, at, device)
    if differentiate and hasattr(device.xp, "autograd") and _has_graph(calls, at, device, dtype):
        fun = _Autograd(calls.fun, device, dtype, "vectorized" if calls.vectorized else "loop")
        # Branches on values, random numbers and .item() all make vmap raise.
        with contextlib.suppress(RuntimeError, ValueError):
            if not calls.vectorized:
                replace(fun, batching="vmap")(np.stack([point, point]), *calls.args)
                fun = replace(fun, batching="vmap")
        return replace(calls, fun=fun, jac=True, vectorized=True)
    jac = _OfTensors(calls.jac, device, dtype) if callable(calls.jac) else calls.jac
    return replace(calls, fun=_OfTensors(calls.fun, device, dtype), jac=jac)


def _working_precision(calls: Calls, at: Array, device: Device) -> type:
    """Double, unless the function refuses that, as a module with float32 weights does."""
    try:
        output = calls.fun(device.put(at.copy(), np.float64), *calls.args)
    except Exception as error:
        with contextlib.suppress(Exception):
            calls.fun(device.put(at, np.float32), *calls.args)
            return np.float32
        device.blame("fun", error)
        raise
    if isinstance(output, np.ndarray | np.generic):
        raise device.cannot_run("fun", "it answered with a NumPy array")
    return np.float64


def _has_graph(calls: Calls, at: Array, device: Device, dtype: type) -> bool:
    torch = device.xp
    with torch.enable_grad():
        x = device.put(at.copy(), dtype).requires_grad_()
        try:
            output = calls.fun(x.clone(), *calls.args)
            if isinstance(output, tuple) or math.prod(getattr(output, "shape", ())) != 1:
                return False  # Calls says what is wrong with it.
            torch.autograd.grad(output.sum(), x)
        except (RuntimeError, AttributeError) as error:
            warnings.warn(
                f"PyTorch cannot differentiate this function ({str(error)[:80]}), so finite "
                "differences are used. Keep it to differentiable operations on tensors, or pass "
                "jac='2-point'.",
                stacklevel=4,
            )
            return False
    return True
