"""weighted_ml against known delays, the Cramér-Rao bound and Woody's method."""

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from beatstack import align

WINDOW = (50, 200)


def wave(time, width=8.0):
    """An R wave and a smaller S wave."""
    return np.exp(-0.5 * (time / width) ** 2) - 0.4 * np.exp(-0.5 * (time / width - 2.5) ** 2)


def trials(count, *, spread=5.0, width=8.0, length=250, seed=0):
    rng = np.random.default_rng(seed)
    delays = rng.uniform(-spread, spread, count)
    return wave(np.arange(length) - length / 2 - delays[:, None], width), delays, rng


def error(ensemble, delays, method="weighted_ml", max_shift=10, window=WINDOW):
    return np.std(align(ensemble, method, max_shift=max_shift, window=window) - delays, ddof=1)


def bound(noise_sd):
    slope = np.diff(wave(np.arange(-75, 75, 0.01))) / 0.01
    return noise_sd / np.sqrt(np.sum(slope**2) * 0.01)


@pytest.mark.parametrize("window", [WINDOW, None])
@pytest.mark.parametrize("noise_sd", [0.03, 0.1])
def test_error_in_white_noise_is_near_the_cramer_rao_bound(noise_sd, window):
    clean, delays, rng = trials(1000)
    noisy = clean + rng.normal(0, noise_sd, clean.shape)
    assert 0.9 < error(noisy, delays, window=window) / bound(noise_sd) < 1.1


def test_twenty_trials_are_enough_to_approach_the_bound():
    errors = []
    for seed in range(30):
        clean, delays, rng = trials(20, seed=seed)
        errors.append(error(clean + rng.normal(0, 0.1, clean.shape), delays))
    assert np.sqrt(np.mean(np.square(errors))) < 1.1 * bound(0.1)


@pytest.mark.parametrize("noise_sd", [[0.05, 0.05, 0.05], [0.05, 1, 3], [0.1] * 6 + [2] * 6])
def test_leads_add_their_information_whatever_their_gains(noise_sd):
    clean, delays, rng = trials(400)
    sd = np.array(noise_sd)[:, None]
    leads = clean[:, None] + sd * rng.standard_normal((400, len(sd), 250))
    gains = 10 ** rng.uniform(-3, 3, sd.shape) * rng.choice([-1, 1], sd.shape)
    assert error(gains * leads, delays) < 1.12 * bound(np.sum(sd**-2.0) ** -0.5)


def test_noisy_trials_do_not_spoil_the_quiet_ones():
    clean, delays, rng = trials(200)
    quiet = np.arange(200) % 2 == 0
    noisy = clean + np.where(quiet, 0.03, 2)[:, None] * rng.standard_normal(clean.shape)
    found = align(noisy, "weighted_ml", max_shift=10, window=WINDOW)
    assert np.std((found - delays)[quiet]) < 1.25 * bound(0.03)


def test_a_noise_colour_that_changes_midway_costs_no_more_than_one_that_alternates():
    clean, delays, rng = trials(3000)
    white = rng.standard_normal((3000, 258))
    slow = np.lib.stride_tricks.sliding_window_view(white, 9, axis=1).sum(axis=2) / 3
    noise = np.r_[slow[:1500], np.diff(white[1500:, :251]) / np.sqrt(2)]
    noisy, mixed = clean + 0.1 * noise, rng.permutation(3000)
    assert error(noisy, delays) < 1.03 * error(noisy[mixed], delays[mixed])


@pytest.mark.parametrize("cycles_per_sample", [0.05, 0.06])
def test_a_mains_tone_costs_far_less_than_it_costs_woody(cycles_per_sample):
    clean, delays, rng = trials(100, width=5)
    tone = np.sin(2 * np.pi * (cycles_per_sample * np.arange(250) + rng.random((100, 1))))
    noisy = clean + 0.15 * tone + rng.normal(0, 0.005, clean.shape)
    assert error(noisy, delays) < 0.2 * error(noisy, delays, "woody")


