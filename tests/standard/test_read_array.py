import os
import subprocess
import sys

import h5py
import hdf5storage
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from proxicbo_core import InputError
from proxicbo_standard import read_array

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIGNAL = np.array([0, 2.5, 0, -0.75, 3, 0.05])
SERIES = pd.Series(SIGNAL)
MATRIX = np.arange(12).reshape(3, 4) ** 2 / 8 + 1


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return write


SAVED = {
    "a typeset minus": "0\n2.5\n0\n\N{MINUS SIGN}0.75\n3\n0.05\n",
    "plain": "0\n2.5\n0\n-0.75\n3\n0.05\n",
    "decimal commas": "0\n2,5\n0\n-0,75\n3\n0,05\n",
    "only decimal commas": SERIES.to_csv(index=False, header=False, sep=";", decimal=","),
    "any header": "Spannung\n" + SERIES.to_csv(index=False, header=False, sep=";", decimal=","),
    "titles": "Run 12\n\nvalue (V)\n" + SERIES.to_csv(index=False, header=False),
    "pandas": SERIES.to_csv(),
    "pandas without the index": SERIES.to_csv(index=False),
    "R": '"","x"\n' + "".join(f'"{k + 1}",{value}\n' for k, value in enumerate(SIGNAL)),
    "named columns": pd.DataFrame({"t": SIGNAL * 7, "Signal": SIGNAL}).to_csv(index=False),
    "a total": pd.DataFrame({"signal": SIGNAL}).to_csv() + "Total,4.8\n",
    "R without commas": '"x"\n' + "".join(f'"{k + 1}" {v}\n' for k, v in enumerate(SIGNAL)),
    "Fortran": "".join(f"{value:.3E}\n".replace("E", "D") for value in SIGNAL),
    "a row": "0,2.5,0,-0.75,3,0.05",
    "a row with semicolons": "0;2,5;0;-0,75;3;0,05;\n",
    "a row with spaces": "# saved today\n 0  2.5 0 -0.75 3 5e-2\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", SAVED)
def test_a_signal_as_people_save_it(write, name, encoding):
    found = read_array(write(SAVED[name], encoding), ndim=1, prefer=["signal"])
    assert found.tolist() == SIGNAL.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n7,25\n3,5\n", "decimal commas"),
        ("u,v\n1.5,2\n3,4\n", r"a\.csv:u"),
        ("value\n1\nabc\n2\n", "line 3"),
        ("<0.01\n1\n2\n", "line 1"),
        ("#N/A\n1\n2\n", "line 1"),
        ("1\nNaN\n2\n", "line 2"),
        ("1.5,,2,3\n", "not a number"),
        ("0.1 5 6\n0.2 7 8\n", "one row or column"),
    ],
)
def test_a_doubtful_signal_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_array(write(text), ndim=1)


@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_gap_in_a_signal_is_named(write, place):
    signal = pd.Series(np.insert([1.5, 2, 3, 7], place, np.nan), name="v")
    with pytest.raises(InputError, match=f"missing on line {place + 2}"):
        read_array(write(signal.to_csv(index=False)), ndim=1)
    with pytest.warns(UserWarning, match=f"line {place + 2} is empty"):
        read_array(write(signal.to_csv(index=False).replace('""', "")), ndim=1)


def test_a_vector_over_several_lines(write):
    path = write("3 2.5 0\n1 0 4\n7\n")
    with pytest.raises(InputError, match=r"a\.csv:all"):
        read_array(path, ndim=1)
    assert read_array(f"{path}:all", ndim=1).tolist() == [3, 2.5, 0, 1, 0, 4, 7]


def test_a_long_row(write):
    values = np.random.default_rng(0).normal(size=20_000)
    found = read_array(write(",".join(map(str, values))), ndim=1)
    np.testing.assert_allclose(found, values, rtol=1e-11)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
@pytest.mark.parametrize("table", [MATRIX, MATRIX > 4], ids=["numbers", "booleans"])
def test_a_matrix_from_pandas(write, table, options):
    assert read_array(write(pd.DataFrame(table).to_csv(**options))).tolist() == table.tolist()


