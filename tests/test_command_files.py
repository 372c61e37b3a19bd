"""No command loses a file: not to its own output, to a full disk or to Ctrl-C."""

import contextlib
import functools
import os
import resource
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import typer
import xarray as xr
from matplotlib.figure import Figure

import proxicbo_core as pc
import proxicbo_imaging as imaging
import proxicbo_lidar as lidar
from proxicbo_core import kit
from proxicbo_core._cli.app import main
from proxicbo_imaging._cli import restore as restore_command
from proxicbo_quantization import simulate, write_measurement
from proxicbo_standard import read_array

SCENE = "lidar scene scan.npy --bin-width 0.1ns"
RANGE = "lidar range clicks.npy --bin-width 1ns --pulse-width 0.2ns"
PULSE = np.exp(-(((np.arange(200) - 100) / 2) ** 2) / 2)
RESULT = xr.Dataset({"status": "converged"}, attrs={"format_version": 1})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    np.save("scan.npy", rng.poisson(0.01 + 4 * PULSE, (4, 4, 200)))
    np.save("clicks.npy", 100.0 * np.arange(50) + rng.normal(40, 0.2, 50))
    np.savez("signal.npz", signal=[1.25, 0, -0.5, 0.75])
    np.savez("bits.npz", bits=np.ones(8), matrix=np.ones((8, 4)), dither=np.zeros(8), omega=1)
    tifffile.imwrite("photo.tif", rng.integers(0, 255, (8, 8), dtype="u1"))
    with h5py.File("all.h5", "w") as file:
        file["run/image"], file["run/mask"] = np.eye(8), np.eye(4)
        file["run/counts"], file["run/sync"] = np.rint(1000 * PULSE), 100.0 * np.arange(50)
        file["other/sync"], file["other/cube"] = np.arange(9.0), np.ones((2, 2, 9))
        file["run/cube"] = np.load("scan.npy")


def run(line):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    return stop.value.code


def contents():
    return {path.name: path.exists() and path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "link", "source"),
    [
        ("sparse encode signal.npz -o signal.npz", None, None),
        ("sparse encode signal.npz:signal -o out.npz", "out.npz", "signal.npz"),
        ("sparse recover bits.npz --basis all.h5:run/mask -o out.nc", "out.png", "all.h5"),
        ("image encode photo.tif -o out.npz", "out.npz", "photo.tif"),
        ("image recover bits.npz -o out.nc", "out.nc", "bits.npz"),
        ("image restore all.h5:run/image -o all.h5", None, None),
        ("image restore photo.tif --mask all.h5:run/image -o out.tif", "out.tif", "all.h5"),
        ("image restore photo.tif --kernel all.h5:run/mask -o out.nc", "out.nc", "all.h5"),
        ("image restore all.h5:run/image --truth photo.tif -o photo.tif", None, None),
        ("image restore photo.tif -o out.png --plot out.png", None, None),
        (f"{SCENE} --response all.h5:run/counts -o out.nc", "out.nc", "all.h5"),
        (f"{SCENE} --mask all.h5:run/mask --plot out.png", "out.png", "all.h5"),
        (f"{SCENE} -o out.tif -o out.tif", None, None),
        (f"{RANGE} --pulse-file all.h5:run/sync -o all.h5", None, None),
        ("demo -o out.png --plot out.png", None, None),
        ("solve any --option data=all.h5 -o out.nc", "out.nc", "all.h5"),
        ("study any -o all.h5", "all.checkpoint.nc", "all.h5"),
    ],
)
@pytest.mark.parametrize("make_link", [os.symlink, os.link])
def test_an_output_replaces_no_other_file(line, link, source, make_link, capsys):
    if link:
        make_link(source, link)
    before = contents()
    assert run(line) == 2
    assert "is also an input" in capsys.readouterr().err
    assert contents() == before


def test_a_later_command_may_replace_what_an_earlier_one_read():
    assert run("sparse encode signal.npz -o out.npz") == 0
    assert run("sparse simulate --size 20 -o signal.npz") == 0
    assert read_array("signal.npz:signal").size == 20


