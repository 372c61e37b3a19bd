"""Compares a reconstruction with the true image."""

import numpy as np
import skimage
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array
from proxicbo_core.study import snr

from .._data.names import letter_of

# The default window of scikit-image's structural_similarity, in pixels.
_SSIM_WINDOW = 7


def check_truth(truth: Array, shape: tuple[int, ...]) -> Array:
    if truth.shape not in (shape, (np.prod(shape),)):
        raise InputError(f"The true image has shape {truth.shape}, but the estimate {shape}.")
    return as_finite_array("The true image", truth).reshape(shape)


def with_truth(result: xr.Dataset, truth: Array) -> xr.Dataset:
    """The result with ``truth``, ``snr`` in decibels, and ``ssim``, the structural similarity."""
    image, similarity = result.solution.values, np.nan
    dims = result.solution.dims
    axis = next((place for place, dim in enumerate(dims) if letter_of(dim) == "C"), None)
    if min(
        size for place, size in enumerate(image.shape) if place != axis
    ) >= _SSIM_WINDOW and np.ptp(truth):
        similarity = skimage.metrics.structural_similarity(
            truth, image, data_range=np.ptp(truth), channel_axis=axis
        )
    return result.assign(
        truth=(result.solution.dims, truth),
        snr=((), snr(image[None], truth)[0], {"units": "dB"}),
        ssim=similarity,
    )
