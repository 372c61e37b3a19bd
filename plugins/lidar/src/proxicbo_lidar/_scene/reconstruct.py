"""``reconstruct``: a scan becomes maps of depth, reflectivity and background."""

import functools
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from proxicbo_core import InputError
from proxicbo_core.kit import Budget, Options, Solver, choose_seed

from .._data.arguments import converted
from .._data.defaults import FALSE_ALARM
from .._data.labels import with_labels
from .._data.photons import Photons, Scan
from .._data.pulse import Pulse, possible_shapes
from .._fit.count_rate import judge_count_rate
from .._fit.detection import Geometry, check_rate
from .._fit.fit import Columns, check_returns, fit
from .._fit.results import Ruler, per_pulse, record, to_dataset
from .._fit.window import find_window, with_timing
from .._survey.survey import Instrument
from .bands import band_options, run_bands
from .calibration import check_capture, check_mask, check_offsets
from .doubts import allow_for_survey
from .hot_pixels import find_hot
from .scene import Band, Scene


@converted()
def reconstruct(
    photons: Any,
    *,
    pulse_width: float | None = None,
    spatial: bool = False,
    pulse: Pulse | None = None,
    gate: tuple[float, float] | None = None,
    period: float | None = None,
    pulses: float | None = None,
    mask: Any = None,
    false_alarm: float = FALSE_ALARM,
    max_returns: int = 1,
    detector: str | None = None,
    dead_time: float | None = None,
    distance_offset: float = 0.0,
    reference: str = "centroid",
    background: Scan | ArrayLike | None = None,
    min_signal: float = 0.0,
    delay_offset: ArrayLike | None = None,
    workers: int | None = None,
    client: Any = None,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    **settings: Unpack[Options],
) -> xr.Dataset:
    """Fit maps of distance, signal and background to a scan.

    The photons of each pixel are taken to be a Poisson process. Its rate is a background plus, for
    each return, a signal times the delayed pulse. By default each pixel is fitted alone, by
    maximum likelihood. The spatial mode adds the prior that neighbouring pixels lie on smooth
    surfaces with short outlines, and so needs far fewer photons.

    Parameters
    ----------
    photons : Photons, StreamedScan or nested list
        The scan or the sequence of frames, as from ``read_photons``; or rows of arrays of times
        since the pulse, in ns. All frames share the pulse, the background's shape and the
        calibration.
    pulse_width : float, optional
        The standard deviation of a Gaussian pulse, in ns.
    spatial : bool
        Whether to share evidence between neighbouring pixels.
    pulse : Pulse, optional
        A pulse of any shape. Without this or ``pulse_width``, it is estimated from the scan.
    gate : (float, float), optional
        The first and last time to use, in ns.
    period : float, optional
        The time between pulses in ns, if returns wrap around at it and the scan does not say so.
    pulses : float, optional
        The number of pulses fired at each pixel, if the scan does not say.
    mask : array of bool over (row, col), optional
        True for each pixel to leave out. The spatial mode fills them in. Hot pixels need no mask.
    false_alarm : float
        The share of pixels without a return that may come out as ``detected``. False further
        returns, and false misfits, have the same rate.
    max_returns : int
        The most returns to fit, up to 15. Only those that the photons support are kept.
    detector : {"free_running", "synchronous"}, optional
        The kind of detector, to model its dead time. A free-running one is armed again when the
        dead time ends, and a synchronous one by the first pulse after that. It needs ``period`` and
        ``pulses``, from here or from the scan.
    dead_time : float, optional
        How long the detector is blind after a count, in ns. A free-running detector needs it, and
        for a synchronous one it is 0 by default. Without ``detector`` it sets the warning about
        high count rates; it is then 50 ns by default, and 0 turns the warning off.
    distance_offset : float
        Metres to add to each distance. The delay is unchanged.
    reference : {"centroid", "peak"}
        The point of the pulse that a delay refers to.
    background : Photons, StreamedScan or array, optional
        A dark or reference capture of any exposure, or its counts in the scan's bins. One of the
        scan's shape gives each pixel its own background, and one histogram serves all pixels. With
        or without it, a smooth profile is fitted too if the photons need one.
    min_signal : float
        The weakest return worth reporting, in the units of ``signal``.
    delay_offset : float or array over (row, col), optional
        How late each pixel's timer runs, in ns. It is taken off the delays. A masked pixel may
        have NaN.
    workers : int, optional
        The number of local Dask processes to run on.
    client : distributed.Client or str, optional
        A Dask client to run on, or the address of its scheduler.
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
        The variables of ``estimate``, with maps over ``(row, col)``. If the number of pulses is
        not known, ``signal`` is in photons/pixel and ``background`` in photons/ns/pixel. With
        ``max_returns`` above 1, the maps of a return are over ``(row, col, surface)``. A background
        that is not flat adds ``background_profile``, over ``background_time`` (ns). For a
        sequence, every map has the first dimension ``frame``.

    Examples
    --------
    >>> import proxicbo_lidar as lidar
    >>> delay = [[20.0, 20.0], [30.0, 30.0]]
    >>> photons = lidar.simulate_scan(delay, 30, 2, window=(0, 50), pulse_width=0.2, seed=0)
    >>> result = lidar.reconstruct(photons, pulse_width=0.2, seed=0)
    >>> result.distance.values.round(1).tolist()
    [[3.0, 3.0], [4.5, 4.5]]
    """
    if isinstance(photons, str) or hasattr(photons, "__fspath__"):
        raise InputError("reconstruct takes photons, not a path. Call read_photons(path) first.")
    if getattr(photons, "ndim", 0) in (3, 4) and not (np.asarray(photons) % 1).any():
        raise InputError(
            "This array of whole numbers could be counts or times. For counts, pass "
            "Photons.from_histograms(cube, bin_width=...); for times, Photons.from_cells(times)."
        )
    options: dict[str, Any] = {"solver": solver, "particles": particles, **settings}
    options["seed"] = choose_seed(seed)
    options["max_seconds"] = budget = Budget(options.get("max_seconds"))
    scan = photons if isinstance(photons, Scan) else Photons.from_cells(photons)
    scan = with_timing(scan, period, pulses)
    stated = find_window(scan, gate, detector, dead_time)
    rate, most = check_rate(false_alarm), check_returns(max_returns)
    ruler = Ruler.checked(distance_offset, reference, min_signal)
    capture, masked = check_capture(background, scan), check_mask(mask, scan)
    late, shapes = (
        check_offsets(delay_offset, scan, masked),
        possible_shapes(pulse_width, pulse),
    )
    # What all pixels share is a shift of the result, which moves no photon past the window's ends.
    usual = 0.0 if late is None else float(np.median(late))
    relative = late - usual if late is not None and np.ptp(late) else None
    scene, instrument = Scene(scan, stated, masked, relative).surveyed(shapes, most, capture)
    window, shape, fitted_shape = scene.window, instrument.pulse, instrument.binned
    run = functools.partial(
        run_bands,
        surfaces=most,
        budget=budget,
        workers=workers,
        client=client,
        progress=options.get("progress"),
    )
    length = window.exposure(fitted_shape.core)
    geometry = Geometry(fitted_shape, length, length, scan.bin_width, gated=window.cuts)
    if spatial:
        # This and the pulse's estimate need parts of SciPy that are slow to import.
        from .spatial.reconstruct import reconstruct_spatially

        columns, attrs = reconstruct_spatially(
            run, scene, instrument, geometry, most, rate, options
        )
    else:
        fit_band = functools.partial(
            _fit_band,
            instrument=instrument,
            most=most,
            rate=rate,
            geometry=geometry,
            options=options,
        )
        columns, attrs = run(fit_band, scene, height=scene.band_height, margin=0)
        _detect(columns, geometry, rate)
    if gate is not None and (columns["status"] == "empty").all():
        raise InputError(f"No photon lies in the gate from {gate[0]:g} to {gate[1]:g} ns.")
    attrs = record(attrs, options, rate, window.blindness) | {"spatial": int(spatial)}
    attrs["window"] = np.array([window.start, window.stop])
    attrs["hot_pixels"] = _mark_hot(columns, scan.shape, length)
    # The spatial mode has already put all pixels on one clock.
    left = (
        np.zeros(1) if spatial or relative is None else np.tile(relative.ravel(), scan.frames or 1)
    )
    allow_for_survey(columns, instrument, left)
    if scan.pulses is not None:
        per_pulse(columns, scan.pulses)
        attrs |= judge_count_rate(columns, window.blindness, dead_time, scan.period, shape.width)
    sizes = {"frame": scan.frames} if scan.frames else {}
    sizes |= {"row": scan.shape[0], "col": scan.shape[1]}
    units: dict[str, Any] = {"period": stated.period, "per_pulse": scan.pulses is not None}
    ruler = replace(ruler, late=usual + left)
    result = to_dataset(columns, sizes, shape, attrs, ruler, **units, **instrument.shown_background)
    return with_labels(result, scan.labels)


