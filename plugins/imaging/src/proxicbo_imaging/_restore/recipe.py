"""How each part of an image is restored."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.ndimage

import proxicbo_core as pc
from proxicbo_core.kit import Array, make_result

from .._forward.blur import Blur
from .._forward.mask import Mask
from .._model.posed import Posed
from .._reconstruct.channels import Solved, solve_image
from .._reconstruct.one_image import ADVICE, Plan
from .axes import Axes

# Round figures.
_MEMBERS = 5  # of a series, that are sampled
_WINDOWS = 8  # among which a sample is chosen
_TERMS = "bounds", "likelihood", "likelihood_options", "prox", "least_noise", "spacing", "device"


@dataclass(frozen=True)
class Recipe:
    """A part is over ``(*space, channel)``, without the last if there are no ``channels``.

    ``blurs`` holds the options of that model, once or for each channel, and ``options`` those of
    ``reconstruct``. ``halted`` says what cut the making of the recipe short, which leaves no result
    to be trusted.
    """

    channels: bool
    blurs: Sequence[Mapping[str, Any]] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    halted: str | None = None

    def posed(self, part: Array) -> Posed:
        """Under the first of the blurs."""
        axis = -1 if self.channels else None
        model = (
            Blur(part.shape, channel_axis=axis, **self.blurs[0])
            if self.blurs
            else Mask(np.ones(part.shape, bool))
        )
        terms = {name: self.options[name] for name in _TERMS}
        return Posed(part.astype(np.float64), model, part.shape, channel_axis=axis, **terms)

    def run(self, part: Array, plans: Sequence[Plan] = (), **changes: Any) -> Solved:
        if np.isinf(part).any():
            raise pc.InputError(
                "The image holds infinite values. Make them NaN to have them filled."
            )
        options = (
            {"particles": None}
            | {k: v for k, v in self.options.items() if k not in _TERMS}
            | changes
        )
        weight, exclude = options.pop("weight"), bool(options.pop("exclude"))
        views = [Blur(part.shape[:-1], **own) for own in self.blurs] if len(self.blurs) > 1 else []
        result, plans = solve_image(
            self.posed(part), weight, options, exclude=exclude, views=views, plans=plans
        )
        if self.halted and result.converged:
            attrs = result.attrs | {"limit_reached": int(self.halted == "budget")}
            result = make_result(result.assign(status=self.halted), attrs, advice=ADVICE)
        return Solved(result, plans)


def even_sides(space: tuple[int, ...], size: float) -> list[int]:
    """Those of a box of about this size that is as near a cube as ``space`` allows."""
    sides = list(space)
    for done, axis in enumerate(np.argsort(space)):
        sides[axis] = max(1, min(space[axis], int(size ** (1 / (len(space) - done)) + 1e-9)))
        size /= sides[axis]
    return sides


def best_sample(data: Any, axes: Axes, size: float) -> Array:
    """The most structured of a few parts of about this size. ``data`` may be a Dask array.

    The parts come from several members of a series, since any one may be blank.
    """
    series, space = data.shape[: len(axes.apart)], data.shape[len(axes.apart) :][: len(axes.space)]
    numbers = np.unique(np.linspace(0, math.prod(series) - 1, _MEMBERS).astype(int))
    members = [np.unravel_index(number, series) for number in numbers]
    places = itertools.product(members, sample_windows(space, size))
    return most_structured(np.asarray(data[(*member, *window)]) for member, window in places)


def sample_windows(space: tuple[int, ...], size: float) -> list[tuple[slice, ...]]:
    sides, rng = even_sides(space, size), np.random.default_rng(0)
    count = min(_WINDOWS, math.ceil(math.prod(space) / math.prod(sides)))
    shares = [rng.permutation(np.linspace(0, 1, count)) for _ in space]
    corners = np.rint(np.transpose(shares) * np.subtract(space, sides)).astype(int)
    corners = [*corners, np.subtract(space, sides) // 2] if count > 1 else corners
    return [tuple(map(slice, corner, corner + sides)) for corner in corners]


def most_structured(parts: Iterable[Array]) -> Array:
    """The one with the most structure, since an empty one shows neither a blur nor a weight."""

    def structure(part: Array) -> float:
        if np.isinf(part).any():
            return -1.0
        seen = ~np.isnan(part)
        filled = np.where(seen, part, part[seen].mean() if seen.any() else 0).astype(np.float32)
        return float(seen.mean() * scipy.ndimage.uniform_filter(filled, 3).std())

    return max(parts, key=structure)
