"""``proxicbo demo``."""

from pathlib import Path
from typing import Annotated

import typer

import proxicbo_core as pc

# In pixels, ns and ns. Round figures, for a small scene.
_SIDE, _PULSE_WIDTH, _WINDOW = 96, 0.1, (0.0, 50.0)


def demo(
    output: Annotated[Path, typer.Option("-o", "--output", help="netCDF.")] = Path("demo.nc"),
    plot: Annotated[Path, typer.Option("--plot", help="The picture.")] = Path("demo.png"),
    seed: Annotated[int, typer.Option("--seed", min=0, help="Fixes the photons.")] = 0,
) -> None:
    """Simulate a small lidar scan, reconstruct it, and print its error."""
    import numpy as np

    from proxicbo_core import kit

    from .._data.light import METRES_PER_NS
    from .._model.simulate import simulate_scan
    from .._scene.reconstruct import reconstruct

    kit.check_outputs(output, plot)
    kit.check_netcdf(output)
    y, x = np.mgrid[-1 : 1 : _SIDE * 1j, -1 : 1 : _SIDE * 1j]
    ball = 0.2 - (x + 0.3) ** 2 - (y + 0.15) ** 2
    box = (np.abs(x - 0.5) < 0.25) & (np.abs(y - 0.35) < 0.4)
    distance = np.select([ball > 0, box], [4.0 - np.sqrt(ball.clip(0)), 4.2], 4.8 - 0.3 * y)
    signal = np.select([ball > 0, box], [12 + 14 * np.sqrt(ball.clip(0)), 16], 9)
    photons = simulate_scan(
        distance / METRES_PER_NS, signal, 10, window=_WINDOW, pulse_width=_PULSE_WIDTH, seed=seed
    )
    print(f"Simulated {len(photons.times):,} photons in {_SIDE} x {_SIDE} pixels.")
    result = reconstruct(photons, pulse_width=_PULSE_WIDTH, seed=seed)
    error = np.nan_to_num(np.abs(result.distance.values - distance), nan=np.inf)
    print(
        f"Median depth error: {1e3 * np.median(error):.1f} mm, with a pulse "
        f"{1e3 * _PULSE_WIDTH * METRES_PER_NS:.0f} mm wide. "
        f"Off by over 3 pulse widths: {np.mean(error > 3 * _PULSE_WIDTH * METRES_PER_NS):.2%}."
    )
    result["true_distance"] = (("row", "col"), distance, {"units": "m"})
    print(result.attrs["message"])
    from .._files.plots import plot_scene

    kit.write_outputs(result, (output, pc.save), (plot, plot_scene))