def _fit_band(
    band: Band,
    instrument: Instrument,
    most: int,
    rate: float,
    geometry: Geometry,
    options: dict[str, Any],
) -> tuple[Columns, dict[str, Any]]:
    f = band.likelihood(band.load(), instrument, most)
    columns, attrs = fit(f, most, rate, geometry, band_options(options, band.start))
    if (mask := band.in_every_frame(band.mask)) is not None:
        columns["status"][mask.ravel()] = "masked"
    return columns, attrs


def _detect(columns: Columns, geometry: Geometry, rate: float) -> None:
    # A pixel with fewer than two photons can never pass, so the others get its share of alarms.
    counted = np.isfinite(columns["objective"])
    counted[~counted] = columns["status"][~counted] == "empty"
    testable = float(np.mean(columns["photons"][counted] >= 2)) if counted.any() else 1.0
    with Budget().guard():
        level = geometry.threshold(columns["photons"], min(rate / max(testable, 0.1), 0.5))
        columns["detected"] = columns["log_likelihood_ratio"] > level


def _mark_hot(columns: Columns, shape: tuple[int, int], length: float) -> int:
    """Count the hot pixels, and say so where one has nothing but its dark counts to show."""
    stray = length * columns["background"].reshape(-1, *shape)
    hot = find_hot(np.nansum(stray, axis=0))
    columns["status"][(hot & np.isfinite(stray)).ravel() & ~columns["detected"]] = "hot"
    return int(hot.sum())
