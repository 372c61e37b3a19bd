"""The tests that a plugin needs: the conformance checks, and that it solves its problem."""

import subprocess
import sys

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import testing
from proxicbo_phase_retrieval.problem import pose, simulate


def relative_error(result, signal):
    errors = [np.linalg.norm(sign * result.solution - signal) for sign in (1, -1)]
    return min(errors) / np.linalg.norm(signal)


def test_the_forward_model_conforms():
    matrix = np.random.default_rng(0).standard_normal((7, 4))
    testing.check_forward(pc.create("forward", "magnitude", matrix=matrix, smoothing=0.1))


def test_the_problem_conforms():
    testing.check_problem(pc.create("problem", "phase-retrieval", size=10, measurements=15))


def test_it_is_solved_by_name():
    _, signal = simulate(np.random.default_rng(0), 100, 8, 100)
    result = pc.solve("phase-retrieval", seed=0)
    assert result.converged
    assert relative_error(result, signal) < 0.1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_size_of_the_signal_does_not_matter(unit):
    matrix, signal = simulate(np.random.default_rng(1), 40, 3, 50)
    result = pc.solve(pose(matrix, np.abs(matrix @ signal) * unit), seed=0)
    assert relative_error(result, signal * unit) < 0.1


def test_it_is_solved_from_the_command_line(tmp_path):
    arguments = [
        "phase-retrieval",
        "--option",
        "data_seed=3",
        "--seed",
        "0",
        "-o",
        tmp_path / "out.nc",
    ]
    subprocess.run([sys.executable, "-m", "proxicbo_core", "solve", *arguments], check=True)
    _, signal = simulate(np.random.default_rng(3), 100, 8, 100)
    assert relative_error(pc.load(tmp_path / "out.nc"), signal) < 0.1
