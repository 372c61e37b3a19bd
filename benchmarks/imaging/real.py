"""Real micrographs, photographs and camera shake, each with its truth."""

import contextlib
import importlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.optimize
import skimage

import proxicbo_imaging as imaging
from benchmarks.report import print_table
from proxicbo_core.kit import Array

FOLDER = Path(__file__).resolve().parents[3] / "shared/data/images"
_INNER = np.s_[20:-20, 20:-20]


def psnr(image: Array, truth: Array, peak: float = 255) -> float:
    return float(10 * np.log10(peak**2 / np.mean((image - truth) ** 2)))


def aligned_psnr(image: Array, truth: Array) -> float:
    def loss(shift: Array) -> float:
        return -psnr(scipy.ndimage.shift(image, shift, mode="nearest")[_INNER], truth[_INNER], 1)

    first = skimage.registration.phase_cross_correlation(truth, image, normalization=None)[0]
    options = {"initial_simplex": first + 0.4 * np.eye(3, 2), "maxfev": 40}
    return -scipy.optimize.minimize(loss, first, method="Nelder-Mead", options=options).fun


def bm3d(noisy: Array, clean: Array) -> Array:
    """After Anscombe's transform, with the line of the variance that the truth gives."""
    gain, dark = np.polyfit(clean.ravel(), np.square(noisy - clean).ravel(), 1)
    shift = 3 / 8 + dark / gain**2
    steady = importlib.import_module("bm3d").bm3d(2 * np.sqrt((noisy / gain + shift).clip(0)), 1.0)
    return gain * (steady**2 / 4 + 1 / 4 - shift)


def timed(method: Callable[..., Array], pairs: list[Any], score: Callable[..., float]) -> str:
    began = time.perf_counter()
    images = [method(*pair) for pair in pairs]
    took = (time.perf_counter() - began) / len(pairs)
    mean = np.mean([score(image, truth) for image, (_, truth) in zip(images, pairs, strict=True)])
    return f"{mean:.2f} dB in {took:.2f} s"


def row(name: str) -> list[str]:
    file, options, score = np.load(FOLDER / f"{name}.npz"), {}, psnr
    weights, peer = 2.0 ** np.arange(0, 6, 0.5), ""
    if name == "shake":
        pairs, options = [(file["blurred"], file["sharp"])], {"kernel": file["kernel"]}
        score, weights = aligned_psnr, weights[::2] * 5e-5
    else:
        pairs = list(zip(1.0 * file["noisy"], 1.0 * file["clean"], strict=True))

    def ours(data: Array, _: Any = None, **more: Any) -> Array:
        return imaging.restore(data, **options, **more, progress=False).solution.values

    def best(images: Callable[[Array], Any]) -> str:
        scores = [max(score(image, truth) for image in images(data)) for data, truth in pairs]
        return f"{np.mean(scores):.2f} dB"

    ours(pairs[0][0][:40, :40])
    if name == "confocal":
        with contextlib.suppress(ImportError):
            peer = f"BM3D: {timed(bm3d, pairs, score)}"
    tv = best(lambda data: (ours(data, weight=weight, tolerance=1e-3) for weight in weights))
    return [name, best(lambda data: [data]), timed(ours, pairs, score), tv, peer]


if __name__ == "__main__":
    header = ["File", "Data", "Ours", "TV at its best weight", "Peer"]
    print_table(header, map(row, ("confocal", "photos", "shake")))
