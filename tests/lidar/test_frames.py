"""Sequences of scans, and the ticks and counts that they are made from."""

import pickle

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from proxicbo_core._cli.app import main
from proxicbo_lidar._data.photons import excerpt

BINS = np.arange(80)
DELAY = 30 + 4.0 * np.arange(5)[:, None, None] + np.zeros((4, 3))
LATE = np.arange(12).reshape(4, 3) / 2
GLASS = 0.1 + 20 * np.arange(4)[:, None, None] * stats.norm.pdf(BINS, 8 + LATE[..., None])
RNG = np.random.default_rng(0)
CUBE = RNG.poisson(GLASS + 40 * stats.norm.pdf(BINS, (DELAY + LATE)[..., None]))
CAPTURE = RNG.poisson(GLASS, (30, *GLASS.shape))


def dense(scan):
    photons = scan.rows(0, scan.height)
    cube = np.zeros((scan.height * scan.shape[1], len(BINS)), int)
    np.add.at(cube, (photons.pixel, np.rint(photons.times).astype(int)), photons.counts.astype(int))
    return cube.reshape(scan.frames, *scan.shape, -1)


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("pixels", [6, 30, 1000], ids=["rows", "two frames", "all"])
def test_all_frames_share_the_calibration(monkeypatch, spatial, pixels):
    monkeypatch.setattr("proxicbo_lidar._scene.scene._MOST_PIXELS", pixels)
    frames, mask = lidar.Photons.from_histograms(CUBE, bin_width=1), LATE == 2
    result = lidar.reconstruct(
        frames, pulse_width=1, background=CAPTURE, delay_offset=LATE, mask=mask, spatial=spatial
    )
    assert result.delay.dims == ("frame", "row", "col")
    np.testing.assert_allclose(result.delay.values[:, ~mask], DELAY[:, ~mask], atol=0.8)
    assert spatial or (result.status.values[:, mask] == "masked").all()


def test_the_frames_together_show_a_pulse_that_one_does_not():
    rng = np.random.default_rng(0)
    cube = rng.poisson(2 * stats.norm.pdf(BINS, rng.uniform(10, 70, (400, 2, 2, 1)), 2) + 0.01)
    result = lidar.reconstruct(lidar.Photons.from_histograms(cube, bin_width=1))
    assert result.attrs["pulse_width"] == pytest.approx(2, rel=0.2)


def test_frames_are_not_copied_and_a_worker_gets_only_its_own():
    frames = lidar.Photons.from_histograms(CUBE, bin_width=1)
    part, top = excerpt(frames, 9, 11)
    assert len(pickle.dumps(part)) < CUBE.nbytes / 3
    assert part.rows(top, top + 2).total == CUBE[2, 1:3].sum()


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    "dims",
    [None, ("frame", "y", "x", "bin"), ("x", "tof", "frames", "y"), ("time", "y", "x", "tof")],
)
def test_a_cube_with_a_frame_axis(tmp_path, dims, stream):
    if dims is None:
        np.save(path := tmp_path / "a.npy", CUBE)
    else:
        order = (2, 3, 0, 1) if dims[0] == "x" else (0, 1, 2, 3)
        xr.DataArray(CUBE.transpose(order), dims=dims, name="counts").to_netcdf(
            path := tmp_path / "a.nc"
        )
    scan = lidar.read_photons(path, bin_width=1, frames=True, stream=stream)
    np.testing.assert_array_equal(dense(scan), CUBE)
    assert scan.rows(3, 14).total == CUBE.reshape(20, -1)[3:14].sum()


@pytest.mark.parametrize("cube", [CUBE[:, 0], CUBE[:, 0, 0]], ids=["zones", "one point"])
def test_frames_of_a_line_or_a_point(tmp_path, cube):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["counts"] = cube
    scan = lidar.read_photons(tmp_path / "a.h5", bin_width=1, frames=True)
    np.testing.assert_array_equal(dense(scan).reshape(cube.shape), cube)
    assert scan.frames == 5


def test_a_table_with_a_frame_column(tmp_path):
    frame, row, col, time = np.nonzero(CUBE)
    table = np.column_stack([frame + 1, row, col, time, CUBE[CUBE > 0]])[::-1]
    np.savetxt(tmp_path / "a.csv", table, "%d", ",", header="Frame,row,col,bin,counts", comments="")
    scan = lidar.read_photons(tmp_path / "a.csv", bin_width=1, frames=True)
    np.testing.assert_array_equal(dense(scan), CUBE)


def test_the_command_writes_stacks_and_a_cloud_for_each_frame(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", CUBE)
    np.save("dark.npy", CAPTURE)
    command = "lidar scene a.npy --bin-width 1ns --pulse-width 1ns --background dark.npy"
    command += " -o a.nc -o a.tif -o a.ply --field-of-view 20 --plot a.png"
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert "--frames" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--frames"])
    assert "a_0004.ply" in capsys.readouterr().out
    result = pc.load("a.nc")
    np.testing.assert_allclose(result.delay, DELAY + LATE, atol=0.8)
    np.testing.assert_allclose(tifffile.imread("a.tif", series=0), result.distance, rtol=1e-6)
    for frame in range(5):
        _, body = (tmp_path / f"a_{frame:04}.ply").read_bytes().split(b"end_header\n")
        points = np.frombuffer(body, [("point", "<f8", 3), ("intensity", "<f4")])["point"]
        np.testing.assert_allclose(
            np.linalg.norm(points, axis=1), result.distance[frame].values.flat
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda times, **known: lidar.Photons.from_cells([[times, []]], **known),
        lambda times, **known: lidar.Photons.from_list([0, 0], [0, 0], times, **known),
    ],
)
def test_integers_are_ticks_and_whole_floats_are_ambiguous(make):
    assert make(np.array([3880, 3885], "u2"), bin_width=0.008).times == pytest.approx(
        [31.04, 31.08]
    )
    assert make([31.04, 31.08], bin_width=0.008).times == pytest.approx([31.04, 31.08])
    assert make([31, 32]).times.tolist() == [31, 32]
    with pytest.raises(pc.InputError, match="could be ticks"):
        make([3880.0, 3885.0], bin_width=0.008)


@pytest.mark.parametrize("cube", [CUBE / 7, CUBE[0] / 7])
def test_histograms_that_are_not_counts_are_refused(cube):
    with pytest.raises(pc.InputError, match="not photon counts"):
        lidar.Photons.from_histograms(cube, bin_width=1)


@pytest.mark.parametrize(("lit", "width"), [(50, 1), (80, None)])
def test_a_passing_target_is_neither_closed_out_nor_missed(lit, width):
    rng = np.random.default_rng(0)
    cube = rng.poisson(2.0 * (lit > BINS), (600, 4, 4, len(BINS)))
    cube[277] += rng.poisson(60 * stats.norm.pdf(BINS, 65), cube.shape[1:])
    result = lidar.reconstruct(lidar.Photons.from_histograms(cube, bin_width=1), pulse_width=width)
    assert abs(result.delay[277] - 65).max() < 1
