"""``proxicbo solve``, on a problem that the test registers."""

import json

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core._base.registry import registry
from proxicbo_core._cli.app import main


def denoise(data=(3.0, 0.5), l1_weight=1.0, noise="gaussian"):
    f = pc.DataFit(np.eye(len(data)), pc.create("likelihood", noise, data=data))
    return pc.Problem(f, pc.create("prox", "l1", weight=l1_weight))


class Plugin:
    @pc.hookimpl
    def proxicbo_problems(self):
        return {"denoise": denoise}


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    def run(arguments, code=0):
        with pytest.raises(SystemExit, match=str(code)):
            main(["solve", *arguments.split()])
        return "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    pc.register(Plugin())
    yield run
    registry.cache_clear()


def test_it_lists_and_solves(command):
    assert "denoise" in command("").splitlines()
    assert "objective  2.625" in command("denoise")


def test_options_and_settings_arrive(command):
    options = "--option data=[4,-1,-5] --option l1-weight=2 --option noise=gaussian"
    options += " --solver apg --seed 5 --particles 2"  # fixed seed
    command(f"denoise {options} --set history=True -o a.nc")
    result = pc.load("a.nc")
    np.testing.assert_allclose(result.solution, [2, 0, -3], atol=1e-7)
    assert (result.solver, result.seed, json.loads(result.settings)["particles"]) == ("apg", 5, 2)
    assert "history_objective" in result


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("denoize", "Did you mean 'denoise'"),
        ("denoise --option weight=1", "Its options: data, l1_weight"),
        ("denoise --option data", "KEY=VALUE"),
        ("denoise --option l1_weight=much", "real numbers"),
        ("denoise --set max_step=3", "max_steps"),
        ("denoise --set max_steps=many", "whole number"),
        ("denoise --set problem=1", "NAME"),
        ("denoise -o missing/a.nc", "does not exist"),
    ],
)
def test_bad_input_is_one_message(command, arguments, message):
    assert message in command(arguments, code=2)
