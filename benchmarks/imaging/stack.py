"""A series and a volume on Dask: the time against the size, and the memory of two workers."""

import argparse
import time
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client

import proxicbo_imaging as imaging
from benchmarks.report import peak_gigabytes, print_table
from proxicbo_core.kit import Array

_SIDE, _NOISE = 1024, 0.3


def scene(block: Array, block_info: Any) -> Array:
    places = np.ix_(*(np.arange(*ends) for ends in block_info[0]["array-location"]))
    return (sum(np.sin(own / 9).astype(np.float32) for own in places) > 0.5).astype(block.dtype)


def squared_error(block: Array, block_info: Any) -> Array:
    """The truth is made again, so that Dask need not keep it until the solution is there."""
    return (block - scene(block, block_info)) ** 2


def row(gigabytes: float) -> list[str]:
    shape = round(gigabytes * 1e9 / 8 / _SIDE**2), _SIDE, _SIDE
    truth = da.empty(shape, chunks=(64, 256, 256)).map_blocks(scene, dtype=float)
    noisy = truth + da.random.default_rng(0).normal(0, _NOISE, shape, chunks=truth.chunks)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        began = time.perf_counter()
        result = imaging.restore(noisy)
        wanted = (
            result.solution.data.map_blocks(squared_error, dtype=float).mean(),
            result.status.data,
        )
        error, status = client.compute(wanted, sync=True)
        seconds, peak = time.perf_counter() - began, max(client.run(peak_gigabytes).values())
        used = sum(client.run(time.process_time).values())
    figures = f"{seconds:.0f}", f"{1e6 * used / noisy.size:.2f}", f"{peak:.2f}"
    return [f"{noisy.nbytes / 1e9:.1f}", *figures, f"{error**0.5 / _NOISE:.2f}", str(status)]


def series_row(frames: int) -> list[str]:
    series = da.random.default_rng(0).normal(0, _NOISE, (frames, 32, 32), chunks=(1, 32, 32))
    began = time.perf_counter()
    result = imaging.restore(series, axes="TYX", weight=_NOISE)
    built = time.perf_counter()
    result.compute(scheduler="synchronous")
    seconds = built - began, time.perf_counter() - built
    return [f"{frames:,}", *(f"{1e3 * each / frames:.2f}" for each in seconds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", nargs="*", type=int, default=[100, 3000])
    parser.add_argument("--gigabytes", nargs="*", type=float, default=[0.25, 4])
    given = parser.parse_args()
    series_row(2)  # loads the kernels
    header = ["Frames", "To build the graph, ms a frame", "To compute it, ms a frame"]
    print_table(header, map(series_row, given.frames))
    header = [
        "GB",
        "Seconds",
        "Processor microseconds a voxel",
        "Peak of a worker, GB",
        "Noise left",
        "Status",
    ]
    print_table(header, map(row, given.gigabytes))


if __name__ == "__main__":
    main()
