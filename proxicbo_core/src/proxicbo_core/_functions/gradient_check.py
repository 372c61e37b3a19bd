"""Compares a gradient with finite differences whose own error is estimated."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import as_finite_array, check_positive
from .._base.device import choose_device
from .._base.errors import InputError
from .._base.kinds import to_host
from .._problem.differences import differences
from .arguments import as_box
from .calls import Calls
from .function import FunctionWithGradient
from .tensors import on_device

# The number of step sizes, and the factor on their estimated error, are empirical.
_STEP_SIZES = 14
PROBES = 2 * _STEP_SIZES + 1  # for one entry
_SAFETY = 4


def check_gradient(
    fun: Callable[..., Any],
    jac: Callable[..., Any] | bool,
    x0: Any,
    *,
    args: Any = (),
    bounds: Any = None,
    vectorized: bool = False,
    rtol: float = 1e-5,
    device: Any = None,
) -> None:
    """Compare a gradient with finite differences at one point.

    Each entry finds its own step and estimates the error of its differences, so parameters may
    differ in scale. An entry costs 29 evaluations, none outside the bounds. The check warns if the
    function is too flat at this point to say much about its gradient.

    Parameters
    ----------
    fun : callable
        The function, ``fun(x, *args)``.
    jac : callable or True
        Its gradient, or True if ``fun`` returns ``(value, gradient)``.
    x0 : array_like
        The point, which must be within the bounds and should not be on a kink.
    args : tuple, optional
        Further arguments of ``fun`` and ``jac``.
    bounds : sequence or scipy.optimize.Bounds, optional
        A ``(low, high)`` pair for each parameter. Fixed parameters are not checked.
    vectorized : bool, default False
        Whether ``fun`` maps points of shape ``(n, d)`` to ``(n,)``, and ``jac`` to ``(n, d)``.
    rtol : float, default 1e-5
        The relative error allowed in each entry, beyond that of the differences.
    device : str or torch.device, optional
        A PyTorch device, on which ``fun`` and ``jac`` are given tensors, as in ``minimize``.

    Raises
    ------
    InputError
        If the gradient is wrong. The message names the first three wrong entries.

    Examples
    --------
    >>> from proxicbo_core import InputError, check_gradient
    >>> check_gradient(lambda x: x @ x, lambda x: 2 * x, [1.0, 2.0])
    >>> try:
    ...     check_gradient(lambda x: x @ x, lambda x: x, [1.0, 2.0])
    ... except InputError as error:
    ...     print(str(error).split(":")[0])
    The gradient is wrong in 2 of 2 entries
    """
    if jac is not True and not callable(jac):
        raise InputError("jac must be a function, or True if fun returns (value, gradient).")
    point = np.atleast_1d(as_finite_array("x0", x0))
    box, _ = as_box(to_host(bounds), point)
    if (box.project(point) != point).any():
        raise InputError("x0 is outside the bounds. Check the gradient at a point inside.")
    calls = Calls(fun, args if isinstance(args, tuple) else (args,), jac, vectorized)
    if device is not None:
        calls = on_device(calls, point, (box.lower, box.upper), choose_device(device))
    term = FunctionWithGradient(calls)
    fault = gradient_fault(term, point, box.lower, box.upper, check_positive("rtol", rtol))
    if fault:
        raise InputError(fault)


def gradient_fault(term: Any, point: Array, lower: Any, upper: Any, rtol: float) -> str | None:
    """What is wrong with the gradient of a smooth term, for one problem, at ``point``."""
    cloud = point[None, None]
    if hasattr(term, "value_and_grad"):
        value, gradient = term.value_and_grad(cloud)
    else:
        value, gradient = term.value(cloud), term.gradient(cloud)
    if np.shape(gradient) != cloud.shape:
        return f"The gradient has shape {np.shape(gradient)} for a cloud of shape {cloud.shape}."
    if not np.isfinite(value).all():
        return "The function is not finite at this point. Choose another."
    lower, upper = (np.broadcast_to(side, point.shape) for side in (lower, upper))
    faults, resolved = [], False
    with np.errstate(all="ignore"):
        for entry in np.ndindex(point.shape):
            if lower[entry] == upper[entry]:
                continue
            given = gradient[0, 0][entry]
            slope, uncertainty = estimate_slope(term, point, entry, lower[entry], upper[entry])
            resolved |= _SAFETY * uncertainty < abs(slope)
            if not abs(given - slope) <= rtol * abs(slope) + _SAFETY * uncertainty:
                place = ", ".join(map(str, entry))
                faults.append(f"entry [{place}] is {given:.8g}, but differences give {slope:.8g}")
    if faults:
        return (
            f"The gradient is wrong in {len(faults)} of {point.size} entries: "
            f"{'; '.join(faults[:3])}. If the function has a kink here, try another point."
        )
    if not resolved:
        warnings.warn(
            "The function is flat here to within rounding, so this says little about its "
            "gradient. Try another point.",
            stacklevel=3,
        )
    return None


def estimate_slope(
    term: Any, point: Array, entry: tuple[int, ...], lower: float, upper: float
) -> tuple[float, float]:
    """The best one-sided, second-order difference over a range of steps, and its likely error."""
    x = point[entry]
    room = {1: upper - x, -1: x - lower}
    # Away from zero where there is room, since many functions end or have a kink there.
    away = -1 if x < 0 else 1
    widest = 1e-2 * max(abs(x), 1)
    side = away if room[away] >= min(2 * widest, room[-away]) else -away
    widest = min(widest, room[side] / 2)
    size = abs(x) if abs(x) > 1e-300 else 1e-5
    steps = np.geomspace(widest, 1e-7 * min(size, widest * 1e2), _STEP_SIZES)

    def along_entry(places: Array) -> Array:
        probes = np.repeat(point[None], places.size, axis=0)
        np.moveaxis(probes, 0, -1)[entry] = places.ravel()
        return np.asarray(term.value(probes[None]))[0].reshape(-1, 1)

    value = along_entry(np.array([x]))[0]
    rounding = getattr(term, "precision", np.finfo(np.result_type(value, 1.0)).eps)
    slopes, rises = differences(
        along_entry,
        np.full((_STEP_SIZES, 1), x),
        np.repeat(value.astype(np.float64), _STEP_SIZES),
        2 * steps[:, None],
        (x, upper) if side > 0 else (lower, x),
        second_order=True,
    )
    slopes = slopes[:, 0]
    noise = 4 * rounding * (abs(value) + np.abs(rises).max(axis=0)[:, 0]) / steps
    # Two neighbours can agree by chance, so a step size is judged by both of its own.
    change = np.abs(np.diff(slopes))
    errors = np.maximum(change[:-1], change[1:]) + noise[1:-1]
    slopes, errors = slopes[1:-1], np.where(np.isfinite(errors), errors, np.inf)
    # Steps too wide for a fast ripple give slopes that are all small, so judge relative errors.
    relative = np.nan_to_num(errors / np.abs(slopes), nan=np.inf)
    best = (relative if relative.min() < 0.1 else errors).argmin()
    return (slopes[best], errors[best]) if np.isfinite(errors[best]) else (np.nan, np.nan)
