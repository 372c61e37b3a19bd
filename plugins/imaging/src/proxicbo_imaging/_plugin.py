"""The hooks of the imaging plugin."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_prox_operators() -> Factories:
    return {
        "hessian": "proxicbo_imaging._penalties.smoothness:Hessian",
        "tv": "proxicbo_imaging._penalties.tv:TotalVariation",
    }


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {
        "blur": "proxicbo_imaging._forward.blur:Blur",
        "mask": "proxicbo_imaging._forward.mask:Mask",
    }


@hookimpl
def proxicbo_solvers() -> Factories:
    return {"primal_dual": "proxicbo_imaging._solvers.primal_dual:PrimalDual"}


@hookimpl
def proxicbo_problems() -> Factories:
    return {"one-bit-image": "proxicbo_imaging._paper:simulated_problem"}


@hookimpl
def proxicbo_commands() -> Factories:
    return {"image": "proxicbo_imaging._cli:app"}


@hookimpl
def proxicbo_studies() -> Factories:
    return {"image-weight": "proxicbo_imaging._paper:weight"}
