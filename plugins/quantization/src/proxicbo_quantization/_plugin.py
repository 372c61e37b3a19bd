"""The hooks of the quantization plugin."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {
        "one_bit": "proxicbo_quantization._model:OneBit",
        "random_one_bit": "proxicbo_quantization._encode:random_model",
    }


@hookimpl
def proxicbo_problems() -> Factories:
    return {"one-bit-sparse": "proxicbo_quantization._reference:simulated_problem"}


@hookimpl
def proxicbo_readers() -> Factories:
    return dict.fromkeys(("bits.mat", "bits.npz"), "proxicbo_quantization._files:read_measurement")


@hookimpl
def proxicbo_commands() -> Factories:
    return {"sparse": "proxicbo_quantization._cli:app"}


@hookimpl
def proxicbo_studies() -> Factories:
    names = ("success", "weight", "omega", "ablation")
    return {f"sparse-{name}": f"proxicbo_quantization._studies:{name}" for name in names}
