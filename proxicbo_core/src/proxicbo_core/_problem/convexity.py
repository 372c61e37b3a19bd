"""Whether a term g is convex, where it does not say."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .parts import FullProx, as_taken

# Round figures.
_SIZES = 10.0 ** np.arange(-4, 5)  # of the probes, over the problem's scale
_SLACK = 1e-4  # which an iterative prox needs


def is_convex(term: Any, scale: Array) -> bool:
    """Its own word; or else whether it stays below its chords, between points of many sizes."""
    g = FullProx.of(term)
    if "convex" in g.own:
        return bool(g.convex)
    noise = np.random.default_rng(0).standard_normal((2, len(_SIZES), *scale.shape))
    probes = as_taken(g, noise * np.multiply.outer(_SIZES, scale))
    with np.errstate(all="ignore"):
        ends = g.project(probes)
        # Towards zero too, where a penalty that counts entries has its gain.
        pairs = np.stack([ends[[0, 0]], [ends[1], g.project(0 * probes)[0]]])
        middles = pairs.mean(axis=0)
        left, right, middle = (
            np.reshape(g.value(own), (2, len(_SIZES), -1)).sum(axis=2) for own in (*pairs, middles)
        )
        chord = (left + right) / 2
        return not (middle > chord + _SLACK * (np.abs(left) + np.abs(right))).any()
