"""What holds for every published method behind `beatstack.align`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatstack import align
from beatstack.methods.alignment.table import METHODS

PUBLISHED = [name for name in METHODS if name not in ("fiducial", "weighted_ml")]
FRACTIONAL = [name for name in PUBLISHED if name != "eigen_brute"]
FAST = [name for name in FRACTIONAL if name != "eigen_simplex"]
OPTIONS = {"max_shift": 4, "window": (12, 88)}
DELAYS = np.array([-1.3, 0.45, 1.7, -0.2])


def beats(delays, noise=0.0, seed=0):
    """An R and an S wave, (trials, 100)."""
    t = np.arange(100) - 50 - np.asarray(delays)[:, None]
    wave = np.exp(-(t**2) / 18) - 0.3 * np.exp(-((t - 7) ** 2) / 12)
    return wave + noise * np.random.default_rng(seed).standard_normal(wave.shape)


def assert_same_but_for_a_shift(found, expected, within):
    error = found - expected
    assert np.abs(error - error.mean()).max() <= within


@pytest.mark.parametrize("method", FRACTIONAL)
def test_fractional_delays_are_found_without_noise(method):
    assert_same_but_for_a_shift(align(beats(DELAYS), method, **OPTIONS), DELAYS, 0.02)


@pytest.mark.parametrize("method", FAST)
def test_a_large_ensemble_needs_no_margin(method):
    delays = np.random.default_rng(1).uniform(-3, 3, 300)
    assert_same_but_for_a_shift(align(beats(delays), method, max_shift=5), delays, 0.02)


@pytest.mark.parametrize("method", FAST)
def test_delays_count_from_one_reference_or_one_for_each_trial(method):
    one = align(beats(DELAYS), method, reference=beats([1.0])[0], **OPTIONS)
    each = align(beats(DELAYS), method, reference=beats(-DELAYS / 2), **OPTIONS)
    np.testing.assert_allclose(one, DELAYS - 1, atol=0.02)
    np.testing.assert_allclose(each, 1.5 * DELAYS, atol=0.02)


@pytest.mark.parametrize("method", FRACTIONAL)
def test_opposite_and_silent_channels_do_not_cancel(method):
    ensemble = beats(DELAYS)[:, None] * np.array([[0], [1], [-1]])
    assert_same_but_for_a_shift(align(ensemble, method, **OPTIONS), DELAYS, 0.02)


@pytest.mark.parametrize("method", PUBLISHED)
@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-200, 200), st.sampled_from([-1, 1]), st.booleans())
def test_delays_do_not_depend_on_scale_or_polarity(method, seed, exponent, sign, many):
    count = 40 if many and method in FAST else 3
    ensemble = beats(np.random.default_rng(seed).uniform(-2, 2, count), 0.02, seed)
    scaled = align(sign * 10**exponent * ensemble, method, **OPTIONS)
    assert np.isfinite(scaled).all()
    np.testing.assert_allclose(scaled, align(ensemble, method, **OPTIONS), atol=1e-4)


@pytest.mark.parametrize("method", FRACTIONAL)
@settings(max_examples=10)
@given(st.lists(st.floats(-2, 2), min_size=2, max_size=5), st.floats(-10, 10))
def test_a_shift_of_all_trials_leaves_their_differences(method, delays, common):
    moved = align(beats(np.add(delays, common)), method, **OPTIONS)
    assert_same_but_for_a_shift(moved, align(beats(delays), method, **OPTIONS), 0.05)


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize("kind", [np.int16, np.float32, np.float64])
def test_any_number_type_is_taken_and_never_written_to(method, kind):
    ensemble = (30_000 * beats([-2, 0, 1])).astype(kind)
    ensemble.flags.writeable = False
    delays = align(ensemble, method, **OPTIONS)
    assert delays.dtype == np.float64
    assert_same_but_for_a_shift(delays, [-2, 0, 1], 0.02)


@pytest.mark.parametrize("method", [*FAST, "weighted_ml"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_single_precision_gives_the_delays_of_double_in_any_units(method, scale):
    ensemble = beats(np.random.default_rng(0).uniform(-2, 2, 2000), 0.02)
    single = align((scale * ensemble).astype(np.float32), method, **OPTIONS)
    np.testing.assert_allclose(single, align(ensemble, method, **OPTIONS), atol=1e-3)


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_flat_trial_has_no_delay_and_leaves_the_others_alone(method):
    ensemble = beats([-2, 0, 0, 1])
    ensemble[1] = 5.0
    delays = align(ensemble, method, **OPTIONS)
    assert np.isnan(delays[1])
    assert_same_but_for_a_shift(delays[[0, 2, 3]], [-2, 0, 1], 0.02)


@pytest.mark.parametrize("method", ["matched_filter", "woody", "woody_improved", "eigen_simplex"])
@pytest.mark.parametrize("max_shift", [0, 0.4, 2.6])
def test_a_search_stays_within_max_shift(method, max_shift):
    assert np.abs(align(beats([-6, 0, 0, 0, 6]), method, max_shift=max_shift)).max() <= max_shift


def test_fiducial_moves_nothing():
    assert align(beats(DELAYS), "fiducial", max_shift=4).tolist() == [0, 0, 0, 0]


def test_double_level_is_midway_between_the_half_height_crossings():
    def triangle(*corners):
        return np.interp(np.arange(60), corners, [0, 1, 0])

    # Half height at 15 and 35, and at 15 and 25; the peaks coincide.
    delay = align(
        [triangle(10, 20, 50)], "double_level", max_shift=9, reference=triangle(10, 20, 30)
    )
    assert delay == pytest.approx([5])


def test_matched_filter_reaches_the_cramer_rao_bound():
    wave, noise = beats([0.0])[0], 0.05
    delays = np.random.default_rng(2).uniform(-2, 2, 4000)
    slope = (beats([-1e-4]) - beats([1e-4])) / 2e-4
    error = align(beats(delays, noise), "matched_filter", reference=wave, **OPTIONS) - delays
    assert error.std() == pytest.approx(noise / np.linalg.norm(slope), rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "wody"}, "is it woody"),
        ({"ensemble": np.ones(100)}, r"\(trials, samples\)"),
        ({"ensemble": np.ones((0, 100))}, "empty"),
        ({"ensemble": [[1, 2, 3], [1, 2]]}, "same length"),
        ({"ensemble": beats(DELAYS) * 1j}, "real numbers"),
        ({"ensemble": beats([0, np.nan])}, "NaN"),
        ({"ensemble": np.ma.masked_greater(beats(DELAYS), 0.5)}, "masked"),
        ({"max_shift": -1}, "max_shift"),
        ({"max_shift": np.nan}, "max_shift"),
        ({"max_shift": 100}, "max_shift"),
        ({"window": (60, 40)}, "window"),
        ({"window": (-5, 40)}, "window"),
        ({"window": (0, 101)}, "window"),
        ({"window": (0.5, 40)}, "whole samples"),
        ({"window": 40}, "start, stop"),
        ({"reference": np.ones(99)}, "reference must be one trial"),
        ({"reference": beats([0, 0])}, "reference must be one trial"),
        ({"reference": np.full(100, np.inf)}, "reference holds NaN or infinity"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        align(**{"ensemble": beats(DELAYS), "method": "woody", "max_shift": 4} | change)
