"""``proxicbo study``."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .._base.errors import InputError
from .._base.outputs import check_netcdf, check_writable, claim_files, write_outputs
from .._base.registry import available


def study(
    name: Annotated[str | None, Argument(help="Without one, the studies are listed.")] = None,
    output: Annotated[Path | None, Option("-o", "--output", help="The netCDF result.")] = None,
    quick: Annotated[bool, Option("--quick", help="A small run, under a minute.")] = False,
    full: Annotated[bool, Option("--full", help="The full size; says first how long.")] = False,
    trials: Annotated[int | None, Option(help="Replaces the study's number of trials.")] = None,
    seed: Annotated[int, Option(help="Fixes the data and the solvers' noise.")] = 0,
    workers: Annotated[int | None, Option(help="Run on this many local processes.")] = None,
    scheduler: Annotated[str | None, Option(help="Run on the Dask cluster here.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the study's plots to this file.")] = None,
    device: Annotated[str | None, Option(help="A PyTorch device, such as cuda.")] = None,
) -> None:
    """Compare solvers over many trials. Run it again to go on after a break."""
    if name is None:
        print("\n".join(available("study")))
        return
    if output is None:
        raise InputError(f"Name the result file, as in: proxicbo study {name} -o {name}.nc")
    if quick and full:
        raise InputError("Give --quick or --full, not both.")
    from .._base.storage import save
    from .._study import figure
    from .._study.run import run_study
    from .._study.table import table

    checkpoint = check_writable(output).with_suffix(".checkpoint.nc")
    claim_files(output, checkpoint, plot=plot)
    check_netcdf(output)
    if plot is not None:
        figure.check_matplotlib()
    try:
        result = run_study(
            name,
            size="quick" if quick else "full" if full else "default",
            trials=trials,
            seed=seed,
            workers=workers,
            client=scheduler,
            checkpoint=checkpoint,
            device=device,
        )
    except KeyboardInterrupt:
        message = "Interrupted."
        if checkpoint.exists():
            message += f" Finished trials are in {checkpoint}; the same command goes on from there."
        print(message, file=sys.stderr)
        raise typer.Exit(130) from None
    print(table(result))
    write_outputs(result, (output, save), (plot, figure.plot))
