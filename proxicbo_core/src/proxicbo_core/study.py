"""Monte Carlo comparisons of solvers. docs/studies.md shows how to run and write one."""

from ._study.definition import Panel, Study, Trials
from ._study.figure import plot
from ._study.measures import snr, succeeded, summarize
from ._study.run import run_study
from ._study.table import table

__all__ = [
    "Panel",
    "Study",
    "Trials",
    "plot",
    "run_study",
    "snr",
    "succeeded",
    "summarize",
    "table",
]
