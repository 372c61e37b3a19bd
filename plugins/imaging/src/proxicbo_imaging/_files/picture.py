"""The picture of a reconstructed image."""

import os

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from proxicbo_core.kit import save_figure

from .._data.names import letter_of
from .conversion import plane_of


def draw(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Draw ``solution`` beside ``truth`` and ``data``, if the result has them, on one scale.

    A volume or a series is shown by its middle, and so are channels that are not three.
    """
    image = result.solution
    plane, channels = plane_of(image), [dim for dim in image.dims if letter_of(dim) == "C"]
    colours = [dim for dim in channels if image.sizes[dim] == 3 and dim not in plane][-1:]
    hidden = [dim for dim in image.dims if dim not in plane + colours]
    result = result.isel({dim: image.sizes[dim] // 2 for dim in hidden}).transpose(*plane, ...)
    estimate = "Estimate" if result.converged.all() else f"Estimate ({result.status.values})"
    if "snr" in result:
        estimate += f"\nSNR {float(result.snr):.1f} dB, SSIM {float(result.ssim):.2f}"
    titles = {"truth": "Truth", "data": "Data", "solution": estimate}
    shown = [name for name in titles if name in result]
    scale = result["truth" if "truth" in result else "solution"]
    low, high = float(scale.min()), float(scale.max())
    figure = Figure(figsize=(3.6 * len(shown) + 0.8, 4.1), layout="constrained")
    panels = figure.subplots(ncols=len(shown), squeeze=False)[0]
    for axes, name in zip(panels, shown, strict=True):
        pixels = result[name].values
        if colours:
            pixels = np.nan_to_num((pixels - low) / (high - low or 1), nan=1).clip(0, 1)
        drawn = axes.imshow(pixels, "gray", vmin=low, vmax=high, interpolation="nearest")
        axes.set(title=titles[name], xticks=[], yticks=[])
    figure.colorbar(drawn, ax=panels, shrink=0.8)
    save_figure(figure, path)
