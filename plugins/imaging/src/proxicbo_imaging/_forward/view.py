"""What a forward model tells of itself if its data are a picture of the unknown."""

from typing import Any, Self

import numpy as np

from proxicbo_core.kit import Array, Device

from .._data.shape import Layout, Shape


class View:
    """A linear model that blurs the image or picks its pixels. ``recognise`` makes one of any such.

    Attributes:
        shape, data_shape: Those of the unknown and of the picture.
        window: Where the picture lies in the unknown.
        kernel: The blur, over the axes in space; or None if the data are the pixels themselves.
        boundary: What a blur takes to lie outside the unknown.
        nonnegative: Whether its matrix is known to have no negative entry.
    """

    linear = True
    shape: Shape
    data_shape: Shape
    window: tuple[slice, ...] = ()
    kernel: Any = None
    boundary: str | None = None
    nonnegative = False

    def placed(self, device: Device) -> Self:
        return self

    def aligned(self, data: Any) -> "View":
        """The model for these labelled data, if it was made from labels too."""
        return self

    def fitted(self, layout: Layout) -> "View":
        """The model for images of this layout, if it can be made so."""
        return self

    def one_channel(self, layout: Layout, number: int) -> "View | None":
        """None if the model may tie the channels together."""
        return None

    def narrowed(self, factor: float) -> "View":
        """With its kernel shrunk about the centre."""
        raise NotImplementedError

    def rough_inverse(self, data: Array) -> Array:
        return data / (self.kernel.sum() or 1)

    def to_picture(self, values: Array) -> Array:
        """One value for each datum as a picture, with NaN where there is none."""
        return np.reshape(values, self.data_shape)

    def from_picture(self, picture: Array) -> Array:
        return picture.ravel()
