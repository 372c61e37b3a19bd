"""Files that could be taken for something else, and what their formats mark as missing."""

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
from lidar.read_helpers import BINS, COL, CUBE, ROW, TICK, TICKS, assert_is_the_scan
from scipy import stats

from proxicbo_core import InputError
from proxicbo_lidar import read_photons, read_trace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return npy


def scene(shape, signal, background, slope=0.3, seed=0):
    rows, cols, bins = shape
    depth = bins / 3 + slope * np.add.outer(np.arange(rows), np.arange(cols)) * bins / (rows + cols)
    rate = signal * stats.norm.pdf(np.arange(bins), depth[..., None], 1.5) + background / bins
    return np.random.default_rng(seed).poisson(rate)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
def test_unwritten_histograms_are_empty(tmp_path, dtype, stream):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in {"y": 3, "x": 4, "time": BINS}.items():
            file.createDimension(name, size)
        file.createVariable("counts", dtype, ("y", "x", "time"))[1:] = CUBE[1:]
    with pytest.warns(UserWarning, match="never written"):
        assert_is_the_scan(
            read_photons(tmp_path / "a.nc", bin_width=TICK, stream=stream),
            cube=CUBE * (np.arange(3) > 0)[:, None, None],
        )


def test_the_unwritten_end_of_a_list_is_left_out_and_its_ticks_stay_exact(tmp_path):
    start = 2**60
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("photon", 10)
        file.createVariable("time_ps", "i8", "photon")[:2] = [start + 31, start + 1033]
        file.createVariable("pulses_ps", "i8", "photon")[:3] = start + 1000 * np.arange(3)
    with pytest.warns(UserWarning, match="8 entries"):
        trace = read_trace(tmp_path / "a.nc")
    assert (trace.detections.tolist(), trace.pulses.tolist()) == ([31, 1033], [0, 1000, 2000])


def padded_times(pad=0):
    rng = np.random.default_rng(0)
    lengths = rng.integers(0, 21, (5, 6))
    ticks = rng.normal(4000, 30, (5, 6, 20)).astype(int)
    used = np.arange(20) < lengths[..., None]
    return np.where(used, ticks, pad), ticks[used], lengths


@pytest.mark.parametrize("pad", [0, -1, np.nan])
def test_padded_times_are_no_histograms(npy, pad):
    padded, ticks, lengths = padded_times(pad)
    with pytest.raises(InputError, match="--columns time"):
        read_photons(npy(padded), bin_width=TICK)
    photons = read_photons(npy(padded), bin_width=TICK, columns="time")
    np.testing.assert_allclose(photons.times, ticks * TICK)
    np.testing.assert_array_equal(np.diff(photons.offsets), lengths.ravel())


def test_padded_times_on_disk_or_with_the_photons_first(npy):
    padded, ticks, _ = padded_times()
    with pytest.raises(InputError, match="padded"):
        read_photons(npy(padded), bin_width=TICK, stream=True)
    first = npy(np.moveaxis(padded, 2, 0))
    assert read_photons(first, columns="time_ps", time_axis=0).times == pytest.approx(ticks / 1e3)


@pytest.mark.parametrize("kind", ["frames", "full", "sorted"])
def test_other_arrays_of_times_are_doubted(npy, kind):
    rng = np.random.default_rng(0)
    ticks = np.where(rng.random((6, 6, 60)) < 0.7, 4000, rng.integers(1000, 8000, (6, 6, 60)))
    ticks += rng.integers(0, 30, ticks.shape)
    forms = {"frames": ticks * (rng.random(ticks.shape) < 0.3), "sorted": np.sort(ticks)}
    with pytest.warns(UserWarning, match="could be detection times"):
        read_photons(npy(forms.get(kind, ticks)), bin_width=TICK)


def test_a_padded_list_of_one_point(npy):
    ticks = np.random.default_rng(0).integers(1000, 8000, 200)
    with pytest.warns(UserWarning, match="20 entries"):
        assert len(read_trace(npy(np.pad(ticks, (0, 20))), bin_width=TICK).times) == 200


@pytest.mark.parametrize("shape", [(20, 30, 200), (64, 64, 32), (90, 60, 40)])
@pytest.mark.parametrize(("signal", "background"), [(2, 2), (50, 500), (1e5, 1e4)])
@pytest.mark.parametrize("slope", [0, 0.5])
def test_a_true_cube_raises_no_doubt(npy, shape, signal, background, slope):
    cube = scene(shape, signal, background, slope)
    assert_is_the_scan(read_photons(npy(cube), bin_width=TICK), cube=cube)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("axis", [0, 1])
