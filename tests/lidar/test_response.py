"""Pulse responses as labs have them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import proxicbo_lidar as lidar
from benchmarks.lidar.response import moved_ranges, real_responses
from proxicbo_core import InputError
from proxicbo_core._cli.app import main
from proxicbo_lidar import Pulse
from proxicbo_lidar._files.response import pulse_in_file

LAW = stats.exponnorm(1.5, 3, 0.08)
TIMES = 0.01 * np.arange(1200)
CLEAN = 1e3 * LAW.pdf(TIMES)


def assert_is_the_pulse(pulse, tolerance=0.03):
    assert pulse.width == pytest.approx(LAW.std(), rel=2 * tolerance)
    t = np.linspace(-0.5, 1, 100)
    assert pulse.density(t) == pytest.approx(LAW.pdf(t + LAW.mean()), abs=3.2 * tolerance)


@given(st.integers(0, len(TIMES)), st.sampled_from([None, 0.2, 20]))
def test_a_pulse_may_lie_anywhere_in_the_period(shift, floor):
    counts = CLEAN if floor is None else np.random.default_rng(0).poisson(5 * CLEAN + floor)
    assert_is_the_pulse(Pulse.measured(TIMES, np.roll(counts, shift)))


@pytest.mark.parametrize("shift", [-295, -305, -320, -380])
def test_a_pulse_across_the_ends(shift):
    assert_is_the_pulse(Pulse.measured(TIMES, np.roll(CLEAN, shift)), 0.005)


@pytest.mark.parametrize(("first", "last"), [(270, 360), (290, 330), (250, 500), (300, 600)])
def test_a_record_that_is_cut_off_is_left_in_order(first, last):
    times, counts = TIMES[first:last], CLEAN[first:last]
    width = np.sqrt(np.cov(times, aweights=counts, ddof=0))
    assert Pulse.measured(times, counts).width == pytest.approx(width, rel=0.02)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("unit", [None, 1e-9, 1, 1e3])
def test_unnamed_columns_with_fractional_counts(tmp_path, unit):
    counts = np.roll(CLEAN / CLEAN.max(), -305)
    np.savetxt(tmp_path / "a.dat", counts if unit is None else np.c_[TIMES * unit, counts])
    assert_is_the_pulse(pulse_in_file(tmp_path / "a.dat", {}, 0.01))


def test_a_unit_that_is_inferred_is_named(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[TIMES / 1e3, CLEAN])
    with pytest.warns(UserWarning, match="read in us"):
        assert_is_the_pulse(pulse_in_file(tmp_path / "a.npy", {}, 0.1))


def test_a_response_less_its_background(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).poisson(20 * CLEAN + 30) - 30.0)
    assert_is_the_pulse(pulse_in_file(tmp_path / "a.npy", {}, 0.01))


def test_a_response_as_a_list_of_times(tmp_path):
    np.save(tmp_path / "a.npy", np.round(LAW.rvs(100_000, random_state=0) / 0.01))
    assert_is_the_pulse(pulse_in_file(tmp_path / "a.npy", {}, 0.01), 0.05)


def test_the_advice_names_a_flag_that_reaches_the_response(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("irf.npz", before=CLEAN, after=CLEAN)
    np.savez("a.npz", time_ns=LAW.rvs(300, random_state=0) + 20)
    command = "lidar range a.npz --response irf.npz"
    for advice, answer in [("variable=...", "variable=after"), ("bin_width=", "bin_width=10ps")]:
        with pytest.raises(SystemExit, match="2"):
            main(command.split())
        assert f"--response-option {advice}" in capsys.readouterr().err
        command += f" --response-option {answer}"
    with pytest.raises(SystemExit, match="0"):
        main(command.split())


def test_whole_steps_without_a_unit_are_not_guessed(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[1e3 * TIMES, CLEAN], "%.0f")
    with pytest.raises(InputError, match="--response-option bin_width"):
        pulse_in_file(tmp_path / "a.txt", {}, 0.004)


def test_real_responses(shared_data):
    wrapped, columns = (
        shared_data / "lidar/response_wrapped.npy",
        shared_data / "lidar/response_headerless.dat",
    )
    table = np.loadtxt(columns)[:, 1]
    for path, counts in (
        # Its second peak stands apart.
        (wrapped, np.roll(np.load(wrapped), 200)[190:300]),
        (columns, table[500:800] - table[2000:].mean()),
    ):
        width = 0.008 * np.sqrt(np.cov(np.arange(len(counts)), aweights=counts.clip(0)))
        assert pulse_in_file(path, {}, 0.008).width == pytest.approx(width, rel=0.03)


@pytest.mark.slow
def test_no_handling_of_a_real_response_moves_a_range(shared_data):
    for name, counts in real_responses(shared_data / "lidar").items():
        moved = np.array([*moved_ranges(counts, np.random.default_rng(0))])
        assert np.isnan(moved).sum() <= 2
        # That one peaks at 90 counts, so a floor of 2 hides the end of its tail.
        assert np.nanmax(np.abs(moved)) < (0.2 if name == "response_wrapped" else 0.06)


@pytest.mark.parametrize("rolled", [0, 700])
def test_closed_bins_do_not_hide_the_floor(rolled):
    counts = np.roll(np.pad(np.random.default_rng(0).poisson(5 * CLEAN + 300), (40, 900)), rolled)
    assert_is_the_pulse(Pulse.measured(0.01 * np.arange(len(counts)), counts))


def test_a_measurement_that_is_cut_off_is_refused_unless_its_floor_is_given():
    times, counts = TIMES[:330], np.random.default_rng(0).poisson(5 * CLEAN + 50)[:330]
    with pytest.raises(InputError, match=r"ends at .* floor"):
        Pulse.measured(times, counts)
    width = np.sqrt(np.cov(times, aweights=CLEAN[:330], ddof=0))
    assert Pulse.measured(times, counts, floor=50).width == pytest.approx(width, rel=0.03)


def test_a_window_leaves_a_second_pulse_out():
    counts = np.random.default_rng(0).poisson(5 * (CLEAN + np.roll(CLEAN, 500)) + 5)
    assert_is_the_pulse(Pulse.measured(TIMES, counts, window=(1, 6)))


def test_coarse_bins_do_not_widen_the_pulse():
    edges = 0.12 * np.arange(101)
    counts = np.random.default_rng(0).poisson(1e7 * np.diff(stats.norm.cdf(edges, 5, 0.1)) + 20)
    assert Pulse.measured(edges[1:], counts).width == pytest.approx(0.1, rel=0.02)


def test_noise_alone_is_no_pulse():
    with pytest.raises(InputError, match=r"no peak|floor"):
        Pulse.measured(TIMES, np.random.default_rng(0).poisson(20, len(TIMES)))


@pytest.mark.parametrize("photons", [40, 3000])
def test_a_rough_table_is_fitted_to_its_optimum(photons):
    rng, t = np.random.default_rng(0), np.linspace(-4, 4, 161)
    pulse = Pulse(0.05, stats.norm.pdf(t) * rng.lognormal(0, 0.3, t.size))
    scan = lidar.simulate_scan(
        np.full((1, 30), 50.0), photons, 20, window=(0, 99), pulse=pulse, seed=0
    )
    result = lidar.reconstruct(scan, pulse=pulse, seed=0).squeeze()
    short = []
    for n, times in enumerate(np.split(scan.times, scan.offsets[1:-1])):
        signal, background = result.signal.values[n], result.background.values[n]
        rates = background + signal * pulse.density(times - np.arange(49, 51, 0.005)[:, None])
        short.append(result.objective[n] - (signal + 99 * background - np.log(rates).sum(1).max()))
    assert np.mean(result.converged.values & (np.array(short) > 1)) < 0.2


def test_the_command_shows_what_was_made_of_a_response(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).poisson(20 * CLEAN + 30))
    flags = f"--bin-width 10ps --columns counts --plot {tmp_path / 'a.png'}"
    with pytest.raises(SystemExit, match="0"):
        main(f"lidar response {tmp_path / 'a.npy'} {flags}".split())
    shown = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    assert float(shown["centroid"]) == pytest.approx(LAW.mean(), abs=0.002)
    assert float(shown["floor"]) == pytest.approx(30, abs=1)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len(lidar.plot_pulse(Pulse.gaussian(1)).axes) == 2


def test_times_in_seconds_draw_a_warning():
    t = np.linspace(0, 10, 200)
    with pytest.warns(UserWarning, match="give them in ns"):
        lidar.Pulse.measured(1e-9 * t, np.exp(-((t - 5) ** 2)))


FLOORS = {
    "lower after the pulse": np.where(TIMES < 3, 1.04, 1),
    "far lower after it": np.where(TIMES < 3, 1.6, 1),
    "recovering": 1 - 0.15 * (TIMES > 3) * np.exp(-abs(TIMES - 3) / 3),
    "higher after the pulse": np.where(TIMES < 3, 1, 1.3),
    "decaying": 2 * np.exp(-TIMES / 6),
    "with soft ends": np.minimum(TIMES / 0.5, (12 - TIMES) / 2).clip(max=1),
    "rising": 1 + TIMES / 200,
    "falling": 1 - TIMES / 200,
    "with stray light": 1 + 0.04 * np.roll(CLEAN, 500) / 10,
    "with stray light before": 1 + 0.04 * np.roll(CLEAN, -200) / 10,
}


@pytest.mark.parametrize("floor", list(FLOORS))
def test_a_floor_that_is_not_flat_moves_no_range(floor):
    counts = np.random.default_rng(0).poisson(100 * CLEAN + 2000 * FLOORS[floor])
    pulse = Pulse.measured(TIMES, counts)
    cube = np.random.default_rng(1).poisson(0.2 * CLEAN + 0.01, (2, 10, len(TIMES)))
    result = lidar.reconstruct(lidar.Photons.from_histograms(cube, bin_width=0.01), pulse=pulse)
    assert result.delay.mean() == pytest.approx(LAW.mean(), abs=0.1 * LAW.std())
    assert result.misfit.mean() < 0.2


@pytest.mark.parametrize("ghost", [0, 0.2])
def test_a_part_that_stands_apart_is_modelled_only_if_the_scan_shows_it(ghost):
    rng, late = np.random.default_rng(0), np.roll(CLEAN, 400)
    pulse = Pulse.measured(TIMES, rng.poisson(50 * (CLEAN + 0.2 * late) + 5))
    cube = rng.poisson(0.05 * (CLEAN + ghost * late) + 0.01, (2, 10, len(TIMES)))
    result = lidar.reconstruct(lidar.Photons.from_histograms(cube, bin_width=0.01), pulse=pulse)
    assert result.delay.mean() == pytest.approx(LAW.mean(), abs=0.005)
    assert result.misfit.mean() < 0.2


def test_a_window_around_the_pulse_keeps_the_floor_of_the_whole_record():
    counts = np.random.default_rng(0).poisson(20 * CLEAN + 3000)
    assert_is_the_pulse(Pulse.measured(TIMES, counts, window=(2.7, 3.9)))
