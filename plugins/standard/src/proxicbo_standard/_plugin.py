"""The hooks of the standard plugin."""

from typing import Any

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_prox_operators() -> Factories:
    return {
        "box": "proxicbo_standard._prox.box:box",
        "l1": "proxicbo_standard._prox.l1:l1",
    }


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {"linear": "proxicbo_standard._linear:Linear"}


@hookimpl
def proxicbo_likelihoods() -> Factories:
    return {
        "gaussian": "proxicbo_standard._likelihoods.gaussian:Gaussian",
        "poisson": "proxicbo_standard._likelihoods.poisson:Poisson",
    }


@hookimpl
def proxicbo_solvers() -> Factories:
    return {
        "pg": "proxicbo_standard._solvers.pg:ProximalGradient",
        "apg": "proxicbo_standard._solvers.apg:AcceleratedProximalGradient",
        "cbo": "proxicbo_standard._solvers.cbo:CBO",
        "projcbo": "proxicbo_standard._solvers.cbo:ProjectedCBO",
    }


@hookimpl
def proxicbo_adapt(kind: str, candidate: Any) -> Any:
    from ._linear import Linear, is_linear_map

    return Linear(candidate) if kind == "forward" and is_linear_map(candidate) else None
