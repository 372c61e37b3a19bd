"""Results on disk."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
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


HOURS = pd.date_range("2020-10-25", periods=3, freq="h", tz="Europe/Berlin")
LABELS = {
    "zone": HOURS,
    "offset": HOURS.tz_convert("+05:30"),
    "periods": pd.period_range("2020-01", periods=3, freq="M"),
    "intervals": pd.interval_range(0.0, 1.5, 3, closed="left"),
    "bins": pd.CategoricalIndex(pd.cut([1, 5, 1.5], [0, 2, 4, 6])),
    "categories": pd.CategoricalIndex(["low", "high", "low"], ["low", "mid", "high"], ordered=True),
    "mixed": pd.Index([7, "007", None], object),
    "tuples": pd.Index([(1, "a"), (2, "b"), (3, ("c", 4))], object, tupleize_cols=False),
    "dates": pd.Index([datetime.date(2020, 1, day) for day in (1, 2, 3)]),
    "paths": pd.Index([Path("a.tif"), Path("b/c.tif"), Path("d")]),
    "nullable": pd.Index([1, 2, 2**60], "Int64"),
    "text": pd.Index(["3E10", "nan", "µ/ü"]),
    "centuries": np.array(["1500", "2000", "3000"], "M8[s]"),
    "durations": pd.to_timedelta([1, 2, 3], "ms"),
    "months": ("run", [0, 1, 2], {"units": "months since 2000-01-01"}),
    "days": ("run", [0.5, 1, 2], {"units": "days since 2000-01-01"}),
    "seconds": ("run", [0.5, 1, 2], {"units": "seconds"}),
    "calendar": xr.date_range("2000-02-29", periods=3, calendar="360_day"),
}


@pytest.mark.parametrize("name", LABELS)
def test_any_index_loads_back_equal(name, tmp_path):
    result = xr.Dataset({"value": ("run", [1, 2, 3])}, {"run": LABELS[name]}, {"format_version": 1})
    for own in (result, result.isel(run=0)):
        pc.save(own, tmp_path / "a.nc")
        xr.testing.assert_identical(back := pc.load(tmp_path / "a.nc"), own)
        assert all(back.indexes[key].equals(index) for key, index in own.indexes.items())
    pc.save(
        grid := result.expand_dims(well=["A", "B"]).stack(pair=["well", "run"]), tmp_path / "a.nc"
    )
    assert pc.load(tmp_path / "a.nc").indexes["pair"].equals(grid.indexes["pair"])


def test_a_result_with_such_labels_still_opens():
    old = pc.load(SAMPLES / "result-v1-labels.nc")
    assert old.indexes["pair"].tolist() == [(well, hour) for well in "AB" for hour in HOURS]
    assert old.indexes["bin"].equals(LABELS["intervals"])


def test_the_packing_of_the_datas_file_is_not_applied(tmp_path):
    result = xr.Dataset({"data": ("x", [1e6, 0.123])}, attrs={"format_version": 1})
    result["data"].encoding = {"dtype": "int16", "scale_factor": 0.5}
    pc.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(pc.load(tmp_path / "a.nc"), result)
