"""Batches, stopping, history, callbacks, interrupts and seeds."""

import os
import signal
import threading

import numpy as np
import pytest
import xarray as xr

import proxicbo_core as pc

QUICK = {"restarts": 0, "seeding": False, "seed": 0}


class Bowls:
    """``curvature |v - centre|^2 / 2``, with a centre for each problem."""

    def __init__(self, centres, curvature=1.0, calls=None):
        self.centres, self.curvature, self.calls = centres, curvature, calls

    def take(self, index):
        return Bowls(self.centres[index], self.curvature, self.calls)

    def value(self, v):
        return self.value_and_grad(v)[0]

    def value_and_grad(self, v):
        if self.calls is not None:
            self.calls.append(v.shape[:2])
        offset = v - self.centres[:, None]
        return 0.5 * (self.curvature * offset**2).sum(-1), self.curvature * offset


def bowls(count, curvature=1.0, calls=None, **fields):
    centres = np.random.default_rng(0).normal(size=(count, 3))
    return pc.Problem(Bowls(centres, curvature, calls), shape=(3,), batch=count, **fields), centres


def test_each_problem_of_a_batch_gets_its_own_minimum_in_bounded_blocks():
    calls = []
    problem, centres = bowls(9000, calls=calls)
    problem.g = pc.create("prox", "l1", weight=0.5)
    result = pc.solve(problem, **QUICK)
    expected = np.sign(centres) * np.maximum(np.abs(centres) - 0.5, 0)
    np.testing.assert_allclose(result.solution, expected, atol=1e-7)
    np.testing.assert_array_equal(result.solution == 0, expected == 0)
    assert result.converged.all()
    assert max(problems for problems, _ in calls) < 3000
    assert sum(a * b for a, b in calls) == result.n_evals.sum()


def test_a_finished_problem_costs_nothing_more():
    problem, centres = bowls(2)
    start = centres[:, None] + np.array([0.0, 50.0])[:, None, None]
    result = pc.solve(problem, solver="pg", mu=0.1, start=start, polish=0, patience=3, **QUICK)
    assert result.n_steps[0] == 3
    assert result.n_steps[1] > 30
    np.testing.assert_array_equal(result.n_evals, result.n_steps + 2)


@pytest.mark.parametrize("curvature", [1e-9, 1.0, 1e9])
def test_the_step_finds_any_curvature(curvature):
    problem, centres = bowls(3, curvature)
    result = pc.solve(problem, polish=0, **QUICK)
    np.testing.assert_allclose(result.solution, centres, atol=1e-3)


def test_a_metric_cures_bad_scaling_and_can_be_turned_off():
    curvature = np.array([1e-6, 1.0, 1e6])
    problem, centres = bowls(1, curvature)
    problem.f.metric = lambda v: np.ones_like(v) / curvature
    problem.f.take = lambda index: problem.f
    options = {"solver": "pg", "particles": 1, "polish": 0, "max_steps": 5, **QUICK}
    np.testing.assert_allclose(pc.solve(problem, **options).solution, centres, atol=1e-9)
    assert np.abs(pc.solve(problem, metric=False, **options).solution - centres).max() > 0.01


def test_continuation_searches_at_the_raised_weight_and_reports_at_the_true_one():
    problem = pc.Problem(Bowls(np.array([[3.0]])), pc.create("prox", "l1", weight=1), shape=(1,))
    options = {"solver": "pg", "mu": 1.0, "plain": True, "particles": 1, "max_steps": 1}
    result = pc.solve(problem, continuation=[(2.5, 1)], history="cloud", **options)
    np.testing.assert_allclose(result.history_cloud[1:].squeeze(), [0.5, 0.5, 2.0])
    assert result.objective == pytest.approx(2.5)


def test_history_falls_and_is_padded_once_a_problem_stops():
    problem, _ = bowls(5)
    result = pc.solve(problem, history=True, polish=0, **QUICK)
    history = result.history_objective
    assert not (history.diff("step") > 0).any()
    np.testing.assert_array_equal(history.count("step"), result.n_steps + 1)
    np.testing.assert_allclose(history.min("step"), result.objective)


def test_a_callback_sees_each_step_and_can_stop_the_run():
    seen = []
    result = pc.solve(bowls(1)[0], callback=lambda now: seen.append(now) or now.step == 3, seed=0)
    assert [now.step for now in seen] == [1, 2, 3]
    assert (result.status.item(), result.converged.item()) == ("stopped", False)
    assert result.objective == seen[-1].objective[0] <= seen[-1].energy.min()


def test_ctrl_c_returns_the_best_so_far():
    values = []

    def fun(x):
        if len(values) == 400:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    result = pc.minimize(fun, bounds=[(-1, 2)] * 3, seed=0)
    assert (result.status.item(), result.converged.item()) == ("interrupted", False)
    assert result.objective == pytest.approx(result.solution.values @ result.solution.values)
    assert result.objective <= min(values[:150])


def test_a_real_signal_stops_blocks_on_all_threads(monkeypatch):
    monkeypatch.setenv("PROXICBO_THREADS", "2")
    once = threading.Lock()

    class Calls(list):
        def append(self, call):
            super().append(call)
            if len(self) > 20 and once.acquire(blocking=False):
                os.kill(os.getpid(), signal.SIGINT)

    problem, _ = bowls(20_000, calls=Calls(), thread_safe=True)
    result = pc.solve(problem, max_steps=10**6, patience=None, **QUICK)
    assert (result.status == "interrupted").all()
    assert np.isfinite(result.objective[0])
    assert np.isnan(result.objective[-1])


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    problem, _ = bowls(7000, thread_safe=True)
    results = []
    for threads, seed in (("1", 5), ("3", 5), ("3", 6)):
        monkeypatch.setenv("PROXICBO_THREADS", threads)
        results.append(pc.solve(problem, plain=True, max_steps=2, seed=seed))
    xr.testing.assert_identical(results[0], results[1])
    assert not results[0].solution.equals(results[2].solution)


def test_a_run_without_a_seed_records_one_that_repeats_it():
    first = pc.solve(bowls(2)[0], plain=True, max_steps=2)
    again = pc.solve(bowls(2)[0], plain=True, max_steps=2, seed=first.attrs["seed"])
    xr.testing.assert_identical(first, again)


@pytest.mark.parametrize(("passes", "status"), [(3, "converged"), (99, "rejected")])
def test_restarts_go_on_until_the_problem_accepts(passes, status):
    asked = []
    problem, _ = bowls(1, accept=lambda index, x: asked.append(x) or [len(asked) >= passes])
    result = pc.solve(problem, search="restarts", restarts=4, seed=0)
    assert (result.status.item(), result.n_attempts.item()) == (status, min(passes, 5))


def test_the_progress_bar_shows_when_asked(capsys):
    pc.solve(bowls(1)[0], progress=True, **QUICK)
    assert "100%" in capsys.readouterr().err
    pc.solve(bowls(1)[0], **QUICK)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 0}, "particles"),
        ({"particles": 10**12}, "GB of memory"),
        ({"max_step": 3}, "max_steps"),
        ({"seed": -1}, "seed"),
        ({"mu": 0}, "mu must be positive"),
        ({"noise": "pink"}, "isotropic"),
        ({"keep": "all"}, "keep"),
        ({"continuation": [2]}, "pairs"),
        ({"start": np.zeros((4, 2))}, "start has shape"),
        ({"solver": "matched_filter"}, "needs an f with"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.solve(bowls(1)[0], **options)
