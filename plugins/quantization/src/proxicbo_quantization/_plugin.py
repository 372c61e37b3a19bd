"""The hooks of the quantization plugin."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {"one_bit": "proxicbo_quantization._model:OneBit"}


@hookimpl
def proxicbo_problems() -> Factories:
    return {"one-bit-sparse": "proxicbo_quantization._reference:simulated_problem"}
