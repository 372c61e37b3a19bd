"""A real SPAD array with a capture for each pixel, beside a filter that uses the same capture."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
from scipy.ndimage import convolve1d

import proxicbo_lidar as lidar
from benchmarks.lidar.peers import FACE
from benchmarks.report import print_table
from proxicbo_core.kit import Array

BIN, SHAPE = 0.39, (32, 32, 100)
# The half of the array that sees around the corner, and where the sum of its pixels has the facet.
SEEING, FACET, NEAR = np.s_[16:], 12.0, 1.6
WIDTHS = (0.8, 0.4, None)


def ours(counts: Array, capture: Array, width: float | None) -> tuple[Array, Array]:
    scan = lidar.Photons.from_histograms(counts, bin_width=BIN)
    result = lidar.reconstruct(scan, pulse_width=width, background=capture, seed=0)
    return result.detected.values, result.delay.values


def scores(counts: Array, capture: Array, width: float) -> Array:
    """The matched filter of what exceeds the pixel's scaled capture, in standard deviations."""
    expected = capture * counts.sum(axis=2, keepdims=True) / capture.sum(axis=2, keepdims=True)
    kernel = np.exp(-0.5 * (BIN * np.arange(-12, 13) / width) ** 2)
    excess = convolve1d(counts - expected, kernel, mode="constant")
    return excess / np.sqrt(convolve1d(expected, kernel**2, mode="constant"))


def rows(empty: Array, facet: Array) -> Iterator[list[str]]:
    whole = empty.sum(axis=0)

    def row(name: str, alarms: Array, detected: Array, delay: Array) -> list[str]:
        near = (np.abs(delay - FACET) < NEAR)[SEEING]
        shares = alarms.mean(), alarms.mean(axis=(1, 2)).max(), near, near & detected[SEEING]
        return [name, *(f"{np.mean(share):.1%}" for share in shares)]

    for width in WIDTHS:
        alarms = np.array([ours(own, whole - own, width)[0] for own in empty])
        name = f"{width} ns" if width else "pulse estimated"
        yield row(f"ProxiCBO, {name}", alarms, *ours(facet, whole, width))
        if width:
            highest = np.array([scores(own, whole - own, width).max(axis=2) for own in empty])
            level, score = np.quantile(highest, 1 - alarms.mean()), scores(facet, whole, width)
            found = score.max(axis=2) > level, BIN * score.argmax(axis=2)
            yield row(f"filter, {name}", highest > level, *found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FACE.parent)
    folder = parser.parse_args().folder
    empty = scipy.io.loadmat(folder / "data_030322_EmptyRoomStart_20reps.mat")["y_empty"]
    facet = scipy.io.loadmat(folder / "data_rangeSweep.mat")["data"][0, 3]["t30"][0, 0]
    header = ["Method", "Empty room", "Its worst frame", "Facet: in place", "and detected"]
    print_table(
        header, rows(empty.T.reshape(-1, *SHAPE).astype(int), facet.reshape(SHAPE).astype(int))
    )


if __name__ == "__main__":
    main()
