"""A search of one's own gets the limits, the best point and an honest status from its block."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_core import kit
from proxicbo_core._swarm.proxicbo import ProxiCBO
from proxicbo_core._swarm.settings import Settings

GRID = np.linspace(0, 5, 11)[None, :, None]


def minimize(run, **options):
    search = SimpleNamespace(name="mine", run=run, uses_solver=False)
    return pc.minimize(lambda x: (x[0] - 2.1) ** 2, bounds=[(0, 5)], search=search, **options)


def offer(block):
    block.objective.offer(GRID, block.objective.energy(GRID))


def test_a_search_that_only_offers_points_is_not_converged():
    result = minimize(offer)
    assert (result.solution.item(), result.status.item()) == (2, "max_steps")
    assert result.attrs["search"] == result.attrs["solver"] == "mine"


@pytest.mark.parametrize(("starts", "status"), [(2, "unconfirmed"), (3, "converged")])
def test_attempts_must_agree(starts, status):
    def run(block):
        block.record(block.open, *block.descend(block.objective, GRID[:, :starts]))
        block.confirm()

    result = minimize(run)
    assert result.solution.item() == pytest.approx(2.1)
    assert (result.status.item(), result.n_attempts.item()) == (status, starts)


def test_a_point_that_is_no_minimum_cannot_be_vouched_for():
    def run(block):
        block.record(block.open, GRID, block.objective.energy(GRID), np.zeros((1, 11), bool))
        block.close(block.open)

    assert not minimize(run).converged


@pytest.mark.parametrize("limit", [{"max_evals": 100}, {"max_seconds": 0.05}])
def test_a_limit_ends_an_endless_search(limit):
    def run(block):
        while True:
            offer(block)

    result = minimize(run, **limit)
    assert (result.solution.item(), result.status.item()) == (2, "budget")
    assert result.n_evals <= limit.get("max_evals", np.inf)
    assert result.attrs["limit_reached"]


def test_bad_choices_are_named():
    with pytest.raises(pc.InputError, match="'mine' has no use for particles"):
        minimize(offer, particles=5)
    with pytest.raises(pc.PluginError, match="general"):
        pc.minimize(np.sum, [1], search="generall")
    with pytest.raises(pc.InputError, match="'newton' needs an f with"):
        pc.minimize(np.sum, [1], search="newton")
    with pytest.raises(pc.InputError, match="name and run"):
        pc.minimize(np.sum, [1], search=print)


def test_the_typed_keywords_are_the_real_ones():
    real = {field.name for kind in (Settings, ProxiCBO) for field in dataclasses.fields(kind)}
    assert set(kit.Options.__annotations__) == real - {"particles", "device"} | {
        "search",
        "start",
        "plain",
    }
