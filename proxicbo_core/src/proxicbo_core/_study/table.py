"""The summary of a study as text."""

import itertools

import numpy as np
import xarray as xr

from .definition import panels_of
from .measures import summarize


def table(result: xr.Dataset) -> str:
    """A row for each cell and each reference, with the study's statistics and 95% intervals."""
    panels = [panel for panel in panels_of(result) if panel.statistic != "scatter"]
    summaries = [summarize(result, panel.variable, panel.statistic) for panel in panels]
    costs = [result[name].mean("trial", skipna=False) for name in ("n_evals", "time")]
    legends = dict.fromkeys(legend for panel in panels for legend in panel.references)
    heads = [result.setting.long_name, "solver", "particles", *(panel.label for panel in panels)]
    rows = [[*heads, "evaluations", "seconds"]]
    for setting in result.setting.values:
        shown = f"{setting:g}" if isinstance(setting, np.number) else str(setting)
        for solver, count in itertools.product(result.solver.values, result.particles.values):
            cell = {"setting": setting, "solver": solver, "particles": count}
            evals, seconds = (float(cost.sel(cell)) for cost in costs)
            if not np.isnan(seconds):
                values = [_interval(summary, cell) for summary in summaries]
                rows.append([shown, solver, str(count), *values, f"{evals:,.0f}", f"{seconds:.3g}"])
        for legend in legends:
            values = [
                _interval(summarize(result, name, panel.statistic), {"setting": setting})
                if (name := panel.references.get(legend))
                else ""
                for panel in panels
            ]
            rows.append([shown, legend, "", *values, "", ""])
    columns = list(zip(*rows, strict=True))[result.sizes["setting"] == 1 :]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    title = result.attrs["title"] or result.attrs["study"]
    return "\n".join([f"{title} ({result.sizes['trial']:,} trials, 95% intervals)", *lines])


def _interval(summary: xr.Dataset, cell: dict[str, object]) -> str:
    one = summary.sel({dim: value for dim, value in cell.items() if dim in summary.dims})
    estimate, low, high = (float(one[part]) for part in ("estimate", "low", "high"))
    return f"{estimate:.4g}" + (f" [{low:.3g}, {high:.3g}]" if low < high else "")
