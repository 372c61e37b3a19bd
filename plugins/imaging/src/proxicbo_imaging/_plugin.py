"""The hooks of the imaging plugin."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_prox_operators() -> Factories:
    return {"tv": "proxicbo_imaging._tv.operator:TotalVariation"}
