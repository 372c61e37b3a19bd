"""Random scans with random flaws, beside a filter that knows the pulse and each background.

Times are in widths of the pulse's Gaussian core until a scan is made. No simulator of the plugin's
makes the data.
"""

import argparse
import collections
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import exponnorm, gamma, norm

import proxicbo_lidar as lidar
from benchmarks.report import print_table
from proxicbo_core import InputError
from proxicbo_core.kit import Array

SEED = 26_000
CHOICES = {
    "pulse": ("told", "estimated", "estimated", "response", "response"),
    "shape": ("tail", "tail", "two tails", "shoulder"),
    "response": ("clean", "deep step", "recovery", "ripple", "early stray", "wrapped"),
    "ground": ("flat", "sunlit patch", "decay", "hump", "onset", "own glass", "room"),
    "scene": ("disc", "slope", "wall", "few"),
}


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pulse_law(kind: str, tail: float) -> Callable[[Array], Array]:
    """The share of a return's photons before each time, which counts from its centroid."""
    if kind == "two tails":
        late = 0.85 * tail + 0.15 * 4
        return lambda t: 0.85 * exponnorm.cdf(t + late, tail) + 0.15 * exponnorm.cdf(t + late, 4)
    if kind == "shoulder":
        return lambda t: 0.8 * norm.cdf(t + 0.44) + 0.2 * norm.cdf(t + 0.44, 2.2, 1.3)
    return lambda t: exponnorm.cdf(t + tail, tail)


def record(rng: np.random.Generator, flaw: str, pulse: Callable, step: float) -> Array:
    """A measured response, over a floor that is spoiled."""
    times = step * np.arange(int(log_uniform(rng, 100, 600) / step))
    total, at = log_uniform(rng, 2e4, 3e6), times[-1] * rng.uniform(0.3, 0.6)
    floor = np.full(times.size, total * log_uniform(rng, 0.003, 20) / times.size)
    rate, since = total * pulse(times - at), times - at
    if flaw == "deep step":
        floor[since > 0] *= rng.uniform(0.6, 0.95)
    if flaw == "recovery":
        floor *= 1 - rng.uniform(0.02, 0.2) * (since > 0) * np.exp(-since.clip(0) / 40)
    if flaw == "ripple":
        floor *= 1 + rng.uniform(0.005, 0.03) * np.sin(
            times / rng.uniform(8, 40) + 6 * rng.random()
        )
    if flaw == "early stray":
        rate += rng.uniform(0.02, 0.3) * total * pulse(since + rng.uniform(14, 25))
    counts = rng.poisson(rate + floor)
    return np.roll(counts, -int(at / step)) if flaw == "wrapped" else counts


