"""Kinds of array: NumPy's on the host, and those of a device. Code is written once for all."""

import functools
import importlib
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

# array-api-strict has mock devices that refuse to mix with NumPy, so tests use it for a GPU.
_NAMESPACES = {
    ("torch", "Tensor"): "array_api_compat.torch",
    ("torch", "device"): "array_api_compat.torch",
    ("array_api_strict", "Array"): "array_api_strict",
    ("array_api_strict", "Device"): "array_api_strict",
}


def _look_up(kind: type) -> Any:
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__}
    known = bases & _NAMESPACES.keys()
    return importlib.import_module(_NAMESPACES[known.pop()]) if known else np


_namespace_of: Callable[[Any], Any] = functools.cache(_look_up)


def namespace(array: Any) -> Any:
    """Give the module whose functions compute on an array, by the array API standard.

    Parameters
    ----------
    array : object
        An array of any kind.

    Returns
    -------
    module
        For a tensor, PyTorch as array-api-compat presents it. For anything on the host, NumPy.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> def norms(v):
    ...     xp = kit.namespace(v)
    ...     return xp.sqrt(xp.sum(v * v, axis=-1))
    >>> norms(np.array([[3.0, 4.0]])).tolist()
    [5.0]
    """
    return _namespace_of(type(array))


def to_host(value: Any) -> Any:
    """Bring an array of a device to NumPy, which waits for the device.

    Parameters
    ----------
    value : object
        A tensor, or anything else.

    Returns
    -------
    object
        A NumPy array for a tensor, with which it may share memory. Anything else as it is.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.to_host([1.0, 2.0])
    [1.0, 2.0]
    """
    xp = _namespace_of(type(value))
    if xp is np or not hasattr(value, "shape"):
        return value
    if hasattr(value, "detach"):
        # NumPy has neither bfloat16 nor sparse arrays.
        return (value.float() if value.dtype == xp.bfloat16 else value).to_dense().numpy(force=True)
    return np.asarray(value.to_device(xp.Device()))


def as_floats(v: Any) -> Any:
    """Take what a term is called with, which may be a list or integers, as an array.

    Parameters
    ----------
    v : array_like
        Numbers on the host, or an array of a device.

    Returns
    -------
    array
        An array of a device, or of NumPy's floats, as it is. Anything else as float64.

    Examples
    --------
    >>> from proxicbo_core import kit
    >>> kit.as_floats([1, 2])
    array([1., 2.])
    """
    if namespace(v) is not np:
        return v
    v = np.asarray(v)
    return v if v.dtype.kind == "f" else v.astype(np.float64)


def put(array: Any, xp: Any, device: Any, dtype: Any = None) -> Any:
    """``array`` on a device of the namespace ``xp``. ``dtype`` is one of NumPy's."""
    if namespace(array) is np:
        # PyTorch takes neither negative strides nor memory that it must not write to.
        return xp.asarray(np.require(array, dtype, ["C", "W"]), device=device)
    if array.device != device:
        array = xp.asarray(array, device=device)
    if dtype is None:
        return array
    return xp.astype(array, getattr(xp, np.dtype(dtype).name), copy=False)


def like(value: Any, reference: Any) -> Any:
    """Move numbers to the device of another array, and to its precision.

    Parameters
    ----------
    value : array_like or sparse matrix
        The numbers. Integers and booleans keep their type.
    reference : array
        An array of floats, on a device or on the host.

    Returns
    -------
    array
        An array of the kind of ``reference``. If that is on the host, ``to_host(value)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> def weighted(v):
    ...     return v * kit.like(np.array([1.0, 10.0]), v)
    >>> weighted(np.ones(2)).tolist()
    [1.0, 10.0]
    """
    xp = _namespace_of(type(reference))
    if xp is np:
        return to_host(value)
    if hasattr(value, "tocsr"):
        return _sparse_like(value.tocsr(), reference)
    single = reference.dtype in (xp.float32, xp.complex64)
    if namespace(value) is np:
        value = np.asarray(value)
        real, paired = value.dtype.kind == "f", value.dtype.kind == "c"
    else:
        real, paired = (xp.isdtype(value.dtype, f"{kind} floating") for kind in ("real", "complex"))
    dtype = (np.float32 if single else np.float64) if real else None
    if paired:
        dtype = np.complex64 if single else np.complex128  # type: ignore[assignment]
    return put(value, xp, reference.device, dtype)


def _sparse_like(matrix: Any, reference: Any) -> Any:
    """The standard has no sparse arrays, but PyTorch has."""
    if not (make := getattr(namespace(reference), "sparse_csr_tensor", None)):
        return like(matrix.toarray(), reference)
    matrix = matrix.sorted_indices()
    parts = (like(part, reference) for part in (matrix.indptr, matrix.indices, matrix.data))
    with warnings.catch_warnings(action="ignore"):  # that they are new
        return make(*parts, matrix.shape, check_invariants=False)


class Resident:
    """Keeps a part's constant arrays on the device, so that each is sent there only once.

    ``resident(array, reference)`` is ``like(array, reference)``. It knows the array by its
    identity, so keep that, and do not change it in place. A pickle leaves the copies behind.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> class Gains:
    ...     def __init__(self, gains):
    ...         self.gains, self.shape, self.resident = gains, gains.shape, kit.Resident()
    ...     def apply(self, v):
    ...         return v * self.resident(self.gains, v)
    >>> Gains(np.array([1.0, 10.0])).apply(np.ones(2)).tolist()
    [1.0, 10.0]
    """

    def __init__(self) -> None:
        self._copies: dict[tuple[int, Any, Any], Any] = {}
        self._originals: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()

    def __call__(self, array: Any, reference: Any) -> Any:
        if _namespace_of(type(reference)) is np:
            return array
        if isinstance(array, np.generic | float | int):
            return like(array, reference)
        if id(array) not in self._originals:
            # An array that is gone may have passed on its id.
            self._copies = {k: v for k, v in self._copies.copy().items() if k[0] in self._originals}
            self._originals[id(array)] = array
        key = id(array), reference.device, reference.dtype
        if (kept := self._copies.get(key)) is None:
            kept = self._copies[key] = like(array, reference)
        return kept

    def __reduce__(self) -> tuple[Any, ...]:
        return Resident, ()


def standard_normal(rng: np.random.Generator, reference: Any) -> Any:
    """Draw standard normal numbers where an array lives.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source. For a tensor it gives only a seed, and the device draws the numbers.
    reference : array
        Floats, whose shape, type and device the numbers get.

    Returns
    -------
    array
        Of the kind of ``reference``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> kit.standard_normal(np.random.default_rng(0), np.zeros((2, 3), np.float32)).dtype
    dtype('float32')
    """
    xp = _namespace_of(type(reference))
    if hasattr(reference, "normal_"):
        stream = xp.Generator(reference.device).manual_seed(int(rng.integers(2**63)))
        return xp.empty(reference.shape, dtype=reference.dtype, device=reference.device).normal_(
            generator=stream
        )
    dtype = np.float32 if reference.dtype == xp.float32 else np.float64
    return like(rng.standard_normal(reference.shape, dtype=dtype), reference)
