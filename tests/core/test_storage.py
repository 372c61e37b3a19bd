"""Results on disk."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import proxicbo_core as pc

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def result():
    bounds = {"a": (0, 5), "b": (0, 5)}
    call = {"bounds": bounds, "history": "cloud", "seed": 3}  # fixed seed
    return pc.minimize(lambda x: ((x - [1, 2]) ** 2).sum(), **call)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_a_result_survives_netcdf_unchanged(result, engine, tmp_path):
    result.to_netcdf(tmp_path / "out.nc", engine=engine)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc", engine=engine), result)


def test_a_result_says_how_it_was_made(result):
    assert (result.attrs["solver"], result.attrs["seed"]) == ("proxicbo", 3)
    assert json.loads(result.attrs["settings"])["history"] == "cloud"
    assert json.loads(result.attrs["versions"])["numpy"] == np.__version__


def test_a_result_of_format_1_still_opens():
    old = pc.load(SAMPLES / "result-v1.nc")
    assert old.solution.sel(parameter="b") == pytest.approx(2)
    assert (old.status.item(), old.converged.item()) == ("converged", True)
    assert old.history_objective.dims == ("step",)


def test_a_result_with_complex_values_still_opens():
    old = pc.load(SAMPLES / "result-v1-complex.nc")
    np.testing.assert_allclose(old.best_fit, 2 * np.exp(1j * np.arange(4)))


def test_a_failed_write_keeps_the_old_file(result, tmp_path):
    pc.save(result, tmp_path / "out.nc")
    with pytest.raises(ValueError, match="cannot serialize"):
        pc.save(result.assign(bad=("n", [object()])), tmp_path / "out.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]
    xr.testing.assert_identical(pc.load(tmp_path / "out.nc"), result)


def test_files_that_cannot_be_read_are_explained(result, tmp_path):
    pc.save(result.assign_attrs(format_version=99), tmp_path / "newer.nc")
    pc.save(xr.Dataset(), tmp_path / "foreign.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:2000])
    messages = {"newer": "Upgrade", "foreign": "not a ProxiCBO", "cut": "whole", "none": "no file"}
    for name, message in messages.items():
        with pytest.raises(pc.InputError, match=message):
            pc.load(tmp_path / f"{name}.nc")


def test_complex_numbers_open_in_xarray_and_as_they_were_once_stored(tmp_path):
    result = xr.Dataset({"fit": ("x", [1 + 2j, -3j], {"units": "V"})}, attrs={"format_version": 1})
    pc.save(result, tmp_path / "parts.nc")
    assert xr.load_dataset(tmp_path / "parts.nc").fit.values.tolist() == [[1, 2], [0, -3]]
    pytest.importorskip("h5netcdf", "1.4", reason="Older releases never wrote complex numbers.")
    result.to_netcdf(tmp_path / "records.nc", engine="h5netcdf")
    for name in ("parts.nc", "records.nc"):
        xr.testing.assert_identical(pc.load(tmp_path / name), result)
