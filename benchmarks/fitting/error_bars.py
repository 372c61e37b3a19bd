"""How often 95% error bars hold the truth, under noise that is white and that is not."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import proxicbo_fitting as fitting
from benchmarks.report import print_table
from proxicbo_core.kit import Array

TRUTH, POINTS, CURVES, RUN_IN = [1, 0.2, 0.05], (30, 100, 400), 1000, 100
# Each takes white noise, and the curve with a run-in before it.
NOISES: dict[str, Callable[[Array, Array], Array]] = {
    "White": lambda white, _: white,
    "Correlated by 0.3": lambda white, _: lfilter([1], [1, -0.3], white),
    "Correlated by 0.9": lambda white, _: lfilter([0.4], [1, -0.9], white),
    "Smoothed over a sigma of 2": lambda white, _: 3 * gaussian_filter1d(white, 2),
    "As the root of the signal": lambda white, curve: white * curve**0.5,
    "As the signal": lambda white, curve: white * curve,
}


def decay(x: Array, height: float, time: float, level: float) -> Array:
    return height * np.exp(-x / time) + level


def coverage(noise: str, points: int) -> str:
    """That of the worst parameter; and in brackets with the errors of ``curve_fit``."""
    x, white = np.linspace(0, 1, points), np.random.default_rng(701).normal
    curve = np.pad(decay(x, *TRUTH), (RUN_IN, 0))
    data = curve + NOISES[noise](white(0, 0.01, (CURVES, curve.size)), curve)
    result = fitting.fit(decay, x, data[:, RUN_IN:], guess=TRUTH, search="local")
    scores = abs(result.solution - TRUTH) / result.stderr
    ours, plain = ((own < 1.96).mean("dim_0").min() for own in (scores, scores * result.inflation))
    return f"{ours:.0%} ({plain:.0%})"


if __name__ == "__main__":
    rows = ([noise, *(coverage(noise, points) for points in POINTS)] for noise in NOISES)
    print_table(["Noise", *(f"{points} points" for points in POINTS)], rows)
