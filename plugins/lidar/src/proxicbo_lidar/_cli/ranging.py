"""``proxicbo lidar range``."""

import functools
from pathlib import Path
from typing import Annotated

import typer

import proxicbo_core as pc

from .._data.defaults import FALSE_ALARM, MAX_SPEED
from . import reader_options as reading
from . import shared


def range_command(
    file: shared.File,
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Write netCDF.")] = None,
    plot: shared.Plot = None,
    pulse_width: shared.PulseWidth = None,
    pulse_tail: shared.PulseTail = None,
    response: shared.Response = None,
    response_options: shared.ResponseOptions = None,
    min_delay: Annotated[
        float | None, reading.time_option("--min-delay", help="The shortest round trip to search.")
    ] = None,
    max_delay: Annotated[
        float | None,
        reading.time_option("--max-delay", help="The longest; by default the pulses' period."),
    ] = None,
    gate: shared.Gate = None,
    background: shared.Background = None,
    min_signal: shared.MinSignal = 0.0,
    doppler: Annotated[bool, typer.Option("--doppler", help="Also fit a velocity.")] = False,
    max_speed: Annotated[
        float, typer.Option("--max-speed", help="In m/s, either way.")
    ] = MAX_SPEED,
    false_alarm: shared.FalseAlarm = FALSE_ALARM,
    pulses: shared.Pulses = None,
    max_returns: shared.MaxReturns = 1,
    detector: shared.Detector = None,
    dead_time: shared.DeadTime = None,
    distance_offset: shared.DistanceOffset = 0.0,
    reference: shared.Reference = "centroid",
    solver: shared.SolverName = None,
    particles: shared.Particles = None,
    seed: shared.Seed = None,
    bin_width: reading.BinWidth = None,
    period: reading.Period = None,
    variable: reading.Variable = None,
    columns: reading.Columns = None,
    channel: reading.Channel = None,
    sync_channel: reading.SyncChannel = None,
    pulse_file: reading.PulseFile = None,
) -> None:
    """Find the distance, and the velocity, from one trace.

    Without --pulse-width or --response, the pulse is estimated as a Gaussian with tails.
    """
    from proxicbo_core import kit

    from .._data.trace import Trace
    from .._files.readers import read_trace
    from .._files.readers.clock import fold
    from .._trace.ranging import Request, range_trace, with_error

    kit.claim_files(output, plot=plot)
    kit.check_netcdf(output)
    pulse = shared.make_pulse(pulse_width, pulse_tail, response, response_options, bin_width)
    if span := shared.parse_span(gate):
        if (min_delay, max_delay) != (None, None):
            raise pc.InputError("Give --gate, or --min-delay and --max-delay; not both.")
        min_delay, max_delay = span
    read = functools.partial(
        read_trace,
        bin_width=bin_width,
        period=period,
        variable=variable,
        columns=columns,
        channel=channel,
        sync_channel=sync_channel,
        pulse_file=pulse_file,
    )
    trace, dark = read(file), None if background is None else read(background)
    request = Request(
        background=fold(dark) if isinstance(dark, Trace) and not isinstance(trace, Trace) else dark,
        min_signal=min_signal,
        pulse=pulse,
        min_delay=min_delay,
        max_delay=max_delay,
        max_speed=max_speed if doppler else None,
        pulses=pulses,
        max_returns=max_returns,
        detector=detector,
        dead_time=dead_time,
        false_alarm=false_alarm,
        distance_offset=distance_offset,
        reference=reference,
    )
    ranging = range_trace(trace, request, solver=solver, particles=particles, seed=seed)
    result = ranging.result
    result.attrs["source"] = file.name
    for number, one in enumerate(ranging.returns(), 1):
        if max_returns > 1:
            print(f"return {number} of {int(result.n_returns)}")
        motion = ["velocity"] if doppler else []
        for name in ("distance", "delay", *motion, "signal"):
            print(f"{name:<11}{with_error(one, name)}")
    print(f"{'background':<11}{with_error(result, 'background')}")
    if pulse is None:
        print(f"{'pulse':<11}{result.attrs['pulse_width']:.3g} ns RMS, estimated")
    for name in ("detected", "misfit"):
        print(f"{name:<11}{bool(result[name])}")
    print(result.attrs["message"])

    def draw(_: object, path: Path) -> None:
        from .._files.trace_plot import plot_trace

        plot_trace(ranging, path)

    kit.write_outputs(result, (output, pc.save), (plot, draw))