@pytest.mark.parametrize(("snr_db", "most"), [(10, 0.6), (0, 0.9)])
def test_a_real_beat_in_real_muscle_noise_is_timed_better_than_by_woody(data, snr_db, most):
    beat = wfdb.rdrecord(str(data / "mitdb" / "100"), sampfrom=242, sampto=498).p_signal[:, 0]
    muscle = wfdb.rdrecord(str(data / "nstdb" / "ma")).p_signal[:, 0]
    rng = np.random.default_rng(0)
    delays = rng.uniform(-2, 2, 200)
    phases = np.exp(-2j * np.pi * np.fft.rfftfreq(256) * delays[:, None])
    clean = np.fft.irfft(np.fft.rfft(beat) * phases)[:, 74:182]
    noise = muscle[rng.integers(0, len(muscle) - 108, (200, 1)) + np.arange(108)]
    noise -= noise.mean(axis=1, keepdims=True)
    noisy = (
        clean - np.median(beat) + noise * clean[0, 27:81].std() / noise.std() / 10 ** (snr_db / 20)
    )
    ours, woody = (error(noisy, delays, m, 4, (27, 81)) for m in ("weighted_ml", "woody"))
    assert ours < most * woody


def test_the_prior_keeps_the_error_below_the_delays_own_spread_in_heavy_noise():
    clean, delays, rng = trials(200, spread=2)
    noisy = clean + rng.normal(0, 0.7, clean.shape)
    assert error(noisy, delays) < 1.05 * delays.std() < error(noisy, delays, "woody")


def test_the_prior_does_not_hide_one_clear_outlier():
    delays = np.r_[np.zeros(30), 7.3]
    noise = np.random.default_rng(0).normal(0, 0.02, (31, 250))
    noisy = wave(np.arange(250) - 125 - delays[:, None]) + noise
    found = align(noisy, "weighted_ml", max_shift=10, window=WINDOW)
    assert found[-1] - found[:-1].mean() == pytest.approx(7.3, abs=3 * bound(0.02))


@pytest.mark.parametrize("count", [2, 3, 10, 50])
def test_trials_that_do_not_overlap_are_still_aligned(count):
    for seed in range(5):
        clean, delays, rng = trials(count, spread=20, width=2.5, seed=seed)
        assert error(clean + rng.normal(0, 0.01, clean.shape), delays, max_shift=20) < 0.05


def test_clean_trials_are_timed_to_a_hundredth_of_a_sample():
    clean, delays, _ = trials(12)
    assert error(clean, delays, max_shift=5) < 0.01


@pytest.mark.parametrize("gain", [-1, 1e-6, 1000])
def test_scale_polarity_and_each_trials_baseline_change_nothing(gain):
    clean, _, rng = trials(40)
    noisy = clean + rng.normal(0, 0.1, clean.shape)
    moved = gain * (noisy + rng.normal(0, 100, (40, 1)))
    found = [align(x, "weighted_ml", max_shift=10, window=WINDOW) for x in (noisy, moved)]
    assert_allclose(*found, atol=1e-3)


def test_a_larger_wave_outside_the_window_is_ignored():
    clean, delays, rng = trials(60)
    other = 3 * wave(np.arange(250) - 215 - rng.uniform(-5, 5, (60, 1)), 4)
    noisy = clean + other + rng.normal(0, 0.02, clean.shape)
    assert error(noisy, delays, window=(80, 170)) < 2 * bound(0.02)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(3, 40), st.sampled_from([1, 2, 5]), st.booleans())
def test_any_small_ensemble_gets_delays_within_max_shift(seed, length, leads, identical):
    rng = np.random.default_rng(seed)
    ensemble = rng.standard_normal((rng.integers(2, 6), leads, length))
    ensemble[:] = ensemble[0] if identical else ensemble
    start = int(rng.integers(0, length - 2))
    window, limit = (start, int(rng.integers(start + 3, length + 1))), rng.uniform(0, length - 1)
    assert (np.abs(align(ensemble, "weighted_ml", max_shift=limit, window=window)) <= limit).all()