def faults(seed: int, drawn: dict) -> list[str]:
    """What went wrong with the scan of this seed, whose settings are left in ``drawn``."""
    rng = np.random.default_rng(seed)
    drawn |= {name: str(rng.choice(options)) for name, options in CHOICES.items()}
    shares = {"capture": 0.4, "hot": 0.25, "skew": 0.25, "spatial": 0.2, "closed": 0.2}
    drawn |= {name: bool(rng.random() < share) for name, share in shares.items()}
    ranges = {"width": (0.01, 5), "tail": (0.05, 3), "step": (0.125, 1.5), "span": (50, 1000)}
    ranges |= {"signal": (8, 1e4), "exposure": (1, 100)}
    drawn |= {name: log_uniform(rng, *ends) for name, ends in ranges.items()}
    width, step, span, signal = (drawn[name] for name in ("width", "step", "span", "signal"))
    times, law = step * np.arange(int(span / step)), pulse_law(drawn["shape"], drawn["tail"])
    drawn["background"] = flat = log_uniform(rng, 0.3, min(signal**2 / 64 * span / 6, 3e5))

    def binned(before: Callable[[Array], Array], lags: Array) -> Array:
        return (before(lags + step / 2) - before(lags - step / 2)).clip(0)

    def pulse(lags: Array) -> Array:
        return binned(law, lags)

    rows, cols = rng.integers(6, 26, 2)
    row, col = np.mgrid[:rows, :cols] / np.reshape([rows, cols], (2, 1, 1))
    delay, present = span * rng.uniform(0.5, 0.75) + 0 * row, col < 0.85
    if drawn["scene"] == "disc":
        delay -= 0.15 * span * (np.hypot(row - 0.5, col - 0.4) < 0.3)
    if drawn["scene"] == "slope":
        delay -= min(0.2 * span, 1.5 * rows) * row
    if drawn["scene"] == "few":
        present = np.hypot(row - 0.5, col - 0.5) < 0.2
    late = rng.normal(0, 0.015 * span, row.shape) * drawn["skew"]
    since = times - late[..., None]
    rate = np.full(since.shape, flat / times.size)
    if drawn["hot"]:
        rate[rng.random(row.shape) < 0.05] *= log_uniform(rng, 5, 200)
    amount = signal * log_uniform(rng, 0.2, 20) * rng.lognormal(0, 0.3, (rows, cols, 1))
    ground = drawn["ground"]
    fogs = {
        "decay": gamma(1, 0, span * rng.uniform(0.04, 0.3)),
        "hump": gamma(4, 0, span * rng.uniform(0.03, 0.06)),
        "onset": exponnorm(span * rng.uniform(0.08, 0.2), 0.12 * span),
    }
    if ground in fogs:
        rate += amount * binned(fogs[ground].cdf, since)
    if ground == "sunlit patch":
        rate *= np.where(col < 0.5, 1, 0.2)[..., None]
    if ground == "own glass":
        rate += amount * pulse(since - 0.12 * span - rng.normal(0, 1, (rows, cols, 1)))
    if ground == "room":
        rate += amount * pulse(since - span * (0.1 + 0.15 * col[..., None]))
    drawn["capture"] |= ground in ("own glass", "room")
    bright = signal * present * rng.lognormal(0, 0.2, row.shape)
    padding = [(0, 0), (0, 0), (0, 2 * len(times) * drawn["closed"])]
    counts = rng.poisson(rate + bright[..., None] * pulse(since - delay[..., None]))

    def scan(cube: Array) -> lidar.Photons:
        return lidar.Photons.from_histograms(np.pad(cube, padding), bin_width=step * width)

    options: dict = {"spatial": drawn["spatial"], "seed": 0, "progress": False}
    if drawn["pulse"] == "told":
        fine = np.arange(-60, 60, 0.05)
        options["pulse"] = lidar.Pulse(0.05 * width, np.diff(law(fine)).clip(0))
    if drawn["pulse"] == "response":
        response = record(rng, drawn["response"], pulse, step)
        options["pulse"] = lidar.Pulse.measured(width * step * np.arange(len(response)), response)
    if drawn["capture"]:
        options["background"] = scan(rng.poisson(drawn["exposure"] * rate))
    if drawn["skew"]:
        options["delay_offset"] = late * width
    result = lidar.reconstruct(scan(counts), **options)

    error, stated = np.abs(result.delay.values / width - delay), result.delay_stderr.values / width
    trusted = (result.detected & ~result.misfit & result.converged).values
    wrong = trusted & (~present | (error > np.maximum(0.3, 4 * stated)) | (error > 3))
    reach = int(10 / step)
    kernel = pulse(step * np.arange(reach, -reach - 1, -1))[None, None]
    noise = np.sqrt(fftconvolve(rate + 0.05, kernel**2, "same", 2))
    score = fftconvolve(counts - rate, kernel, "same", 2) / noise
    found = (score.max(2) > 5) & (np.abs(times[score.argmax(2)] - late - delay) < 3)
    behind = (trusted & ~wrong)[present].mean() < found[present].mean() - 0.2
    verdicts = {"trusted and wrong": wrong.sum() > 0.03 * wrong.size + 1, "not found": behind}
    return [name for name, holds in verdicts.items() if holds]


def outcomes(seeds: range) -> Iterator[tuple[dict, list[str]]]:
    for seed in seeds:
        drawn: dict = {}
        try:
            with warnings.catch_warnings(action="ignore"):
                found = faults(seed, drawn)
        except InputError as error:
            found = [f"refused: {str(error)[:40]}"]
        yield drawn | {"seed": seed}, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED, help="the first; tuning used 0 to 999")
    parser.add_argument("--scans", type=int, default=300)
    parser.add_argument("--show", action="store_true", help="print each scan that has a fault")
    given, tally = parser.parse_args(), collections.defaultdict(collections.Counter)
    for drawn, found in outcomes(range(given.seed, given.seed + given.scans)):
        kinds = [name.split(":")[0] for name in found]
        for name in (drawn["pulse"], "all"):
            tally[name].update(["scans", *kinds, *(["any"] if found else [])])
        if found and given.show:
            shown = {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in drawn.items()}
            print(found, shown, flush=True)
    columns = ["scans", "any", "trusted and wrong", "not found", "refused"]
    print_table(
        ["Pulse", "Scans", "With a fault", "Trusted and wrong", "Not found", "Refused"],
        (
            [name, *(str(tally[name][column]) for column in columns)]
            for name in ("told", "response", "estimated", "all")
        ),
    )


if __name__ == "__main__":
    main()
