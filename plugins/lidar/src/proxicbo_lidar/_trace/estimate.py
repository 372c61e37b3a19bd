"""``estimate``: range, reflectivity, background and velocity from one trace or a batch."""

from typing import Any, Unpack

import xarray as xr

from proxicbo_core.kit import Options, Solver, check_positive, choose_seed
from proxicbo_standard.labels import align, is_named

from .._data.arguments import converted, in_ticks
from .._data.defaults import FALSE_ALARM, MAX_SPEED
from .._data.detector import choose_detector
from .._data.pulse import Pulse, possible_shapes
from .._fit.detection import check_rate
from .._fit.fit import check_returns
from .._fit.results import Ruler
from .._model.traces import check_delays, check_speed, gather
from .running import Setup, fit_traces


@converted()
def estimate(
    detections: Any,
    pulses: Any,
    *,
    duration: Any,
    pulse_width: float | None = None,
    max_delay: float,
    doppler: bool = False,
    min_delay: float = 0.0,
    max_speed: float = MAX_SPEED,
    pulse: Pulse | None = None,
    bin_width: float | None = None,
    false_alarm: float = FALSE_ALARM,
    max_returns: int = 1,
    detector: str | None = None,
    dead_time: float | None = None,
    distance_offset: float = 0.0,
    reference: str = "centroid",
    background: Any = None,
    min_signal: float = 0.0,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    **settings: Unpack[Options],
) -> xr.Dataset:
    """Fit the distance, signal, background and velocity of one trace or a batch.

    A trace lists when pulses were fired and when photons were detected. The photons are taken to
    be a Poisson process. Its rate is a background plus, for each return, a signal times the
    delayed pulses. The background is flat unless the photons or a capture show otherwise, as in
    fog. A moving target changes the delay from pulse to pulse. This model is fitted by maximum
    likelihood, and each fit is then tested against its photons.

    Parameters
    ----------
    detections : array or list of arrays
        When photons were detected, in ns and in any order. A list of arrays is a batch.
    pulses : array or list of arrays
        When pulses were fired, in ns on the same clock; one array for all traces, or one each.
    duration : float or array
        The length of the acquisition in ns; one for all traces, or one each. Time long before
        the first pulse or after the last is left out.
    pulse_width : float, optional
        The standard deviation of a Gaussian pulse, in ns.
    pulse : Pulse, optional
        A pulse of any shape. Without this or ``pulse_width``, it is estimated from the traces.
    max_delay, min_delay : float
        The range of round-trip times to search, in ns.
    doppler : bool
        Whether to fit a velocity too, which is positive away from the sensor. The delay is then
        that at the start of the acquisition.
    max_speed : float
        The largest speed to search, in either direction, in m/s.
    bin_width : float, optional
        If given, ``detections`` and ``pulses`` are in ticks of this many ns. Integer ticks lose no
        precision, however large.
    false_alarm : float
        The share of traces without a return that may come out as ``detected``. False further
        returns, and false misfits, have the same rate.
    max_returns : int
        The most returns to fit, up to 15. Only those that the photons support are kept.
    detector : {"free_running", "synchronous"}, optional
        The kind of detector, to model its dead time. A free-running one is armed again when the
        dead time ends, and a synchronous one by the first pulse after that.
    dead_time : float, optional
        How long the detector is blind after a count, in ns. A free-running detector needs it, and
        for a synchronous one it is 0 by default. Without ``detector`` it sets the warning about
        high count rates; it is then 50 ns by default, and 0 turns the warning off.
    distance_offset : float
        Metres to add to each distance. The delay is unchanged.
    reference : {"centroid", "peak"}
        The point of the pulse that a delay refers to.
    background : Trace, Photons or array, optional
        A dark or reference capture of any exposure, which all traces share: a ``Trace``,
        ``Photons`` of one pixel, or a histogram in bins of ``bin_width`` from the time 0.
    min_signal : float
        The weakest return worth reporting, in photons a pulse.
    solver : str or Solver, optional
        A solver for the first return, in place of the default Newton search. The name
        ``"matched_filter"`` gives the log-matched filter, as a baseline.
    particles : int, optional
        The size of the solver's swarm. Giving it also replaces the Newton search.
    seed : int, optional
        The seed of the search. The one that was used is recorded in ``attrs["seed"]``.
    **settings
        Further settings of ``proxicbo_core.solve``, such as ``max_seconds`` and ``progress``.

    Returns
    -------
    xarray.Dataset
        Scalars for one trace, or variables over ``trace`` for a batch.

        - ``distance`` (m), ``delay`` (ns), ``velocity`` (m/s), ``signal`` (photons/pulse) and
          ``background`` (photons/ns) are the estimates. Each has a standard error, such as
          ``distance_stderr``.
        - ``detected``, ``misfit``, ``misfit_share``, ``log_likelihood_ratio`` and ``photons``
          say whether to trust them.
        - ``objective``, ``converged``, ``status`` and ``n_evals`` describe the search.
        - With ``max_returns`` above 1, the estimates of a return gain the last dimension
          ``surface``, nearest first and NaN where absent, and ``n_returns`` counts them.
        - ``pulse`` (1/ns), over ``pulse_time``, is the pulse's shape if that is not Gaussian.
        - ``background_profile``, over ``background_time``, is the shape of a background that is
          not flat.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> trace = lidar.simulate(delay=234, seed=0)
    >>> result = lidar.estimate(
    ...     trace.detections, trace.pulses, duration=5e5, pulse_width=0.1, max_delay=500, seed=0
    ... )
    >>> round(result.distance.item(), 1), result.detected.item()
    (35.1, True)
    """
    shapes, delays = possible_shapes(pulse_width, pulse), check_delays(min_delay, max_delay)
    setup = Setup(
        shapes,
        delays,
        check_speed(max_speed) if doppler else 0.0,
        check_returns(max_returns),
        check_rate(false_alarm),
        Ruler.checked(distance_offset, reference, min_signal),
        choose_detector(detector, dead_time),
        dead_time,
        background,
        bin_width,
    )
    tick = None if bin_width is None else check_positive("bin_width", bin_width)
    detections, pulses = in_ticks("detections", detections, tick), in_ticks("pulses", pulses, tick)
    if getattr(detections, "ndim", 0) == 2 and is_named(detections):
        duration = align("duration", duration, detections[:, 0])
        if getattr(pulses, "ndim", 0) == 2 and is_named(pulses):
            pulses = align("pulses", pulses, detections[:, 0], further=True).T
    traces = gather(detections, pulses, duration, bin_width, setup.latest, setup.width)
    options = {"solver": solver, "particles": particles, "seed": choose_seed(seed), **settings}
    return fit_traces(traces, setup, options)[0]
