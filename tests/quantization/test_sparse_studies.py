import dataclasses
import pickle

import numpy as np
import pytest

import proxicbo_core as pc
from proxicbo_quantization._paper import curves

NAMES = [f"sparse-{name}" for name in ("success", "weight", "omega", "ablation", "minima")]


def one_trial(name, **changes):
    study = dataclasses.replace(pc.create("study", name, size="quick"), batch=1, **changes)
    return pc.run_study(study, trials=1).squeeze("trial")


@pytest.mark.parametrize("name", NAMES)
def test_the_full_size_has_the_papers_trials_and_can_travel_to_workers(name):
    assert pickle.loads(pickle.dumps(pc.create("study", name, size="full"))).trials == 500


def test_every_gradient_method_succeeds_at_a_low_omega():
    result = one_trial("sparse-omega", settings=[6]).drop_sel(solver="CBO")
    assert (result.success == 1).all()
    assert (abs(result.snr - result.reference_snr) < 0.1).all()


def test_the_printed_weight_succeeds_at_zero_decibels():
    result = one_trial("sparse-weight", settings=[50])
    assert result.reference_snr == 0
    assert result.success.sel(solver="PG") == 1


@pytest.mark.slow
def test_the_papers_curves_have_its_steps_and_no_polish():
    evals = one_trial("sparse-success").n_evals.squeeze("setting")
    each = (evals - 1) / evals.particles
    for label, cost in {"Algorithm 1": 801, "PG": 401, "APG": 801, "CBO": 401}.items():
        assert each.sel(solver=label, particles=4) == cost
    # Only the baselines get the largest cloud.
    left_out = evals.solver[evals.sel(particles=40).isnull()].values
    assert all(label.startswith(("Algorithm 1", "ProxiCBO")) for label in left_out)
    assert len(left_out) == 4


@pytest.mark.parametrize(
    ("label", "interacts"), [("Algorithm 1", True), ("Algorithm 1, consensus at zero", False)]
)
def test_the_controls_particles_do_not_interact(label, interacts, monkeypatch):
    study, rng = pc.create("study", "sparse-success"), np.random.default_rng(0)
    problem, start = study.prepare(rng, 20.0, 1).problem, rng.normal(size=(1, 2, 200))
    problem.defaults["history"] = "cloud"
    monkeypatch.setattr(curves, "STEPS", 3)
    # Zero has a lower objective than any start, so there it takes over the consensus.
    paths = [
        study.solvers[label](problem, 20.0, start * [[1], [other]], 0).history_cloud.isel(
            particle=0
        )
        for other in (0, 9)
    ]
    assert paths[0].equals(paths[1]) != interacts


def test_the_general_search_and_its_rivals_get_equal_evaluations():
    evals = one_trial("sparse-minima", particles=[10]).n_evals
    assert evals.max() < 1.3 * evals.min()


def test_the_ablation_fills_every_cell():
    assert one_trial("sparse-ablation", particles=[8]).objective.notnull().all()
