"""Makes a forward model of images from whatever the user gives."""

import copy
import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse

import proxicbo_core as pc
from proxicbo_core.kit import Array, Device, FullForward, Resident, adapt, namespace, place

from .._data.measured import Form
from .._data.probes import probe_rng
from .._data.shape import Layout, Shape
from .function import Function
from .recognise import recognise
from .view import View

# The error of an adjoint, as a share of the operator, that exceeds rounding; and a gross one. Round
# figures.
_INEXACT, _WRONG = 1e-3, 0.1
# Random trials of the adjoint. A round figure.
_PROBES = 4
# A negative rate below this share of the largest is rounding: about eight float32 epsilons.
_ROUNDING = 1e-6


def as_forward(forward: Any, layout: Layout, data_shape: Shape | None, device: Device) -> Any:
    """A model that takes this layout, or its pixels as one vector, and predicts real numbers.

    ``data_shape`` is None if the data cannot be given another shape, as those in an object cannot.
    """
    if not isinstance(forward, View):
        model = _as_real_model(forward, layout, device)
        _check_data(getattr(forward, "dimsd", ()), data_shape or ())
        if not FullForward(model).linear:
            return model
        check_adjoint(on_images := Flattened(model, layout.shape))
        if isinstance(model, RealPairs) or data_shape is None:
            return model
        if (forward := recognise(on_images, layout, data_shape)) is on_images:
            return model
    view = forward.fitted(layout)
    if layout.shape not in (view.shape, view.data_shape):
        _check_unknown(view.data_shape, layout)
        return view
    return view.placed(device)


def _as_real_model(forward: Any, layout: Layout, device: Device) -> Any:
    model = (
        _ComplexLinear(forward)
        if _is_complex_map(forward)
        else _checked_model(forward, layout, float, device)
    )
    model = place(model, device)
    full = FullForward(model)
    _check_unknown(tuple(model.shape), layout)
    dims = tuple(getattr(forward, "dims", ()))
    if len(dims) > 1 and dims != layout.shape and sorted(dims) == sorted(layout.shape):
        raise pc.InputError(f"The operator's dims are {dims}, but shape is {layout.shape}.")
    with np.errstate(all="ignore"):
        if not full.judge and np.iscomplexobj(model.apply(_probe(model.shape))):
            return RealPairs(model)
    return model


def _checked_model(forward: Any, layout: Layout, dtype: type, device: Device) -> Any:
    model = adapt("forward", forward)
    if callable(model) and "pullback" not in FullForward(model).own:
        return Function(model, layout.shape, dtype, device)
    if not {"apply", "pullback", "shape"} <= FullForward(model).own:
        raise pc.InputError(
            "forward must be a matrix, a LinearOperator, a function, or a model with shape, apply "
            "and pullback, such as "
            f'create("forward", "blur", shape=shape, sigma=1), not {type(forward).__name__}.'
        )
    return model


def form_of(model: Any) -> Form:
    """What a model from ``as_forward`` asks of its data."""
    full = FullForward(model)
    if full.judge:
        return Form(None, full.prepare)
    if isinstance(model, View) and model.kernel is None:
        seen = ~np.isnan(model.to_picture(np.zeros(model.shape)))
        return Form((int(seen.sum()),), seen=seen)
    with np.errstate(all="ignore"):
        shape = model.apply(np.ones((1, 1, *model.shape))).shape[2:]
    if isinstance(model, RealPairs):
        return Form(shape[:-1], paired=True)
    return Form(shape, full.prepare)


def _check_data(declared: Shape, given: Shape) -> None:
    sizes = [[size for size in shape if size != 1] for shape in (declared, given)]
    if min(len(declared), len(given)) > 1 and sizes[0] != sizes[1]:
        raise pc.InputError(f"The operator gives data of shape {tuple(declared)}, not {given}.")


def _check_unknown(own: tuple[int, ...], layout: Layout) -> None:
    if own not in (layout.shape, (layout.size,)):
        raise pc.InputError(
            f"The forward model takes an unknown of shape {own}, but shape is {layout.shape}, "
            f"which has {layout.size} pixels."
        )


def _probe(shape: tuple[int, ...]) -> Array:
    return probe_rng().random((1, 1, *shape))


