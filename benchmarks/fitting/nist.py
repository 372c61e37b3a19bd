"""``fit`` on NIST's problems in rough boxes, beside ``curve_fit`` from their nearer start."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

import proxicbo_fitting as fitting
from benchmarks.fitting.nist_problems import FOLDER, read_cases
from benchmarks.report import fastest, print_table
from proxicbo_core.kit import Array

SEEDS = range(100, 105)
e = np.exp
MODELS: dict[str, Callable[..., Array]] = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD": lambda x, a, b: a * (1 - e(-b * x)),
    "Chwirut2": lambda x, a, b, c: e(-a * x) / (b + c * x),
    "Eckerle4": lambda x, a, b, c: a / b * e(-0.5 * ((x - c) / b) ** 2),
    "Gauss1": lambda x, a, b, c, m, s, d, n, u: (
        a * e(-b * x) + c * e(-(((x - m) / s) ** 2)) + d * e(-(((x - n) / u) ** 2))
    ),
    "Kirby2": lambda x, a, b, c, d, f: (a + x * (b + x * c)) / (1 + x * (d + x * f)),
    "MGH09": lambda x, a, b, c, d: a * (x * x + x * b) / (x * x + x * c + d),
    "MGH17": lambda x, a, b, c, d, f: a + b * e(-x * d) + c * e(-x * f),
    "Misra1a": lambda x, a, b: a * (1 - e(-b * x)),
    "Rat42": lambda x, a, b, c: a / (1 + e(b - c * x)),
    "Thurber": lambda x, a, b, c, d, f, g, h: (
        (a + x * (b + x * (c + x * d))) / (1 + x * (f + x * (g + x * h)))
    ),
}


def digits(found: Array, certified: Array) -> float:
    """Sorted, since two like terms may come in either order."""
    return float(-np.log10(np.abs(np.sort(found) / np.sort(certified) - 1).max()))


def read(path: Path) -> tuple[Array, Array, Array]:
    """For each parameter, the two starts, the certified value and its error; then y and x."""
    text = path.read_text()
    table = np.array([row.split() for row in re.findall(r"b\d+ += +(.+)", text)], dtype=float)
    return table, *np.loadtxt(text.splitlines()[60:], unpack=True)


def from_starts(path: Path) -> list[str]:
    import lmfit

    model, (table, y, x) = MODELS[path.stem], read(path)
    cells = []
    for start in table.T[:2]:
        guess = dict(zip(model.__code__.co_varnames[1:], start, strict=True))
        ours = fastest(lambda g=guess: fitting.fit(model, x, y, guess=g, search="local"), 7)
        theirs = fastest(
            lambda g=guess: lmfit.Model(model, nan_policy="propagate").fit(y, x=x, **g), 7
        )
        ends = ours[1].solution.values, np.array(list(theirs[1].best_values.values()))
        cells += [" and ".join(f"{max(digits(end, table[:, 2]), 0):.1f}" for end in ends)]
        cells += [f"{ours[0] / theirs[0]:.1f}"]
    return [path.stem, *cells]


def measure(path: Path, box: Array) -> list[str]:
    model, (table, y, x) = MODELS[path.stem], read(path)
    bounds = dict(zip(model.__code__.co_varnames[1:], box, strict=True))
    runs = [fastest(lambda s=s: fitting.fit(model, x, y, bounds=bounds, seed=s), 2) for s in SEEDS]
    peer = fastest(lambda: curve_fit(model, x, y, table[:, 1], maxfev=100_000))[0]
    white = [(result.stderr / result.inflation).values for _, result in runs]
    seconds = [run[0] for run in runs]
    return [
        path.stem,
        f"{sum(bool(result.converged) for _, result in runs)} of {len(runs)}",
        f"{min(digits(result.solution.values, table[:, 2]) for _, result in runs):.1f}",
        f"{min(digits(errors, table[:, 3]) for errors in white):.1f}",
        f"{1e3 * np.median(seconds):.0f} ({1e3 * max(seconds):.0f}) ms",
        f"{1e3 * peer:.1f} ms",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER, help="of the .dat files")
    parser.add_argument("--local", action="store_true", help="from the certified starts")
    given = parser.parse_args()
    folder = given.folder
    cases = [case for case in read_cases(folder) if case.name in MODELS]
    if given.local:
        pairs = [f"Start {n}: {what}" for n in (1, 2) for what in ("digits", "time over lmfit's")]
        print_table(["Problem", *pairs], (from_starts(folder / f"{c.name}.dat") for c in cases))
        parser.exit()
    print_table(
        [
            "Problem",
            "`converged`",
            "Digits of the parameters",
            "Of their errors",
            "Median (longest) time",
            "`curve_fit`",
        ],
        (measure(folder / f"{case.name}.dat", case.bounds) for case in cases),
    )
