"""Building blocks for plugin authors. This module imports NumPy: keep it out of hook modules."""

from ._base.arrays import Array, Index, expand, flatten
from ._base.budget import Budget, Halt
from ._base.checks import as_finite_array, check_count, check_memory, check_positive, unit_of
from ._base.cluster import open_cluster
from ._base.covariance import error_bars, invert_information
from ._base.device import Device, choose_device, device_of
from ._base.double import own_jax_caches
from ._base.errors import require
from ._base.kernels import kernel
from ._base.kinds import Resident, as_floats, like, namespace, standard_normal, to_host
from ._base.outputs import (
    atomic_file,
    atomic_path,
    check_netcdf,
    check_outputs,
    check_writable,
    claim_files,
    save_figure,
    write_outputs,
)
from ._base.parts import run_parts
from ._base.progress import progress_bar
from ._base.registry import adapt
from ._base.tasks import map_tasks
from ._base.threads import for_slices, map_threads, serial_blas, thread_count
from ._functions.constraints import parse_constraints
from ._problem.any_data import make_likelihood
from ._problem.counted import CountedObjective
from ._problem.descents import Descent
from ._problem.differences import differences
from ._problem.jacobian import jacobian
from ._problem.likelihood import FullLikelihood, is_shift_invariant, second_derivatives
from ._problem.objective import Objective
from ._problem.parts import FullForward, FullProx, as_taken
from ._problem.placed import place
from ._problem.protocols import ForwardModel, Likelihood, Prox, Smooth
from ._problem.terms.boxed import confine
from ._problem.terms.coordinatewise import Coordinatewise
from ._solve.block import Block
from ._solve.options import Options
from ._solve.result import choose_seed, describe_status, make_result, plan, provenance
from ._solve.search import FullSearch, Search
from ._solve.tally import Tally
from ._swarm.consensus import Consensus
from ._swarm.descent import descend, first_state
from ._swarm.momentum import accelerate
from ._swarm.settings import Settings
from ._swarm.solver import Solver
from ._swarm.state import State

__all__ = [
    "Array",
    "Block",
    "Budget",
    "Consensus",
    "Coordinatewise",
    "CountedObjective",
    "Descent",
    "Device",
    "ForwardModel",
    "FullForward",
    "FullLikelihood",
    "FullProx",
    "FullSearch",
    "Halt",
    "Index",
    "Likelihood",
    "Objective",
    "Options",
    "Prox",
    "Resident",
    "Search",
    "Settings",
    "Smooth",
    "Solver",
    "State",
    "Tally",
    "accelerate",
    "adapt",
    "as_finite_array",
    "as_floats",
    "as_taken",
    "atomic_file",
    "atomic_path",
    "check_count",
    "check_memory",
    "check_netcdf",
    "check_outputs",
    "check_positive",
    "check_writable",
    "choose_device",
    "choose_seed",
    "claim_files",
    "confine",
    "descend",
    "describe_status",
    "device_of",
    "differences",
    "error_bars",
    "expand",
    "first_state",
    "flatten",
    "for_slices",
    "invert_information",
    "is_shift_invariant",
    "jacobian",
    "kernel",
    "like",
    "make_likelihood",
    "make_result",
    "map_tasks",
    "map_threads",
    "namespace",
    "open_cluster",
    "own_jax_caches",
    "parse_constraints",
    "place",
    "plan",
    "progress_bar",
    "provenance",
    "require",
    "run_parts",
    "save_figure",
    "second_derivatives",
    "serial_blas",
    "standard_normal",
    "thread_count",
    "to_host",
    "unit_of",
    "write_outputs",
]
