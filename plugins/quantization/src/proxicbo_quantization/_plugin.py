"""The hooks of the quantization plugin."""

from proxicbo_core.hookspecs import Factories, hookimpl

PROXICBO_HOOK_VERSION = 1


@hookimpl
def proxicbo_forward_models() -> Factories:
    return {
        "one_bit": "proxicbo_quantization._recover.one_bit:OneBit",
        "random_one_bit": "proxicbo_quantization._recover.encode:random_model",
    }


@hookimpl
def proxicbo_problems() -> Factories:
    return {"one-bit-sparse": "proxicbo_quantization._paper.problem:simulated_problem"}


@hookimpl
def proxicbo_readers() -> Factories:
    return dict.fromkeys(
        ("bits.mat", "bits.npz"), "proxicbo_quantization._files.measurements:read_measurement"
    )


@hookimpl
def proxicbo_commands() -> Factories:
    return {"sparse": "proxicbo_quantization._cli:app"}


@hookimpl
def proxicbo_studies() -> Factories:
    names = ("success", "weight", "omega", "ablation", "minima")
    return {f"sparse-{name}": f"proxicbo_quantization._paper.studies:{name}" for name in names}
