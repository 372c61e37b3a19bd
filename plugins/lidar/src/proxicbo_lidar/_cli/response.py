"""``proxicbo lidar response``."""

from pathlib import Path
from typing import Annotated

import typer

from . import reader_options as reading
from . import shared


def response_command(
    file: Annotated[Path, typer.Argument(help="A measured response.", metavar="FILE")],
    plot: shared.Plot = None,
    floor: Annotated[
        float | None, typer.Option("--floor", help="The counts in a bin without the pulse.")
    ] = None,
    window: Annotated[
        tuple[str, str] | None,
        typer.Option("--window", help="Use only these times: 2ns 9ns.", metavar="FIRST LAST"),
    ] = None,
    bin_width: reading.BinWidth = None,
    period: reading.Period = None,
    variable: reading.Variable = None,
    columns: reading.Columns = None,
    channel: reading.Channel = None,
) -> None:
    """Show the pulse that --response would make of a file."""
    import numpy as np

    from proxicbo_core import kit

    from .._data.pulse import response_of
    from .._files.response import pulse_in_file

    kit.claim_files(plot=plot)
    given = {"floor": floor, "window": shared.parse_span(window), "bin_width": bin_width}
    options = given | {
        "period": period,
        "variable": variable,
        "columns": columns,
        "channel": channel,
    }
    pulse = pulse_in_file(
        file, {k: v for k, v in options.items() if v is not None}, None, flags=False
    )
    record = response_of(pulse)
    assert record is not None
    shape, centroid, step = record.shape, record.centroid, record.times[1] - record.times[0]
    closed = np.count_nonzero(np.isnan(record.counts))
    print(f"{'centroid':<11}{centroid:.6g} ns, and the peak at {centroid + shape.summit():.6g} ns")
    print(f"{'width':<11}{shape.width:.3g} ns RMS")
    print(f"{'pulse':<11}{record.area / step:,.6g} counts, from ", end="")
    print(f"{centroid + shape.start:.6g} to {centroid + shape.stop:.6g} ns")
    levels = dict.fromkeys(f"{level:.3g}" for level in record.floor[[0, -1]])
    print(f"{'floor':<11}{' to '.join(levels)} counts in a bin of {step:.4g} ns")
    if record.whole is not None:
        print(f"{'apart':<11}further parts, which are modelled only if the photons show them")
    print(f"{'record':<11}{record.times[0]:.6g} to {record.times[-1]:.6g} ns", end="")
    print(f", with {closed:,} bins taken as closed" if closed else "")
    if plot is not None:
        from .._files.pulse_plot import plot_pulse

        plot_pulse(pulse, plot)
        print(f"Wrote {plot}")
