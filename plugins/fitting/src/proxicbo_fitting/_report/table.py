"""A fit as text, to read or to paste."""

import itertools
import json
import textwrap

import numpy as np
import xarray as xr

from .._statistics.summary import CURVE_FLAGS
from .recorded import by_curve, check_fit, inflation_of

_NOTABLE = 0.5  # a correlation


def report(result: xr.Dataset) -> str:
    """The verdict, the statistics, the parameters with their errors, and their correlations.

    Parameters
    ----------
    result : xarray.Dataset
        That of ``fit``. For many curves the table gives each parameter's median and spread; choose
        one, as in ``result.isel(row=3)``, for its own.

    Returns
    -------
    str

    Examples
    --------
    >>> import proxicbo_fitting as fitting
    >>> def line(x, slope, offset):
    ...     return slope * x + offset
    >>> result = fitting.fit(line, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], sigma=0.1, seed=0)
    >>> print(fitting.report(result).splitlines()[1])
    Chi-square          1.8
    """
    result = check_fit(result)
    parts = _of_batch(result) if result.status.ndim else _of_curve(result)
    message = textwrap.fill(result.attrs.get("message", ""), 88)
    return "\n\n".join(filter(None, [*map(_aligned, parts), message]))


def verdict(result: xr.Dataset) -> str:
    return ", ".join([result.status.item(), *_raised(result)])


def _raised(result: xr.Dataset) -> list[str]:
    return [flag for flag in CURVE_FLAGS if np.any(result.get(flag, False))]


def estimate(one: xr.Dataset) -> tuple[str, str]:
    """One parameter to the digit at which its error has two; and that error, or why it has none."""
    value, error = float(one.solution), float(one.stderr)
    places = np.floor(np.log10([abs(value), error])) if 0 < error < abs(value) else (0, 0)
    digits = int(min(places[0] - places[1] + 2, 12)) if error else 6
    note = f"± {error:.2g}" if error else "(fixed)"
    note = "(undetermined)" if one.undetermined else "(on a bound)" if one.at_bound else note
    return f"{value:#.{max(digits, 3)}g}".rstrip("."), note


def _of_curve(result: xr.Dataset) -> list[list[list[str]]]:
    names = result.parameter.values.tolist()
    statistics = {
        name: result[name].item() for name in ("chi_square", "dof", "aic", "bic") if name in result
    }
    rows = [["Parameter", "Value", "Error", "Relative"]]
    for name in names:
        one = result.sel(parameter=name)
        value, note = estimate(one)
        share = (
            f"{float(one.stderr / abs(one.solution)):.2%}" if "±" in note and one.solution else ""
        )
        rows.append([name, value, note, share])
    if (inflation_of(result) != 1).any():
        factors = ["Over that of white noise", *(f"{own:.2f}" for own in inflation_of(result)[0])]
        rows = [[*row, factor] for row, factor in zip(rows, factors, strict=True)]
    with np.errstate(all="ignore"):
        matrix = result.covariance.values / np.outer(result.stderr, result.stderr)
    pairs = [
        (matrix[i, j], f"{names[i]}, {names[j]}")
        for i, j in itertools.combinations(range(len(names)), 2)
    ]
    strong = sorted(
        (pair for pair in pairs if abs(pair[0]) > _NOTABLE), key=lambda pair: -abs(pair[0])
    )
    links = [[pair, f"{value:+.3f}"] for value, pair in strong]
    return [
        [["Status", verdict(result)], *_statistics(statistics)],
        rows,
        [["Correlated", ""], *links] if links else [],
    ]


def _of_batch(result: xr.Dataset) -> list[list[list[str]]]:
    kinds, counts = np.unique(result.status, return_counts=True)
    head = [
        ["Curves", f"{result.status.size:,}"],
        *([kind, f"{n:,}"] for kind, n in zip(kinds, counts, strict=True)),
    ]
    head += [[flag, f"{int(result[flag].sum()):,}"] for flag in _raised(result)]
    totals = {name[6:]: value for name, value in result.attrs.items() if name.startswith("total_")}
    shared = json.loads(result.attrs.get("settings", "{}")).get("shared", ())
    solution, stderr = by_curve(result, "solution"), by_curve(result, "stderr")
    rows, fitted = (
        [["Parameter", "Median", "Error", "Middle 90% of the curves"]],
        np.isfinite(solution).all(axis=1),
    )
    for j, name in enumerate(result.parameter.values.tolist() if fitted.any() else ()):
        low, middle, high = np.quantile(solution[fitted, j], [0.05, 0.5, 0.95])
        errors = stderr[fitted, j][~np.isnan(stderr[fitted, j])]
        typical = {"solution": middle, "stderr": np.median(errors) if errors.size else np.nan}
        flags = {
            flag: by_curve(result, flag)[fitted, j].mean() > 0.5
            for flag in ("undetermined", "at_bound")
        }
        spread = "shared" if name in shared else f"{low:.4g} to {high:.4g}"
        rows.append([name, *estimate(xr.Dataset(typical | flags)), spread])
    return [head + _statistics(totals), rows]


def _statistics(values: dict[str, float]) -> list[list[str]]:
    if not values:
        return []
    chi_square, dof = values["chi_square"], values["dof"]
    return [
        ["Chi-square", f"{chi_square:.6g}"],
        ["Degrees of freedom", f"{dof:,}"],
        ["Reduced chi-square", f"{chi_square / dof:.4g}" if dof > 0 else "none"],
        ["AIC", f"{values['aic']:.2f}"],
        ["BIC", f"{values['bic']:.2f}"],
    ]


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
