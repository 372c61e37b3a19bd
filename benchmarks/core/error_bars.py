"""The error bars of ``minimize`` beside iminuit's HESSE, on likelihoods as users write them."""

from collections.abc import Callable
from typing import Any

import iminuit
import numpy as np
from numpy.random import Generator
from scipy.special import gammaln, kl_div

import proxicbo_core as pc
from benchmarks.report import print_table
from proxicbo_core.kit import Array

# The cost, a guess, the bounds and errordef.
Case = tuple[Callable[[Array], float], list[float], list[tuple[float, float]], float]


def peak_on_a_slope(rng: Generator) -> Case:
    """Unbinned and extended, as in particle physics."""
    events = np.append(rng.normal(3, 0.2, 300), rng.exponential(4, 2000))

    def cost(p: Array) -> float:
        signal, mass, width, ground, slope = p
        bump = np.exp(-(((events - mass) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        density = signal * bump + ground * np.exp(-events / slope) / slope
        return signal + ground - np.log(density).sum()

    return cost, [250, 3.1, 0.3, 1800, 3], [(1, 1e4), (2, 4), (0.05, 1), (1, 1e4), (1, 20)], 0.5


def lifetimes(rng: Generator) -> Case:
    """Weibull's law in seconds, with the survivors censored."""
    times = 2e-7 * rng.weibull(1.5, 400)
    failed, times = times < 3e-7, times.clip(max=3e-7)

    def cost(p: Array) -> float:
        ratio = times / p[0]
        return np.sum(ratio ** p[1] - failed * np.log(p[1] / p[0] * ratio ** (p[1] - 1)))

    return cost, [1e-7, 1], [(1e-8, 1e-6), (0.2, 8)], 0.5


def dose_response(rng: Generator) -> Case:
    """A logistic regression far from the origin, whose two parameters correlate by 0.999."""
    dose = rng.uniform(95, 105, 500)
    responds = rng.random(500) < 1 / (1 + np.exp(-(dose - 100) / 2))

    def cost(p: Array) -> float:
        odds = p[0] + p[1] * dose
        return 2 * np.sum(np.logaddexp(0, odds) - responds * odds)

    return cost, [-40, 0.4], [(-200, 0), (0, 2)], 1


def binned_decay(rng: Generator) -> Case:
    """The deviance of counts."""
    t = np.linspace(0, 10, 60)
    counts = rng.poisson(200 * np.exp(-t / 1.5) + 2)

    def cost(p: Array) -> float:
        return np.sum(kl_div(counts, p[0] * np.exp(-t / p[1]) + p[2]))

    return cost, [150, 1, 3], [(1, 1e3), (0.1, 20), (0.01, 100)], 0.5


def heavy_tails(rng: Generator) -> Case:
    """Student's t, with its place, its scale and its freedom."""
    sample = 1e4 + 3 * rng.standard_t(4, 2000)

    def cost(p: Array) -> float:
        place, scale, nu = p
        norm = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(scale * np.sqrt(nu))
        return np.sum((nu + 1) / 2 * np.log1p(((sample - place) / scale) ** 2 / nu) - norm)

    return cost, [10_001, 2, 3], [(9900, 10_100), (0.1, 30), (1, 50)], 0.5


LIKELIHOODS = {
    own.__name__: own
    for own in (peak_on_a_slope, lifetimes, dose_response, binned_decay, heavy_tails)
}


def hesse(cost: Callable[[Array], float], start: Array, errordef: float) -> Any:
    peer = iminuit.Minuit(cost, start)
    peer.errordef, peer.strategy = errordef, 2
    return peer.migrad().hesse()


def row(name: str) -> list[str]:
    gaps = []
    for seed in range(701, 706):
        cost, _, bounds, errordef = LIKELIHOODS[name](np.random.default_rng(seed))
        result = pc.minimize(cost, bounds=bounds, errordef=errordef, seed=seed)
        gaps.append(result.stderr / hesse(cost, result.solution.values, errordef).errors - 1)
    return [name, f"{np.abs(gaps).max():.2%}"]


if __name__ == "__main__":
    print_table(["Likelihood", "Largest gap to HESSE"], map(row, LIKELIHOODS))