def _is_complex_map(forward: Any) -> bool:
    if isinstance(forward, np.ndarray) or scipy.sparse.issparse(forward):
        return forward.ndim == 2 and forward.dtype.kind == "c"
    if not hasattr(forward, "matvec"):
        return False
    # An operator's dtype is often left at its default.
    predicted = forward.matvec(_probe(forward.shape[1:])[0, 0])
    return np.dtype(forward.dtype).kind == "c" or np.iscomplexobj(predicted)


class _ComplexLinear:
    """A matrix or an operator whose products are complex."""

    linear = True

    def __init__(self, operator: Any) -> None:
        self.shape, self._on = (int(operator.shape[1]),), Resident()
        self.on_host = getattr(operator, "on_host", False)
        self._factors: Any = None  # the matrix and its transpose
        if hasattr(operator, "matvec"):
            self._times, self._adjoint_times = operator.matvec, operator.rmatvec
        else:
            matrix = operator if scipy.sparse.issparse(operator) else np.asarray(operator)
            self._times = lambda v: matrix @ v
            self._adjoint_times = lambda w: (w.conj() @ matrix).conj()
            self._factors = matrix, matrix.T

    def _on_device(self, vectors: Array, *, adjoint: bool) -> Array:
        if self._factors is None:
            raise TypeError("a LinearOperator takes only NumPy's arrays")
        xp = namespace(vectors)
        rows = xp.astype(xp.reshape(vectors, (-1, vectors.shape[-1])), xp.complex128)
        matrix = xp.astype(self._on(self._factors[adjoint], rows), xp.complex128, copy=False)
        products = xp.conj(matrix @ xp.conj(rows).T) if adjoint else matrix @ rows.T
        return xp.reshape(products.T, (*vectors.shape[:-1], -1))

    def apply(self, v: Array) -> Array:
        if namespace(v) is not np:
            return self._on_device(v, adjoint=False)
        return _each_vector(self._times, v)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        if namespace(cotangent) is not np:
            return self._on_device(cotangent, adjoint=True)
        try:
            return _each_vector(self._adjoint_times, cotangent)
        except NotImplementedError:
            raise pc.InputError("The operator needs its adjoint. Give it an rmatvec.") from None


def _each_vector(product: Any, vectors: Array) -> Array:
    # Copies both ways: an operator may write to its argument, or reuse its output.
    rows = [
        np.array(product(row.copy()), complex) for row in vectors.reshape(-1, vectors.shape[-1])
    ]
    return np.reshape(rows, (*vectors.shape[:-1], -1))


class OfParts:
    """A model of a complex image, as one of its real and imaginary parts along a first axis."""

    def __init__(self, forward: Any, layout: Layout, device: Device) -> None:
        is_map = hasattr(forward, "matvec") or np.ndim(forward) == 2
        self.inner = (
            _ComplexLinear(forward) if is_map else _checked_model(forward, layout, complex, device)
        )
        _check_unknown(tuple(self.inner.shape), layout)
        self.shape, self.linear = (2, *layout.shape), FullForward(self.inner).linear

    def placed(self, device: Device) -> "OfParts":
        copied = copy.copy(self)
        copied.inner = place(self.inner, device)
        return copied

    def _inward(self, v: Array) -> Array:
        xp, batch = namespace(v), v.shape[: -len(self.shape)]
        parts = xp.reshape(v, (*batch, 2, -1))
        return xp.reshape(parts[..., 0, :] + 1j * parts[..., 1, :], (*batch, *self.inner.shape))

    def apply(self, v: Array) -> Array:
        return self.inner.apply(self._inward(v))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        slope = self.inner.pullback(self._inward(v), cotangent)
        return namespace(v).reshape(_as_parts(slope, v.ndim - len(self.shape)), v.shape)


def _as_parts(values: Array, axis: int) -> Array:
    xp = namespace(values)
    values = xp.astype(values, xp.complex128, copy=False)
    return xp.stack([xp.real(values), xp.imag(values)], axis=axis)


class RealPairs:
    """A model with complex predictions, as one with a last axis of real and imaginary parts."""

    def __init__(self, inner: Any) -> None:
        self.inner, self.shape = inner, inner.shape
        self.linear = FullForward(inner).linear

    def apply(self, v: Array) -> Array:
        return _as_parts(self.inner.apply(v), -1)

    def pullback(self, v: Array, cotangent: Array) -> Array:
        slope = self.inner.pullback(v, cotangent[..., 0] + 1j * cotangent[..., 1])
        return namespace(v).real(slope)


