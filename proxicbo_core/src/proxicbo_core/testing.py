"""Conformance checks for the parts of a plugin, to call from its tests.

Each raises an ``AssertionError`` that says which rule the part breaks. They are seeded, and meant
for small instances. docs/plugins.md lists what each one checks.
"""

from ._conformance.prox import check_prox
from ._conformance.results import check_result
from ._conformance.runs import check_descent, check_problem, check_solver
from ._conformance.smooth import check_forward, check_likelihood, check_smooth

__all__ = [
    "check_descent",
    "check_forward",
    "check_likelihood",
    "check_problem",
    "check_prox",
    "check_result",
    "check_smooth",
    "check_solver",
]
