"""``proxicbo image``."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import proxicbo_core as pc

if TYPE_CHECKING:
    import xarray as xr

app = typer.Typer(help="Recover images from bits, blur, gaps or noise.", no_args_is_help=True)

Output = Annotated[Path, Option("-o", "--output", help="The netCDF result.")]
Plot = Annotated[Path | None, Option(help="The picture. By default OUTPUT as .png.")]
Weight = Annotated[float | None, Option(help="Of the penalty. Chosen by default.")]
Seconds = Annotated[float | None, Option(help="Give up after this long.")]
Device = Annotated[str | None, Option(help="A PyTorch device, such as cuda.")]
Seed = Annotated[int | None, Option(help="Fixes all that is random.")]


@app.command()
def encode(
    image: Annotated[str, Argument(help="An image file, or 'phantom' or 'camera'.")],
    output: Annotated[Path, Option("-o", "--output", help="The .npz or .mat file to write.")],
    size: Annotated[int, Option(help="The longer side is resized to this.")] = 64,
    omega: Annotated[float, Option(help="Pi over the width of a bin.")] = 12.0,
    measurements: Annotated[int | None, Option(help="Bits; by default four a pixel.")] = None,
    flip: Annotated[float, Option(help="The chance that a bit is flipped.")] = 0.0,
    structured: Annotated[
        bool | None,
        Option("--structured/--dense", help="A fast matrix; by default beyond 128 x 128."),
    ] = None,
    seed: Seed = None,
) -> None:
    """Measure an image with a random matrix, one bit a measurement."""
    from proxicbo_core import kit

    from ._files import images as _images
    from ._forward import one_bit as _reference

    kit.check_writable(output)
    truth = _images.load_image(image, size)
    if truth.ndim != 2:
        raise pc.InputError(f"{image} holds {len(truth)} frames. Give a single image.")
    if truth.min() < 0 or truth.max() > 1:
        bounds = f"{min(truth.min(), 0):.6g} {truth.max():.6g}"
        advice = f"Scale them, or lower --omega to match and recover with --bounds {bounds}."
        warnings.warn(f"The pixels of {image} do not lie between 0 and 1. {advice}", stacklevel=1)
    bits, model = _reference.measure(truth, omega, seed, flip, measurements, structured)
    model.save(output, bits, truth)
    print(f"Wrote {len(bits):,} bits of {truth.shape[0]} x {truth.shape[1]} pixels to {output}.")


@app.command()
def recover(
    file: Annotated[Path, Argument(help="An .npz or .mat file with bits, matrix and dither.")],
    output: Output,
    plot: Plot = None,
    shape: Annotated[tuple[int, int] | None, Option(help="ROWS COLS, if not in the file.")] = None,
    column_major: Annotated[
        bool, Option("--column-major", help="The matrix takes the pixels as MATLAB's x(:).")
    ] = False,
    bounds: Annotated[tuple[float, float], Option(help="LOWER UPPER of a pixel.")] = (0.0, 1.0),
    omega: Annotated[float | None, Option(help="Replaces the file's omega.")] = None,
    weight: Weight = None,
    solver: Annotated[str | None, Option(help="A registered solver.")] = None,
    particles: Annotated[int | None, Option(help="The size of the cloud.")] = None,
    restarts: Annotated[int | None, Option(help="The most attempts after the first.")] = None,
    max_seconds: Seconds = None,
    seed: Seed = None,
    device: Device = None,
) -> None:
    """Recover an image from one-bit measurements. The exit code is 1 if that fails."""
    from proxicbo_core import kit

    from ._files import bit_files as _bit_files
    from ._reconstruct import reconstruct as _reconstruct

    plot = kit.check_outputs(output, plot)
    kit.check_netcdf(output)
    bits, model, size, truth = _bit_files.read_bits(file, shape, omega, column_major)
    result = _reconstruct.reconstruct(
        bits,
        model,
        shape=size,
        bounds=bounds,
        weight=weight,
        solver=solver,
        particles=particles,
        restarts=restarts,
        max_seconds=max_seconds,
        seed=seed,
        device=device,
    )
    _finish(result, truth, output, plot, pc.save)


@app.command()
def restore(
    image: Annotated[
        Path, Argument(help="An image file or an array. FILE:NAME chooses one in it.")
    ],
    output: Annotated[
        Path,
        Option(
            "-o", "--output", help="The restored .png, .tif, .fits or .npy; or the result, .nc."
        ),
    ],
    plot: Annotated[
        Path | None, Option(help="A figure. Beside a netCDF result, by default OUTPUT as .png.")
    ] = None,
    blur: Annotated[
        str | None, Option(help="A Gaussian blur's sigma in pixels: 1.5, or 3,1.5,1.5, or auto.")
    ] = None,
    kernel: Annotated[Path | None, Option(help="A measured blur, as an image or an array.")] = None,
    boundary: Annotated[
        str | None,
        Option(help="What lies outside: unknown (the default), reflect, nearest, wrap or zero."),
    ] = None,
    mask: Annotated[Path | None, Option(help="An image that is black at missing pixels.")] = None,
    poisson: Annotated[bool, Option("--poisson", help="The pixels are photon counts.")] = False,
    outliers: Annotated[
        float | None, Option(help="Errors beyond this, such as 0.02, count as outliers.")
    ] = None,
    sigma: Annotated[float | None, Option(help="The noise's standard deviation, if known.")] = None,
    camera: Annotated[
        bool, Option("--camera", help="Photons with a gain, an offset and read noise.")
    ] = False,
    gain: Annotated[float | None, Option(help="The camera's step for one photon.")] = None,
    offset: Annotated[float | None, Option(help="The camera's level in the dark.")] = None,
    read_noise: Annotated[float | None, Option(help="Its standard deviation in the dark.")] = None,
    saturation: Annotated[float | None, Option(help="The level at which it saturates.")] = None,
    axes: Annotated[str | None, Option(help="A letter for each axis, such as TZYX.")] = None,
    spacing: Annotated[str | None, Option(help="Between pixels, as in 0.5,0.1,0.1.")] = None,
    prox: Annotated[
        str | None, Option(help="The penalty: tv, hessian, l1 or another. Chosen by default.")
    ] = None,
    exclude: Annotated[
        bool, Option(help="Leave out hot pixels and dead lines, and censor saturated ones.")
    ] = True,
    bounds: Annotated[tuple[float, float] | None, Option(help="LOWER UPPER of a pixel.")] = None,
    truth: Annotated[Path | None, Option(help="The true image, to compare with.")] = None,
    weight: Weight = None,
    least_noise: Annotated[
        float | None, Option(help="The noise's least deviation, for a resampled image.")
    ] = None,
    max_seconds: Seconds = None,
    device: Device = None,
) -> None:
    """Denoise an image or a stack, undo a blur and fill in missing pixels.

    For the numbers in these flags, integer pixels count from 0 to 1, unless they are photons or a
    camera's.
    """
    from proxicbo_core import kit

    from ._files.image_output import format_of
    from ._restore.file_job import FileJob

    kit.claim_files(output, plot=plot)
    plot = plot if format_of(output) else kit.check_outputs(output, plot)
    stated: dict[str, Any] = {
        "gain": gain,
        "offset": offset,
        "read_noise": read_noise,
        "saturation": saturation,
    }
    counts = poisson or camera or any(value is not None for value in stated.values())
    job = FileJob.checked(image, output, axes, counts)
    known = None if truth is None else job.truth(truth)
    results = job.run(
        blur=blur if blur == "auto" else _numbers("--blur", blur),
        kernel=kernel,
        boundary=boundary,
        mask=mask,
        spacing=_numbers("--spacing", spacing),
        sigma=sigma,
        poisson=poisson,
        outliers=outliers,
        camera=camera,
        **stated,
        prox=prox,
        exclude=exclude,
        bounds=bounds,
        weight=weight,
        least_noise=least_noise,
        max_seconds=max_seconds,
        device=device,
    )
    if len(results) > 1:
        for picture, result in zip(job.pictures, results, strict=True):
            ends = ", ".join(dict.fromkeys(result.status.values.flat))
            print(f"Image {picture.source.parts[0]} {picture.name}: {ends}")
    # The worst stands for them all.
    shown = min(
        results,
        key=lambda own: (not (own.status == "interrupted").any(), bool(own.converged.all())),
    )

    def write(result: "xr.Dataset", path: Path) -> None:
        job.write(results if len(results) > 1 else [result], path)

    _finish(shown, known, output, plot, write)


def _numbers(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return [*map(float, text.split(","))] if "," in text else float(text)
    except ValueError:
        raise pc.InputError(f"{flag} takes numbers with commas between, not {text!r}.") from None


def _finish(
    result: "xr.Dataset",
    truth: Any,
    output: Path,
    plot: Path | None,
    write: Callable[["xr.Dataset", Path], None],
) -> None:
    from proxicbo_core import kit

    from ._files import quality as _quality

    def draw(result: "xr.Dataset", path: Path) -> None:
        from ._files import picture as _picture

        _picture.draw(result, path)

    print(f"{result.attrs['message']} The weight was {float(result.weight.median()):.3g}.")
    if truth is not None:
        result = _quality.with_truth(result, truth)
        print(f"The SNR is {float(result.snr):.1f} dB.")
    kit.write_outputs(result, (output, write), (plot, draw))
    raise typer.Exit(int(not result.converged.all()))
