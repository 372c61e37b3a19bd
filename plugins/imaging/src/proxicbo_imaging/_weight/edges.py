"""The weight under a blur whose boundary is not the scene's, as in a crop.

A fit explains such edges well, by ringing, so no prediction of data can show the fault. The same
data with an unknown outside can.
"""

from dataclasses import replace

import numpy as np

from proxicbo_core.kit import Array

from .._forward.blur import Blur, outside_is_too_large
from .._model.inverse import Inverse
from .narrower import is_oversharpened
from .path import Choice, walk
from .solves import Solver, Solves

# The constants below are empirical, not derived.
_RIM = 6  # pixels
_HARMLESS = 0.4  # the edges' effect, as a share of all that the restoration changes
_SUSPECT = 1.5  # how much more the rim is sharpened than the rest


def allow_for_edges(solver: Solver, choice: Choice) -> Choice:
    inverse, blur, axis = solver.inverse, solver.inverse.forward, solver.inverse.layout.channel_axis
    bounded = inverse.blurs and blur.shape == blur.data_shape and blur.kernel.sum() > 0
    if not (
        bounded and inverse.splits and choice.finished and _rim_is_sharper(inverse, choice.image)
    ):
        return choice
    if outside_is_too_large(inverse.layout.space, blur.kernel.shape):
        return choice
    wider = inverse.changed(forward=Blur(blur.shape, None, blur.kernel, "unknown", axis))
    unchanged = [np.zeros(len(inverse.target))]
    free = Solves(replace(solver, inverse=wider, images=[wider.guess]), unchanged)
    with solver.budget.guard() as solving:
        (blurred,) = free.predict(choice.weight)
    if solving.halted:
        return replace(choice, finished=False)
    sound, solves = free.images[0][wider.window], Solves(solver, unchanged)
    gain = np.var(sound.ravel() - blurred / blur.kernel.sum())
    harmless = np.mean(np.square(choice.image - sound)) <= _HARMLESS * gain
    # What rings whatever the boundary is the fault of the blur's width.
    if harmless or is_oversharpened(wider, free.images[0]):
        return choice

    def distance(weight: float) -> float:
        solves.predict(weight)
        return float(np.mean(np.square(solves.images[0] - sound)))

    method = "a fit with an unknown outside"
    other = walk(distance, 4 * choice.weight, method, solves, stride=2, lowest=-2)
    return replace(other, rings=True)


def _rim_is_sharper(inverse: Inverse, image: Array) -> bool:
    """What the restoration added, over the detail that was there: at the rim, and within."""
    blur, channels = inverse.forward, inverse.layout.channel_axis
    once = blur.apply(image) / blur.kernel.sum()
    added, present = (image - once) ** 2, (once - blur.apply(once) / blur.kernel.sum()) ** 2
    rims = [min(_RIM, n // 4) * (axis != channels) for axis, n in enumerate(image.shape)]
    inner = tuple(slice(rim, size - rim) for rim, size in zip(rims, image.shape, strict=True))
    return bool(
        (added.sum() - added[inner].sum()) * present[inner].sum()
        > _SUSPECT * added[inner].sum() * (present.sum() - present[inner].sum())
    )
