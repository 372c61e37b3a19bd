"""Building blocks for plugin authors. This module imports NumPy: keep it out of hook modules."""

from ._checks import as_finite_array, check_count, check_memory, check_positive
from ._engine.consensus import Consensus
from ._engine.descent import descend, first_state
from ._engine.objective import Objective
from ._engine.state import State
from ._errors import require
from ._progress import progress_bar
from ._protocols import Array, ForwardModel, Index, Likelihood, Prox, Smooth, Solver
from ._registry import adapt
from ._result import choose_seed, describe_status, provenance
from ._storage import atomic_path, check_outputs, check_writable
from ._tasks import map_tasks, open_cluster
from ._terms.coordinatewise import Coordinatewise
from ._threads import for_slices, map_threads, serial_blas

__all__ = [
    "Array",
    "Consensus",
    "Coordinatewise",
    "ForwardModel",
    "Index",
    "Likelihood",
    "Objective",
    "Prox",
    "Smooth",
    "Solver",
    "State",
    "adapt",
    "as_finite_array",
    "atomic_path",
    "check_count",
    "check_memory",
    "check_outputs",
    "check_positive",
    "check_writable",
    "choose_seed",
    "descend",
    "describe_status",
    "first_state",
    "for_slices",
    "map_tasks",
    "map_threads",
    "open_cluster",
    "progress_bar",
    "provenance",
    "require",
    "serial_blas",
]