def test_a_first_line_that_might_be_a_header(write):
    with pytest.raises(InputError, match=r"pandas.*:all"):
        read_array(path := write("0,1,2\n3,2,1\n2,1,0\n"))
    assert read_array(f"{path}:all").shape == (3, 3)
    assert read_array(write("a,b,c\n0,1,2\n3,2,1\n2,1,0\n")).shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.550\t20\n688\t31\n2.917\t7\n", "1.550 is ambiguous"),
        ("about 15\t20\t9\n" + "6\t31\t4\n2\t7\t8\n" * 3, "line 1"),
    ],
)
def test_a_matrix_is_not_misread(write, text, message):
    with pytest.raises(InputError, match=message):
        read_array(write(text))


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "shift_jis", "utf-8", "utf-16", "utf-32"])
def test_a_header_in_any_encoding(write, encoding):
    title = "Größe (µm)" if encoding == "cp1252" else "Время"
    text = title + "\n" + "".join(f"{value}\n" for value in np.tile(SIGNAL, 5))
    assert read_array(write(text, encoding)).tolist() == np.tile(SIGNAL, 5).tolist()


def test_nan_where_it_is_allowed(write):
    found = read_array(write("1,nan,3\n4,,6.5\n"), finite=False)
    np.testing.assert_array_equal(found, [[1, np.nan, 3], [4, np.nan, 6.5]])


WRITERS = {
    "v4.mat": lambda path, a: scipy.io.savemat(path, {"a": a}, format="4"),
    "v7.mat": lambda path, a: scipy.io.savemat(path, {"a": a, "gain": 2}, do_compression=True),
    "sparse.mat": lambda path, a: scipy.io.savemat(path, {"a": scipy.sparse.csc_array(a)}),
    "v73.mat": lambda path, a: hdf5storage.savemat(str(path), {"a": a}),
    "a.npy": np.save,
    "a.npz": np.savez_compressed,
    "a.nc": lambda path, a: xr.DataArray(a, {"y": [1, 2, 3], "x": range(4)}).to_netcdf(path),
    "a.anything": np.savetxt,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_matrix(tmp_path, name):
    WRITERS[name](tmp_path / name, MATRIX)
    assert read_array(tmp_path / name, ndim=2).tolist() == MATRIX.tolist()


def test_a_sparse_matrix_of_matlab_73(tmp_path):
    sparse = scipy.sparse.csc_array(np.triu(MATRIX))
    with h5py.File(tmp_path / "a.mat", "w") as file:
        group = file.create_group("a")
        group.attrs.update(MATLAB_class="double", MATLAB_sparse=3)
        group.update(
            data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8")
        )
    assert read_array(tmp_path / "a.mat").tolist() == np.triu(MATRIX).tolist()


def test_one_of_several_variables(tmp_path):
    np.savez(tmp_path / "a.npz", first=SIGNAL, second=-SIGNAL)
    with pytest.raises(InputError, match=r"a\.npz:first"):
        read_array(tmp_path / "a.npz")
    assert read_array(f"{tmp_path}/a.npz:second").tolist() == (-SIGNAL).tolist()


CONVENTIONS = [
    ("u2", {}),
    ("i4", {}),
    ("f4", {}),
    ("i2", {"scale_factor": 0.5, "add_offset": 1.0}),
    ("i2", {"missing_value": np.int16([3, 100])}),
    ("f4", {"missing_value": np.float32(3)}),
    ("i2", {"valid_range": np.int16([2, 50])}),
    ("f8", {"valid_min": 2.0}),
    ("i2", {"valid_max": np.int16(50), "scale_factor": 2.0}),
]


@pytest.mark.parametrize(("dtype", "attrs"), CONVENTIONS)
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_what_is_missing_is_what_netcdf4_masks(tmp_path, format, dtype, attrs):
    dtype = dtype if format == "NETCDF4" else dtype.replace("u", "i")
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=format) as file:
        file.createDimension("n", 6)
        variable = file.createVariable("a", dtype, "n")
        variable[:4] = [1, 3, 7, 100]
        variable.setncatts(attrs)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = file["a"][:].astype(float).filled(np.nan)
    assert np.isnan(expected[4:]).all()
    np.testing.assert_array_equal(read_array(tmp_path / "a.nc", finite=False), expected)
    with pytest.raises(InputError, match="missing"):
        read_array(tmp_path / "a.nc")


