"""A plain function as the forward model, with its gradient from PyTorch or JAX."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, Device, like, namespace, to_host

from .._data.probes import probe_rng
from .._data.shape import Shape

# Of the largest answer, for a function in single precision. A round figure.
_ROUNDING = 1e-5


class Function:
    """``function`` takes one image of this shape and type, and gives its data."""

    def __init__(
        self, function: Callable[..., Any], shape: Shape, dtype: type, device: Device
    ) -> None:
        self.shape, rng = shape, probe_rng()
        image, other = rng.random((2, *shape)) + (
            1j * rng.random((2, *shape)) if dtype is complex else 0
        )
        self._library = _library_of(function, image, device)
        with np.errstate(all="ignore"):
            # At several sizes, since any smooth function looks linear where its argument is small.
            wanted = self.apply(image) - 2 * self.apply(other)
            errors = [
                self.apply(size * (image - 2 * other)) / size - wanted for size in (1e-9, 1, 1e9)
            ]
        self.linear = bool(np.abs(errors).max() < _ROUNDING * np.abs(wanted).max())

    def placed(self, device: Device) -> "Function":
        return self

    def apply(self, v: Array) -> Array:
        return self._each(self._library.value, v)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        return self._each(self._library.pullback, v, cotangent)

    def _each(self, method: Callable[..., Any], v: Array, *others: Array) -> Array:
        """For each image of a cloud, in the kind of array that the cloud is."""
        batch, xp = tuple(v.shape[: -len(self.shape)]), namespace(v)
        answers = [method(*(own[*at, ...] for own in (v, *others))) for at in np.ndindex(batch)]
        answers = [
            to_host(own) if xp is np else like(own, v) if namespace(own) is np else own
            for own in answers
        ]
        return xp.reshape(xp.stack(answers), (*batch, *answers[0].shape))


def _library_of(function: Callable[..., Any], image: Array, device: Device) -> Any:
    """The first of the libraries that the user has imported which can differentiate it."""
    ways: list[tuple[str, Callable[[], Any]]] = []
    if "torch" in sys.modules:
        ways += [("PyTorch", partial(_Torch, function, device, bits)) for bits in (64, 32)]
    if "jax" in sys.modules:
        ways += [("JAX", partial(_Jax, function, jit)) for jit in (True, False)]
    errors = []
    for name, way in ways:
        try:
            library = way()
            library.pullback(image, library.value(image))
        except Exception as error:
            cause = str(error).partition("\n")[0]
            errors.append(f"{name}: {type(error).__name__}: {cause}")
        else:
            return library
    raise InputError(
        "A function as the forward model must take one image and be written wholly in PyTorch or "
        "wholly in jax.numpy, which then gives its gradient. Otherwise give an object with shape, "
        f"apply and pullback. {' '.join(dict.fromkeys(errors))}".strip()
    )


class _Torch:
    def __init__(self, function: Callable[..., Any], device: Device, bits: int) -> None:
        self._function, self._device, self._torch = function, device.handle, sys.modules["torch"]
        self._real = getattr(self._torch, f"float{bits}")

    def _tensor(self, values: Array, real: Any) -> Any:
        tensor = self._torch.as_tensor(
            values.copy() if namespace(values) is np else values, device=self._device
        )
        return tensor.to(real.to_complex() if tensor.is_complex() else real)

    def value(self, image: Array) -> Any:
        with self._torch.no_grad():
            return self._tensor(
                self._function(self._tensor(image, self._real)), self._torch.float64
            ).resolve_conj()

    def pullback(self, image: Array, cotangent: Array) -> Any:
        with self._torch.enable_grad():
            at = self._tensor(image, self._real).detach().requires_grad_()
            # The clone lets the function write to its argument.
            data = self._function(at.clone())
            slopes = self._tensor(cotangent, self._torch.float64).to(data.dtype)
            (gradient,) = self._torch.autograd.grad(data, at, slopes)
        return self._tensor(gradient, self._torch.float64).resolve_conj()


class _Jax:
    """In double precision, without changing JAX's global setting."""

    def __init__(self, function: Callable[..., Any], jit: bool) -> None:
        jax = self._jax = sys.modules["jax"]

        def pullback(image: Any, cotangent: Any) -> Any:
            data, back = jax.vjp(function, image)
            # JAX's product is with the transpose, not the adjoint.
            return back(cotangent.conj().astype(data.dtype))[0].conj()

        self._value, self._pullback = (jax.jit(own) if jit else own for own in (function, pullback))

    def _call(self, method: Callable[..., Any], *arrays: Array) -> Array:
        with self._jax.enable_x64(True):
            answer = np.asarray(method(*(self._jax.numpy.asarray(to_host(own)) for own in arrays)))
        return answer.astype(np.result_type(answer, np.float64))

    def value(self, image: Array) -> Array:
        return self._call(self._value, image)

    def pullback(self, image: Array, cotangent: Array) -> Array:
        return self._call(self._pullback, image, cotangent)
