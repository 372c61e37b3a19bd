"""The exact Cramér-Rao bound of a trace."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from proxicbo_core.kit import Array, as_finite_array, check_positive

from .._data.arguments import converted
from .._data.light import LIGHT_SPEED, METRES_PER_NS
from .._data.pulse import Pulse, choose_pulse
from .._data.shape import Shape
from .likelihood import NAMES
from .simulate import return_times

_UNITS = ("photons/pulse", "photons/ns", "ns", "m/s")
# A round figure that bounds the memory.
_BLOCK_PULSES = 5000


@converted("pulses")
def cramer_rao(
    pulses: ArrayLike,
    *,
    duration: float,
    signal: float,
    background: float,
    delay: float,
    velocity: float | None = None,
    pulse_width: float | None = None,
    pulse: Pulse | None = None,
) -> xr.Dataset:
    """Compute the Cramér-Rao bound of a trace with one return.

    The bound is the least standard deviation that an unbiased estimate can have. The model is that
    of ``estimate``, without dead time. The Fisher information, which is the integral of
    ``grad(rate) grad(rate)' / rate``, is taken over the whole acquisition, so it allows for
    background and for returns of different pulses that overlap.

    Parameters
    ----------
    pulses : array
        When the pulses are fired, in ns.
    duration : float
        The length of the acquisition in ns. It begins at time 0.
    signal : float
        The true signal, in photons a pulse. It must be positive.
    background : float
        The true background, in photons a ns. It must be positive.
    delay : float
        The true round-trip time, in ns.
    velocity : float, optional
        The true velocity in m/s. If it is given, even as 0, it counts as one more unknown.
    pulse_width : float, optional
        The standard deviation of a Gaussian pulse, in ns. Give either this or ``pulse``.
    pulse : Pulse, optional
        A pulse of any shape.

    Returns
    -------
    xarray.Dataset
        The bounds, as scalars: ``signal`` (photons/pulse), ``background`` (photons/ns), ``delay``
        (ns), ``distance`` (m) and, if it was given, ``velocity`` (m/s).

    Examples
    --------
    With 100 photons and little background, the bound is a tenth of the pulse's width.

    >>> import proxicbo_lidar as lidar
    >>> truth = dict(signal=1, background=1e-6, delay=234, pulse_width=0.1)
    >>> bound = lidar.cramer_rao(range(0, 100_000, 1000), duration=1e5, **truth)
    >>> round(bound.delay.item(), 3)
    0.01
    """
    shape = choose_pulse(pulse_width, pulse)
    fired = np.sort(as_finite_array("pulses", pulses, ndim=1))
    signal, background = check_positive("signal", signal), check_positive("background", background)
    fisher = np.zeros((4, 4))
    fisher[1, 1] = check_positive("duration", duration) / background
    # Blocks end at gaps, so that overlapping returns stay together.
    gaps = 1 + np.flatnonzero(np.diff(fired) > 1.1 * (shape.stop - shape.start))
    for block in np.split(fired, gaps[_BLOCK_PULSES::_BLOCK_PULSES]):
        fisher += _information(block, shape, duration, signal, background, delay, velocity or 0.0)
    size = 3 if velocity is None else 4
    scale = np.sqrt(np.diag(fisher)[:size])
    bound = np.sqrt(np.diag(np.linalg.inv(fisher[:size, :size] / np.outer(scale, scale)))) / scale
    result = xr.Dataset({NAMES[k]: ((), bound[k], {"units": _UNITS[k]}) for k in range(size)})
    return result.assign(distance=((), METRES_PER_NS * bound[2], {"units": "m"}))


def _information(
    fired: Array,
    shape: Shape,
    duration: float,
    signal: float,
    background: float,
    delay: float,
    velocity: float,
) -> Array:
    """What the returns of these pulses add to the information of background alone."""
    step = shape.core / 6
    centres = return_times(fired, delay, velocity)[:, None]
    nodes = np.round(centres / step) + np.arange(shape.start // step, shape.stop // step + 2)
    offset = nodes * step - centres
    seen = (nodes >= 0) & (nodes * step <= duration)
    place = np.unique(nodes[seen], return_inverse=True)[1]
    stretch = LIGHT_SPEED / (LIGHT_SPEED - velocity)
    by_delay = -signal * stretch * shape.derivative(offset, 1)
    by_velocity = by_delay * (delay + 2 * fired[:, None]) / (LIGHT_SPEED - velocity)
    height, *by_motion = (
        np.bincount(place, term[seen]) for term in (shape.density(offset), by_delay, by_velocity)
    )
    gradient = np.stack([height, np.ones_like(height), *by_motion])
    information = step * (gradient / (signal * height + background)) @ gradient.T
    information[1, 1] -= step * len(height) / background
    return information