def test_time_is_found_on_a_long_axis(npy, axis, stream):
    cube = scene((20, 30, 200), 10, 5)
    with pytest.warns(UserWarning, match=f"with time on axis {axis}"):
        scan = read_photons(npy(np.moveaxis(cube, 2, axis)), bin_width=TICK, stream=stream)
    assert_is_the_scan(scan, cube=cube)


def test_time_on_a_short_axis_is_suspected(npy):
    with pytest.warns(UserWarning, match="may have it first"):
        read_photons(npy(np.moveaxis(scene((64, 80, 50), 30, 2, 0.1), 2, 0)), bin_width=TICK)


@pytest.mark.parametrize(("width", "floor", "scale"), [(8, 0, 0.37), (0.8, 50, 1), (8, 5, 1e-4)])
def test_a_histogram_is_no_list_of_times(npy, width, floor, scale):
    rate = floor + 500 * stats.norm.pdf(np.arange(400), 100, width)
    rng, refused = np.random.default_rng(0), 0
    for _ in range(10):
        try:
            read_trace(npy(rng.poisson(rate) * scale), bin_width=TICK)
        except InputError as error:
            refused += "looks like a histogram" in str(error)
    assert refused >= 7


def test_a_fractional_histogram_is_read_when_asked(npy):
    counts = 100 * stats.norm.pdf(np.arange(100), 40, 5)
    with pytest.warns(UserWarning, match="fractional"):
        point = read_trace(npy(counts), bin_width=TICK, columns="counts")
    assert np.average(point.times, weights=point.counts) == pytest.approx(40 * TICK)


@pytest.mark.parametrize("header", ["", "time,counts"])
def test_a_histograms_axis_is_not_multiplied_by_its_own_step(tmp_path, header):
    table = np.column_stack(
        [0.1 * np.arange(100), np.rint(100 * stats.norm.pdf(np.arange(100), 40, 5))]
    )
    np.savetxt(tmp_path / "a.csv", table, "%g", ",", header=header)
    point = read_trace(tmp_path / "a.csv", bin_width=0.1)
    assert np.average(point.times, weights=point.counts) == pytest.approx(4)
    with pytest.raises(InputError, match="time_ns,counts"):
        read_trace(tmp_path / "a.csv", bin_width=TICK)


def test_a_bright_band_is_no_time_axis(npy):
    rate = np.exp(-np.arange(32) / 10) * (0.01 + (abs(np.arange(64) - 20) < 2))[:, None, None]
    cube = np.random.default_rng(0).poisson(rate, (64, 50, 32))
    with pytest.warns(UserWarning, match="read with time last"):
        assert_is_the_scan(read_photons(npy(cube), bin_width=TICK), cube=cube)


def test_a_histogram_without_a_peak_is_doubted(npy):
    with pytest.warns(UserWarning, match="could be a histogram"):
        read_trace(npy(np.random.default_rng(0).poisson(50, 400)), bin_width=TICK)


def test_times_under_the_name_of_counts(tmp_path):
    np.savez(tmp_path / "a.npz", counts=np.random.default_rng(0).integers(1000, 8000, 300))
    with pytest.warns(UserWarning, match="could be detection times"):
        read_trace(tmp_path / "a.npz", bin_width=TICK)


@pytest.mark.parametrize(
    ("header", "separator"), [("row,col,t_ps", " "), ("# y x t_ps", ","), ("row; col; t_ps", "\t")]
)
def test_a_header_with_other_separators_than_its_data(tmp_path, header, separator):
    table = np.column_stack([ROW, COL, 8 * TICKS])
    np.savetxt(tmp_path / "a.txt", table, "%d", separator, header=header, comments="")
    assert_is_the_scan(read_photons(tmp_path / "a.txt"))


@pytest.mark.parametrize("index", [False, True])
def test_the_header_that_pandas_makes_up(tmp_path, index):
    pd.DataFrame(np.column_stack([ROW, COL, TICKS + 500])).to_csv(tmp_path / "a.csv", index=index)
    assert_is_the_scan(read_photons(tmp_path / "a.csv", bin_width=TICK), start=500 * TICK)


def test_a_short_run_on_a_running_clock(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        pulses = np.flatnonzero(np.random.default_rng(0).random(2000) < 0.1)
        file["time_ps"] = 100_000 * pulses + 33_000
    with pytest.warns(UserWarning, match="running clock.*--period"):
        read_trace(tmp_path / "a.h5")
    assert set(read_photons(tmp_path / "a.h5", period=100).times) == {33}
