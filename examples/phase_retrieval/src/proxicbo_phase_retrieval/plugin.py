"""The hooks. This module loads for every command, so it names its factories in strings."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {"magnitude": "proxicbo_phase_retrieval.magnitude:Magnitude"}


@hookimpl
def proxicbo_problems() -> Factories:
    return {"phase-retrieval": "proxicbo_phase_retrieval.problem:simulated_problem"}