@pytest.mark.parametrize(("fill", "expected"), [(65535, np.nan), (1, 1)])
def test_the_fill_of_hdf5_is_missing_if_it_is_a_mark(tmp_path, fill, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", 3, "u2", fillvalue=fill)[:2] = 5
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5", finite=False), [5, 5, expected])


def test_a_filter_is_loaded_or_named(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.ones(5000), **hdf5plugin.Zstd())
    # In a process of its own, since a filter cannot be unloaded.
    script = """
import sys, proxicbo_core as pc, proxicbo_standard as standard
sys.modules["hdf5plugin"] = None
try:
    standard.read_array(sys.argv[1])
except pc.PluginError as error:
    print(error)
del sys.modules["hdf5plugin"]
print(standard.read_array(sys.argv[1]).sum())
"""
    env = os.environ | {"HDF5_PLUGIN_PATH": str(tmp_path)}
    command = [sys.executable, "-c", script, tmp_path / "a.h5"]
    printed = subprocess.check_output(command, text=True, env=env)
    assert "filter 32015" in printed
    assert "proxicbo-standard[hdf5]" in printed
    assert printed.endswith("5000.0\n")


@given(
    hnp.arrays(np.int16, st.integers(2, 30)),
    st.sampled_from([(",", "."), (";", ","), ("\t", ",")]),
    st.booleans(),
)
def test_any_signal_comes_back(tmp_path_factory, numbers, style, index):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    signal = pd.Series(numbers / 16 + 1 / 32, name="u")
    signal.to_csv(path, sep=style[0], decimal=style[1], index=index)
    np.testing.assert_array_equal(read_array(path, ndim=1), signal)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("1,5\n#NV\n2,05\n-3,5\n", 2),
        ("volts\n1.5\n########\n2.5\n", 3),
        ("volts\n#WERT!\n1.5\n2.5\n", 2),
        ("1.5\n1.#INF\n2.5\n", 2),
        ("volts\n\n1.5\n2.5\n", 2),
        ("0.5V\n1.5\n2.5\n", 1),
        ("about 0.5\n1.5\n2.5\n", 1),
        ("--\n1.5\n2.5\n", 1),
        ("volts\noverload\n1.5\n2.5\n", 2),
        ("1,2,3\n,,\n4,5,7\n9,1,1\n", 2),
    ],
)
def test_no_row_is_dropped_in_silence(write, text, line):
    with pytest.raises((InputError, UserWarning), match=f"line {line}"):
        read_array(write(text))


@pytest.mark.parametrize("header", ["pixel,psf", "Position (um),gray", "t,u"])
@pytest.mark.parametrize("options", [{"ndim": 1}, {"prefer": ["psf"]}])
def test_a_named_axis_is_not_data(write, header, options):
    path = write(f"{header}\n-0.5,1\n0,5\n0.5,2\n1,1\n")
    assert read_array(path, **options).tolist() == [1, 5, 2, 1]


def test_an_axis_without_a_name_is_pointed_out(write):
    path = write("-0.5 1\n0 5\n0.5 2\n1 1\n")
    assert read_array(path, ndim=1).tolist() == [1, 5, 2, 1]
    with pytest.raises(InputError, match=r"a\.csv:column 2.*a\.csv:all"):
        read_array(path, prefer=["psf"])
    assert read_array(f"{path}:all").shape == (4, 2)


def test_positions_alone_or_in_a_list_are_no_kernel(write):
    with pytest.raises(InputError, match="'pixel' looks like an axis"):
        read_array(write("pixel\n0\n1\n2\n"), prefer=["psf"])
    with pytest.raises(InputError, match="as a grid"):
        read_array(write("x,y,gray\n0,0,5\n0,1,7\n1,0,2\n1,1,3\n"), prefer=["psf"])


def test_hdf5_is_known_under_another_suffix(tmp_path):
    with h5py.File(tmp_path / "scan.nxs", "w") as file:
        file["entry/data"] = [1.0, 2.5]
    assert read_array(f"{tmp_path}/scan.nxs:entry/data").tolist() == [1.0, 2.5]


def test_an_end_of_file_mark_is_dropped_only_at_the_end(tmp_path):
    path = tmp_path / "dos.txt"
    path.write_bytes(b"1\r\n2\r\n34\r\n\x1a")
    assert read_array(path).tolist() == [1, 2, 34]
    for control in (b"\x1a", b"\x1b", b"\x1f"):
        path.write_bytes(b"1\r\n2\r\n3" + control + b"4\r\n")
        with pytest.raises(InputError, match="binary"):
            read_array(path)
