"""The paper's full sizes and a large volume on a GPU. ``--small`` tries the script on any device.

Products in single precision use TF32 unless ``--no-tf32`` is given, on both sides of the ratio.
The studies keep their checkpoints in out/gpu, so a run that is cut short goes on.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import torch

import proxicbo_core as pc
import proxicbo_imaging as imaging
import proxicbo_quantization as quantization
from benchmarks.imaging.volume import widefield_psf
from benchmarks.report import fastest, print_table
from proxicbo_core.study import table

OUT = Path("out/gpu")
OMEGA, WEIGHT = 14.0, 20.0
ALGORITHM_1: dict[str, Any] = {"mu": 2.5e-3, "lambda1": 0.0028, "sigma1": 0.25, "alpha": 0.3}
Row = tuple[str, str]


def plain_loop(measured: Any, start: np.ndarray, steps: int, device: str) -> float:
    """Algorithm 1 as one would write it in PyTorch. Returns the lowest energy."""
    given = measured.matrix, measured.dither, measured.bits, start
    matrix, dither, bits, v = (torch.tensor(x, dtype=torch.float32, device=device) for x in given)
    mu, pull, noise, alpha = ALGORITHM_1.values()

    def energy(v: torch.Tensor) -> torch.Tensor:
        residual = torch.sin(OMEGA * (v @ matrix.T + dither)) - bits
        return residual.square().sum(1) / 2 + WEIGHT * v.abs().sum(1)

    levels = energy(v)
    lowest = levels.min()
    for _ in range(steps):
        offset = v - torch.softmax(-alpha * levels, 0) @ v
        v = v - pull * offset + noise * offset * torch.randn_like(v)
        phases = OMEGA * (v @ matrix.T + dither)
        slope = OMEGA * ((torch.sin(phases) - bits) * torch.cos(phases)) @ matrix
        v = torch.nn.functional.softshrink(v - mu * slope, mu * WEIGHT)
        levels = energy(v)
        lowest = torch.minimum(lowest, levels.min())
    return lowest.item()


def step(options: argparse.Namespace) -> Row:
    particles, steps = (1000, 20) if options.small else (10_000, 400)
    measured, problem = quantization.simulate(seed=0), pc.create("problem", "one-bit-sparse")
    start = np.random.default_rng(0).standard_normal((particles, 200))

    def ours(count: int) -> Any:
        run = {"max_steps": count, "seed": 0, "progress": False, **ALGORITHM_1}
        return pc.solve(problem, start=start, device=options.device, **run)

    def each(run: Callable[[int], Any]) -> float:
        """The difference of two lengths leaves out what comes before and after the steps."""
        return 1000 * (fastest(lambda: run(2 * steps))[0] - fastest(lambda: run(steps))[0]) / steps

    own, plain = each(ours), each(lambda count: plain_loop(measured, start, count, options.device))
    found = f"{own:.2f} ms; {own / plain:.2f} times plain PyTorch"
    return f"A step of Algorithm 1, {particles:,} particles", found


def study(name: str, trials: int | None, options: argparse.Namespace) -> Row:
    size = "quick" if options.small else "full"
    checkpoint = OUT / f"{name}-{size}.checkpoint.nc"
    resumed, began = checkpoint.exists(), time.perf_counter()
    run = {"workers": options.workers or None, "device": options.device, "checkpoint": checkpoint}
    result = pc.run_study(name, size=size, trials=trials, **run)
    minutes = (time.perf_counter() - began) / 60
    pc.save(result, OUT / f"{name}-{size}.nc")
    print(table(result), end="\n\n")
    found = f"{minutes:.1f} minutes" + " since its checkpoint" * resumed
    return f"`{name} --{size}`, {result.sizes['trial']} trials", found


def volume(options: argparse.Namespace) -> Row:
    shape = (16, 48, 48) if options.small else (64, 256, 256)
    rng = np.random.default_rng(0)
    blobs = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), (2, 5, 5))
    truth = 2 + 200.0 * (blobs > blobs.std())
    psf = widefield_psf((9, 15, 15) if options.small else (31, 33, 33))
    counts = rng.poisson(pc.create("forward", "blur", shape=shape, kernel=psf).apply(truth))

    def restore(device: str | None) -> tuple[float, float]:
        run = {"kernel": psf, "poisson": True, "axes": "ZYX", "seed": 0, "progress": False}
        seconds, result = fastest(lambda: imaging.restore(counts, device=device, **run), 1)
        return seconds, 10 * np.log10(
            truth.max() ** 2 / np.mean((result.solution.values - truth) ** 2)
        )

    (seconds, psnr), (on_host, host_psnr) = restore(options.device), restore(None)
    found = f"{seconds:.1f} s for {psnr:.2f} dB; in NumPy {on_host:.0f} s for {host_psnr:.2f} dB"
    return f"`restore` of {' x '.join(map(str, shape))} counts", found


CASES: dict[str, Callable[[argparse.Namespace], Row]] = {
    "step": step,
    "sparse": lambda options: study("sparse-success", 2 if options.small else None, options),
    "images": lambda options: study(
        "image-weight", 1 if options.small else options.trials, options
    ),
    "volume": volume,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {list(CASES)}")
    parser.add_argument("--device", default="cuda")
    parser.add_argument(
        "--workers", type=int, default=4, help="processes on the device; 0 for none"
    )
    parser.add_argument("--trials", type=int, help="of the images; by default the paper's 100")
    parser.add_argument("--no-tf32", action="store_true")
    parser.add_argument("--small", action="store_true")
    options = parser.parse_args()
    if not options.no_tf32:
        # The environment reaches the workers too.
        os.environ["TORCH_ALLOW_TF32_CUBLAS_OVERRIDE"] = "1"
        torch.backends.cuda.matmul.allow_tf32 = True
    OUT.mkdir(parents=True, exist_ok=True)
    name = pc.kit.choose_device(options.device).name
    name = torch.cuda.get_device_name(name) if name.startswith("cuda") else name
    print_table(["Case", f"On {name}"], [CASES[case](options) for case in options.cases])


if __name__ == "__main__":
    main()
