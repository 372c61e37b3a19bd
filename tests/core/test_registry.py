"""Names, and plugins that are found through real entry points."""

import os
import subprocess
import sys

import pytest

import proxicbo_core as pc

HOOK = "import proxicbo_core as pc\n@pc.hookimpl\ndef {}(): return {}\n"
PLUGINS = {
    "good": HOOK.format("proxicbo_problems", "{'mine': dict}"),
    "crashing": "raise RuntimeError('no driver')",
    "future": "PROXICBO_HOOK_VERSION = 2\n" + HOOK.format("proxicbo_problems", "{'later': dict}"),
    "mistyped": HOOK.format("proxicbo_solver", "{}"),
    "twin": HOOK.format("proxicbo_solvers", "{'pg': dict}"),
    "hollow": HOOK.format("proxicbo_commands", "{'gone': 'no_such_module:run'}"),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    info = site / "strangers-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: strangers\nVersion: 1.0\n")
    entries = "".join(f"{name} = stranger_{name}\n" for name in PLUGINS)
    (info / "entry_points.txt").write_text(f"[proxicbo]\n{entries}")
    for name, source in PLUGINS.items():
        (site / f"stranger_{name}.py").write_text(source)
    environment = os.environ | {"PYTHONPATH": str(site)}
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", "proxicbo_core", *arguments],
        env=environment,
        capture_output=True,
        text=True,
    )


def test_broken_plugins_are_reported_and_stop_nothing_else(run):
    done = run("plugins")
    assert done.returncode == 0
    assert "good 1.0\n  problem     mine" in done.stdout
    assert "crashing FAILED to load: RuntimeError: no driver" in done.stdout
    assert "hook version 2, but this proxicbo-core speaks hook version 1" in done.stdout
    assert "later" not in done.stdout
    assert "unknown hook 'proxicbo_solver'" in done.stdout
    assert "CONFLICT: the solver 'pg' is registered by standard and twin" in done.stdout
    assert "no_such_module" in done.stderr


@pytest.mark.slow
def test_a_name_registered_twice_is_an_error_without_a_traceback(run):
    done = run("solve", "lidar-static", "--solver", "pg")
    assert done.returncode == 2
    assert "registered twice, by the plugins 'standard' and 'twin'" in done.stderr
    assert "Traceback" not in done.stderr


def test_an_unknown_name_lists_the_near_matches():
    with pytest.raises(pc.PluginError, match=r"Did you mean 'gaussian' or"):
        pc.create("likelihood", "gausian")
    with pytest.raises(pc.PluginError, match=r"Did you mean 'prox'"):
        pc.create("proxx", "l1")


def test_a_missing_plugin_is_named():
    with pytest.raises(pc.PluginError, match="Install the package proxicbo-sonar"):
        pc.create("forward", "echo", provided_by="proxicbo-sonar")


def test_a_wrong_option_lists_the_right_ones():
    with pytest.raises(pc.InputError, match=r"'wieght'.*Its options: weight"):
        pc.create("prox", "l1", wieght=1)


def test_a_script_registers_its_own_plugin():
    class Mine:
        @pc.hookimpl
        def proxicbo_readers(self):
            return {"notes.abc": lambda path: path.upper()}

    pc.register(Mine(), "mine")
    assert pc.create("reader", "notes.abc", path="x") == "X"
    with pytest.raises(pc.PluginError, match="registered twice"):
        pc.register(Mine(), "mine")


def test_a_single_part_needs_no_hook_and_may_be_registered_again():
    pc.register(lambda path: "first", "again.abc", kind="reader")
    pc.register(lambda path: "second", "again.abc", kind="reader")
    assert pc.create("reader", "again.abc", path="x") == "second"


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ((dict, "gaussian"), "likelihood", "'standard' has a likelihood 'gaussian'"),
        ((dict, "mine"), "likelyhood", "Did you mean 'likelihood'"),
        (({}, "mine"), "likelihood", "the class or function"),
    ],
)
def test_a_bad_part_is_refused_and_changes_nothing(arguments, kind, words):
    before = pc.available("likelihood")
    with pytest.raises(pc.PluginError, match=words):
        pc.register(*arguments, kind=kind)
    assert pc.available("likelihood") == before
    assert pc.create("likelihood", "gaussian", data=[1.0]) is not None


def test_a_plugins_class_and_a_misspelt_hook_are_explained():
    class Misspelt:
        @pc.hookimpl
        def proxicbo_likelihood(self):
            return {}

    with pytest.raises(pc.PluginError, match=r"an instance, Misspelt\(\)"):
        pc.register(Misspelt)
    with pytest.raises(pc.PluginError, match="Did you mean 'proxicbo_likelihoods'"):
        pc.register(Misspelt())
