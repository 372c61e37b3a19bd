"""``proxicbo sparse``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import proxicbo_core as pc

app = typer.Typer(help="Encode sparse signals as bits, and recover them.", no_args_is_help=True)

Target = Annotated[Path, Option("-o", "--output", help="The .npz or .mat file to write.")]
Omega = Annotated[float, Option(help="Pi over the width of a bin.")]
Count = Annotated[int | None, Option(help="The number of bits. By default four an entry.")]
Flip = Annotated[float, Option(help="The chance that a bit is flipped.")]
Seed = Annotated[int | None, Option(help="Fixes all that is random.")]


@app.command()
def encode(
    signal: Annotated[
        Path, Argument(help="A vector in a text, NumPy, MATLAB, HDF5 or netCDF file.")
    ],
    output: Target,
    omega: Omega = 14.0,
    measurements: Count = None,
    flip: Flip = 0.0,
    seed: Seed = None,
) -> None:
    """Measure a signal with a random matrix, one bit a measurement."""
    from proxicbo_core import kit

    from ._files import measurements as _files
    from ._recover import encode as _encode

    kit.check_writable(output)
    values = _files.read_signal(signal)
    measured = _encode.encode(values, omega=omega, measurements=measurements, flip=flip, seed=seed)
    _files.write_measurement(measured, output)
    print(f"Wrote {len(measured.bits):,} bits of {values.size:,} entries to {output}.")


@app.command()
def simulate(
    output: Target,
    size: Annotated[int, Option(help="The number of entries.")] = 200,
    sparsity: Annotated[int, Option(help="The number that are not zero.")] = 10,
    scale: Annotated[float, Option(help="Their standard deviation.")] = 1.0,
    omega: Omega = 14.0,
    measurements: Count = None,
    flip: Flip = 0.0,
    seed: Seed = None,
) -> None:
    """Draw a sparse signal, and encode it."""
    from ._files import measurements as _files
    from ._recover import encode as _encode

    measured = _encode.simulate(
        size=size,
        sparsity=sparsity,
        scale=scale,
        omega=omega,
        measurements=measurements,
        flip=flip,
        seed=seed,
    )
    _files.write_measurement(measured, output)
    print(f"Wrote {len(measured.bits):,} bits of {size:,} entries to {output}.")


@app.command()
def recover(
    file: Annotated[Path, Argument(help="An .npz or .mat file with bits, matrix and dither.")],
    output: Annotated[Path, Option("-o", "--output", help="The netCDF result.")],
    plot: Annotated[Path | None, Option(help="The picture. By default OUTPUT as .png.")] = None,
    omega: Annotated[float | None, Option(help="Replaces the file's omega.")] = None,
    basis: Annotated[
        str | None, Option(help="Where the signal is sparse: dct, or a file with atoms as columns.")
    ] = None,
    weight: Annotated[float | None, Option(help="Of the l1 norm. Chosen by default.")] = None,
    solver: Annotated[str | None, Option(help="A registered solver.")] = None,
    particles: Annotated[int | None, Option(help="The size of the cloud.")] = None,
    restarts: Annotated[int | None, Option(help="The most attempts after the first.")] = None,
    max_seconds: Annotated[float | None, Option(help="Give up after this long.")] = None,
    seed: Seed = None,
    device: Annotated[str | None, Option(help="A PyTorch device, such as cuda.")] = None,
) -> None:
    """Recover a sparse signal from its bits. The exit code is 1 if that fails."""
    from proxicbo_core import kit, study
    from proxicbo_standard import read_array

    from ._files import measurements as _files
    from ._files import picture as _picture
    from ._recover import recover as _recover

    atoms = None if basis in (None, "dct") else Path(str(basis))
    plot = kit.check_outputs(output, plot)
    kit.check_netcdf(output)
    measured = _files.read_measurement(file, omega)
    result = _recover.recover(
        measured.bits,
        measured.matrix,
        measured.dither,
        omega=measured.omega,
        basis=basis if atoms is None else read_array(atoms, ndim=2, prefer=["basis"]),
        weight=weight,
        solver=solver,
        particles=particles,
        restarts=restarts,
        max_seconds=max_seconds,
        device=device,
        seed=seed,
    )
    print(result.attrs["message"])
    if measured.signal is not None:
        result["truth"] = result.solution.dims, measured.signal.ravel()
        result["snr"] = (), study.snr(result.solution.values[None], result.truth.values)[0]
        print(f"The SNR is {float(result.snr):.1f} dB.")
    kit.write_outputs(result, (output, pc.save), (plot, _picture.draw))
    raise typer.Exit(int(not result.converged))
