"""``proxicbo lidar scene``."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from proxicbo_core import InputError

from .._data.defaults import FALSE_ALARM
from . import reader_options as reading
from . import shared


def scene(
    file: shared.File,
    output: Annotated[
        list[Path] | None,
        typer.Option("-o", "--output", help="Write .nc, .tif, .ply or .las. May be repeated."),
    ] = None,
    plot: shared.Plot = None,
    spatial: Annotated[
        bool, typer.Option("--spatial", help="Share evidence between neighbours.")
    ] = False,
    pulse_width: shared.PulseWidth = None,
    pulse_tail: shared.PulseTail = None,
    response: shared.Response = None,
    response_options: shared.ResponseOptions = None,
    gate: shared.Gate = None,
    background: shared.Background = None,
    min_signal: shared.MinSignal = 0.0,
    delay_offset: Annotated[
        Path | None,
        typer.Option(
            "--delay-offset", help="A file with a map of each pixel's timing offset, in ns."
        ),
    ] = None,
    pulses: shared.Pulses = None,
    mask: Annotated[
        Path | None,
        typer.Option("--mask", help="A file with a map, true for each pixel to leave out."),
    ] = None,
    field_of_view: Annotated[
        str | None,
        typer.Option("--field-of-view", help="For point clouds: degrees across, or across,down."),
    ] = None,
    false_alarm: shared.FalseAlarm = FALSE_ALARM,
    max_returns: shared.MaxReturns = 1,
    detector: shared.Detector = None,
    dead_time: shared.DeadTime = None,
    distance_offset: shared.DistanceOffset = 0.0,
    reference: shared.Reference = "centroid",
    workers: Annotated[int | None, typer.Option("--workers", help="Local Dask processes.")] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", help="The address of a Dask scheduler.")
    ] = None,
    solver: shared.SolverName = None,
    particles: shared.Particles = None,
    seed: shared.Seed = None,
    bin_width: reading.BinWidth = None,
    period: reading.Period = None,
    variable: reading.Variable = None,
    columns: reading.Columns = None,
    first_index: reading.FirstIndex = None,
    time_axis: reading.TimeAxis = None,
    channel: reading.Channel = None,
    stream: reading.Stream = None,
    frames: reading.Frames = False,
) -> None:
    """Turn a scan into maps of distance and reflectivity.

    Without --pulse-width or --response, the pulse's shape is estimated from the scan. With
    --frames, netCDF and TIFF hold all frames, and each gets a numbered point cloud.
    """
    from proxicbo_core import kit
    from proxicbo_standard.files import read_labelled

    from .._files.export import check_export, export, files_of
    from .._files.readers import read_photons
    from .._scene.reconstruct import reconstruct

    outputs, angles = output or [], _angles(field_of_view)
    if not outputs and plot is None:
        raise InputError("Say where the result should go: -o out.nc, or --plot out.png.")
    kit.claim_files(*outputs, plot=plot, inputs=[file])
    for path in outputs:
        check_export(path, angles)
    times = shared.parse_span(gate)
    pulse = shared.make_pulse(pulse_width, pulse_tail, response, response_options, bin_width)
    read = functools.partial(
        read_photons,
        bin_width=bin_width,
        period=period,
        variable=variable,
        columns=columns,
        first_index=first_index,
        time_axis=time_axis,
        channel=channel,
        stream=stream,
    )
    photons = read(file, frames=frames)
    numbered = (own for path in outputs for own in files_of(path, photons.frames) if own != path)
    kit.claim_files(*numbered, inputs=[file])
    result = reconstruct(
        photons,
        background=None if background is None else _read_capture(read, background),
        min_signal=min_signal,
        delay_offset=None if delay_offset is None else read_labelled(delay_offset, ndim=2),
        pulse=pulse,
        spatial=spatial,
        gate=times,
        pulses=pulses,
        mask=None if mask is None else read_labelled(mask, ndim=2, prefer=["mask"]),
        false_alarm=false_alarm,
        max_returns=max_returns,
        detector=detector,
        dead_time=dead_time,
        distance_offset=distance_offset,
        reference=reference,
        workers=workers,
        client=scheduler,
        solver=solver,
        particles=particles,
        seed=seed,
    )
    result.attrs["source"] = file.name
    print(
        f"{f'{photons.frames:,} frames of ' if frames else ''}"
        f"{result.sizes['row']} x {result.sizes['col']} pixels, "
        f"{float(result.photons.mean()):.3g} photons a pixel, "
        f"a pulse of {result.attrs['pulse_width']:.3g} ns RMS; "
        f"a return is detected in {float(result.detected.mean()):.1%}."
    )
    if max_returns > 1:
        shares = (
            f"{n}: {float((result.n_returns == n).mean()):.1%}" for n in range(max_returns + 1)
        )
        print(f"Pixels by their number of returns: {', '.join(shares)}.")
    if hot := result.attrs["hot_pixels"]:
        print(f"{hot:,} hot pixels were found, and allowed for.")
    print(result.attrs["message"])

    def write(result: Any, path: Path, frame: int | None) -> None:
        export(result if frame is None else result.isel(frame=frame), path, field_of_view=angles)

    writers = [
        (own, functools.partial(write, frame=None if own == path else frame))
        for path in outputs
        for frame, own in enumerate(files_of(path, photons.frames))
    ]
    kit.write_outputs(result, *writers, (plot, _draw))


def _read_capture(read: Callable[..., Any], path: Path) -> Any:
    """A capture may be one scan, or a sequence."""
    try:
        return read(path)
    except InputError as error:
        with contextlib.suppress(InputError):
            return read(path, frames=True)
        raise error


def _draw(result: Any, path: Path) -> None:
    from .._files.plots import plot_scene

    plot_scene(result, path)


def _angles(text: str | None) -> Any:
    if text is None:
        return None
    try:
        angles = [float(part.lower().removesuffix("deg")) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--field-of-view is in degrees, as in 20 or 20,15; not {text!r}."
        ) from None
    return angles[0] if len(angles) == 1 else tuple(angles)
