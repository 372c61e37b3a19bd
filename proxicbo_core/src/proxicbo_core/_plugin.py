"""What the core itself registers, through the same hooks as any plugin."""

from .hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_solvers() -> Factories:
    return {"proxicbo": "proxicbo_core._swarm.proxicbo:ProxiCBO"}


@hookimpl
def proxicbo_searches() -> Factories:
    return {"restarts": "proxicbo_core._solve.restarts:Restarts"}


@hookimpl
def proxicbo_descents() -> Factories:
    return {"proximal_gradient": "proxicbo_core._swarm.accelerated:AcceleratedDescent"}


@hookimpl(trylast=True)
def proxicbo_defaults() -> dict[str, list[str]]:
    return {"search": ["restarts"], "descent": ["proximal_gradient"]}


@hookimpl
def proxicbo_commands() -> Factories:
    return {
        "plugins": "proxicbo_core._cli.plugins:plugins",
        "solve": "proxicbo_core._cli.solve:solve",
        "study": "proxicbo_core._cli.study:study",
    }
