"""Time and memory of ``reconstruct`` against the numbers of pixels and photons."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from lidar_scenes import draw_scene
from report import fastest, in_new_process, peak_gigabytes, print_table

import proxicbo_lidar as lidar

SPAN = 240
CASES = ((324, 10), (1024, 10), (324, 100))


def simulate(path: Path, side: int, photons: int) -> None:
    depth, _ = draw_scene("steps", side, SPAN, 0)
    scan = lidar.simulate_scan(
        depth, photons / 2, photons / 2, window=(0, SPAN), pulse_width=1, seed=0
    )
    np.savez(path, times=scan.times, offsets=scan.offsets)


def measure(path: Path, side: int, spatial: bool) -> tuple[float, float]:
    with np.load(path) as stored:
        scan = lidar.Photons(**stored, shape=(side, side), window=(0, SPAN))
    options = {"pulse_width": 1, "spatial": spatial, "seed": 0}
    lidar.reconstruct(scan.rows(0, 2), **options)
    return fastest(lambda: lidar.reconstruct(scan, **options), 1)[0], peak_gigabytes()


def rows(path: Path) -> Iterator[list[str]]:
    for side, photons in CASES:
        in_new_process(simulate, path, side, photons)
        runs = [in_new_process(measure, path, side, spatial) for spatial in (False, True)]
        yield [f"{side} x {side}", str(photons), *(f"{t:.1f} s, {gb:.2f} GB" for t, gb in runs)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        header = ["Pixels", "Photons a pixel", "Pixelwise", "Spatial"]
        print_table(header, rows(Path(folder) / "scan.npz"))