def test_a_group_may_follow_the_file_everywhere():
    assert read_array("all.h5:/run/mask").tolist() == np.eye(4).tolist()
    assert imaging.load_image("all.h5:run/image").tolist() == np.eye(8).tolist()
    assert lidar.read_photons("all.h5:run/cube", bin_width=0.1).shape == (4, 4)
    trace = lidar.read_trace("clicks.npy", bin_width=1, pulse_file="all.h5:run/sync")
    assert len(trace.pulses) == 50
    with pytest.raises(pc.InputError, match="no variable 'run/none'"):
        read_array("all.h5:run/none")


def test_a_replaced_file_keeps_its_mode_and_its_link():
    Path("real.nc").touch(0o600)
    Path("link.nc").symlink_to("real.nc")
    pc.save(RESULT, "link.nc")
    assert Path("link.nc").is_symlink()
    assert Path("real.nc").stat().st_mode & 0o777 == 0o600
    assert pc.load("real.nc").status == "converged"


WRITERS = {
    "out.nc": lambda path: pc.save(scene(), path),
    "out.jpg": lambda path: kit.save_figure(Figure((1, 1)), path),
    "out.pdf": lambda path: kit.save_figure(Figure((1, 1)), path),
    "maps.tif": lambda path: lidar.export(scene(), path),
    "out.ply": lambda path: lidar.export(scene(), path, field_of_view=2),
    "out.las": lambda path: lidar.export(scene(), path, field_of_view=2),
    "out.npz": lambda path: write_measurement(simulate(size=20, seed=0), path),
    "out.mat": lambda path: write_measurement(simulate(size=20, seed=0), path),
    **dict.fromkeys(
        ["out.tif", "out.ome.tif", "out.png", "out.fits", "out.fits.gz", "out.npy"],
        lambda path: restore_command(Path("photo.tif"), Path(path), weight=0.01),
    ),
}


@functools.cache
def scene():
    photons = lidar.simulate_scan(
        np.full((3, 3), 20.0), 30, 2, window=(0, 50), pulse_width=0.2, seed=0
    )
    return lidar.reconstruct(photons, pulse_width=0.2, seed=0)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.usefixtures("capsys")  # What is printed then goes to no file.
def test_a_full_disk_is_an_error_that_keeps_the_earlier_file(name):
    with contextlib.suppress(typer.Exit):
        WRITERS[name](name)
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, len(before[name]) // 2, len(before[name]) - 3):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="unchanged"):
                WRITERS[name](name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "demo -o out.csv",
        "solve any -o out.json",
        "study any -o out.txt",
        "sparse recover bits.npz -o out.npz",
        "image recover bits.npz -o out.tif",
        "image restore photo.tif -o out.mat",
        f"{RANGE} -o out.csv",
    ],
)
def test_an_unknown_suffix_is_refused_before_the_work(line, capsys):
    before = contents()
    assert run(line) == 2
    assert "cannot be written" in capsys.readouterr().err
    assert contents() == before


def test_an_interrupted_result_goes_beside_a_good_one(capsys):
    pc.save(RESULT, "out.nc")
    for number in (1, 2):
        with pytest.raises(SystemExit, match="130"):
            kit.write_outputs(RESULT.assign(status="interrupted"), (Path("out.nc"), pc.save))
        assert capsys.readouterr().out == f"Wrote out.interrupted-{number}.nc\n"
        assert pc.load(f"out.interrupted-{number}.nc").status == "interrupted"
    assert pc.load("out.nc").status == "converged"


def test_ctrl_c_waits_for_the_files():
    def write(result, path):
        signal.raise_signal(signal.SIGINT)
        pc.save(result, path)

    with pytest.raises(SystemExit, match="130"):
        kit.write_outputs(RESULT, (Path("a.nc"), write), (Path("b.nc"), pc.save))
    assert pc.load("a.nc").status == pc.load("b.nc").status == "converged"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
