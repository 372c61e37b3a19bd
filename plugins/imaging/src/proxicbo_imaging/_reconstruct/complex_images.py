"""A complex image as two channels, whose edges TV couples: that is the TV of complex numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, FullProx, namespace

from .._data.shape import Layout
from .._forward.given import OfParts
from .._forward.view import View
from .._model.penalties import Penalties
from .._model.posed import Posed


def is_complex(dtype: Any) -> bool:
    try:
        kind = np.dtype(dtype).kind
    except TypeError:
        kind = ""
    if kind not in ("f", "c"):
        raise pc.InputError(f"dtype must be float or complex, not {dtype!r}.")
    return kind == "c"


def in_parts(posed: Posed) -> Posed:
    if posed.bounds is not None or posed.channel_axis is not None:
        raise pc.InputError(
            "A complex image takes no bounds and no channel_axis. Leave them out, and "
            "reconstruct any channels one by one."
        )
    layout, data, forward = Layout(posed.shape), posed.data, posed.forward
    options: Mapping[str, Any] = posed.likelihood_options
    if isinstance(forward, View):
        data = np.ma.filled(np.ma.asarray(data, complex), np.nan)
        data = np.where(np.isnan(data), np.nan, [data.real, data.imag])
        if forward.kernel is None and data.shape[1:] != layout.shape:
            options = {k: np.tile(v, 2) if np.ndim(v) else v for k, v in options.items()}
            data = data.ravel()
    else:
        forward = OfParts(forward, layout, posed.device)
    given = Penalties(posed.prox, (-np.inf, np.inf), posed.isotropic, device=posed.device).given
    changes = {"data": data, "forward": forward, "likelihood_options": options}
    prox = _OfModulus(given, len(layout.shape)) if given else posed.prox
    return replace(posed, shape=(2, *layout.shape), channel_axis=0, prox=prox, **changes)


def joined(result: xr.Dataset) -> xr.Dataset:
    both = {name: own for name, own in result.variables.items() if "channel" in own.dims}
    return result.assign(
        {
            name: own.any("channel")
            if own.dtype == bool
            else own.isel(channel=0) + 1j * own.isel(channel=1)
            for name, own in both.items()
        }
    )


class _OfModulus:
    """A penalty on each pixel's modulus. Its prox keeps the phase."""

    def __init__(self, g: Any, ndim: int) -> None:
        self._g, self.ndim = FullProx(g), ndim + 1
        if not self._g.separable:
            raise pc.InputError(
                "A complex image takes 'tv', 'hessian', or a prox such as 'l1' that acts on each "
                "pixel alone."
            )

    def _modulus(self, v: Array) -> Array:
        xp = namespace(v)
        return xp.sqrt(xp.sum(v * v, axis=-self.ndim, keepdims=True))

    def value(self, v: Array) -> Array:
        return self._g.value(namespace(v).reshape(self._modulus(v), (*v.shape[: -self.ndim], -1)))

    def prox(self, v: Array, step: Any) -> Array:
        xp, size = namespace(v), self._modulus(v)
        return v * (xp.clip(self._g.prox(size, step), 0, None) / xp.clip(size, 1e-300, None))
