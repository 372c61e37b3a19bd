"""A sequence of frames from a small array, beside one scan of as many pixels."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import exponnorm

import proxicbo_lidar as lidar
from benchmarks.report import in_new_process, peak_gigabytes, print_table
from proxicbo_core.kit import Array

SEED, SIDE, BINS = 26_500, 32, 256
SIGNAL, BACKGROUND = 70, 30
# In bins, which are 1 ns long.
WIDTH, TAIL = 1.5, 2.0


def delays(frame: int) -> Array:
    """A ball that moves before a slanting wall."""
    row, col = np.mgrid[:SIDE, :SIDE]
    ball = np.hypot(row - 16, col - 16 - 8 * np.sin(frame / 50)) < 7
    return np.where(ball, 80 + 20 * np.cos(frame / 80), 180 + 0.37 * col + 0.11 * row)


def write(path: Path, frames: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    cube = np.lib.format.open_memmap(path, "w+", np.uint8, (frames, SIDE, SIDE, BINS))
    edges, fine = np.arange(BINS + 1) - 0.5, np.arange(-BINS, BINS, 0.01)
    before = exponnorm.cdf(fine + TAIL, TAIL / WIDTH, 0, WIDTH)
    for frame in range(frames):
        shares = np.diff(np.interp(edges - delays(frame)[..., None], fine, before))
        cube[frame] = rng.poisson(SIGNAL * shares + BACKGROUND / BINS)
    cube.flush()


def bound() -> float:
    """Cramér and Rao's for the delay, with the signal and the background unknown too."""
    law, edges = exponnorm(TAIL / WIDTH, 100.3, WIDTH), np.arange(BINS + 1) - 0.5
    shares, flat = np.diff(law.cdf(edges)), np.full(BINS, 1 / BINS)
    slopes = np.array([-SIGNAL * np.diff(law.pdf(edges)), shares, flat])
    fisher = slopes / (SIGNAL * shares + BACKGROUND * flat) @ slopes.T
    return float(np.sqrt(np.linalg.inv(fisher)[0, 0]))


def run(path: Path, frames: int, as_frames: bool) -> list[float]:
    """The seconds, the peak memory, and the RMSE over the bound."""
    lidar.reconstruct(
        lidar.simulate_scan(delays(0), 70, 30, window=(0, 256), pulse=lidar.Pulse.emg(1, 1), seed=0)
    )
    start = time.perf_counter()
    if as_frames:
        scan = lidar.read_photons(path, bin_width=1, frames=True, stream=True, columns="counts")
    else:
        scan = lidar.Photons.from_histograms(np.load(path).reshape(-1, SIDE, BINS), bin_width=1)
    result = lidar.reconstruct(scan, seed=0, progress=False)
    seconds, peak = time.perf_counter() - start, peak_gigabytes()
    error = result.delay.values.ravel() - np.ravel([delays(frame) for frame in range(frames)])
    return [seconds, peak, np.sqrt(np.mean(error**2)) / bound()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for frames, as_frames in ((250, True), (1000, True), (1000, False)):
            path = Path(folder, f"{frames}.npy")
            if not path.exists():
                in_new_process(write, path, frames, parser.parse_args().seed)
            seconds, peak, ratio = in_new_process(run, path, frames, as_frames)
            name = (
                f"{frames:,} frames, from disk"
                if as_frames
                else "one scan of as many pixels, in memory"
            )
            rows.append([name, f"{ratio:.3f}", f"{seconds:.1f} s", f"{peak:.2f} GB"])
    print_table(["Data", "RMSE / bound", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
