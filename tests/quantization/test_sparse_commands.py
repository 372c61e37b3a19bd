import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import proxicbo_core as pc
import proxicbo_quantization as quantization
from proxicbo_core._cli.app import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(["sparse", *line.split()])
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_signal_file_goes_there_and_back(run, tmp_path, suffix):
    signal = np.zeros(60)
    signal[[5, 30]] = 1.5, -1
    np.savetxt("signal.csv", signal[None], delimiter=",")
    assert run(f"encode signal.csv -o bits.{suffix} --omega 9 --seed 0")[0] == 0
    assert run(f"recover bits.{suffix} -o result.nc --seed 0")[0] == 0
    result = pc.load("result.nc")
    np.testing.assert_allclose(result.solution, signal, atol=0.2)
    assert result.snr > 15
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")


def test_files_as_matlab_users_write_them(run):
    m = quantization.simulate(size=40, sparsity=2, omega=8, seed=1)
    common = {"y": m.bits[:, None] > 0, "u": m.dither[:, None]}
    scipy.io.savemat("old.mat", common | {"A": scipy.sparse.csc_matrix(m.matrix.astype(float))})
    hdf5storage.savemat("new.mat", common | {"A": m.matrix})
    for name in ("old", "new"):
        assert "no variable omega" in run(f"recover {name}.mat -o out.nc")[1]
        assert run(f"recover {name}.mat -o out.nc --omega 8 --seed 0")[0] == 0
        np.testing.assert_allclose(pc.load("out.nc").solution, m.signal, atol=0.3)


def test_failure_sets_the_exit_code(run):
    run("simulate -o noise.npz --size 30 --flip 0.5 --seed 0")
    code, text = run("recover noise.npz -o out.nc --restarts 0 --seed 0")
    assert (code, "Recovery failed" in text) == (1, True)


def test_bad_files_give_one_line(run, tmp_path):
    np.savez("objects.npz", bits=np.array([{}], dtype=object))
    np.savez("partial.npz", bits=np.ones(3))
    (tmp_path / "broken.mat").write_bytes(b"not a MATLAB file")
    for line, cause in (
        ("recover objects.npz -o out.nc", "Python objects"),
        ("recover partial.npz -o out.nc", "no variable matrix or A"),
        ("recover broken.mat -o out.nc", "not a MATLAB file"),
        ("recover absent.npz -o out.nc", "no file"),
        ("recover partial.npz -o partial.npz", "cannot be written"),
        ("simulate -o bits.txt", ".npz or .mat"),
    ):
        code, text = run(line)
        assert (code, cause in text) == (2, True), text
