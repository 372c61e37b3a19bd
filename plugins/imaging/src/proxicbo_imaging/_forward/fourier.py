"""Convolution with a large kernel, by the smallest transform that its boundary allows."""

import functools
from typing import Any

import numpy as np
import scipy.fft

from proxicbo_core.kit import Array, Index, Resident, like, namespace, thread_count

from .._data.shape import Layout

PADDINGS: dict[str, Any] = {"reflect": "symmetric", "nearest": "edge", "wrap": "wrap"}


def padded_places(size: int, width: int, boundary: str) -> Index:
    """The pixel that stands at each place which a kernel reaches."""
    return np.pad(np.arange(size), ((width - 1) // 2, width // 2), PADDINGS[boundary])


class _Axis:
    """The unknown has ``length`` entries, which ``places`` pads if it is not None."""

    def __init__(self, axis: int, size: int, width: int, boundary: str) -> None:
        self.axis, self.size, self.length, self.places = axis, size, size, None
        self.origin, self.period = width - 1, size + width - 1
        if boundary == "unknown":
            self.length = self.period
        elif boundary == "zero":
            self.origin, self.period = width // 2, size + width // 2
        elif boundary == "wrap" and scipy.fft.next_fast_len(size) == size:
            self.origin, self.period = width // 2, size
        else:
            self.places = padded_places(size, width, boundary)
        if self.period != size:
            self.period = scipy.fft.next_fast_len(self.period, real=True)

    def part(self, places: Any) -> tuple[Any, ...]:
        return ..., places, *[slice(None)] * (-1 - self.axis)

    def pad(self, array: Array) -> Array:
        if self.places is None:
            return array
        return namespace(array).take(array, like(self.places, array), axis=array.ndim + self.axis)

    def cut(self, array: Array, adjoint: bool) -> Array:
        """One period, as the data; or for the adjoint, folded back onto the unknown."""
        if self.places is None or not adjoint:
            return array[self.part(slice(self.length if adjoint else self.size))]
        first = self.origin // 2
        whole = namespace(array).asarray(
            array[self.part(slice(first, first + self.size))], copy=True
        )
        for place in (*range(first), *range(first + self.size, len(self.places))):
            whole[self.part(int(self.places[place]))] += array[self.part(place)]
        return whole


class Fourier:
    """On the host, each axis is padded just before its transform and cut just after, so that the
    transforms along the others have fewer lines. A mirrored image under an even kernel needs no
    padding at all there, since the cosine transform makes that blur diagonal."""

    def __init__(self, kernel: Array, layout: Layout, boundary: str) -> None:
        axes = [axis - len(layout.shape) for axis in layout.axes]
        self._axes = [*map(_Axis, axes, layout.space, kernel.shape, [boundary] * len(axes))]
        self._kernel, self._layout, self._on = kernel, layout, Resident()
        self._cosines = boundary == "reflect" and _is_even(kernel)

    @functools.cached_property
    def _transfer(self) -> Array:
        pairs = zip(self._kernel.shape, self._axes, strict=True)
        places = np.ix_(*((np.arange(n) - own.origin) % own.period for n, own in pairs))
        placed = np.zeros([own.period for own in self._axes])
        np.add.at(placed, places, self._kernel)
        transfer = scipy.fft.rfftn(placed, workers=thread_count())
        return transfer.reshape(self._layout.with_channels(transfer.shape, 1))

    @functools.cached_property
    def _on_host(self) -> dict[Any, Array]:
        """The factors on the host's transform, for each precision."""
        if not self._cosines:
            return {np.float64: self._transfer, np.float32: self._transfer.astype(np.complex64)}
        gains = self._kernel
        for size, width in zip(self._layout.space, self._kernel.shape, strict=True):
            turns = np.outer(np.arange(width) - width // 2, np.arange(size) / size)
            gains = np.tensordot(gains, np.cos(np.pi * turns), (0, 0))
        gains = gains.reshape(self._layout.with_channels(gains.shape, 1))
        return {np.float64: gains, np.float32: gains.astype(np.float32)}

    def apply(self, array: Array, real: type, *, adjoint: bool = False) -> Array:
        """In the precision ``real``."""
        if (xp := namespace(array)) is np:
            return self._axis_by_axis(array.astype(real), self._on_host[real], adjoint)
        array = xp.astype(array, getattr(xp, real.__name__), copy=False)
        for own in () if adjoint else self._axes:
            array = own.pad(array)
        transfer = self._on(self._transfer, array)
        grid = {"s": [own.period for own in self._axes], "axes": [own.axis for own in self._axes]}
        spectrum = xp.fft.rfftn(array, **grid)
        spectrum *= xp.conj(transfer) if adjoint else transfer
        array = xp.fft.irfftn(spectrum, **grid)
        for own in self._axes:
            array = own.cut(array, adjoint)
        return array

    def _axis_by_axis(self, array: Array, transfer: Array, adjoint: bool) -> Array:
        last = self._axes[-1]
        options: dict[str, Any] = {"workers": thread_count(), "overwrite_x": True}
        if self._cosines:
            options["axes"] = [own.axis for own in self._axes]
            return scipy.fft.idctn(scipy.fft.dctn(array, **options) * transfer, **options)
        for own in reversed(self._axes):
            transform = scipy.fft.rfft if own is last else scipy.fft.fft
            array = transform(array if adjoint else own.pad(array), own.period, own.axis, **options)
        array *= transfer.conj() if adjoint else transfer
        for own in self._axes:
            transform = scipy.fft.irfft if own is last else scipy.fft.ifft
            array = own.cut(transform(array, own.period, own.axis, **options), adjoint)
        return array


def _is_even(kernel: Array) -> bool:
    gaps = (np.abs(kernel - np.flip(kernel, axis)).max() for axis in range(kernel.ndim))
    return all(size % 2 for size in kernel.shape) and max(gaps) <= 1e-13 * np.abs(kernel).max()
