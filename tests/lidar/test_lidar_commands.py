"""``proxicbo demo``, ``lidar scene`` and ``lidar range``, and the studies."""

import warnings

import laspy
import numpy as np
import pytest
import scipy.io
import tifffile
from scipy import stats

import proxicbo_core as pc
import proxicbo_lidar as lidar
from proxicbo_core._cli.app import main

DELAY = np.linspace(20, 25, 120).reshape(10, 12)
SCENE = "lidar scene scan.mat --bin-width 8ps"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    photons = lidar.simulate_scan(DELAY, 30, 5, window=(8, 64), pulse_width=0.24, seed=0)
    cells = np.empty(DELAY.size, dtype=object)
    cells[:] = np.split(np.round(photons.times / 0.008)[:, None], photons.offsets[1:-1])
    scipy.io.savemat("scan.mat", {"Ts": cells.reshape(DELAY.shape)})

    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.out + printed.err

    return run


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def test_the_demo_prints_its_true_error(run, tmp_path):
    printed = run("demo")
    result = pc.load("demo.nc")
    error = 1e3 * np.median(abs(result.distance - result.true_distance))
    assert error < 5
    assert f"{error:.1f} mm" in printed
    assert is_png(tmp_path / "demo.png")


@pytest.mark.parametrize(
    "flags",
    [
        "--pulse-width 0.24ns --reference peak",
        "",
        "--pulse-width 240ps --spatial --gate 10ns 40ns",
        "--response response.csv --solver matched_filter",
        "--pulse-width 0.2ns --pulse-tail 0.1ns --workers 1",
    ],
)
def test_a_scan_becomes_files(run, tmp_path, flags):
    times = np.arange(0, 10, 0.02)
    response = np.column_stack([times, np.round(5 + 1e4 * stats.norm.pdf(times, 3, 0.24))])
    np.savetxt("response.csv", response, "%g", ",", header="time (ns),counts", comments="")
    run(f"{SCENE} {flags} -o out.nc -o out.ply -o out.tif --field-of-view 20,15 --plot out.png")
    assert np.median(abs(pc.load("out.nc").delay - DELAY)) < 0.05
    assert is_png(tmp_path / "out.png")
    assert (tmp_path / "out.ply").read_bytes().startswith(b"ply")


@pytest.mark.parametrize("doppler", [False, True])
def test_a_trace_is_ranged(run, tmp_path, doppler):
    trace = lidar.simulate(velocity=30 * doppler, pulses=2000, duration=2e6, seed=0)
    np.savez("trace.npz", detections=trace.detections, pulses=trace.pulses)
    command = "lidar range trace.npz --bin-width 1ns --pulse-width 0.1ns"
    assert "--max-delay" in run(command, code=2)
    printed = run(f"{command} --max-delay 0.5us {'--doppler' * doppler} -o out.nc --plot out.png")
    result = pc.load("out.nc")
    assert abs(result.delay - 234) < 0.06
    assert abs(result.velocity - 30 * doppler) < 6
    assert "distance   35.0" in printed
    assert is_png(tmp_path / "out.png")


def test_a_histogram_is_ranged_but_has_no_velocity(run):
    times = np.arange(0, 50, 0.05)
    counts = np.random.default_rng(0).poisson(10 + 100 * stats.norm.pdf(times, 31.7, 0.2))
    np.savetxt(
        "h.csv", np.column_stack([times, counts]), "%g", ",", header="time (ns),counts", comments=""
    )
    run("lidar range h.csv --pulse-width 0.2ns -o out.nc --plot out.png")
    assert abs(pc.load("out.nc").delay - 31.7) < 0.02
    assert "Leave out --doppler" in run("lidar range h.csv --pulse-width 0.2ns --doppler", code=2)


def write_histogram(times, counts):
    table = np.column_stack([times, counts])
    np.savetxt("h.csv", table, "%g", ",", header="time (ns),counts", comments="")


def test_a_histogram_gives_its_own_pulse_and_two_returns(run, tmp_path):
    times, law = np.arange(0, 50, 0.05), stats.exponnorm(2, -0.3, 0.15)
    rate = 2 + 200 * law.pdf(times - 12) + 80 * law.pdf(times - 30)
    write_histogram(times, np.random.default_rng(0).poisson(rate))
    flags = "--max-returns 3 --distance-offset 9000 -o out.nc --plot out.png"
    printed, result = run(f"lidar range h.csv {flags}"), pc.load("out.nc")
    np.testing.assert_allclose(result.delay, [12, 30, np.nan], atol=0.03)
    assert result.attrs["pulse_width"] == pytest.approx(law.std(), rel=0.08)
    assert "return 2 of 2\ndistance   9004.49" in printed
    assert "misfit     False" in printed
    assert is_png(tmp_path / "out.png")
    write_histogram(times, np.random.default_rng(0).poisson(2, len(times)))
    assert "--pulse-width" in run("lidar range h.csv", code=2)


def test_a_piled_up_histogram_is_warned_of_or_corrected(run):
    photons = lidar.simulate_scan(
        [[20.0]],
        3e4,
        1e3,
        period=50,
        pulses=10_000,
        pulse_width=0.5,
        detector="synchronous",
        seed=0,
    )
    write_histogram(0.05 * np.arange(1000), np.histogram(photons.times, 1000, (-0.025, 49.975))[0])
    command = "lidar range h.csv --pulse-width 0.5ns --pulses 10000 -o out.nc --plot out.png"
    with warnings.catch_warnings(action="always"):
        assert "warning: The count rate is high" in run(command)
    assert "--period" in run(f"{command} --detector synchronous", code=2)
    assert "misfit     False" in run(f"{command} --detector synchronous --period 50ns")
    assert abs(pc.load("out.nc").delay - 20) < 0.03


