import numpy as np
import pytest

import proxicbo_core as pc
import proxicbo_quantization as quantization
from proxicbo_quantization._evidence.code_lengths import _surprises, least_length

SMALL = {"size": 60, "sparsity": 4, "measurements": 500, "omega": 8}


def recover(measured, **options):
    given = {"bits": measured.bits, "matrix": measured.matrix, "restarts": 0, "particles": 8}
    return quantization.recover(
        dither=measured.dither, omega=measured.omega, seed=0, **given | options
    )


def test_the_code_for_bits_is_a_law_of_chance():
    right, wrong = np.split(2 ** -_surprises(), 2, axis=-1)
    np.testing.assert_allclose(right + wrong, 1)


@pytest.mark.parametrize("noise", [0.05, 0.5, 3])
def test_no_code_for_the_dither_beats_the_rival(noise):
    rng = np.random.default_rng(0)
    phases = rng.uniform(-1.5, 1.5, 600)
    chance = 0.05 + 0.9 / (1 + np.exp(-np.sin(phases) / noise))
    ones = rng.random(600) < chance
    true_length = -np.log2(np.where(ones, chance, 1 - chance)).sum()
    assert true_length - 40 < least_length(phases, 2.0 * ones - 1)[0] <= true_length


def test_the_order_of_equal_dithers_tells_the_rival_nothing():
    assert least_length(np.zeros(100), np.repeat([-1.0, 1], 50))[0] == pytest.approx(100)


@pytest.mark.parametrize("scale", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("kind", ["unrelated", "inverted", "shuffled"])
def test_nothing_is_found_where_nothing_is(kind, scale):
    measured, rng = quantization.simulate(scale=scale, seed=1, **SMALL), np.random.default_rng(7)
    other = rng.permutation(measured.matrix)
    change = {
        "unrelated": {"matrix": other},
        "inverted": {"matrix": other, "bits": -measured.bits},
        "shuffled": {"bits": rng.permutation(measured.bits)},
    }[kind]
    result = recover(measured, **change)
    assert result.status == "rejected"
    assert result.evidence < 0


def test_a_zero_signal_with_flips_is_not_found():
    result = recover(quantization.encode(np.zeros(60), omega=8, flip=0.05, seed=0))
    assert result.consistency > 0.9
    assert "zero or too faint" in result.attrs["message"]


def test_unrelated_matrices_with_one_mean_share_only_an_offset():
    rng, signal = np.random.default_rng(0), np.eye(1, 60)[0]
    ours, other = 0.15 + 0.02 * rng.standard_normal((2, 500, 60))
    assert not recover(
        quantization.encode(signal, omega=8, matrix=ours, seed=0), matrix=other
    ).converged


@pytest.mark.parametrize(
    ("scale", "dither", "words"), [(0.05, 0, "only the direction"), (0.8, np.pi / 16, "the sign")]
)
def test_what_a_constant_dither_leaves_open_is_named(scale, dither, words):
    signal = scale * np.pad([0.9, -0.4, 1.2, -0.6], (0, 56))
    result = recover(quantization.encode(signal, omega=8, measurements=500, dither=dither, seed=0))
    assert abs(np.corrcoef(result.solution, signal)[0, 1]) > 0.9
    assert not result.converged
    assert words in result.attrs["message"]


@pytest.mark.parametrize("seed", range(3))
def test_an_answer_that_is_worse_than_zero_is_no_success(seed):
    """With three bits an entry and hardly any penalty, the fit is mostly noise."""
    signal = np.pad([0.37], (0, 299))
    measured = quantization.encode(signal, measurements=900, omega=14, seed=seed)
    result = recover(measured, weight=0.1)
    assert np.linalg.norm(result.solution - signal) > np.linalg.norm(signal)
    assert result.evidence > 10
    assert not result.converged
    assert "Raise the weight" in result.attrs["message"]


@pytest.mark.parametrize("limit", [{"max_seconds": 0.05}, {"max_evals": 50}])
def test_a_run_cut_short_does_not_blame_the_data(limit):
    result = recover(quantization.simulate(scale=3, seed=0), restarts=None, **limit)
    assert result.status == "budget"
    assert "cut short" in result.attrs["message"]
    assert "Check" not in result.attrs["message"]


def test_masked_bits_are_refused():
    measured = quantization.simulate(seed=0, **SMALL)
    with pytest.raises(pc.InputError, match="masked"):
        recover(measured, bits=np.ma.masked_less(measured.bits, 0))


def by_signs(entries):
    signal = np.zeros(40)
    signal[: len(entries)] = entries
    matrix = np.random.default_rng(0).choice([-0.1, 0.1], (400, 40))
    return quantization.encode(signal, omega=10, matrix=matrix, seed=0)


@pytest.mark.parametrize("entries", [[2.0, -1.6, 0.5], [1.5, 1.2, -1.0]])
def test_an_alias_under_a_matrix_of_signs_is_no_success(entries):
    measured = by_signs(entries)
    alias = by_signs(entries - np.pi * np.sign(entries) * [1, 1, 0])
    np.testing.assert_array_equal(alias.bits, measured.bits)
    result = recover(measured)
    assert result.status == "rejected"
    assert "differ by 3.14" in result.attrs["message"]


def test_a_signal_far_below_its_aliases_is_recovered():
    measured = by_signs([0.7, -0.6, 0.5])
    result = recover(measured)
    assert result.converged
    assert np.abs(result.solution - measured.signal).max() < 0.15
    assert "multiples of 3.14" in result.attrs["message"]
