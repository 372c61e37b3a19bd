"""Gives batches, gaps and data of any shape to a likelihood that takes one whole vector."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array, Index, flatten
from .._base.device import Device, choose_device
from .._base.errors import InputError
from .._base.kinds import to_host
from .._base.registry import create, registry, signature_of
from .likelihood import FullLikelihood
from .placed import on_host, place


def make_likelihood(
    name: str, data: Any, options: Mapping[str, Any], *, batch: bool = False, device: Any = None
) -> FullLikelihood:
    """Build a registered likelihood for data of any shape, with gaps or in a batch.

    The likelihood's factory is given the data as they are if it can take them so: with the option
    ``batch``, with a ``mask`` for any gaps, and with one value for each prediction. Otherwise it is
    called for each data set, with the kept data as a vector.

    Parameters
    ----------
    name : str
        The registered name, such as ``"gaussian"``.
    data : array_like
        The measurements. The masked entries of a masked array are left out.
    options : mapping
        Further keywords of the factory, such as ``sigma``.
    batch : bool, default False
        Whether the first axis of ``data`` runs over data sets.
    device : str, torch.device or Device, optional
        Where the likelihood computes, as for ``place``.

    Returns
    -------
    FullLikelihood
        The likelihood, for predictions of shape ``(problem, particle, *data_shape)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.kit import make_likelihood
    >>> data = np.ma.masked_invalid([1.0, np.nan, 3.0])
    >>> make_likelihood("gaussian", data, {"sigma": 1.0}).value(np.zeros((1, 1, 3))).tolist()
    [[5.0]]
    """
    if not isinstance(name, str):
        raise InputError(
            f"Give the likelihood by name, not as a {type(name).__name__}. One of your own gets a "
            "name from proxicbo_core.register(YourClass, 'its_name', kind='likelihood')."
        )
    data, device = to_host(data), choose_device(device)
    values, gaps = np.ma.getdata(data), np.ma.getmaskarray(data)
    if gaps.any():
        # A likelihood that ignores the mask must not stumble over what lies under it.
        values = np.where(gaps, values[~gaps].flat[0], values)
    data = np.ma.array(values, mask=gaps) if gaps.any() else values
    keywords = signature_of(registry().factory("likelihood", name)).parameters

    def build(data: Array, options: Mapping[str, Any], batch: bool) -> FullLikelihood:
        given: Any = {**options, "batch": True} if batch else options
        part = FullLikelihood(place(create("likelihood", name, data=data, **given), device))
        if not {"value", "value_and_grad"} <= part.own:
            raise InputError(f"The likelihood {name!r} needs the methods value and value_and_grad.")
        part.data = part.data if "data" in part.own else np.ma.getdata(data)
        part.batch = len(data) if batch else part.batch
        return part

    whole = None
    # Only trying shows whether a factory of any keywords takes a batch.
    with contextlib.suppress(*(InputError, TypeError) if batch and "batch" not in keywords else ()):
        whole = build(data, options, batch)
    if whole and ("mask" in whole.own or not gaps.any()) and _takes_shape(whole, values):
        if not whole.batch and "costs" not in whole.own:
            _try_out(name, whole)
        return whole
    batch_of_one = bool(batch and whole and "take" in whole.own)
    values, gaps = (values, gaps) if batch else (values[None], gaps[None])

    def one(row: Array, kept: Array) -> FullLikelihood:
        own = {
            key: np.asarray(value)[kept] if np.shape(value) == kept.shape else value
            for key, value in options.items()
        }
        return build(row[kept][None] if batch_of_one else row[kept], own, batch_of_one)

    parts = list(map(one, values, ~gaps))
    if not batch_of_one:
        _try_out(name, parts[0])
    return FullLikelihood(place(_OneByOne(parts, values, gaps, batch), device))


def _try_out(name: str, part: FullLikelihood) -> None:
    """Catch the usual slips in the two methods, which would otherwise show far from their cause."""
    data = np.asarray(part.data)
    if data.dtype.kind not in "fiu" or not data.size:
        return
    size = np.abs(data).mean() or 1.0
    cloud = np.add.outer(size * np.array([[0.3, 0.301, 0.302]]), data)
    with np.errstate(all="ignore"):
        value, pair = np.asarray(part.value(cloud)), part.value_and_grad(cloud)
    paired = isinstance(pair, tuple | list) and len(pair) == 2
    if value.shape != (1, 3) or not paired or np.shape(pair[1]) != cloud.shape:
        raise InputError(
            f"For predictions of shape {cloud.shape}, the likelihood {name!r} must give a value of "
            "shape (1, 3), so sum over the last axis only. value_and_grad must give that value, "
            "and a gradient in the shape of the predictions."
        )
    rise, slope = value[0, 2] - value[0, 0], pair[1][0, 1].sum() * 0.002 * size
    if abs(rise - slope) > 0.5 * max(abs(rise), abs(slope)) + 1e-6 * abs(value[0, 1]):
        raise InputError(
            f"The gradient of the likelihood {name!r} does not match its value: it predicts a "
            f"change of {slope:.3g} where the value changes by {rise:.3g}."
        )


def _takes_shape(whole: FullLikelihood, values: Array) -> bool:
    if whole.batch or values.ndim < 2:
        return not whole.batch or "take" in whole.own
    with np.errstate(all="ignore"):
        return (
            np.shape(whole.data) == values.shape and np.size(whole.value(values[None, None])) == 1
        )


class _OneByOne:
    """One likelihood for each row of ``data``. It has the optional members that they have."""

    def placed(self, device: Device) -> Any:
        """The host deals out the predictions, and each part computes on the device."""
        parts = [place(part, device) for part in self._parts]
        return on_host(_OneByOne(parts, *self._given))

    def __init__(self, parts: Sequence[Any], data: Array, gaps: Array, batch: bool) -> None:
        self._parts, first, self._given = parts, parts[0], (data, gaps, batch)
        self._kept = [~row.ravel() if row.any() else slice(None) for row in gaps]
        self.data: Array = data if batch else data[0]
        self.mask: Array = gaps if batch else gaps[0]
        self.batch, self.lowest = len(parts) if batch else None, np.max(first.lowest)
        for name in first.own & {"convex", "noise_known", "fisher", "at_unit_noise"}:
            vars(self)[name] = vars(first)[name]
        for name in first.own & {"costs", "curvature", "conjugate_prox"}:
            vars(self)[name] = functools.partial(self._each_datum, name)
        if "deviance" in first.own:
            self.deviance = self._deviance

    def take(self, index: Index) -> "_OneByOne":
        if not self.batch:
            return self
        return _OneByOne([self._parts[n] for n in index], self.data[index], self.mask[index], True)

    def _call(self, name: str, prediction: Array, *more: Any) -> list[Any]:
        clouds = flatten(prediction)[:, None] if self.batch else flatten(prediction)[None]
        each = zip(self._parts, clouds, self._kept, strict=True)
        return [getattr(part, name)(cloud[..., kept], *more) for part, cloud, kept in each]

    def _spread(self, found: Sequence[Array], prediction: Array) -> Array:
        whole = np.zeros((len(found), *found[0].shape[:2], prediction[0, 0].size))
        for row, values, kept in zip(whole, found, self._kept, strict=True):
            row[..., kept] = values
        return whole.reshape(prediction.shape)

    def value(self, prediction: Array) -> Array:
        return np.concatenate(self._call("value", prediction))

    def value_and_grad(self, prediction: Array) -> tuple[Array, Array]:
        values, slopes = zip(*self._call("value_and_grad", prediction), strict=True)
        return np.concatenate(values), self._spread(slopes, prediction)

    def _each_datum(self, name: str, prediction: Array, *more: Any) -> Array:
        return self._spread(self._call(name, prediction, *more), prediction)

    def _deviance(self, prediction: Array, order: Index | None = None) -> tuple[Array, ...]:
        return tuple(map(np.concatenate, zip(*self._call("deviance", prediction), strict=True)))
