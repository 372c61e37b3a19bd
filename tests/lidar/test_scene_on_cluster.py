"""Scenes on a real LocalCluster, and streamed from disk."""

import os
from dataclasses import dataclass
from pathlib import Path

import distributed
import numpy as np
import pytest
import xarray as xr

import proxicbo_lidar as lidar
from proxicbo_lidar._scene import scene as chunks

DEPTH = 20 + np.add.outer(np.arange(140) * 0.05, np.arange(12) * 0.1)


def assert_same(*results):
    """Workers do not list the plugins that other tests have registered in this process."""
    xr.testing.assert_identical(*(result.assign_attrs(versions="") for result in results))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_MOST_PIXELS", 300)
    photons = lidar.simulate_scan(DEPTH, 8, 4, window=(0, 39.9), pulse_width=0.2, seed=0)
    counts = np.zeros((DEPTH.size, 800), dtype=np.uint8)
    np.add.at(counts, (photons.pixel, np.round(photons.times / 0.05).astype(int)), 1)
    np.save(tmp_path / "cube.npy", counts.reshape(*DEPTH.shape, -1))
    return tmp_path / "cube.npy"


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.slow
def test_a_streamed_cube_survives_a_killed_worker(cube, client, spatial):
    options = {"pulse_width": 0.2, "spatial": spatial, "seed": 4}
    expected = lidar.reconstruct(lidar.read_photons(cube, bin_width=0.05, stream=False), **options)
    assert np.median(abs(expected.delay - DEPTH)) < 0.06
    scan = lidar.read_photons(cube, bin_width=0.05, stream=True)
    marker, parent = cube.with_name("killed"), os.getpid()

    @dataclass
    class DiesOnce:
        def __call__(self, start, stop):
            if os.getpid() != parent and stop > 40 and not Path(marker).exists():
                marker.touch()
                os.kill(os.getpid(), 9)
            return scan.read(start, stop)

    fragile = lidar.StreamedScan(**vars(scan) | {"read": DiesOnce()})
    result = lidar.reconstruct(fragile, client=client, **options)
    assert marker.exists()
    assert_same(result, expected)


def test_a_scheduler_address_gives_the_same_result(cube, client):
    photons = lidar.read_photons(cube, bin_width=0.05)
    options = {"pulse_width": 0.2, "seed": 4}
    result = lidar.reconstruct(photons, client=client.scheduler.address, **options)
    assert_same(result, lidar.reconstruct(photons, **options))
