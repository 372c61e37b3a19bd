"""The study runner: what it measures, and that breaks and workers change nothing."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from core import toy_study
from core.toy_study import PLAIN, prepare, toy

import proxicbo_core as pc
from proxicbo_core import study
from proxicbo_core._base.registry import registry
from proxicbo_core._cli.app import main
from proxicbo_core._study.checkpoint import Checkpoint

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def unbroken():
    return pc.run_study(toy())


@pytest.fixture
def registered():
    registry.cache_clear()
    pc.register(toy_study, "toy")
    yield
    registry.cache_clear()


def assert_same(first, second):
    xr.testing.assert_equal(first.drop_vars("time"), second.drop_vars("time"))


def command(*arguments, **environment):
    return subprocess.run(
        [sys.executable, "-m", "core.toy_study", "study", "toy", *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[1]), **environment},
        capture_output=True,
        text=True,
    )


def test_layout_and_round_trip(unbroken, tmp_path):
    for name in ("objective", "error", "success", "n_evals", "time", "first_error"):
        assert unbroken[name].sizes == {"solver": 2, "particles": 2, "setting": 2, "trial": 10}
        skipped = (unbroken.solver == "together") & (unbroken.particles == 30)
        assert (unbroken[name].isnull() == skipped).all()
    assert unbroken.first_truth.dims == ("setting", "trial")
    assert unbroken.floor.values.tolist() == [0.1, 0.2]
    assert unbroken.reference_first_error.units == "m"
    pc.save(unbroken, tmp_path / "out.nc")
    xr.testing.assert_identical(pc.load(tmp_path / "out.nc"), unbroken)


def test_success_is_judged_against_the_known_minimum(unbroken):
    np.testing.assert_allclose(unbroken.reference_objective, 1, atol=1e-12)
    alone = unbroken.sel(solver="alone")
    assert (alone.success == (alone.objective < 1.001)).all()
    assert 0 < alone.success.mean() < 1
    assert (alone.error >= abs(alone.first_error)).all()


def test_the_reference_descends_from_a_truth_that_is_not_the_minimiser():
    def shifted(rng, depth, count):
        trials = prepare(rng, depth, count)
        return replace(trials, truth=trials.truth + np.array([0.06, 0.08]))

    result = pc.run_study(toy("quick", prepare=shifted))
    np.testing.assert_allclose(result.reference_objective, 1, atol=1e-9)
    np.testing.assert_allclose(result.reference_error, 0.1, atol=1e-5)


def test_solvers_share_data_and_start_and_data_are_made_once():
    made, starts = [], []

    def own(problem, setting, start, seed):
        starts.append(start)
        return pc.solve(problem, start=start, seed=seed, **PLAIN | {"max_steps": 0})

    solvers = {"a": PLAIN | {"max_steps": 0}, "b": {"solver": "pg", "plain": True, "max_steps": 0}}
    plan = toy(
        prepare=lambda *arguments: made.append(prepare(*arguments)) or made[-1],
        solvers=solvers | {"c": own},
        particles=[5],
    )
    result = pc.run_study(plan, trials=4)
    assert len(made) == 2
    best_start = made[0].problem.f.value(starts[0]).min(axis=1)
    np.testing.assert_array_equal(result.objective[:, 0, 0], [best_start] * 3)


def test_a_method_that_seeds_gets_its_seeding():
    def seeded(rng, depth, count):
        trials = prepare(rng, depth, count)
        trials.problem.seeding = lambda objective, rng, particles, attempt: np.repeat(
            objective.f.centres[:, None], particles, axis=1
        )
        return trials

    idle = PLAIN | {"max_steps": 0}
    solvers = {"off": idle, "on": idle | {"seeding": True}}
    result = pc.run_study(toy("quick", prepare=seeded, solvers=solvers))
    assert result.success.mean(["particles", "setting", "trial"]).values.tolist() == [0, 1]


def test_seeds_and_trials_differ(unbroken):
    other = pc.run_study(toy("quick"), seed=1)
    truths = [*unbroken.first_truth.values[0], *other.first_truth.values[0]]
    assert len(set(truths)) == 14


def test_a_run_is_extended_without_repeating_work(unbroken, tmp_path):
    calls = []
    plan = toy(prepare=lambda *arguments: calls.append(1) or prepare(*arguments))
    for trials, units in ((3, 2), (10, 6), (5, 6), (10, 6)):
        result = pc.run_study(plan, trials=trials, checkpoint=tmp_path / "kept.nc")
        assert_same(result, unbroken.isel(trial=slice(trials)))
        assert len(calls) == units


@pytest.mark.slow
def test_killed_twice_then_finished_on_workers(unbroken, tmp_path):
    out, kept = tmp_path / "out.nc", tmp_path / "out.checkpoint.nc"
    for fuse in ("200", "330"):
        assert command("-o", out, TOY_FUSE=fuse, TOY_SIGNAL="SIGKILL").returncode == -signal.SIGKILL
    assert 2 <= pc.load(kept).sizes["unit"] < 6
    assert not out.exists()
    finished = command("-o", out, "--workers", 2)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert_same(pc.load(out), unbroken)


@pytest.mark.usefixtures("registered")
def test_ctrl_c_keeps_only_finished_units(unbroken, tmp_path, monkeypatch, capsys):
    arguments = ["study", "toy", "-o", str(tmp_path / "out.nc")]
    monkeypatch.setenv("TOY_SIGNAL", "SIGINT")
    monkeypatch.setenv("TOY_FUSE", "330")
    with pytest.raises(SystemExit, match="130"):
        main(arguments)
    assert "out.checkpoint.nc" in capsys.readouterr().err
    assert 2 <= pc.load(tmp_path / "out.checkpoint.nc").sizes["unit"] < 6
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert_same(pc.load(tmp_path / "out.nc"), unbroken)


def test_ctrl_c_that_a_study_swallows_still_stops_it(tmp_path, monkeypatch):
    def pilot(rng, depth, count):
        trials = prepare(rng, depth, count)
        assert (pc.solve(trials.problem, **PLAIN).status == "interrupted").all()
        return trials

    monkeypatch.setenv("TOY_SIGNAL", "SIGINT")
    monkeypatch.setenv("TOY_FUSE", "3")
    with pytest.raises(KeyboardInterrupt):
        pc.run_study(toy(prepare=pilot), checkpoint=tmp_path / "kept.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "options", "named"),
    [
        ({}, {"seed": 1}, "seed was 0"),
        ({}, {"size": "full"}, "size"),
        ({"batch": 2}, {}, "batch"),
        ({"settings": [0.5, 3.0]}, {}, "settings was"),
        ({"solvers": {"alone": PLAIN, "together": PLAIN}}, {}, "solvers"),
        ({"skip": None}, {}, "cells"),
        ({"parameters": {"matrix": np.eye(2)}}, {}, "parameters"),
    ],
)
def test_a_checkpoint_from_other_settings_is_refused(tmp_path, changes, options, named):
    kept = tmp_path / "kept.nc"
    pc.run_study(toy(), trials=1, checkpoint=kept)
    before = kept.read_bytes()
    with pytest.raises(pc.InputError, match=f"other settings: {named}"):
        pc.run_study(toy(**changes), checkpoint=kept, **options)
    assert kept.read_bytes() == before


def test_other_files_are_not_taken_for_checkpoints(tmp_path):
    kept = Path(shutil.copy(SAMPLES / "study.nc", tmp_path))
    with pytest.raises(pc.InputError, match="not a study's checkpoint"):
        pc.run_study(toy(), checkpoint=kept)
    kept.write_bytes((SAMPLES / "study.checkpoint.nc").read_bytes()[:3000])
    with pytest.raises(pc.InputError, match="cannot be read"):
        pc.run_study(toy(), checkpoint=kept)


def test_the_samples_of_format_1_open():
    result = pc.load(SAMPLES / "study.nc")
    assert "together" in study.table(result)
    path = SAMPLES / "study.checkpoint.nc"
    records = Checkpoint(path, json.loads(pc.load(path).design), {}).records
    np.testing.assert_array_equal(records[1, 0]["objective"], result.objective[:, :, 1])


def test_the_trials_of_an_earlier_release_are_kept_and_named(unbroken, tmp_path):
    path = tmp_path / "old.nc"
    pc.run_study(toy(), trials=1, checkpoint=path)
    stored = pc.load(path)
    design = json.loads(stored.design) | {"proxicbo-core": "0.3.0"}
    stored["objective"] += 1
    pc.save(stored.assign_attrs(design=json.dumps(design)), path)
    for _ in range(2):
        with pytest.warns(UserWarning, match="made by proxicbo-core 0.3.0"):
            result = pc.run_study(toy(), checkpoint=path)
        assert result.attrs["earlier_releases"] == "proxicbo-core 0.3.0"
        added = (result.objective - unbroken.objective).mean(["solver", "particles", "setting"])
        np.testing.assert_allclose(added[[0, -1]], [1, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("seconds", "first_line"), [(1200, "about 8 hours"), (None, "timing the first of 6")]
)
def test_a_full_run_says_first_how_long(seconds, first_line, capsys):
    pc.run_study(toy("full", seconds=seconds), size="full")
    declared, measured = capsys.readouterr().err.splitlines()
    assert first_line in declared
    assert "5 batches" in measured


@pytest.mark.usefixtures("registered")
def test_command_lists_prints_and_plots(tmp_path, capsys):
    out, picture = str(tmp_path / "out.nc"), tmp_path / "out.svg"
    for arguments in ([], ["toy", "--quick", "-o", out, "--plot", str(picture)]):
        with pytest.raises(SystemExit, match="0"):
            main(["study", *arguments])
    printed = capsys.readouterr().out
    assert "toy" in printed.splitlines()
    assert "Ripples (4 trials" in printed
    assert "success rate" in picture.read_text()


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("toy", "Name the result file"),
        ("tyo -o a.nc", "Did you mean 'toy'"),
        ("toy -o a.nc --quick --full", "not both"),
        ("toy -o a.nc --trials 0", "trials must be"),
        ("toy -o missing/a.nc", "does not exist"),
        ("toy -o a.nc --plot a.xyz", "no picture format"),
    ],
)
def test_command_refuses_before_it_runs(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main(["study", *arguments.split()])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"particles": [3, 3]}, "distinct"),
        ({"solvers": {}}, "nothing to run"),
        ({"solvers": {"a": {"seed": 1}}}, "the study owns"),
        ({"curves": {"floor": [1]}}, "one number for each setting"),
        ({"panels": [study.Panel("sucess")]}, "Did you mean 'success'"),
        ({"prepare": lambda rng, depth, count: prepare(rng, depth, 1)}, "asked for 4"),
        ({"prepare": lambda *given: replace(prepare(*given), truth=[0])}, "truth has shape"),
        ({"prepare": lambda *given: replace(prepare(*given), extras={"x": [1, 2]})}, "'x' has"),
        ({"prepare": lambda *given: replace(prepare(*given), extras={"time": 1})}, "two variables"),
    ],
)
def test_mistakes_of_an_author(changes, message):
    with pytest.raises(pc.InputError, match=message):
        pc.run_study(toy(**changes))


def test_plot_draws_the_statistics(unbroken):
    figure = study.plot(unbroken)
    assert len(figure.axes) == 5
    curve = figure.axes[0].containers[0].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), unbroken.success[0, :, 0].mean("trial"))
    np.testing.assert_allclose(figure.axes[2].lines[-1].get_ydata(), [0.1, 0.2])
    np.testing.assert_allclose(figure.axes[4].lines[1].get_ydata(), unbroken.first_error[1, 0, 1])
