"""The hooks of the standard plugin."""

import sys
from typing import Any

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_prox_operators() -> Factories:
    return {
        "box": "proxicbo_standard._prox.box:box",
        "elastic_net": "proxicbo_standard._prox.elastic_net:elastic_net",
        "group_l1": "proxicbo_standard._prox.group_l1:GroupL1",
        "l1": "proxicbo_standard._prox.l1:l1",
        "l1_box": "proxicbo_standard._prox.l1_box:l1_box",
        "l2_ball": "proxicbo_standard._prox.l2_ball:L2Ball",
        "nonnegative": "proxicbo_standard._prox.nonnegative:nonnegative",
        "simplex": "proxicbo_standard._prox.simplex:Simplex",
        "weighted_l1": "proxicbo_standard._prox.weighted_l1:weighted_l1",
    }


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {"linear": "proxicbo_standard._linear:Linear"}


@hookimpl
def proxicbo_likelihoods() -> Factories:
    return {
        "bernoulli": "proxicbo_standard._likelihoods.bernoulli:Bernoulli",
        "gaussian": "proxicbo_standard._likelihoods.gaussian:Gaussian",
        "huber": "proxicbo_standard._likelihoods.huber:Huber",
        "poisson": "proxicbo_standard._likelihoods.poisson:Poisson",
        "poisson_gaussian": "proxicbo_standard._likelihoods.poisson_gaussian:PoissonGaussian",
    }


@hookimpl
def proxicbo_solvers() -> Factories:
    return {
        "pg": "proxicbo_standard._solvers.pg:ProximalGradient",
        "apg": "proxicbo_standard._solvers.apg:AcceleratedProximalGradient",
        "cbo": "proxicbo_standard._solvers.cbo:CBO",
        "projcbo": "proxicbo_standard._solvers.cbo:ProjectedCBO",
        "sde": "proxicbo_standard._solvers.sde:EulerMaruyama",
    }


@hookimpl
def proxicbo_searches() -> Factories:
    return {"general": "proxicbo_standard._general.survey:General"}


@hookimpl
def proxicbo_descents() -> Factories:
    return {
        "constrained": "proxicbo_standard._descents.constrained:Constrained",
        "gauss_newton": "proxicbo_standard._descents.gauss_newton:GaussNewton",
        "quasi_newton": "proxicbo_standard._descents.quasi_newton:QuasiNewton",
    }


@hookimpl
def proxicbo_defaults() -> dict[str, list[str]]:
    return {"search": ["general"], "descent": ["constrained", "gauss_newton", "quasi_newton"]}


@hookimpl
def proxicbo_studies() -> Factories:
    return {
        "theory-decay": "proxicbo_standard._studies.decay:decay",
        "theory-mean-field": "proxicbo_standard._studies.mean_field:mean_field",
    }


@hookimpl
def proxicbo_adapt(kind: str, candidate: Any) -> Any:
    # An object of a library can exist only if the user has imported that library.
    if kind == "forward":
        from ._linear import Linear, is_linear_map

        return Linear(candidate) if is_linear_map(candidate) else None
    if kind == "prox" and "pyproximal" in sys.modules:
        from ._adapters.pyproximal import as_prox

        return as_prox(candidate)
    if kind == "gradient" and "jax" in sys.modules:
        from ._adapters.jax import differentiate

        return differentiate(*candidate)
    return None
