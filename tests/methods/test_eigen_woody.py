"""The ensemble methods, against slow loops and in Garde's experiment."""

from itertools import product

import numpy as np
import pytest

from beatstack import align
from beatstack.methods.alignment.problem import EnsembleTooLarge
from beatstack.studies.garde import breath

WAVE = np.pad(breath().samples, 23)
OPTIONS = {"max_shift": 3, "window": (3, 68)}


def breaths(count, lowest_db, rng):
    delays = rng.integers(-3, 4, count)
    levels = np.sqrt(WAVE @ WAVE / 10 ** (np.linspace(lowest_db, 30, count) / 10))
    noise = levels[:, None] * rng.standard_normal((count, WAVE.size))
    return np.stack([np.roll(WAVE, delay) for delay in delays]) + noise, delays


def windows(trials, shifts):
    return np.stack([x[3 + int(k) : 68 + int(k)] for x, k in zip(trials, shifts, strict=True)])


def ratio(trials, shifts):
    values = np.linalg.svd(windows(trials, shifts), compute_uv=False) ** 2
    return values[0] / values[1:].sum()


@pytest.mark.parametrize("lowest_db", [-5, 10, 25])
def test_brute_force_finds_the_highest_ratio_of_all(lowest_db):
    trials, _ = breaths(4, lowest_db, np.random.default_rng(0))
    best = max(product(range(-3, 4), repeat=4), key=lambda shifts: ratio(trials, shifts))
    assert tuple(align(trials, "eigen_brute", **OPTIONS)) == best


def test_eigen_reaches_brute_forces_optimum_in_95_percent_of_tiny_ensembles():
    rng, reached = np.random.default_rng(1), []
    for count, lowest_db, _ in product((3, 4, 5), (5, 15, 25), range(20)):
        trials, _ = breaths(count, lowest_db, rng)
        ours, best = (np.rint(align(trials, m, **OPTIONS)) for m in ("eigen", "eigen_brute"))
        reached.append(ratio(trials, ours) >= ratio(trials, best) * (1 - 1e-9))
    assert np.mean(reached) >= 0.95


@pytest.mark.parametrize("lowest_db", [15, 25])
def test_eigen_and_the_improved_method_have_under_0_7_of_woodys_error_variance(lowest_db):
    rng, variance = np.random.default_rng(2), dict.fromkeys(("woody", "woody_improved", "eigen"), 0)
    for _ in range(80):
        trials, delays = breaths(10, lowest_db, rng)
        for method in variance:
            variance[method] += np.var(align(trials, method, subsample=False, **OPTIONS) - delays)
    assert variance["eigen"] < 0.7 * variance["woody"]
    assert variance["woody_improved"] < 0.7 * variance["woody"]


@pytest.mark.parametrize(("method", "own"), [("woody", 1), ("woody_improved", 0)])
def test_each_trial_ends_at_its_best_match_with_the_average(method, own):
    trials, _ = breaths(10, 10, np.random.default_rng(3))
    delays = align(trials, method, subsample=False, **OPTIONS)
    aligned = windows(trials, delays)
    for trial, delay, window in zip(trials, delays, aligned, strict=True):
        template = aligned.sum(axis=0) - (1 - own) * window
        choices = windows(7 * [trial], range(-3, 4))
        assert delay == np.argmax(choices @ template / np.linalg.norm(choices, axis=1)) - 3


@pytest.mark.parametrize("method", ["woody", "woody_improved", "eigen"])
def test_variation_at_the_windows_edge_does_not_walk_the_ensemble_to_max_shift(method):
    rng, time = np.random.default_rng(4), np.arange(80)
    delays = rng.uniform(-2, 2, 500)
    trials = np.exp(-((time - 40 - delays[:, None]) ** 2) / 200)
    trials += 0.3 * rng.standard_normal((500, 1)) * (time > 55) * np.sin(time)
    assert abs(align(trials, method, max_shift=7, window=(15, 65)).mean()) < 1.5


@pytest.mark.parametrize(("method", "count"), [("eigen_brute", 10), ("eigen_simplex", 100)])
def test_the_slow_searches_refuse_a_large_ensemble_and_name_the_fast_one(method, count):
    trials, _ = breaths(count, 20, np.random.default_rng(0))
    with pytest.raises(EnsembleTooLarge, match="use eigen"):
        align(trials, method, **OPTIONS)
