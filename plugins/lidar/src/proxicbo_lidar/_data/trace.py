"""The photons of a point measurement, on a running clock."""

from dataclasses import dataclass

from proxicbo_core.kit import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """The detections and the pulses of a point measurement, on one clock.

    ``read_trace`` and ``simulate`` return one. Every parameter is also an attribute, and
    ``estimate`` takes each under the same name.

    Parameters
    ----------
    detections, pulses : array
        When photons were detected and pulses were fired. The times are in ns, or in integer ticks
        if ``bin_width`` is given.
    duration : float
        The length of the acquisition in ns. It begins at time 0.
    bin_width : float, optional
        The length of a tick in ns.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> trace = lidar.simulate(pulses=100, duration=1e5, seed=0)
    >>> isinstance(trace, lidar.Trace), len(trace.pulses), trace.duration
    (True, 100, 100000.0)
    """

    detections: Array
    pulses: Array
    duration: float
    bin_width: float | None = None
