"""The theory's studies, and that their problem is what the theorems assume."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage

import proxicbo_core as pc
from proxicbo_core import testing
from proxicbo_standard._studies.landscape import INITIAL_DISTANCE, LIPSCHITZ, MINIMISER, landscape


def test_the_landscape_has_traps_one_global_minimiser_and_the_stated_constants():
    problem, axis = landscape(1), np.linspace(-5, 5, 501)
    testing.check_problem(problem)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    energy = problem.f.value(grid) + problem.g.value(grid)
    assert (energy >= 1 + np.sum((grid - MINIMISER) ** 2, axis=-1) / 2 - 1e-12).all()
    assert energy.min() == pytest.approx(1)
    assert np.sum(energy == scipy.ndimage.minimum_filter(energy, 3)) > 20
    curvature = np.diff(problem.f.gradient(grid)[:, 0, 0]) / 0.02
    assert 0.99 * LIPSCHITZ < np.abs(curvature).max() <= LIPSCHITZ
    start = problem.draw(np.random.default_rng(0), np.arange(1), 100_000)
    assert np.mean(np.sum((start - MINIMISER) ** 2, -1)) == pytest.approx(INITIAL_DISTANCE, 0.02)


def test_the_decay_keeps_the_promise_with_many_particles():
    study = pc.create("study", "theory-decay", size="quick")
    result = pc.run_study(replace(study, skip=lambda *cell: cell != ("alpha = 100", 200)))
    distance = result.distance.sel(solver="alpha = 100", particles=200).mean("trial")
    assert distance[0] == pytest.approx(INITIAL_DISTANCE, rel=0.1)
    assert (distance <= np.maximum(result.promise, result.tolerance))[1:].all()


def test_the_mean_field_gap_falls_as_one_over_n():
    gap = pc.run_study("theory-mean-field", size="quick").gap.mean("trial").squeeze()
    assert -1.35 < np.polyfit(np.log(gap.particles), np.log(gap), 1)[0] < -0.75
