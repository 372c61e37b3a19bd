import os
import subprocess
import sys

import pytest

SCRIPT = """
from proxicbo_core.kit import kernel

@kernel()
def double(x):
    return 2 * x

@kernel()
def triple(x):
    return 3 * x

print(double(triple(7)))
"""

CALLER = """
from proxicbo_core.kit import kernel
from .callee import factor

@kernel()
def scaled(x):
    return factor() * x
"""
CALLEE = "from proxicbo_core.kit import kernel\n\n@kernel()\ndef factor():\n    return {}\n"


@pytest.mark.slow
def test_an_upgrade_over_a_warm_cache(tmp_path):
    package = tmp_path / "upgraded"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    script = "from upgraded.caller import scaled as f; print(f(7), len(f.stats.cache_hits))"

    def run(factor):
        (package / "callee.py").write_text(CALLEE.format(factor))
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout, done.stderr.count("Compiling kernels")

    assert [run(2), run(2), run(3)] == [("14 0\n", 1), ("14 1\n", 0), ("21 0\n", 1)]


@pytest.mark.slow
def test_kernels_run_where_no_folder_can_hold_their_cache(tmp_path):
    pytest.importorskip("numba")
    (tmp_path / "script.py").write_text(SCRIPT)
    # Even for root, no folder can be made where a file is.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], env=env, capture_output=True, text=True
    )
    assert done.stdout == "42\n"
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1
