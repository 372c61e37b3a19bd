import numpy as np
import pandas as pd
import pytest
import scipy.io

from proxicbo_core import InputError
from proxicbo_lidar import Photons, Trace
from proxicbo_lidar._files.readers import read_photons, read_trace

# Picoseconds, 28 hours into a run: a float64 there resolves only 16.
ORIGIN = 10**17
PULSES = 100_000 * np.arange(10)
DETECTIONS = np.array([33_357, 233_361, 833_353, 999_999])
SINCE = [33.357, 33.361, 33.353, 99.999]


def assert_is_the_trace(trace):
    assert isinstance(trace, Trace)
    assert trace.detections.dtype == trace.pulses.dtype == np.int64
    np.testing.assert_array_equal(trace.detections, DETECTIONS)
    np.testing.assert_array_equal(trace.pulses, PULSES)
    assert (trace.bin_width, trace.duration) == (0.001, pytest.approx(1000))


def events(detector, sync):
    channel = [detector] * len(DETECTIONS) + [sync] * len(PULSES)
    table = pd.DataFrame({"channel": channel, "time_ps": ORIGIN + np.r_[DETECTIONS, PULSES]})
    return table.sort_values("time_ps")


def test_two_columns_of_unequal_length(tmp_path):
    columns = {"detections (ps)": DETECTIONS, "pulses (ps)": PULSES}
    table = pd.DataFrame({k: pd.Series(ORIGIN + v, dtype="Int64") for k, v in columns.items()})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert_is_the_trace(read_trace(tmp_path / "a.csv"))


def test_seconds_with_more_digits_than_a_float(tmp_path):
    lines = [f"{c};{t // 10**12},{t % 10**12:012}" for c, t in events(1, 0).to_numpy().tolist()]
    (tmp_path / "a.csv").write_text("\n".join(["channel;time (s)", *lines]))
    assert_is_the_trace(read_trace(tmp_path / "a.csv", sync_channel=0))


def test_a_channel_column(tmp_path):
    events(1, 7).to_csv(tmp_path / "a.tsv", index=False, sep="\t")
    with pytest.raises(InputError, match=r"1, 7.*--channel.*--sync-channel"):
        read_trace(tmp_path / "a.tsv")
    with pytest.raises(InputError, match=r"is 3, but.*1, 7"):
        read_trace(tmp_path / "a.tsv", sync_channel=3)
    assert_is_the_trace(read_trace(tmp_path / "a.tsv", sync_channel=7))
    events("stop", "Sync").to_csv(tmp_path / "b.csv", index=False)
    assert_is_the_trace(read_trace(tmp_path / "b.csv"))


def test_vectors_in_different_units(tmp_path):
    lists = {"detections_ps": ORIGIN + DETECTIONS, "pulse_times_ns": (ORIGIN + PULSES) // 1000}
    scipy.io.savemat(tmp_path / "a.mat", {k: v.astype(np.uint64) for k, v in lists.items()})
    assert_is_the_trace(read_trace(tmp_path / "a.mat"))


def test_pulses_from_a_second_file_or_a_period(tmp_path):
    np.savetxt(tmp_path / "seen.txt", ORIGIN + DETECTIONS, fmt="%d")
    np.save(tmp_path / "fired.npy", ORIGIN + PULSES)
    for option in ({"pulse_file": tmp_path / "fired.npy"}, {"period": 100}):
        assert_is_the_trace(read_trace(tmp_path / "seen.txt", bin_width=0.001, **option))


def test_a_period_that_is_no_whole_number_of_ticks(tmp_path):
    np.save(tmp_path / "a.npy", 3 * 10**17 + 37_501 * np.arange(5) + 1234)
    late = (2 * (3 * 10**17 + 1234) % 25_001) / 2
    point = read_photons(tmp_path / "a.npy", bin_width=0.001, period=12.5005)
    np.testing.assert_allclose(point.times * 1000, late - 0.5 * np.arange(5), atol=1e-6)


def test_hours_of_periodic_pulses_are_folded_and_not_listed(tmp_path):
    np.save(tmp_path / "a.npy", np.array([33_357, ORIGIN + 33_361]))
    with pytest.raises(InputError, match=r"running clock.*--period"):
        read_trace(tmp_path / "a.npy", bin_width=0.001)
    point = read_trace(tmp_path / "a.npy", bin_width=0.001, period=100)
    assert isinstance(point, Photons)
    assert point.times.tolist() == pytest.approx([33.357, 33.361], abs=1e-12)
    assert (point.sent.tolist(), point.pulses) == ([0, 1e14], 10**12 + 1)


def test_read_photons_folds_even_pulses(tmp_path):
    np.savez(tmp_path / "a.npz", detections=np.r_[-5, DETECTIONS, 10**7], pulses=PULSES)
    point = read_photons(tmp_path / "a.npz", bin_width=0.001)
    assert point.times.tolist() == pytest.approx(SINCE, abs=1e-12)
    np.testing.assert_allclose(point.sent - point.sent[0], [0, 200, 800, 900])
    assert (point.shape, point.period, point.pulses) == ((1, 1), 100, 10)


def test_random_pulses_stay_a_trace(tmp_path):
    lists = {"detections_ns": [40.5, 90.25], "pulses_ns": [3.5, 50.0, 61.0]}
    np.savez(tmp_path / "a.npz", duration_us=0.2, **lists)
    trace = read_trace(tmp_path / "a.npz")
    assert (trace.pulses.tolist(), trace.duration, trace.bin_width) == ([3.5, 50, 61], 200, None)
    with pytest.raises(InputError, match="read_trace"):
        read_photons(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("pulses", "message"),
    [([0, 1, 2, 3], "count 0, 1, 2"), ([0, 500, 500], "repeat"), (ORIGIN + PULSES, "one clock")],
)
def test_pulses_that_cannot_be_the_lasers(tmp_path, pulses, message):
    np.savez(tmp_path / "a.npz", detections=DETECTIONS, pulses=pulses)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "a.npz", bin_width=0.001)


def test_floats_too_coarse_for_their_times_warn(tmp_path):
    np.save(tmp_path / "a.npy", (1e9 + DETECTIONS).astype(np.float32))
    with pytest.warns(UserWarning, match="float32"):
        read_trace(tmp_path / "a.npy", bin_width=0.001)
