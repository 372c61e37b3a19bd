"""The shape of an image."""

from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, check_count

Shape = tuple[int, int]


def check_shape(shape: Any) -> Shape:
    if np.shape(shape) != (2,):
        raise InputError(
            f"shape must be (rows, cols), not {shape!r}. Treat each colour channel alone."
        )
    return check_count("The number of rows", shape[0]), check_count("The number of cols", shape[1])


def as_images(v: Any, shape: Shape) -> Array:
    """``v`` as floats, if its last two axes have this shape."""
    images = np.asarray(v)
    if images.shape[-2:] != shape:
        raise InputError(f"The forward model takes images of shape {shape}, not {images.shape}.")
    return images if images.dtype.kind == "f" else images.astype(np.float64)