class Rates:
    """A linear model of photon rates, whose rounding errors must not make a zero negative."""

    linear = True

    def __init__(self, inner: Any) -> None:
        self.inner, self.shape, self.pullback = inner, inner.shape, inner.pullback

    def apply(self, v: Array) -> Array:
        xp, rates = namespace(v), self.inner.apply(v)
        axes = tuple(range(v.ndim - len(self.shape), rates.ndim))
        largest = xp.max(rates, axis=axes, keepdims=True)
        return xp.where((rates < 0) & (rates > -_ROUNDING * largest), 0, rates)


def check_adjoint(model: Any) -> None:
    """Compare ``<A x, y>`` with ``<x, A* y>`` for random vectors, and for ``y = A x``.

    The first shows any error in proportion to its size; the second tells a wrong factor.
    """
    rng, errors = probe_rng(), []
    for _ in range(_PROBES):
        x = rng.standard_normal((1, 1, *model.shape))
        predicted = np.array(model.apply(x))
        if not np.isfinite(predicted).all() or not predicted.any():
            raise pc.InputError("The forward model predicts NaN, infinity or nothing but zeros.")
        y = rng.standard_normal(predicted.shape)
        mismatch = np.vdot(predicted, y) - np.vdot(x, model.pullback(x, y))
        errors.append(mismatch / np.linalg.norm(predicted))
    error = math.sqrt(np.mean(np.square(errors)))
    if error <= _INEXACT:
        return
    factor = np.vdot(x, model.pullback(x, predicted)) / np.vdot(predicted, predicted)
    message = (
        f"The operator's adjoint does not match it: <A x, y> and <x, A* y> differ by {error:.1%} "
        f"of their typical size, and <x, A* A x> is {factor:.3g} times |A x|^2. Check rmatvec or "
        "pullback: its scale, its boundary, and that a kernel is flipped and conjugated."
    )
    if not error < _WRONG:
        raise pc.InputError(message)
    warnings.warn(f"{message} The result is only near the minimiser.", stacklevel=5)


class Flattened:
    """``inner`` of an image's pixels, row by row; or of ``pixels @ basis`` if there is a basis."""

    def __init__(self, inner: Any, shape: Shape, basis: Any = None) -> None:
        self.inner, self.shape, self.basis = inner, shape, basis
        self.linear, self._on = FullForward(inner).linear, Resident()
        self._transpose = None if basis is None else basis.T

    def _times(self, matrix: Any, rows: Array) -> Array:
        product = (self._on(matrix, rows) @ rows.T).T
        return np.ascontiguousarray(product) if namespace(rows) is np else product

    def inward(self, v: Array) -> Array:
        xp = namespace(v)
        rows = xp.reshape(v, (-1, math.prod(self.shape)))
        if self.basis is not None:
            rows = self._times(self._transpose, rows)
        return xp.reshape(rows, (*v.shape[: -len(self.shape)], *self.inner.shape))

    def outward(self, gradient: Array, v: Array) -> Array:
        xp = namespace(v)
        if self.basis is not None:
            gradient = self._times(self.basis, xp.reshape(gradient, (-1, self.basis.shape[1])))
        return xp.reshape(gradient, v.shape)

    def apply(self, v: Array) -> Array:
        return self.inner.apply(self.inward(v))

    def pullback(self, v: Array, cotangent: Array) -> Array:
        return self.outward(self.inner.pullback(self.inward(v), cotangent), v)

    def fuse(self, likelihood: Any) -> "_FusedTerm | None":
        fused = FullForward(self.inner).fuse(likelihood)
        return None if fused is None else _FusedTerm(self, fused)


class _FusedTerm:
    def __init__(self, model: Flattened, term: Any) -> None:
        self.model, self.term = model, term
        self.dtype = getattr(term, "dtype", np.float64)

    def value(self, v: Array) -> Array:
        return self.term.value(self.model.inward(v))

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        value, gradient = self.term.value_and_grad(self.model.inward(v))
        return value, self.model.outward(gradient, v)

    def fast(self) -> "_FusedTerm":
        return _FusedTerm(self.model, self.term.fast()) if hasattr(self.term, "fast") else self
