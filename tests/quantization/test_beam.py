import itertools

import numpy as np
import pytest

from proxicbo_quantization._beam.search import Plan, Stage, beam_search
from proxicbo_quantization._evidence.code_lengths import code_length


@pytest.mark.parametrize("bits", [100, 128, 1000])
def test_a_wide_beam_lists_each_point_once_with_its_score(bits):
    rng = np.random.default_rng(0)
    angles, turns = rng.uniform(-9, 9, bits), rng.standard_normal((6, bits))
    plan = Plan(np.arange(6), np.full(6, 1.3), [Stage(np.zeros(6), 1.0, 1000)] * 2)
    points, scores = beam_search(angles, turns, plan, 1000, lambda: None)[1]
    atoms = 1.3 * np.vstack([np.eye(6), -np.eye(6)])
    sums = {tuple(a + b) for a, b in itertools.product(atoms, repeat=2)}
    assert sorted(map(tuple, points)) == sorted(sums)
    triangle = 1 - np.abs(np.angle(np.exp(1j * (angles + points @ turns)))) * 2 / np.pi
    np.testing.assert_allclose(scores, triangle.sum(1) / np.sqrt(bits / 3), atol=0.1)
    assert (np.diff(scores) <= 0).all()


def test_a_narrow_beam_finds_a_planted_point():
    rng = np.random.default_rng(1)
    turns, truth = rng.standard_normal((50, 600)), np.zeros(50)
    truth[[3, 20, 41]] = 1.2, -1.2, 1.2
    plan = Plan(np.arange(50), np.full(50, 1.2), [Stage(np.zeros(50), 1.0, 20)] * 3)
    points, _ = beam_search(-truth @ turns, turns, plan, 1, lambda: None)[2]
    np.testing.assert_allclose(points[0], truth)


def test_code_lengths_obey_the_inequality_of_kraft():
    pairs = itertools.product(range(-31, 32), repeat=2)
    assert 0.9 < sum(2 ** -code_length(np.array(pair)) for pair in pairs) <= 1
