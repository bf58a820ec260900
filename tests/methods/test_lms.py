import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.special import eval_hermite

from beatstack.methods.lms import basis_functions, estimate

BASES = ["impulse", "fourier", "hermite"]


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def test_impulse_lms_is_exponential_averaging_with_weight_two_mu():
    beats, mu = noise(300, 2, 40), 0.02
    result = estimate(beats, "impulse", mu=mu)
    assert_allclose(result.weights, lfilter([2 * mu], [1, 2 * mu - 1], beats, axis=0), atol=1e-6)
    memory = (1 - 2 * mu) ** np.arange(300)[::-1]
    assert_allclose(result.estimate, np.average(beats, axis=0, weights=memory), atol=1e-6)


@pytest.mark.parametrize("basis", ["fourier", "hermite"])
def test_the_update_for_a_whole_beat_equals_lms_sample_by_sample(basis):
    beats, mu, functions = noise(20, 1, 50), 0.2, basis_functions(basis, 9, 50)
    result, weights = estimate(beats, basis, mu=mu, size=9), np.zeros(9)
    for beat, ours, error in zip(beats[:, 0], result.weights, result.error, strict=True):
        assert error[0] == pytest.approx(np.sqrt(np.mean((beat - weights @ functions) ** 2)), 1e-5)
        for sample, x in zip(beat, functions.T, strict=True):
            weights += 2 * mu * (sample - weights @ x) * x
        assert_allclose(ours[0], weights, atol=1e-5)


@pytest.mark.parametrize("basis", ["fourier", "hermite"])
@pytest.mark.parametrize(("size", "samples"), [(1, 5), (40, 270), (94, 94), (80, 3000)])
def test_the_functions_are_orthonormal(basis, size, samples):
    functions = basis_functions(basis, size, samples)
    assert_allclose(functions @ functions.T, np.eye(size), atol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 7])
def test_the_hermite_functions_are_scipys(order):
    t = 9 * np.linspace(-1, 1, 300)
    expected = eval_hermite(order, t) * np.exp(-(t**2) / 2)
    ours = basis_functions("hermite", 40, 300)[order]
    assert_allclose(ours, expected / np.linalg.norm(expected), atol=1e-6)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("count", [1, 10, 500])
def test_the_estimate_has_full_size_however_few_the_beats(basis, count):
    pulse = np.exp(-(np.linspace(-8, 8, 200) ** 2) / 2)
    result = estimate(np.tile(pulse, (count, 1, 1)), basis, size=41)
    assert_allclose(result.estimate[0], pulse, atol=1e-3)


@pytest.mark.parametrize("basis", BASES)
def test_a_gap_costs_one_beat_of_one_channel_and_a_dead_one_has_no_estimate(basis):
    beats = noise(30, 3, 40)
    holed = beats.copy()
    holed[7, 1, 5], holed[:, 2] = np.nan, np.nan
    result = estimate(holed, basis, size=9)
    assert np.isfinite(result.weights).all()
    assert_array_equal(result.count, [30, 29, 0])
    assert_allclose(result.estimate[0], estimate(beats, basis, size=9).estimate[0], atol=1e-5)
    without = estimate(np.delete(beats, 7, axis=0), basis, size=9)
    assert_allclose(result.estimate[1], without.estimate[1], atol=1e-5)
    assert np.isnan(result.estimate[2]).all()
    assert_array_equal(np.isnan(result.error), np.isnan(holed).any(axis=2))


@pytest.mark.parametrize("basis", BASES)
def test_chunks_give_the_result_of_the_whole(basis):
    beats = noise(30, 2, 40)
    whole, first = estimate(beats, basis, size=9), estimate(beats[:11], basis, size=9)
    rest = estimate(beats[11:], basis, size=9, previous=first)
    assert_allclose(rest.weights, whole.weights[11:], atol=1e-6)
    assert_allclose(rest.estimate, whole.estimate, atol=1e-5)


@given(st.sampled_from(BASES), st.sampled_from([-1, 1]), st.floats(-6, 6))
def test_the_estimate_follows_scale_and_polarity(basis, sign, power):
    beats, gain = noise(10, 1, 30), sign * 10**power
    scaled = estimate(gain * beats, basis, size=7).estimate
    assert_allclose(scaled / gain, estimate(beats, basis, size=7).estimate, atol=1e-5)


@pytest.mark.parametrize(
    "changes", [{"ensemble": np.ones((3, 9))}, {"basis": "haar"}, {"mu": 1}, {"size": 0}]
)
def test_bad_arguments_are_named(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        estimate(**{"ensemble": np.ones((3, 1, 9)), "basis": "fourier"} | changes)
