"""Frames and tiles: what is finished is kept, and what cannot be done costs the rest nothing."""

import collections
import contextlib
import signal
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client

import proxicbo_core as pc
import proxicbo_imaging as imaging
from proxicbo_core._base import budget
from proxicbo_core._cli.app import main
from proxicbo_imaging._restore import tiles
from proxicbo_imaging._restore.recipe import Recipe


@pytest.fixture
def stack():
    return np.random.default_rng(0).normal(imaging.load_image("camera", 24), 0.05, (4, 24, 24))


@pytest.fixture
def runs(monkeypatch):
    """The shape of each part that was restored. The third is cut short if ``runs.press``."""
    shapes, run = collections.UserList(), Recipe.run

    def watched(self, part, **changes):
        shapes.append(part.shape)
        if len(shapes) == 3 and shapes.press:
            signal.raise_signal(signal.SIGINT)
        return run(self, part, **changes)

    shapes.press = False
    monkeypatch.setattr(Recipe, "run", watched)
    return shapes


def test_ctrl_c_keeps_the_finished_frames(stack, runs):
    runs.press = True
    cut = imaging.restore(stack, axes="TYX", seed=0)
    whole = imaging.restore(stack, axes="TYX", seed=0)
    assert cut.status.values.tolist() == ["converged"] * 2 + ["interrupted"] * 2
    np.testing.assert_array_equal(cut.solution[:2], whole.solution[:2])
    assert cut.solution[2:].isnull().all()


def test_the_command_writes_the_finished_frames_after_ctrl_c(stack, runs, tmp_path):
    runs.press = True
    source, output = tmp_path / "in.tif", tmp_path / "out.tif"
    counts = (1000 * stack + 500).astype(np.uint16)
    tifffile.imwrite(source, counts, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(SystemExit, match="130"):
        main(["image", "restore", str(source), "-o", str(output)])
    assert np.isfinite(tifffile.imread(output)).all(axis=(1, 2)).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_frame_that_cannot_be_restored_costs_the_others_nothing(stack, lazy):
    whole = imaging.restore(stack, axes="TYX", seed=0)
    stack[1] = np.nan
    given = da.from_array(stack) if lazy else stack
    with contextlib.nullcontext() if lazy else pytest.warns(UserWarning, match="failed"):
        result = imaging.restore(given, axes="TYX", seed=0).compute()
    assert result.status.values.tolist() == ["converged", "failed", "converged", "converged"]
    np.testing.assert_allclose(result.solution[2:], whole.solution[2:])


def test_the_time_goes_to_finishing_frames(stack, monkeypatch):
    """A clock that runs only while the third frame is restored."""
    run, now, frames = Recipe.run, [0.0], []

    def slow_on_the_third(self, part, **changes):
        frames.append(changes["max_seconds"].left)
        now[0] += 100 * (len(frames) == 3)
        return run(self, part, **changes)

    monkeypatch.setattr(Recipe, "run", slow_on_the_third)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: now[0]))
    result = imaging.restore(stack, axes="TYX", max_seconds=90)
    assert frames == [90] * 3
    assert result.status.values.tolist() == ["converged"] * 2 + ["budget"] * 2
    assert result.solution[2:].isnull().all()


@pytest.mark.filterwarnings("ignore:Some frames")
@pytest.mark.parametrize("blank", [0, np.nan, np.inf])
def test_a_blank_first_frame_does_not_decide_the_camera(blank):
    frame = np.random.default_rng(0).poisson(300 * imaging.load_image("camera", 48) + 20)
    alone = imaging.restore(frame, camera=True, weight=1)
    series = np.stack([np.full(frame.shape, blank), frame])
    result = imaging.restore(series, axes="TYX", camera=True, weight=1)
    np.testing.assert_allclose(result.solution[1], alone.solution)


@pytest.mark.filterwarnings("ignore:Some frames")
def test_a_wrong_option_of_a_lazy_series_is_raised(stack):
    with pytest.raises(pc.InputError, match="weight"):
        imaging.restore(da.from_array(stack), axes="TYX", weight=-1).compute(scheduler="sync")


def test_each_lazy_frame_is_restored_once(stack, runs):
    imaging.restore(da.from_array(stack), axes="TYX").compute()
    assert runs == [(24, 24)] * 4


def test_a_lazy_graph_grows_in_proportion():
    def graph(frames):
        return imaging.restore(da.zeros((frames, 8, 8)), axes="TYX").__dask_graph__()

    short, long = graph(10), graph(300)
    assert len(long.layers) == len(short.layers)
    assert len(long) <= 30 * len(short)


def test_a_tile_reads_its_window_only_when_its_turn_comes(monkeypatch, runs):
    monkeypatch.setattr(tiles, "_TILE", 80 * 80)
    data, restored_before = np.random.default_rng(0).normal(size=(192, 192)), []

    def read(block):
        restored_before.append(len(runs))
        return block

    image = da.from_array(data, 16).map_blocks(read, meta=np.empty((0, 0)))
    imaging.restore(image, weight=1).compute(scheduler="synchronous")
    assert len(runs) > 4
    assert set(restored_before) == set(range(len(runs)))


def test_tiles_of_data_that_a_cluster_holds(monkeypatch):
    monkeypatch.setattr(tiles, "_TILE", 80 * 80)
    image = da.from_array(np.random.default_rng(0).normal(size=(96, 96)), 40)
    wanted = imaging.restore(image, weight=1).compute()
    local = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=1, **local):
        found = imaging.restore(image.persist(), weight=1).compute()
    np.testing.assert_array_equal(found.solution, wanted.solution)


def test_a_blur_far_wider_than_a_volume_is_refused_at_once():
    volume = np.random.default_rng(0).normal(size=(32, 32, 32))
    with pytest.raises(pc.InputError, match="width is in pixels"):
        imaging.restore(volume, blur=30)
    cut = imaging.restore(volume, blur=30, boundary="reflect", max_seconds=1e-3)
    assert cut.status == "budget"