def test_a_fluorescence_decay_is_a_misfit_and_no_pulse(run, shared_data):
    command = f"lidar range {shared_data}/lidar/v20_t3.ptu --channel 0 -o out.nc"
    assert "like fog or a decay" in run(command, code=2)
    printed = run(f"{command} --pulse-width 0.1ns")
    assert "Misfit: the model does not explain" in printed
    assert pc.load("out.nc").distance_stderr > 0.03


def test_every_return_reaches_the_point_clouds_and_the_picture(run, tmp_path):
    delay = np.stack([DELAY, np.where(DELAY > 22, 40, np.nan)], axis=2)
    photons = lidar.simulate_scan(delay, 40, 2, window=(8, 64), pulse_width=0.24, seed=0)
    result = lidar.reconstruct(photons, pulse_width=0.24, max_returns=2, false_alarm=1e-4)
    for name in ("out.las", "out.ply", "out.tif"):
        lidar.export(result, name, field_of_view=10)
    cloud = laspy.read("out.las")
    np.testing.assert_allclose(
        np.linalg.norm(cloud.xyz, axis=1), 0.1499 * delay[delay > 0], atol=0.03
    )
    assert np.count_nonzero(np.asarray(cloud.return_number) == 2) == np.count_nonzero(DELAY > 22)
    header, body = (tmp_path / "out.ply").read_bytes().split(b"end_header\n")
    assert b"return_number" in header
    assert list(body[28::30]) == list(cloud.return_number)
    np.testing.assert_allclose(
        tifffile.imread("out.tif", key=1), result.distance[..., 1], rtol=1e-6
    )
    assert "Strongest behind it" in [axes.get_title() for axes in lidar.plot_scene(result).axes]


def test_the_close_up_shows_the_object_and_not_the_larger_wall():
    delay = np.where(np.arange(400).reshape(20, 20) < 100, np.linspace(10, 11, 20), 50.0)
    photons = lidar.simulate_scan(delay, 40, 1, window=(0, 60), pulse_width=0.1, seed=0)
    figure = lidar.plot_scene(lidar.reconstruct(photons, pulse_width=0.1))
    np.testing.assert_allclose(figure.axes[1].images[0].get_clim(), [1.5, 1.65], atol=0.05)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{SCENE} --pulse-width 0.24 -o out.nc", "needs a unit"),
        (f"{SCENE} --pulse-width 0ns -o out.nc", "positive"),
        (f"{SCENE} -o nowhere/out.nc", "does not exist"),
        (f"{SCENE} -o scan.mat", "also an input"),
        (f"{SCENE} -o out.ply", "--field-of-view"),
        (f"{SCENE} -o out.nc --plot out.doc", "picture format"),
        (f"{SCENE} -o out.nc --solver mathced_filter", "matched_filter"),
        (f"{SCENE} -o out.nc --mask scan.mat", "real numbers"),
        (SCENE, "-o out.nc"),
        ("lidar scene scan.mat -o out.nc", "--bin-width"),
        ("lidar scene missing.mat -o out.nc", "missing.mat"),
        ("lidar range scan.mat --bin-width 8ps --pulse-width 1ns", "not one trace"),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(run, tmp_path, command, message):
    assert message in run(command, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.mat"]


@pytest.mark.parametrize("name", ["lidar-static", "lidar-doppler", "lidar-ablation"])
@pytest.mark.slow
def test_a_study_shows_consensus_ahead_of_lone_descents(name):
    success = pc.run_study(name, size="quick").success.sel(particles=20).mean(["setting", "trial"])
    labels = ["no seeding", "no seeding, no consensus"]
    swarm, alone = labels if "ablation" in name else ("Algorithm 1 + metric", "PG + metric")
    assert success.sel(solver="default") == 1
    assert success.sel(solver=swarm) > 0.6 > 0.3 > success.sel(solver=alone)


def test_a_gate_a_capture_and_offsets_have_flags(run):
    t, rng = 0.05 * np.arange(800), np.random.default_rng(0)
    stray, wall = 1 + 300 * stats.norm.pdf(t, 3, 0.1), 20 * stats.norm.pdf(t, 25, 0.1)
    for name, rates in (("dark", 20 * stray), ("lit", stray + wall)):
        np.save(f"{name}.npy", rng.poisson(rates))
    np.save("late.npy", np.full(DELAY.shape, 2.0))
    command = "lidar range lit.npy --bin-width 50ps --columns counts --pulse-width 0.1ns -o out.nc"
    for flags, delay in (("", 3), ("--gate 10ns 30ns", 25), ("--background dark.npy", 25)):
        run(f"{command} {flags}")
        assert pc.load("out.nc").delay == pytest.approx(delay, abs=0.03)
    assert "detected   False" in run(f"{command} --min-signal 1e5")
    assert "not both" in run(f"{command} --gate 1ns 9ns --max-delay 9ns", code=2)
    run(f"{SCENE} --pulse-width 0.24ns --delay-offset late.npy -o out.nc")
    np.testing.assert_allclose(pc.load("out.nc").delay, DELAY - 2, atol=0.2)
