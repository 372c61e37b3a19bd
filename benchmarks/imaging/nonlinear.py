"""Nonlinear models beside their fields' own methods, in random units, right and wrong."""

import argparse
import functools
import multiprocessing
import time

import numpy as np

import proxicbo_imaging as imaging
from benchmarks.imaging.nonlinear_cases import INSTRUMENTS
from benchmarks.imaging.weight import FIRST_SEED, PICTURES, picture
from benchmarks.report import print_table

_WRONG = 3  # dB behind the peer


def measure(name: str, wrong: bool, size: int, seed: int) -> tuple[float, ...]:
    rng = np.random.default_rng(seed)
    scene = picture(PICTURES[seed % len(PICTURES)], size)
    case = INSTRUMENTS[name](scene, 10 ** rng.uniform(-6, 6), rng, wrong)
    began = time.process_time()
    result = imaging.reconstruct(case.data, case, shape=case.shape, seed=seed, **case.options)
    middle = time.process_time()
    peer = np.nan if wrong else case.decibels(case.peer(rng))
    took = middle - began, time.process_time() - middle
    return case.decibels(result.solution), peer, result.converged.item(), *took


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=32)
    parser.add_argument("--seeds", type=int, default=16, help="how many; a quarter as many wrong")
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    with multiprocessing.get_context("spawn").Pool() as pool:

        def row(name: str) -> list[str]:
            right, wrong = (
                np.transpose(pool.map(functools.partial(measure, name, own, given.size), some, 1))
                for own, some in ((False, seeds), (True, seeds[: len(seeds) // 4]))
            )
            ours, peer, converged, *times = right
            return [
                name,
                f"{ours.mean():.1f} dB in {np.median(times[0]):.1f} s",
                INSTRUMENTS[name].peer_name,
                f"{peer.mean():.1f} dB in {np.median(times[1]):.2f} s",
                f"{np.sum(ours < peer - 0.5)}",
                f"{converged.sum():.0f} of {len(ours)}",
                f"{np.sum(converged * (ours < peer - _WRONG)):.0f}",
                f"{wrong[2].sum():.0f} of {len(wrong[2])}",
            ]

        header = ["Model", "Ours", "Peer", "Its result", "It leads", "Converged", "Of those, wrong"]
        print_table([*header, "A wrong model, converged"], map(row, INSTRUMENTS))


if __name__ == "__main__":
    main()
