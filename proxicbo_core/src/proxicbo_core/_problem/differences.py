"""The one stencil of finite differences. Its callers choose only the widths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, Index

# The numbers in one batch of probes: 32 MB of doubles. A round figure.
_BLOCK_ENTRIES = 4_000_000


def differences(
    function: Callable[[Array], Array],
    x: Array,
    known: Array,
    width: Any,
    bounds: tuple[Any, Any] = (-np.inf, np.inf),
    *,
    entries: Index | None = None,
    second_order: bool = False,
) -> tuple[Array, list[Array]]:
    """Differentiate a function at many points, by probes that stay within the bounds.

    Each entry in turn moves up by its width, or down if there is more room below. For the second
    order it also moves as far the other way, or half as far the same way beside a bound. Where the
    function has no value at one of the two probes, the other has to do.

    Parameters
    ----------
    function : callable
        Maps probes of shape ``(row, probe, entry)`` to outputs of shape ``(row, probe, ...)``.
    x : numpy.ndarray
        The points, of shape ``(row, entry)``.
    known : numpy.ndarray
        The outputs at ``x``, of shape ``(row, ...)``.
    width : array_like
        The length of each probe, which broadcasts against ``x``.
    bounds : tuple of array_like, optional
        The lower and the upper bounds, likewise.
    entries : numpy.ndarray of int, optional
        The entries to probe. By default all.
    second_order : bool, default False
        Whether to take the slope of a parabola, for twice the evaluations.

    Returns
    -------
    slopes : numpy.ndarray
        Of shape ``(row, probed entry, ...)``. They are zero for an entry that cannot move.
    rises : list of numpy.ndarray
        The change in the outputs at each of the one or two probes, in the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> def squares(probes):
    ...     return (probes**2).sum(axis=-1)
    >>> x = np.array([[1.0, 3.0]])
    >>> kit.differences(squares, x, squares(x), 0.5, second_order=True)[0].tolist()
    [[2.0, 6.0]]
    """
    lower, upper = bounds
    probed = np.arange(x.shape[1]) if entries is None else entries

    def probe(moved: Array) -> tuple[Array, Array]:
        step = np.where(moved == x, np.inf, moved - x)[:, probed]
        rise = _outputs(function, x, moved, probed) - known[:, None]
        return step.reshape(step.shape + (1,) * (known.ndim - 1)), rise

    up = (x + width <= upper) | (upper - x > x - lower)
    first = np.clip(np.where(up, x + width, x - width), lower, upper)
    a, rise_a = probe(first)
    if not second_order:
        return rise_a / a, [rise_a]
    mirrored = 2 * x - first
    b, rise_b = probe(
        np.where((mirrored >= lower) & (mirrored <= upper), mirrored, (x + first) / 2)
    )
    slope_a, slope_b = rise_a / a, rise_b / b
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = (slope_a * b - slope_b * a) / (b - a)
    if not (finite := np.isfinite(slopes)).all():
        slopes = np.where(finite, slopes, np.where(np.isfinite(slope_a), slope_a, slope_b))
    return slopes, [rise_a, rise_b]


def _outputs(function: Callable[[Array], Array], x: Array, moved: Array, entries: Index) -> Array:
    """The function with each of ``entries`` in turn replaced by its value in ``moved``."""
    outputs, size = [], max(1, _BLOCK_ENTRIES // x.size)
    for start in range(0, len(entries), size):
        block = entries[start : start + size]
        probes = np.repeat(x[:, None], len(block), axis=1)
        probes[:, np.arange(len(block)), block] = moved[:, block]
        outputs.append(function(probes))
    return outputs[0] if len(outputs) == 1 else np.concatenate(outputs, axis=1)
